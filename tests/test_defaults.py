"""Default meshes and steps follow the problem's own scales, within a budget."""

import numpy as np
import pytest
from helpers import box, unstructured
from soak_defaults import check_case

import stvf_petsc as stvf

IGNORE_WARNINGS = pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")


def solve_in_units(mesh, *, length, value, sigma, lam, t_end, **options):
    """One problem, with its lengths and values multiplied by these factors."""
    time = length * value
    distance = " + ".join(f"({axis}/{length} - 0.43)^2" for axis in "xyz"[: mesh.dim])
    ball = f"{value}*({distance} < 0.071)"
    modes = {
        None: [],
        "additive": [f"{value / time**0.5}*sin(3*x/{length})"],
        "linear": [f"{2 / time**0.5}*X"],
    }[sigma]
    problem = stvf.Problem(
        stvf.Mesh.from_arrays(length * mesh.points, mesh.cells),
        eps=0.02 * value / length,
        lam=lam / time,
        t_end=t_end * time,
        x0=ball,
        g=f"0.5*{ball}" if lam else 0,
        sigma=modes,
    )
    knots = np.linspace(0, t_end, 101)
    values = (t_end / 100) ** 0.5 * np.random.default_rng(1).normal(size=(101, len(modes)))
    path = stvf.BrownianPath.from_samples(time * knots, time**0.5 * values.cumsum(axis=0))
    history = stvf.solve(problem, path=path, effort=0.1, **options).history
    return history["vertices"], history["dt"] / time, history["l2_norm"] / length ** (mesh.dim / 2)


@pytest.mark.parametrize(
    ("dim", "case"),
    [
        (1, {"sigma": None, "lam": 0, "t_end": 3}),
        (1, {"sigma": "additive", "lam": 400, "t_end": 0.05}),
        (1, {"sigma": "linear", "lam": 0, "t_end": 0.05}),
        (1, {"sigma": "additive", "lam": 30, "t_end": 0.02, "marking": "printed"}),
        (1, {"sigma": None, "lam": 30, "t_end": 0.02, "scheme": "fix", "adapt": "time"}),
        # Rounding decides among equal aggregates, which shows in the default solves of long steps.
        (2, {"sigma": None, "lam": 50, "t_end": 0.02, "options": {"snes_rtol": 1e-6}}),
        (2, {"sigma": None, "lam": 50, "t_end": 0.005, "marking": "residual"}),
        (3, {"sigma": None, "lam": 0, "t_end": 0.002, "marking": "fidelity"}),
    ],
)
def test_other_units_give_the_same_meshes_and_steps(dim, case):
    mesh = box(dim, (9, 5, 3)[dim - 1])
    vertices, steps, norms = solve_in_units(mesh, length=1, value=1, **case)
    assert len(set(steps)) > 3
    length, value = (1000, 255) if dim == 2 else (0.003, 0.07)
    scaled = solve_in_units(mesh, length=length, value=value, **case)
    assert scaled[0].tolist() == vertices.tolist()
    assert scaled[1] == pytest.approx(steps, rel=1e-8)
    assert scaled[2] / value == pytest.approx(norms, rel=1e-5, abs=1e-9)


def variances(steps, rate):
    """Those of backward Euler for dX = -rate X dt + dW from 0, after each step."""
    found = [0.0]
    for tau in steps:
        found.append((found[-1] + tau) / (1 + rate * tau) ** 2)
    return np.array(found[1:])


def ornstein_uhlenbeck(t_end):
    return stvf.Problem(box(1, 1), lam=200, t_end=t_end, sigma=1, boundary="neumann")


@pytest.mark.parametrize("adapt", ["both", "time", "none"])
def test_default_steps_keep_the_variance_of_a_long_run(adapt):
    history = stvf.solve(ornstein_uhlenbeck(t_end=1), adapt=adapt).history
    share = variances(history["dt"], rate=200) / (-np.expm1(-400 * history["t"]) / 400)
    assert share[history["t"] > 0.01].min() > 0.87
    assert share[-1] > (0.87 if adapt == "none" else 0.97)


def test_a_run_too_long_for_that_keeps_it_at_its_outputs_and_says_so():
    with pytest.warns(stvf.StvfWarning, match=r"only before the end time.*-stvf_dt_max 0\.0013"):
        history = stvf.solve(ornstein_uhlenbeck(t_end=1000), times=400).history
    at_outputs = np.isin(history["t"], [400, 1000])
    assert len(history["t"]) < 1500
    assert 400 * variances(history["dt"], rate=200)[at_outputs] == pytest.approx([1, 1], abs=0.03)


def test_steps_follow_the_decay_of_the_noise_without_lambda():
    """With a large ε, the mode sin πx is an Ornstein-Uhlenbeck process of the rate π² / ε."""
    problem = stvf.Problem(box(1, 16), eps=100, t_end=5000, sigma="0.01*sin(pi*x)")
    rate = np.pi**2 / 100
    steps = stvf.solve(problem, adapt="time").history["dt"]
    assert 2 * rate * variances(steps, rate)[-1] == pytest.approx(1, abs=0.04)


def test_long_fixed_steps_get_a_warning_whose_remedy_works():
    problem = ornstein_uhlenbeck(t_end=0.2)
    with pytest.warns(stvf.StvfWarning, match=r"about 11 times too small\. Give -stvf_dt 0\.0013"):
        steps = stvf.solve(problem, adapt="none", dt=0.1).history["dt"]
    assert 400 * variances(steps, rate=200)[-1] == pytest.approx(1 / 11, rel=1e-3)
    steps = stvf.solve(problem, adapt="none", dt=0.0013).history["dt"]
    assert 400 * variances(steps, rate=200)[-1] > 0.87


def test_a_long_run_resolves_its_early_changes():
    """The interval vanishes at t = 0.25, which is a four-hundredth of the run."""
    problem = stvf.preset("shrink", box(1, 16), t_end=100)
    history = stvf.solve(problem).history
    early = history["t"] < 0.3
    exact = np.maximum(1 - 4 * history["t"][early], 0) * 0.5**0.5
    assert early.sum() > 15
    assert history["l2_norm"][early] == pytest.approx(exact, abs=0.02)
    assert len(history["t"]) < 400


@pytest.mark.parallel
@IGNORE_WARNINGS
@pytest.mark.parametrize("marking", ["gap", "residual", "printed"])
def test_no_problem_takes_more_than_its_budget(marking):
    effort = 0.01
    stripes = "255*(sin(900*x + 700*y) > 0)"
    problem = stvf.Problem(box(2, 6), x0=stripes, sigma="20*X", t_end=0.05)
    history = stvf.solve(problem, marking=marking, effort=effort).history
    budget = effort * 1e7
    assert history["vertices"].max() > 4 * len(problem.mesh.points)
    assert history["cells"].sum() < 1.5 * budget


@IGNORE_WARNINGS
def test_more_effort_is_not_all_spent_on_following_the_noise():
    """The steps that this noise needs would take all of four times the usual budget."""
    disc = "(x - 0.4)^2 + (y - 0.5)^2 < 0.07"
    problem = stvf.Problem(box(2, 24), g=disc, lam=2000, t_end=1, sigma="5*sin(pi*x)*sin(pi*y)")

    def cells_early_on(effort):
        counts = []
        with pytest.raises(stvf.SolverError, match="40 steps reached only"):
            stvf.solve(
                problem,
                effort=effort,
                max_steps=40,
                monitors=[lambda state: counts.append(len(state.cells))],
            )
        return max(counts)

    assert cells_early_on(4) > cells_early_on(1)


@pytest.mark.parametrize("marking", ["gap", "residual", "fidelity", "printed"])
def test_every_marking_fits_x0_and_keeps_its_jump(marking):
    """In so short a time nothing happens, so all of the error is the mesh's."""
    problem = stvf.Problem(unstructured(1), x0="abs(x - 0.5) < 0.2371", t_end=1e-5)
    errors = []
    stvf.solve(
        problem,
        marking=marking,
        adapt="space",
        dt=5e-7,
        monitors=[lambda state: errors.append(state.distance(problem.x0))],
    )
    assert max(errors) < 0.02


def test_a_given_tolerance_of_the_paper_is_left_alone():
    problem = stvf.Problem(box(1, 8), x0="255*(x < 0.4)", t_end=1e-3)
    result = stvf.solve(problem, tol_space=2)
    assert result.history["vertices"][0] == 9
    assert result.history["dt"][0] == 1e-3 / 5000
    assert (result.summary["used"]["tol_space"], result.summary["used"]["tol_time"]) == (2, 0.25)


def test_the_default_eps_gets_a_warning_if_it_blurs_the_data():
    faint = {"x0": "0.001*(abs(x - 0.5) < 0.25)", "t_end": 5e-5}
    exact = "0.0008*(abs(x - 0.5) < 0.25)"
    with pytest.warns(stvf.StvfWarning, match="ε = 0.03125 is large.*-stvf_eps 3e-05"):
        blurred = stvf.solve(stvf.Problem(box(1, 16), exact=exact, **faint))
    sharp = stvf.solve(stvf.Problem(box(1, 16), exact=exact, eps=3e-5, **faint))
    assert sharp.l2_error < blurred.l2_error / 5


@pytest.mark.parametrize(
    "data",
    [
        {"x0": "255*(hypot(x - 0.41, y - 0.37) < 0.0003)"},
        {"lam": 200, "g_noise": 0.1},
    ],
)
def test_steep_data_get_no_such_warning_though_they_are_faint_at_the_vertices(data):
    result = stvf.solve(stvf.Problem(box(2, 4), t_end=1e-5, **data), adapt="none", dt=1e-5)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 1e-300, "adapt": "none"}, r"needs 5e\+298 steps.*-stvf_max_steps"),
        ({"dt": 1e-8, "adapt": "space"}, r"needs 5e\+06 steps"),
        ({"dt_max": 1e-8}, "Raise -stvf_dt_max"),
        ({"dt": 1e-300}, "lost in rounding"),
        ({"dt": 5e-324, "adapt": "none", "max_steps": 2**63 - 1}, "needs inf steps"),
    ],
)
def test_steps_that_cannot_reach_the_end_are_refused(options, message):
    problem = stvf.preset("paper", box(1, 4))
    with pytest.raises(stvf.InputError, match=message):
        stvf.solve(problem, **options)
    with pytest.raises(stvf.InputError, match=message):
        stvf.ensemble(problem, **options)


@pytest.mark.parametrize("seed", [3, 11, 12])
def test_random_problems_end_in_time_and_their_advice_works(seed, tmp_path):
    faults, _ = check_case(seed, tmp_path, with_advice=True)
    assert faults == []


@pytest.mark.parametrize(("dim", "height"), [(2, 1e6), (2, 1e10), (3, 1e7)])
def test_no_solve_fails_where_the_default_eps_is_tiny_for_the_data(dim, height):
    ball = stvf.preset("shrink", box(dim, 2)).x0
    problem = stvf.Problem(
        box(dim, 4),
        x0=f"{height}*{ball}",
        t_end=0.03 * height,
        exact=f"({height} - {4 * dim}*t)*{ball}",
    )
    result = stvf.solve(problem, effort=0.01)
    assert result.history["rejected"].sum() == 0
    assert result.l2_error < result.error_bound < 0.25 * height


def test_a_weak_pull_leaves_no_jump_to_resolve_at_the_boundary():
    """The flow lowers the square's plateau by 4 / λ, which is more than g."""
    results = {
        lam: stvf.solve(stvf.Problem(box(2, 8), lam=lam, g=1, t_end=1e-4), adapt="space", dt=1e-4)
        for lam in (3, 300)
    }
    assert results[3].history["cells"][0] == 256
    assert results[300].history["cells"][0] > 1000
