"""The shortcuts for fixed steps and for ensembles give what SNES gives, step by step."""

import numpy as np
import pytest
from helpers import box

import stvf_petsc as stvf
from stvf_petsc.solver.batch import BatchSolver
from stvf_petsc.solver.plain import PlainIteration
from stvf_petsc.solver.snes import SnesIteration
from stvf_petsc.solver.step import MeshSolver, StepFailure

CASES = {
    "1D": (1, 9, {}, {}),
    "1D with a dual that is held back": (1, 401, {"boundary": "neumann"}, {"times": [0.0123]}),
    "2D with a small eps": (2, 6, {"eps": 1e-4, "lam": 20, "boundary": "neumann"}, {}),
    "2D on a refined mesh": (2, 3, {}, {"tol_data": 0.15}),
    "3D": (3, 3, {"sigma": "x; y*z; 0.3"}, {"dt": 0.0031}),
    "a large mesh": (2, 52, {"eps": 1e-3}, {"dt": 0.007}),
    "noise in time": (2, 3, {"sigma": "sin(90*t)*x; (t > 0.0071)*y"}, {"times": [0.01]}),
    "moving noise": (1, 7, {"sigma": "sin(3*x + 200*t)"}, {"tol_data": 0.1}),
    "a bound": (2, 4, {}, {"bound": True}),
    "linear noise": (2, 3, {"sigma": "2*X; -X", "x0": "x*y"}, {"times": [0.01]}),
    "linear noise on the macro mesh": (1, 8, {"sigma": "2*X"}, {"tol_data": 0.1}),
    "nonlinear noise": (1, 8, {"sigma": "X^2"}, {}),
    "adaptive": (2, 4, {"x0": "x < 0.4"}, {"adapt": "both", "dt": None, "effort": 0.05}),
    "fixed point": (2, 4, {}, {"scheme": "fix"}),
}


def case(name):
    dim, n, changes, options = CASES[name]
    problem = stvf.preset("paper", box(dim, n), t_end=0.02, **changes)
    return problem, {"adapt": "none", "dt": 0.002, "seed": 5} | options


def step_by_step(problem, **options):
    """A monitor must see every step, so that none is skipped."""
    steps = []
    result = stvf.solve(problem, monitors=[lambda state: steps.append(state.step)], **options)
    assert steps == [0, *result.history["step"]]
    return result


def assert_same(result, expected):
    assert list(result.history) == list(expected.history)
    for name, column in expected.history.items():
        assert result.history[name].dtype == column.dtype
        assert result.history[name].tolist() == column.tolist(), name
    assert result.solution.values.tolist() == expected.solution.values.tolist()
    assert result.transformed.values.tolist() == expected.transformed.values.tolist()
    assert result.estimate == expected.estimate


@pytest.mark.parametrize("name", list(CASES)[:8])
def test_a_stretch_of_steps_is_the_same_as_single_steps(name):
    problem, options = case(name)
    assert_same(stvf.solve(problem, **options), step_by_step(problem, **options))


@pytest.mark.parametrize("name", CASES)
def test_each_sample_is_the_snes_run_of_its_number(name, monkeypatch):
    problem, options = case(name)
    count = 2 if name in ("a large mesh", "adaptive") else 6
    paths = [step_by_step(problem, sample=2 + number, **options) for number in range(count)]

    monkeypatch.delattr(SnesIteration, "converge")
    finals = []
    result = stvf.ensemble(
        problem,
        sample=2,
        samples=count,
        each_sample=lambda _, final: finals.append(final),
        **options,
    )
    for final, path in zip(finals, paths, strict=True):
        expected = {name: column[-1] for name, column in path.history.items()}
        assert final == pytest.approx(expected, rel=1e-8, abs=1e-14)
    fields = [path.solution(result.mean.points) for path in paths]
    assert result.mean.values == pytest.approx(np.mean(fields, axis=0), abs=1e-11)
    energies = [
        np.interp(result.band_times, path.history["t"], path.history["energy"]) for path in paths
    ]
    assert result.bands["energy"][:, 0] == pytest.approx(np.mean(energies, axis=0), rel=1e-10)


def finals_of(problem, **options):
    finals = {}
    stvf.ensemble(problem, each_sample=finals.__setitem__, **options)
    return finals


@pytest.mark.parametrize("name", ["1D with a dual that is held back", "2D with a small eps", "3D"])
def test_a_sample_does_not_depend_on_the_others_in_its_batch(name):
    problem, options = case(name)
    together = finals_of(problem, samples=5, **options)
    for first, count in [(1, 4), (2, 1), (3, 2)]:
        some = finals_of(problem, sample=first, samples=count, **options)
        assert some == {number: together[number] for number in range(first, first + count)}


@pytest.mark.parametrize("name", ["1D", "2D on a refined mesh", "noise in time", "linear noise"])
def test_a_monitor_sees_every_step_and_changes_no_bit_of_a_sample(name):
    problem, options = case(name)
    rows = []
    watched = finals_of(
        problem, samples=3, monitors=[lambda state: rows.append(state.row)], **options
    )
    assert watched == finals_of(problem, samples=3, **options)
    steps = range(watched[0]["step"] + 1)
    assert [row.get("step", 0) for row in rows] == 3 * list(steps)


def test_on_a_larger_mesh_a_batch_is_snes_with_exact_linear_solves():
    problem = stvf.preset("paper", box(2, 32), t_end=0.005)
    options = {"adapt": "none", "dt": 0.001}
    final = finals_of(problem, samples=2, **options)[1]
    exact = stvf.solve(problem, sample=1, options={"ksp_rtol": 1e-12}, **options).history
    usual = stvf.solve(problem, sample=1, **options).history
    assert final["linear_its"] == final["nonlinear_its"] == exact["nonlinear_its"][-1]
    for name in "energy", "l2_norm", "eta_time_1":
        assert final[name] == pytest.approx(exact[name][-1], rel=1e-9)
        assert final[name] == pytest.approx(usual[name][-1], rel=2e-3)


def test_a_functional_sees_the_whole_state_of_a_batched_sample():
    problem, options = case("2D with a small eps")
    functionals = {
        "residuals": lambda state: state.cell_values["eta_space_1"] @ state.mesh.centroids()[:, 0],
        "jumps": lambda state: state.cell_values["eta_space_2"] @ state.mesh.centroids()[:, 1],
        "transformed": lambda state: state.transformed([0.3, 0.4])[0],
        "path": lambda state: state.w[1],
    }
    options |= {"samples": 3, "functionals": functionals, "times": [0.01]}
    batched = stvf.ensemble(problem, **options)
    single = stvf.ensemble(problem, options={"snes_max_it": 50}, **options)
    for ours, theirs in zip(batched.expectations_at, single.expectations_at, strict=True):
        for name in functionals:
            assert ours[name] == pytest.approx(theirs[name], rel=1e-8)


def test_a_sample_whose_solve_fails_leaves_its_batch(monkeypatch):
    problem, options = case("2D with a small eps")
    options |= {"samples": 4, "times": [0.006, 0.012]}
    expected = finals_of(problem, **options)
    usual_step = BatchSolver.step
    asked = []

    def lose_one(solver, tau, paths):
        asked.append(paths)
        converged = usual_step(solver, tau, paths)
        if len(asked) == 5:
            del converged[0]
            solver.system.iterate.x[::4] = np.nan
        return converged

    monkeypatch.setattr(BatchSolver, "step", lose_one)
    finals = finals_of(problem, **options)
    assert asked == 5 * [[0, 1, 2, 3]] + 5 * [[1, 2, 3]]
    assert finals.pop(0) == pytest.approx(expected.pop(0), rel=1e-8, abs=1e-14)
    assert finals == expected


@pytest.mark.parametrize(("dim", "boundary"), [(2, "dirichlet"), (2, "neumann"), (3, "dirichlet")])
def test_elimination_gives_what_lu_gives(dim, boundary):
    problem = stvf.preset(
        "paper", box(dim, 10 if dim == 2 else 5), t_end=0.02, eps=1e-4, boundary=boundary
    )
    options = {"adapt": "none", "dt": 0.01, "scheme": "fix3"}
    ours = stvf.solve(problem, **options)
    theirs = stvf.solve(problem, options={"ksp_type": "preonly", "pc_type": "lu"}, **options)
    assert ours.history["linear_its"].tolist() == [3, 3]
    assert ours.solution.values == pytest.approx(theirs.solution.values, abs=1e-11)


@pytest.mark.parametrize("option", [{"snes_max_it": 50}, {"ksp_rtol": 0.05}, {"pc_type": "jacobi"}])
def test_an_ensemble_with_a_solver_option_goes_through_snes(option, monkeypatch):
    problem, options = case("3D")
    monkeypatch.delattr(PlainIteration, "converge")
    result = stvf.ensemble(problem, samples=2, options=option, **options)
    paths = [stvf.solve(problem, sample=number, options=option, **options) for number in range(2)]
    energies = [path.history["energy"][-1] for path in paths]
    assert result.expectations["energy"].mean == pytest.approx(np.mean(energies), rel=1e-14)


def test_a_step_that_fails_in_a_stretch_is_halved(monkeypatch):
    problem, options = case("1D")
    usual_step = MeshSolver.step

    def fail_while_high(solver, tau):
        iterations = usual_step(solver, tau)
        if tau == options["dt"] and 0.6 < solver.system.iterate.x.max() < 0.8:
            raise StepFailure("on purpose")
        return iterations

    monkeypatch.setattr(MeshSolver, "step", fail_while_high)
    with pytest.warns(stvf.StvfWarning, match="on purpose"):
        skipping = stvf.solve(problem, **options)
    with pytest.warns(stvf.StvfWarning, match="on purpose"):
        assert_same(skipping, step_by_step(problem, **options))
    assert 0 < skipping.history["rejected"].sum() < 5


def test_the_limit_on_steps_holds_in_a_stretch():
    problem, options = case("1D")
    with pytest.raises(stvf.SolverError, match=r"4 steps reached only t = 0\.008"):
        stvf.solve(problem, max_steps=4, **options)
