"""`converge`, against known orders, closed forms and single runs."""

import csv
import json
import math

import numpy as np
import pytest
from helpers import TIGHT, box, command
from mpi4py import MPI
from PIL import Image

import stvf_petsc as stvf


def heat(dim, comm=None):
    """For a large ε this is the heat equation, with noise that scales the solution."""
    sine = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim])
    exact = f"exp(-{dim}*pi^2*t/1000 + 0.05*W - 0.05^2*t/2)*{sine}"
    mesh = box(dim, 2, comm=comm)
    return stvf.Problem(mesh, eps=1000, t_end=20, x0=sine, sigma="0.05*X", exact=exact)


def constant(**arguments):
    return stvf.Problem(stvf.Mesh.interval(1), x0=1, boundary="neumann", t_end=1, **arguments)


@pytest.mark.parametrize("dim", [1, 2])
def test_second_order_in_space(dim):
    result = stvf.converge(heat(dim), vary="space", refine=1, samples=4, levels=3)
    for rate in result.rates["space"].values():
        assert rate.value == pytest.approx(2, abs=0.15)


def test_the_solver_does_not_blur_the_order_in_space_when_the_steps_are_long():
    problem = stvf.Problem(stvf.Mesh.interval(8), x0="sin(pi*x)", eps=1, sigma="3*X")
    rate = stvf.converge(problem, vary="space", levels=6, samples=4).rates["space"]["strong"]
    assert 1.9 < rate.low < rate.high < 2.1


def test_euler_has_the_strong_order_one_half_and_the_weak_order_one():
    problem = constant(lam=1, sigma="0.5*X", exact="exp(-t + 0.5*W - t/8)")
    result = stvf.converge(problem, vary="time", reference="exact", samples=400, dt=1 / 8)
    weak = result.rates["time"]["weak"]
    assert weak.low < 1 < weak.high < 1.5
    steps = 1 / result.errors["dt"]
    known = abs((1 + 1 / steps) ** -steps - math.exp(-1))
    assert (abs(result.errors["weak_error"] - known) < 1.5 * result.errors["weak_margin"]).all()

    problem = constant(sigma="0.5*X", exact="exp(0.5*W - t/8)")
    result = stvf.converge(problem, vary="time", reference="exact", samples=200, dt=1 / 8)
    strong = result.rates["time"]["strong"]
    assert 0.3 < strong.low < 0.5 < strong.high < 0.7
    assert math.isnan(result.rates["time"]["weak"].value)  # the scheme has the exact mean


def test_the_intervals_of_the_rate_hold_it_as_often_as_they_say():
    problem = constant(sigma="0.3*X")
    how = {"vary": "time", "samples": 20, "levels": 3, "dt": 1 / 8}
    rates = [stvf.converge(problem, seed=seed, **how).rates["time"]["strong"] for seed in range(20)]
    assert sum(rate.low < 0.5 < rate.high for rate in rates) >= 18


@pytest.mark.parametrize("reference", ["exact", "finer"])
def test_the_errors_are_those_of_single_runs(reference):
    problem = heat(2)
    how = {"data": "interpolate", "options": TIGHT}
    result = stvf.converge(
        problem, vary="both", reference=reference, levels=3, samples=3, dt=10, **how
    )
    runs = [
        [
            stvf.solve(problem, adapt="none", refine=level, dt=10 / 2**level, sample=sample, **how)
            for sample in range(3)
        ]
        for level in range(4)
    ]
    for level in range(3):
        errors = [run.l2_error for run in runs[level]]
        if reference == "finer":
            pairs = zip(runs[level], runs[3], strict=True)
            errors = [fine.solution.distance(own.solution) for own, fine in pairs]
        expected = np.sqrt(np.mean(np.square(errors)))
        assert result.errors["strong_error"][level] == pytest.approx(expected, rel=1e-5)
    assert result.errors["h"].tolist() == [0.5, 0.25, 0.125]


def test_without_noise_one_path_will_do():
    result = stvf.converge(constant(lam=1, exact="exp(-t)"), quantity="X(0.5)")
    assert result.samples == 1
    assert list(result.rates) == ["space", "time", "both"]
    assert math.isnan(result.rates["space"]["strong"].value)
    assert result.rates["time"]["weak"].value == pytest.approx(1, abs=0.03)
    assert result.rates["both"]["strong"].value == pytest.approx(1, abs=0.03)
    is_exact = result.errors["reference"] == "exact"
    steps = 1 / result.errors["dt"][is_exact]
    known = (1 + 1 / steps) ** -steps - math.exp(-1)
    assert result.errors["strong_error"][is_exact] == pytest.approx(known, rel=1e-4)


def test_an_exact_solution_of_another_problem():
    with pytest.warns(stvf.StvfWarning, match="level off"):
        stvf.converge(constant(lam=1, exact="exp(-2*t)"), vary="both")


@pytest.mark.parallel
def test_the_errors_do_not_depend_on_the_ranks():
    together = stvf.converge(heat(1), samples=6, levels=3)
    alone = stvf.converge(heat(1, comm=MPI.COMM_SELF), samples=6, levels=3)
    assert together.summary["errors"] == alone.summary["errors"]
    shared = stvf.converge(heat(1), samples=6, levels=3, group_size=MPI.COMM_WORLD.size)
    assert shared.errors["strong_error"] == pytest.approx(alone.errors["strong_error"], rel=1e-3)


def test_paths_that_fail():
    def odd(state):
        return math.nan if state.w[0] > 0 else 1.0

    with pytest.raises(stvf.IncompleteError, match=r"of 20 samples failed.* odd is nan") as caught:
        stvf.converge(constant(sigma=1), functionals={"odd": odd}, vary="time")
    assert 2 <= caught.value.result.samples < 20


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"levels": 2}, "at least 3"),
        ({"levels": 20}, "fewer -stvf_levels"),
        ({"vary": "spce"}, "Did you mean space"),
        ({"reference": "exact"}, "Give -stvf_exact"),
        ({"samples": 1}, "no confidence interval"),
        ({"adapt": "both"}, "Drop -stvf_adapt"),
        ({"tol": 0.1}, "Drop -stvf_tol"),
        ({"quantity": "mass"}, "unknown"),
        ({"options": {"stvf_rmse": 1}}, "option of `stvf ensemble`"),
    ],
)
def test_bad_input_writes_nothing(how, message, shared_path):
    with pytest.raises(stvf.InputError, match=message):
        stvf.converge(constant(sigma=1), output=shared_path / "out", **how)
    assert not (shared_path / "out").exists()


def test_the_command(tmp_path):
    words = ["-stvf_problem", "paper", "-stvf_mesh", "interval:5", "-stvf_samples", 4]
    done = command("converge", *words, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("strong rate") == 2
    folder = tmp_path / "stvf-out"
    json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    with (folder / "convergence.csv").open() as file:
        errors = [float(row["strong_error"]) for row in csv.DictReader(file)]
    result = stvf.converge(stvf.preset("paper", stvf.Mesh.interval(5)), samples=4)
    assert errors == result.errors["strong_error"].tolist()
    assert len(result.plot().axes) == 4

    assert command("plot", folder).returncode == 0
    drawn, redrawn = (Image.open(folder / name) for name in ("overview.png", "plot.png"))
    np.testing.assert_array_equal(drawn, redrawn)
    again = command("converge", *words, cwd=tmp_path)
    assert (again.returncode, "-stvf_overwrite" in again.stderr) == (2, True)
