"""`-stvf_rmse`, against known expectations and single runs."""

import csv
import json
import math
import signal
from contextlib import suppress

import meshio
import numpy as np
import pytest
from helpers import TIGHT, command
from known_expectations import RANDOM, error_of, extinction_of_a_plateau, linear_limit
from mpi4py import MPI
from PIL import Image
from scipy import stats

import stvf_petsc as stvf

WORLD = MPI.COMM_WORLD
QUICK = [name for name in RANDOM if "moment" not in name]


def relaxing(comm=None, **changes):
    """X is constant in space, and an Ornstein-Uhlenbeck process whose mean ends at exp(-1)."""
    arguments = {"x0": 1, "lam": 20, "sigma": 3, "boundary": "neumann"} | changes
    return stvf.Problem(stvf.Mesh.interval(2, comm=comm), **arguments)


def stop_after(samples):
    seen = []

    def count(number, final):
        seen.append(number)
        if len(seen) == samples:
            signal.raise_signal(signal.SIGTERM)

    return count


@pytest.mark.parametrize("name", QUICK)
def test_the_answer_is_near_the_known_one(name):
    """tests/soak_multilevel.py measures the error over many seeds."""
    problem, keywords, truth = RANDOM[name]()
    result = stvf.ensemble(problem, seed=1, **keywords)
    assert abs(error_of(result, truth)) < 2.5 * keywords["rmse"]
    assert math.hypot(result.sampling_error, result.bias) <= keywords["rmse"]
    assert result.levels["samples"][0] > 10 * result.levels["samples"][-1]


def test_the_extinction_time_of_a_plateau():
    problem, keywords, truth = extinction_of_a_plateau()
    result = stvf.ensemble(problem, **keywords)
    assert abs(error_of(result, truth)) < keywords["rmse"]
    assert result.levels["eps"] == pytest.approx(problem.eps / 2.0 ** result.levels["level"])


def test_the_levels_are_those_of_single_runs_on_the_same_paths():
    problem = stvf.preset("paper", stvf.Mesh.interval(4), sigma="3*x", t_end=0.01)
    how = {"dt": 0.005, "options": TIGHT, "data": "interpolate", "bounded_samples": 0}
    seen = {}
    result = stvf.ensemble(problem, rmse=1, each_sample=seen.__setitem__, times=0.005, **how)
    assert result.levels["eps"].tolist() == [problem.eps] * 3
    points = result.mean.points

    def solutions(numbers, level):
        how = {"adapt": "none", "refine": level, "dt": 0.005 / 2**level, "options": TIGHT}
        return [stvf.solve(problem, sample=number, **how) for number in numbers]

    mean = variance = energy = 0
    for level in range(3):
        numbers = [number for number in seen if number // 10**12 == level]
        assert len(numbers) == result.levels["samples"][level]
        for sign, own_level in [(1, level), (-1, level - 1)][: level + 1]:
            runs = solutions(numbers, own_level)
            mesh = runs[0].solution
            values = np.array([run.solution.values for run in runs])
            mean += sign * stvf.Solution(mesh.points, mesh.cells, values.mean(axis=0))(points)
            spread = stvf.Solution(mesh.points, mesh.cells, values.var(axis=0, ddof=1))
            variance += sign * spread(points)
            energy += sign * np.mean([run.history["energy"][-1] for run in runs])
    assert result.mean.values == pytest.approx(mean, abs=1e-8)
    assert result.variance.values == pytest.approx(variance.clip(min=0), abs=1e-8)
    assert result.expectations["energy"].mean == pytest.approx(energy, rel=1e-7)
    assert len(result.means) == len(result.expectations_at) == 2


def test_the_first_level_has_the_moments_of_its_samples():
    seen = {}
    quantity = "l2_norm"
    result = stvf.ensemble(relaxing(), rmse=0.02, quantity=quantity, each_sample=seen.__setitem__)
    values = [final[quantity] for number, final in seen.items() if number < 10**12]
    first = {name: column[0] for name, column in result.levels.items()}
    assert first["variance"] == pytest.approx(np.var(values, ddof=1))
    assert first["kurtosis"] == pytest.approx(stats.kurtosis(values, fisher=False), rel=0.1)


@pytest.mark.parallel
def test_the_result_does_not_depend_on_the_ranks():
    problem, keywords, _ = linear_limit()
    together = stvf.ensemble(problem, **keywords)
    alone = stvf.ensemble(linear_limit(comm=MPI.COMM_SELF).problem, **keywords)
    assert together.summary["levels"] == alone.summary["levels"]
    assert together.expectations == alone.expectations
    np.testing.assert_array_equal(together.mean.values, alone.mean.values)


@pytest.mark.parallel
def test_ranks_share_the_work_or_each_path():
    problem = stvf.Problem(stvf.Mesh.square(2), x0="x < y", sigma="x", t_end=0.01)
    ends = []
    how = {"rmse": 0.3, "dt": 0.01, "options": TIGHT}
    alone = {}
    together = {}
    monitors = [lambda state: ends.append(state.t)]
    apart = stvf.ensemble(problem, monitors=monitors, each_sample=alone.__setitem__, **how)
    assert min(WORLD.allgather(len(ends))) > 0
    shared = stvf.ensemble(problem, group_size=WORLD.size, each_sample=together.__setitem__, **how)
    for number in alone.keys() & together.keys():
        assert together[number]["energy"] == pytest.approx(alone[number]["energy"], rel=1e-7)
    assert shared.mean.distance(apart.mean) < apart.sampling_error
    assert shared.guaranteed_bias == pytest.approx(apart.guaranteed_bias, rel=0.05)


@pytest.mark.parallel
def test_a_stopped_job_ends_as_if_it_had_not_been(shared_path):
    whole = stvf.ensemble(relaxing(), rmse=0.03)
    with pytest.raises(stvf.StoppedError):
        stvf.ensemble(relaxing(), rmse=0.03, output=shared_path, each_sample=stop_after(20))
    WORLD.Barrier()  # rank 0 records the stop after the others have left
    assert stvf.load(shared_path).status == "stopped"
    WORLD.Barrier()
    resumed = stvf.resume(shared_path)
    assert resumed.summary["levels"] == whole.summary["levels"]
    np.testing.assert_array_equal(resumed.mean.values, whole.mean.values)


def test_a_larger_error_ends_a_stopped_job_at_once(tmp_path):
    with pytest.raises(stvf.StoppedError):
        stvf.ensemble(relaxing(), rmse=0.002, output=tmp_path, each_sample=stop_after(400))
    assert stvf.resume(tmp_path, rmse=0.1).samples < 500


def test_a_smaller_error_keeps_the_samples_so_far(tmp_path):
    first = stvf.ensemble(relaxing(), rmse=0.03, output=tmp_path, picture=False)
    new = []
    second = stvf.resume(tmp_path, rmse=0.01, each_sample=lambda number, final: new.append(number))
    assert second.samples == first.samples + len(set(new)) > 3 * first.samples
    assert second.mean.distance("exp(-1)") < 0.025
    assert stvf.resume(tmp_path).samples == second.samples


@pytest.mark.filterwarnings("ignore:the corrections hardly fall")
@pytest.mark.parametrize(
    "how", [{"adapt": "both"}, {"adapt": "space"}, {"adapt": "time"}, {"tol": 0.1}]
)
def test_adaptive_levels(how):
    """A plateau sinks towards g until the pull makes up for its perimeter."""
    problem = stvf.Problem(stvf.Mesh.interval(4), lam=100, g="abs(x - 0.5) < 0.23", t_end=0.02)
    how |= {"quantity": "X(0.5)", "rmse": 0.005, "eps_limit": True}
    result = stvf.ensemble(problem, **how)
    assert abs(error_of(result, (1 - 2 / 46) * (1 - math.exp(-2)))) < 0.005
    assert result.levels["work"][-1] > result.levels["work"][1]


def test_levels_by_tolerance_keep_the_problems_eps():
    problem = stvf.Problem(stvf.Mesh.interval(4), x0="sin(pi*x)", eps=100, t_end=10)
    result = stvf.ensemble(problem, tol=0.1, rmse=0.005)
    assert set(result.levels["eps"]) == {100}
    error = result.mean.distance("exp(-pi^2/10)*sin(pi*x)")
    assert error < 0.005
    assert error < result.guaranteed_bias


@pytest.mark.parametrize(
    ("quantity", "truth"),
    [("X", "0.8*(abs(x - 0.5) < 0.25)"), ("l2_norm", 0.8 * 0.5**0.5), ("moment", 50 * 0.2 + 1)],
)
def test_the_guaranteed_bias_is_above_the_true_one(quantity, truth):
    problem = stvf.Problem(stvf.Mesh.interval(5), x0="abs(x - 0.5) < 0.25", eps=0.5)
    how = {"functionals": {"moment": "50*x*X + 1"}, "quantity": quantity, "eps_limit": True}
    result = stvf.ensemble(problem, rmse=0.1 if quantity == "X" else 1, **how)
    assert 0 < abs(error_of(result, truth)) < result.guaranteed_bias < 100 * result.bias
    assert "guaranteed bias: at most" in str(result)


@pytest.mark.parametrize(
    ("changes", "quantity", "reason"),
    [
        ({}, "energy", "does not limit"),
        ({}, "power", "does not limit"),
        ({"sigma": "sin(X)"}, "X", "needs additive noise"),
        ({"sigma": "X"}, "X", "needs -stvf_eps_limit"),
    ],
)
def test_no_guarantee_where_the_bound_gives_none(changes, quantity, reason):
    how = {"quantity": quantity, "functionals": {"power": "X*X"}, "dt": 0.025}
    result = stvf.ensemble(relaxing(**changes), rmse=1, **how)
    assert result.guaranteed_bias is None
    assert reason in str(result)


def test_the_error_is_met_wherever_the_jumps_lie_in_the_cells():
    """Their places make the corrections of the first levels irregular."""
    random = np.random.default_rng(0)
    for _ in range(12):
        centre = random.uniform(0.4, 0.6)
        radius = random.uniform(0.15, 0.3)
        plateau = f"(abs(x - {centre}) < {radius})"
        problem = stvf.Problem(stvf.Mesh.interval(int(random.integers(2, 7))), x0=plateau)
        result = stvf.ensemble(problem, rmse=0.06, eps_limit=True, bounded_samples=0)
        assert result.mean.distance(f"{1 - problem.t_end / radius}*{plateau}") < 0.06


def test_a_feature_between_the_vertices_counts():
    problem = stvf.Problem(stvf.Mesh.interval(2), x0="1000*(abs(x - 0.3) < 0.001)", t_end=0.01)
    with pytest.warns(stvf.StvfWarning, match="resolves x0 hardly better"):
        result = stvf.ensemble(problem, rmse=0.5, quantity="mass", functionals={"mass": "X"})
    assert result.expectations["mass"].mean == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize(
    ("functional", "rmse", "warning"),
    [
        (lambda state: float(state.w[0] > 0.58), 0.003, r"kurtosis \d+ in"),
        (lambda state: float(state.w[0] > 9), 0.01, "has not varied"),
        (lambda state: math.sin(1e6 * state.values[0]), 0.1, "variances .* do not fall"),
    ],
)
def test_statistics_that_cannot_be_trusted(functional, rmse, warning):
    how = {"functionals": {"odd": functional}, "quantity": "odd", "max_steps": 16, "dt": 0.025}
    with pytest.warns(stvf.StvfWarning, match=warning), suppress(stvf.IncompleteError):
        stvf.ensemble(relaxing(), rmse=rmse, **how)


def test_a_quantity_without_a_limit():
    how = {"functionals": {"growing": lambda state: state.step**0.5}, "quantity": "growing"}
    with (
        pytest.warns(stvf.StvfWarning, match="corrections hardly fall"),
        pytest.raises(stvf.IncompleteError, match="do not establish"),
    ):
        stvf.ensemble(relaxing(sigma=None), rmse=1, max_work=1e6, **how)


def test_paths_that_outlive_the_end_time():
    problem = stvf.Problem(stvf.Mesh.interval(4), x0="x*(1 - x)", t_end=0.001)
    with pytest.warns(stvf.StvfWarning, match="have not vanished"):
        result = stvf.ensemble(problem, rmse=0.1, quantity="extinction_time")
    assert result.expectations["extinction_time"].mean == pytest.approx(0.001)


@pytest.mark.parametrize(
    ("how", "remedy"),
    [
        ({"rmse": 1e-7}, "-stvf_max_work"),
        ({"rmse": 1e-200}, "-stvf_max_work"),
        ({"rmse": 0.003, "samples": 1000}, "Raise -stvf_samples"),
    ],
)
def test_an_error_that_is_out_of_reach_ends_the_job_early(how, remedy):
    with pytest.raises(stvf.IncompleteError, match=remedy) as caught:
        stvf.ensemble(relaxing(), **how)
    assert caught.value.result.samples <= 1000
    assert caught.value.result.mean.distance("exp(-1)") < 0.15


@pytest.mark.parametrize("limit", [{"max_vertices": 20}, {"max_steps": 128}])
def test_a_limit_on_the_levels_can_be_raised(limit, tmp_path):
    (name,) = limit
    with pytest.raises(stvf.IncompleteError, match=f"Level 4 needs .* -stvf_{name}"):
        stvf.ensemble(relaxing(sigma=None), rmse=5e-4, output=tmp_path, **limit)
    result = stvf.resume(tmp_path, options={f"stvf_{name}": 10_000})
    assert result.mean.distance("exp(-1)") < 5e-4


def test_coarse_levels_that_show_no_rate_are_no_reason_to_give_up():
    problem = stvf.Problem(stvf.Mesh.interval(1), x0="abs(x - 0.3) < 0.04", t_end=0.005)
    result = stvf.ensemble(problem, rmse=0.02, quantity="X(0.3)", eps_limit=True, max_work=1e10)
    assert abs(result.levels["mean"][2]) > abs(result.levels["mean"][1])
    assert abs(error_of(result, 1 - 0.005 / 0.04)) < 0.02


def test_samples_that_fail():
    def sometimes_undefined(state):
        return math.nan if state.w[0] > 0.3 else 1 + state.w[0]

    def undefined_from_level_3(state):
        return math.nan if state.step > 64 else 1 / state.step + 1e-6 * state.w[0]

    how = {"quantity": "odd", "rmse": 0.1}
    with pytest.raises(stvf.IncompleteError, match=r"\d+ of \d+ samples failed.* odd is nan"):
        stvf.ensemble(relaxing(), functionals={"odd": sometimes_undefined}, **how)
    how["rmse"] = 0.002
    with pytest.raises(stvf.IncompleteError, match="2 of 2 samples of level 3 failed"):
        stvf.ensemble(relaxing(), functionals={"odd": undefined_from_level_3}, **how)
    with pytest.raises(stvf.SolverError, match="32 of 32 samples of level 0 failed"):
        stvf.ensemble(relaxing(), functionals={"odd": lambda state: math.nan}, **how)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"rmse": 0}, "greater than 0"),
        ({"rmse": None, "eps_limit": True}, "needs the levels"),
        ({"standard_error": 1}, "two ways"),
        ({"quantity": "enrgy"}, "Did you mean energy"),
        ({"quantity": "cells"}, "describes the discretisation"),
        ({"quantity": "X(0.5, 0.5)"}, "needs a point in 1D"),
        ({"quantity": "X(2)"}, "outside the mesh"),
        ({"quantity": "X(__import__('os'))"}, "coordinate"),
        ({"quantity": "extinction_time(5)"}, "extinction_time is 0"),
        ({"samples": 10}, "at least 46 samples"),
        ({"max_vertices": 3}, "at least 3 levels"),
        ({"levels": 3}, "unknown option"),
    ],
)
def test_bad_input_writes_nothing(how, message, shared_path):
    with pytest.raises(stvf.InputError, match=message):
        stvf.ensemble(relaxing(), output=shared_path / "out", **({"rmse": 0.1} | how))
    assert not (shared_path / "out").exists()


def test_a_plain_ensemble_takes_the_same_quantities_but_gets_no_levels(tmp_path):
    how = {"adapt": "none", "dt": 0.01, "output": tmp_path, "picture": False}
    result = stvf.ensemble(relaxing(), quantity="X(1/4)", standard_error=0.1, **how)
    assert result.expectations["X(1/4)"].mean == pytest.approx(result.mean([0.25])[0])
    with pytest.raises(stvf.InputError, match="has one level"):
        stvf.resume(tmp_path, rmse=0.1)


def test_the_commands(tmp_path):
    words = ["-stvf_mesh", "square:2", "-stvf_x0", 1, "-stvf_lambda", 20, "-stvf_sigma", 3]
    words += ["-stvf_boundary", "neumann", "-stvf_quantity", "X(0.5, 0.3)", "-stvf_times", 0.025]
    done = command("ensemble", *words, "-stvf_rmse", 0.03, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "which is an estimate" in done.stdout
    assert "samples" in done.stderr
    folder = tmp_path / "stvf-out"
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    with (folder / "levels.csv").open() as file:
        means = [float(row["mean"]) for row in csv.DictReader(file)]
    with (folder / "expectations.csv").open() as file:
        answer = [row for row in csv.DictReader(file) if row["name"] == "X(0.5, 0.3)"][-1]
    assert float(answer["mean"]) == pytest.approx(sum(means))
    assert float(answer["low"]) < math.exp(-1) < float(answer["high"])

    assert command("plot", folder).returncode == 0
    drawn, redrawn = (Image.open(folder / name) for name in ("overview.png", "plot.png"))
    assert np.abs(np.subtract(drawn, redrawn, dtype=int)).max() < 10
    assert command("export", folder, tmp_path / "mean.vtu").returncode == 0
    assert meshio.read(tmp_path / "mean.vtu").point_data["mean"] == pytest.approx(sum(means))
    assert command("resume", folder, "-stvf_rmse", 0.015).returncode == 0
    assert stvf.load(folder).summary["samples"] > summary["samples"]
