"""Noise that depends on time, path and solution; spectra; and the three indicators."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import TIGHT, Recorder, box, unstructured
from oracle import Oracle
from scipy import stats

import stvf_petsc as stvf


def indicators(history):
    return np.array([history[f"eta_noise_{k}"] for k in (1, 2, 3)])


@pytest.mark.parallel
@pytest.mark.parametrize("slope", [0, 30])
def test_indicators_against_closed_forms(slope):
    """σ = (1 + slope t) x (1 - x) and twice that. Its interpolation error on a cell is known."""
    h, modes = 1 / 8, 1 + 2**2
    shape = f"(1 + {slope}*t)*x*(1 - x)" if slope else "x*(1 - x)"
    problem = stvf.Problem(box(1, 8), sigma=f"{shape}; 2*{shape}")
    history = stvf.solve(problem, dt=4e-3, tol_time=0.1, tol_space=0.05).history
    tau, a = history["dt"], 1 + slope * (history["t"] - history["dt"])
    assert len(set(tau)) > 2
    assert history["vertices"].max() > 9
    expected = []
    for norm, error in (modes / 30, modes * h**4 / 30), (modes / 3, modes * h**2 / 3):
        step = norm * slope**2 * tau**3 / 3 + tau * a**2 * error
        size = norm * (a**2 * tau**2 / 2 + a * slope * tau**3 / 3 + slope**2 * tau**4 / 12)
        expected += [tau * (np.cumsum(step) - step) + size + tau**2 * a**2 * error, step]
    assert indicators(history) == pytest.approx(np.array(expected)[[0, 2, 1]], rel=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_rule_for_fine_meshes_is_exact_for_quadratics(dim, monkeypatch):
    sigma = f"1 + 3*x^2; (t - x)*{'xyz'[dim - 1]}"
    problem = stvf.Problem(unstructured(dim), sigma=sigma)
    by_points = indicators(stvf.solve(problem, dt=0.025, adapt="none").history)
    monkeypatch.setattr("stvf_petsc.estimate.noise_norms._MOST_GAUSS_POINTS", 0)
    monkeypatch.setattr("stvf_petsc.estimate.noise_norms._MOST_GAUSS_CELLS", 0)
    by_nodes = indicators(stvf.solve(problem, dt=0.025, adapt="none").history)
    assert by_nodes == pytest.approx(by_points, rel=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("how", ["interpolate", "project"])
@pytest.mark.parametrize("dim", [2, 3])
def test_indicators_against_scikit_fem(dim, how):
    mesh, tau = unstructured(dim), 0.05
    oracle = Oracle(mesh.points, mesh.cells, order=8)
    discrete = getattr(oracle, how)(lambda x: x[:, 0] ** 2 * x[:, 1])
    x, y, *rest = np.asarray(oracle.basis.global_coordinates())
    value, slope = x**2 * y, np.array([2 * x * y, x**2, *(0 * z for z in rest)])
    errors = oracle.basis.interpolate(discrete) - value, oracle.slopes(discrete) - slope
    sizes = np.array([[oracle.integral(f**2) for f in pair] for pair in ((value, slope), errors)])
    problem = stvf.Problem(mesh, sigma="x^2*y")
    history = stvf.solve(problem, dt=tau, adapt="none", options={"stvf_sigma_h": how}).history
    expected = [*(tau**2 * (sizes[0] / 2 + sizes[1])), tau * sizes[1, 0]]
    assert indicators(history)[:, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("sigma", "factor"),
    [
        ("X", lambda t, x, w: [x]),
        (lambda _, X: X, lambda t, x, w: [x]),
        ("cos(40*t); W", lambda t, x, w: [np.cos(40 * t), w[1]]),
        (["W2*X", lambda _, W, t: W[0] + t], lambda t, x, w: [w[1] * x, w[0] + t]),
    ],
)
def test_a_constant_state_follows_euler_maruyama(sigma, factor):
    problem = stvf.Problem(box(2, 2), x0=1, lam=3, g=0.5, sigma=sigma, boundary="neumann")
    stvf.solve(problem, dt=5e-3, adapt="none", options=TIGHT, monitors=[seen := Recorder()])
    x = 1
    for before, after in pairwise(seen):
        noise = np.dot(factor(before.t, x, before.w), after.w - before.w)
        x = (x + noise + 5e-3 * 3 * 0.5) / (1 + 5e-3 * 3)
        assert after.x == pytest.approx(x, rel=1e-10)


def test_multiplicative_noise_gives_geometric_brownian_motion():
    problem, errors = stvf.Problem(box(1, 2), x0=1, sigma="X", t_end=1, boundary="neumann"), []
    for dt in 1 / 4, 1 / 64:
        ends = [
            stvf.solve(problem, sample=k, dt=dt, adapt="none").solution([0.5]) for k in range(12)
        ]
        exact = [np.exp(stvf.BrownianPath(1, 0, k)(1) - 0.5) for k in range(12)]
        errors.append(np.abs(np.array(ends) / exact - 1).mean())
    assert errors[1] < min(0.12, errors[0] / 2)


@pytest.mark.parallel
@pytest.mark.parametrize("how", ["interpolate", "project"])
def test_sigma_of_the_refined_solution_enters_the_macro_space(how):
    mesh, seen = box(1, 5), Recorder()
    problem = stvf.Problem(mesh, x0="sin(pi*x)^4", sigma="X", t_end=3e-3)
    options = {"stvf_sigma_h": how, "stvf_tol_data": 1e-3}
    stvf.solve(problem, dt=3e-3, adapt="none", options=options, monitors=[seen])
    first = stvf.Solution(seen[0].points, seen[0].cells, seen[0].x)
    noise = stvf.Solution(seen[1].points, seen[1].cells, seen[1].x - seen[1].y)(mesh.points)
    expected = getattr(Oracle(mesh.points, mesh.cells, order=400), how)(first)
    assert len(first.points) > 30
    assert noise == pytest.approx(expected * seen[1].w, abs=1e-6)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_a_thousand_modes_have_the_trace_of_their_spectrum(boundary):
    square, tau = box(2, 24), 0.05
    mesh = stvf.Mesh.from_arrays(square.points * (2, 1) + 5, square.cells)
    problem = stvf.Problem(mesh, spectrum="(1 + mu)^-3", modes=1000, boundary=boundary)
    history = stvf.solve(problem, dt=tau, adapt="none").history
    waves = np.arange(boundary == "dirichlet", 200)
    mu = np.sort(np.pi**2 * (waves[:, None] ** 2 / 4 + waves**2), axis=None)[:1000]
    trace = 2 * (history["eta_noise_1"] - tau * history["eta_noise_3"]) / tau**2
    assert trace == pytest.approx(((1 + mu) ** -3).sum(), rel=1e-6)
    assert problem.data.sigma.eigenvalues == pytest.approx((1 + mu) ** -3, rel=1e-6)


def test_a_spectrum_is_its_listed_modes():
    modes = ["(1 + X)*sqrt(2*0.5)*sin(pi*x)", "(1 + X)*sqrt(2*0.1)*sin(2*pi*x)"]
    one, other = (
        stvf.solve(stvf.Problem(box(1, 9), **noise), dt=0.01, adapt="none").history
        for noise in ({"sigma": modes}, {"sigma": "1 + X", "spectrum": [0.5, 0.1]})
    )
    for name in one:
        assert one[name] == pytest.approx(other[name], rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spectrum": "1/mu", "boundary": "neumann"}, "inf for mode 1"),
        ({"spectrum": [1, -1]}, "-1.0 for mode 2"),
        ({"spectrum": [1, 1], "modes": 3}, "each of 3 modes"),
        ({"spectrum": "k^-2", "sigma": "1;2"}, "cannot have 2 modes"),
        ({"modes": 5}, "Give -stvf_spectrum too"),
    ],
)
def test_bad_spectra(arguments, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.Problem(box(1, 4), **arguments)


def test_w_keeps_its_law_under_adaptive_and_rejected_steps():
    """Strict mode rejects the large increments, so keeping or redrawing them wrongly would show."""
    problem = stvf.Problem(box(1, 2), eps=1e3, sigma="x*(1 - x)", t_end=1)
    rejected, values = [], np.zeros((250, 2))

    def note(state):
        rejected.append(state.row.get("rejected", 0))
        if state.t in (0.5, 1):
            noise = state.solution([0.5]) - state.transformed([0.5])
            values[sample, int(state.t)] = 4 * noise[0]

    for sample in range(len(values)):
        how = {"dt": 0.5, "adapt": "time", "tol_time": 0.2, "options": {"stvf_times": 0.5}}
        stvf.solve(problem, sample=sample, strict=True, monitors=[note], **how)
    assert sum(rejected) > len(values)
    scaled = np.diff(values, prepend=0) / 0.5**0.5
    assert stats.kstest(scaled.ravel(), "norm").pvalue > 0.01
    assert np.abs(scaled.mean(0)).max() < 3 / 250**0.5
    assert np.abs(np.cov(scaled.T) - np.eye(2)).max() < 0.25
