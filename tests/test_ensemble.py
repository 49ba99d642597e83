"""Monte Carlo, against single runs, SciPy and the linear equation."""

import csv
import json

import numpy as np
import pytest
from helpers import TIGHT, box, command, volumes
from mpi4py import MPI
from scipy import stats
from viewer import frames
from vtkmodules.util.numpy_support import vtk_to_numpy

import stvf_petsc as stvf
from stvf_petsc.sampling.statistics import student_quantile

WORLD = MPI.COMM_WORLD
ADAPTIVE = {"dt": 2e-3, "tol_space": 1, "tol_time": 0.5, "seed": 4}


def small(comm=None):
    return stvf.preset("paper", box(2, 3, comm=comm), t_end=0.01, sigma="2*x*y")


@pytest.mark.parallel
@pytest.mark.parametrize("group_size", sorted({1, WORLD.size, 2 if WORLD.size == 4 else 1}))
def test_statistics_are_those_of_the_samples_run_alone_for_any_rank_count(group_size):
    options = {**TIGHT, "stvf_times": 0.004}
    functionals = {"mass": "X", "centre": lambda state: state.solution([[0.5, 0.5]])[0]}
    result = stvf.ensemble(
        small(),
        samples=5,
        sample=10,
        group_size=group_size,
        functionals=functionals,
        options=options,
        **ADAPTIVE,
    )
    alone, early = [], []
    for sample in range(10, 15):
        keep = [lambda state: state.t == 0.004 and early.append(state.solution)]
        alone.append(
            stvf.solve(
                small(MPI.COMM_SELF), sample=sample, options=options, monitors=keep, **ADAPTIVE
            )
        )
    assert len({len(run.solution.points) for run in alone}) > 1
    assert result.times == (0.004, 0.01)
    for k, solutions in enumerate([early, [run.solution for run in alone]]):
        values = np.array([solution(result.mean.points) for solution in solutions])
        assert result.means[k].values == pytest.approx(values.mean(0), abs=1e-9)
        assert result.variances[k].values == pytest.approx(values.var(0, ddof=1), abs=1e-9)
    samples = {
        "energy": [run.history["energy"][-1] for run in alone],
        "centre": [x([[0.5, 0.5]])[0] for x in solutions],
        "mass": [volumes(x.points, x.cells) @ x.values[x.cells].mean(1) for x in solutions],
    }
    for name, values in samples.items():
        interval = stats.t.interval(0.95, 4, np.mean(values), stats.sem(values))
        assert result.expectations[name][3:] == pytest.approx(interval, rel=1e-6)
    assert result.bands["energy"][-1] == pytest.approx(result.expectations["energy"])
    space = np.mean(
        [[r.history["dt"] @ r.history[f"eta_space_{k}"] for k in (1, 2)] for r in alone], 0
    )
    assert result.estimate.terms["space"] == pytest.approx((space + space**0.5).sum())


@pytest.mark.parallel
def test_stopping_at_a_standard_error_does_not_depend_on_the_rank_count():
    def run(comm, **how):
        problem = stvf.Problem(box(1, 2, comm=comm), sigma=1, t_end=1, boundary="neumann")
        return stvf.ensemble(problem, dt=1, adapt="none", standard_error=0.12, **how)

    w = np.array([stvf.BrownianPath(1, 0, k)(1)[0] for k in range(200)])
    count = next(n for n in range(16, 200) if stats.sem(w[:n]) <= 0.12)
    serial, rows = run(MPI.COMM_SELF), []
    parallel = run(WORLD, functionals="w=X", quantity="w", each_sample=lambda k, _: rows.append(k))
    assert serial.samples == parallel.samples == count
    assert (serial.variance.values == parallel.variance.values).all()
    assert WORLD.bcast(rows) == list(range(count))
    with pytest.raises(stvf.IncompleteError, match="Raise -stvf_samples"):
        run(WORLD, samples=20)


@pytest.mark.parallel
def test_failed_samples_are_reported(shared_path):
    def fail(state):
        if state.w[0] > 0.05:
            raise stvf.SolverError("too high")

    problem = stvf.Problem(box(1, 2), sigma=1)
    how = {"samples": 12, "dt": 0.05, "adapt": "none", "picture": False}
    with pytest.raises(stvf.IncompleteError, match=r"of 12 samples failed.*too high") as raised:
        stvf.ensemble(problem, monitors=[fail], output=shared_path, **how)
    high = [k for k in range(12) if stvf.BrownianPath(1, 0, k)(0.05)[0] > 0.05]
    assert list(raised.value.result.failures) == high
    assert raised.value.result.samples == 12 - len(high)
    table = np.genfromtxt(shared_path / "samples.csv", delimiter=",", names=True)
    assert np.flatnonzero(table["failed"]).tolist() == high
    assert json.loads((shared_path / "summary.json").read_text())["status"] == "unmet"


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("how", "kind", "message"),
    [
        ({"max_steps": 1}, stvf.SolverError, "the first 8 samples failed"),
        ({"monitors": [lambda state: state.w[0] > 0.2 and 1 / 0]}, ZeroDivisionError, "by zero"),
        ({"each_sample": lambda k, _: 1 / (k - 5)}, ZeroDivisionError, "by zero"),
        (
            {"functionals": {"f": lambda state: 1 / state.comm.rank}, "group_size": WORLD.size},
            ZeroDivisionError,
            "by zero",
        ),
        ({"quantity": "enrgy"}, stvf.InputError, "Did you mean energy"),
        ({"functionals": "X^2"}, stvf.InputError, "cannot name a functional"),
        ({"functionals": "energy=X"}, stvf.InputError, "Rename it"),
        ({"functionals": "a=X;a=1"}, stvf.InputError, "same name"),
        ({"group_size": 7}, stvf.InputError, "does not divide"),
        ({"sampels": 7}, stvf.InputError, "Did you mean -stvf_samples"),
    ],
)
def test_errors_end_the_ensemble_on_all_ranks(how, kind, message):
    with pytest.raises(kind, match=message):
        stvf.ensemble(stvf.Problem(box(1, 2), sigma=1), dt=0.025, adapt="none", **how)


def test_large_eps_gives_the_moments_of_the_linear_equation():
    """For small gradients, each sine is an Ornstein-Uhlenbeck process with rate λ + π² k² / ε."""
    eps, lam, t_end, samples = 50, 2, 0.25, 400
    problem = stvf.Problem(
        box(1, 24), eps=eps, lam=lam, t_end=t_end, x0="sin(pi*x)", spectrum=[0.3, 0.1, 0.05]
    )
    result = stvf.ensemble(problem, samples=samples, dt=t_end / 12, adapt="none")
    x, k = result.mean.points, np.arange(1, 4)
    rates, waves = lam + np.pi**2 * k**2 / eps, np.sin(np.pi * k * x)
    variance = 2 * waves**2 @ ([0.3, 0.1, 0.05] * -np.expm1(-2 * rates * t_end) / (2 * rates))
    error = result.mean.values - np.exp(-rates[0] * t_end) * waves[:, 0]
    assert (np.abs(error) <= 3 * np.sqrt(variance / samples) + 0.01).all()
    assert result.variance.values == pytest.approx(variance, rel=3 * (2 / samples) ** 0.5, abs=1e-9)


@pytest.mark.parametrize("freedom", [1, 2, 5, 30, 1000, 1001])
def test_student_quantiles(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-5)


def test_the_command_writes_the_same_files_on_one_and_two_ranks(tmp_path):
    words = "ensemble -stvf_problem paper -stvf_mesh square:4 -stvf_t_end 0.01 -stvf_samples 6"
    words += " -stvf_tol_space 0.15 -stvf_marking gap -stvf_times 0.005 -stvf_functionals power=X^2"
    for ranks in 1, 2:
        done = command(
            *words.split(),
            "-stvf_output",
            ranks,
            "-stvf_picture",
            ranks - 1,
            ranks=ranks,
            cwd=tmp_path,
        )
        assert done.returncode == 0, done.stderr
    for name in "samples.csv", "expectations.csv", "bands.csv":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    with (tmp_path / "2/samples.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["sample"] for row in rows] == list("012345")
    assert [float(row["power"]) for row in rows] == pytest.approx(
        [float(row["l2_norm"]) ** 2 for row in rows]
    )
    assert (
        f"error_bound = {np.mean([float(row['error_bound']) for row in rows]):.6g} ±" in done.stdout
    )
    peaks = {
        t: vtk_to_numpy(grid.GetPointData().GetArray("mean")).max()
        for t, grid in frames(tmp_path / "2", "statistics")
    }
    assert peaks == pytest.approx({t: 0.96 * -np.expm1(-200 * t) for t in (0.005, 0.01)}, abs=0.08)
    assert (tmp_path / "2/overview.png").exists()
