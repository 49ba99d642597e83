"""σ_k = μ_k X: the exponential step and its bound, against exact solutions."""

import numpy as np
import pytest
from helpers import TIGHT, box
from linear_noise import Ball, compare, random_ball
from scipy.integrate import dblquad, quad

import stvf_petsc as stvf
from stvf_petsc.estimate.clock import ClockStep


@pytest.mark.parametrize(
    ("sigma", "factors"),
    [
        ("X", [1]),
        ("-X/4; 0; sqrt(4)*X*pi", [-0.25, 0, 2 * np.pi]),
        ("(1 + 2)*(X - X/3)", [2]),
        ("X*X", None),
        ("X + 1", None),
        ("x*X", None),
        ("t*X", None),
        ("W*X", None),
        ("abs(X)", None),
        ("1/X", None),
        ("X; 1", None),
        (lambda points, X: X, None),
    ],
)
def test_linear_noise_is_recognised_from_the_formula(sigma, factors):
    found = stvf.Problem(box(1, 2), sigma=sigma).data.sigma.linear_factors
    assert found is None if factors is None else found == pytest.approx(factors)


@pytest.mark.parametrize(
    ("log_growth", "variance", "lam_tau"), [(0.1, 0.01, 0), (-2, 3, 0.5), (4, 9, 0), (0, 1, 300)]
)
def test_the_clock_against_the_moments_of_a_lognormal_bridge(log_growth, variance, lam_tau):
    def mean(r):
        return np.exp((log_growth - lam_tau) * r + variance * r * (1 - r) / 2)

    def covariance(earlier, later):
        return mean(earlier) * mean(later) * np.expm1(variance * earlier * (1 - later))

    step = ClockStep.of(log_growth=log_growth, variance=variance, lam=lam_tau / 2, tau=2)
    deviation = 2 * (2 * dblquad(covariance, 0, 1, 0, lambda later: later, epsabs=0)[0]) ** 0.5
    assert step.duration == pytest.approx(2 * quad(mean, 0, 1, epsabs=0)[0], rel=1e-10)
    assert deviation <= step.deviation < 1.7 * deviation


@pytest.mark.parallel
def test_a_constant_grows_like_m_with_the_bound_and_by_the_papers_increments_without():
    problem = stvf.Problem(box(2, 2), x0=2, sigma="3*X; -X", boundary="neumann", t_end=0.04)
    w = np.array([stvf.BrownianPath(2)(t) for t in (0, 0.01, 0.02, 0.03, 0.04)]) @ [3, -1]
    exponential = stvf.solve(problem, adapt="none", dt=0.01, bound=True, options=TIGHT)
    assert exponential.solution.values == pytest.approx(2 * np.exp(w[-1] - 5 * 0.04), rel=1e-9)
    assert exponential.transformed.values == pytest.approx(2, rel=1e-9)
    assert exponential.error_bound < 1e-6
    plain = stvf.solve(problem, adapt="none", dt=0.01, options=TIGHT)
    assert plain.solution.values == pytest.approx(2 * np.prod(1 + np.diff(w)), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_clocks_share_alone_is_above_the_error_and_near_it(seed):
    """X is constant, and pulled towards g. All of its error comes from the unknown bridges."""
    problem = stvf.Problem(box(1, 2), g=1, lam=30, sigma="4*X", boundary="neumann", t_end=0.1)
    result = stvf.solve(problem, adapt="none", dt=0.1 / 4**seed, bound=True, seed=seed)
    flat = Ball(dim=0, radius=1, factors=(4,), t_end=0.1, start=0, datum=1, lam=30)
    times = np.append(0, result.history["t"])
    heights = flat.over_bridges(times, seed=seed, bridges=200)[:, -1]
    error = np.sqrt(np.mean((heights - result.solution.values[0]) ** 2))
    assert error < result.error_bound < 3 * error
    assert result.history["bound_noise"][-1] == pytest.approx(result.error_bound, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_random_balls_in_1d_converge_under_their_bound(seed):
    ball = random_ball(seed, dim=1)
    coarse, fine = (compare(ball, box(1, 16), seed=seed, tol=tol) for tol in (0.1, 0.005))
    assert min(coarse.least_ratio, fine.least_ratio) >= 1
    assert fine.errors[-1] <= fine.result.error_bound <= 0.005


@pytest.mark.parametrize(
    ("dim", "tol"), [pytest.param(2, 0.1, marks=pytest.mark.parallel), (3, 0.3)]
)
def test_a_ball_up_to_its_extinction(dim, tol):
    ball = Ball(dim=dim, radius=0.3, factors=(2, -1), t_end=0.6 / dim)
    run = compare(ball, box(dim, 3), seed=1, tol=tol, every=12)
    assert run.heights[0] > 0.5 > 0 == run.heights[-1]
    assert run.least_ratio >= 1
    assert run.result.error_bound <= tol


@pytest.mark.filterwarnings("ignore:cells at the depth limit")
def test_refining_converges_with_the_papers_rule_and_increment():
    ball = Ball(dim=1, radius=0.23, factors=(3,), t_end=0.04)
    how = {"dt": 0.04 / 128, "adapt": "space", "tol_data": 0.005, "tol_space": 0.05, "max_depth": 9}
    errors = {
        noise_mesh: compare(ball, box(1, 16), seed=0, noise_mesh=noise_mesh, **how).errors[-1]
        for noise_mesh in (None, "macro")
    }
    assert errors[None] < 0.025 < errors["macro"]


@pytest.mark.parametrize(
    ("sigma", "options", "cause"),
    [
        ("X^2", {}, "σ depends on X in another way"),
        ("X", {"noise_mesh": "macro"}, "needs -stvf_noise_mesh current"),
        ("X", {"bound": "regularised"}, "needs the flow with ε = 0"),
    ],
)
def test_other_noise_gets_no_number_but_is_marked_by_the_gap(sigma, options, cause):
    problem = stvf.Problem(box(1, 8), x0="x < 0.3", sigma=sigma, t_end=1e-3)
    with pytest.warns(stvf.StvfWarning, match=cause):
        result = stvf.solve(problem, **{"bound": True} | options)
    assert (result.summary["used"]["marking"], result.summary["used"]["bound"]) == ("gap", None)
    assert not any("bound" in name for name in result.history)
    assert result.history["cells"][-1] > 8
    with pytest.raises(stvf.InputError, match=cause):
        stvf.solve(problem, tol=0.1, **options)


def test_a_step_that_would_overflow_the_clock_is_halved():
    problem = stvf.Problem(box(1, 4), x0="x", sigma="100*X", t_end=0.1)
    with pytest.warns(stvf.StvfWarning, match="changes X too much in one step"):
        result = stvf.solve(problem, adapt="none", dt=0.1, bound=True)
    assert result.history["dt"].max() * 100**2 <= 100
    assert np.isfinite(result.history["error_bound"]).all()
