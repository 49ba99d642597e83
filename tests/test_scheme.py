"""The step on unstructured meshes, against scikit-fem."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import TIGHT, Recorder, box, unstructured
from oracle import Oracle, Overlay, diameters, flux

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel

EPS, LAM, TAU = 0.3, 30.0, 2e-3
PARTS = {
    1: ("left", lambda x: x[:, 0] < 0.5),
    2: ("hole", lambda x: np.linalg.norm(x - (0.7, 0.3), axis=1) < 0.2),
    3: ("top", lambda x: x[:, 2] > 1 - 1e-9),
}


def x0(x):
    return x[:, 0] * (1 - x[:, -1]) + 0.2


def g(x):
    return (x**2).sum(1) - 2 * x[:, 0] ** 3


def sigma(x):
    return 1 - 3 * x[:, -1] ** 2


def one_step(dim, boundary="dirichlet", data="interpolate", scheme="newton", options=TIGHT):
    """The last state, the oracle, and the oracle's own old solution, noise and g."""
    name, on_part = PARTS[dim]
    condition = {"dirichlet": name} if boundary == "part" else {"boundary": boundary}
    problem = stvf.Problem(
        unstructured(dim), eps=EPS, lam=LAM, t_end=TAU, x0=x0, g=g, sigma=sigma, **condition
    )
    options = {**options, "stvf_data": data}
    stvf.solve(
        problem, dt=TAU, adapt="none", scheme=scheme, options=options, monitors=[seen := Recorder()]
    )
    state = seen[1]
    fixed = {"dirichlet": None, "neumann": lambda x: x[:, 0] > 9, "part": on_part}[boundary]
    oracle = Oracle(state.points, state.cells, fixed, order=4)
    discrete = getattr(oracle, data)
    datum = discrete(g) if data == "project" else g(state.points)
    return state, oracle, discrete(x0), discrete(sigma) * state.w[0], datum


@pytest.mark.parametrize(
    ("boundary", "data"),
    [("dirichlet", "interpolate"), ("neumann", "project"), ("part", "project")],
)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_solution_and_indicators(dim, boundary, data):
    state, oracle, old, noise, datum = one_step(dim, boundary, data)
    expected = oracle.fixed_point(state.x, old + noise, datum, TAU, EPS, LAM)
    assert state.x == pytest.approx(expected, abs=1e-11)
    for name, value in oracle.indicators(expected, old, noise, datum, TAU, EPS, LAM).items():
        assert state.row[name] == pytest.approx(value, rel=1e-8), name


@pytest.mark.parametrize("scheme", ["si", "fix3", "fix"])
def test_linearised_schemes(scheme):
    state, oracle, old, noise, datum = one_step(2, scheme=scheme, options={"ksp_rtol": 1e-13})
    before, x, count = np.inf, old, 0
    while count != {"si": 1, "fix3": 3}.get(scheme) and np.abs(x - before).max() >= 1e-4:
        before, x, count = x, oracle.fixed_point(x, old + noise, datum, TAU, EPS, LAM), count + 1
    assert state.row["nonlinear_its"] == count
    assert state.x == pytest.approx(x, abs=1e-11)
    error = oracle.slopes(x) * (oracle.weight(before, EPS) - oracle.weight(x, EPS))
    assert state.row["eta_lin"] == pytest.approx(oracle.integral(error**2), rel=1e-6)


def test_newton_indicator_is_the_error_of_the_linearised_flux():
    options = {"snes_type": "ksponly", "ksp_rtol": 1e-13}
    state, oracle, start, *_ = one_step(2, options=options)
    w = flux(oracle.slopes(start), EPS)
    q, step = flux(oracle.slopes(start), EPS), oracle.slopes(state.x - start)
    mixed = w * (q * step).sum(0) + q * (w * step).sum(0)
    used = q + (step - mixed / 2) * oracle.weight(start, EPS)
    error = used - flux(oracle.slopes(state.x), EPS)
    assert state.row["eta_lin"] == pytest.approx(oracle.integral(error**2), rel=1e-8)


@pytest.mark.parametrize(
    ("dim", "adaptor", "scheme"),
    [
        (1, "bisect", "newton"),
        (2, "bisect", "newton"),
        (3, "bisect", "newton"),
        (2, "bisect", "si"),
        (1, "plex", "si"),
        (2, "plex", "newton"),
    ],
)
def test_transformation_through_refining_and_coarsening(dim, adaptor, scheme):
    """Y = X - Σ_h solves the random equation without noise, with the old Y integrated exactly."""
    eps, lam, tau, mesh = 0.1, 200, 4e-3, box(dim, {1: 8, 2: 4, 3: 3}[dim])
    problem = stvf.Problem(
        mesh, eps=eps, lam=lam, t_end=12 * tau, g=lambda x: 3 * np.sin(np.pi * x).prod(1), sigma=x0
    )
    options = {**TIGHT, "ksp_rtol": 1e-13, "stvf_max_depth": 8}
    stvf.solve(
        problem,
        dt=tau,
        adapt="space",
        marking="fidelity",
        tol_space={1: 6, 2: 14, 3: 30}[dim],
        adaptor=adaptor,
        scheme=scheme,
        options=options,
        monitors=[seen := Recorder()],
    )
    changes = np.diff([len(state.points) for state in seen])
    assert changes.min() < 0 < changes.max()
    macro = Oracle(mesh.points, mesh.cells)
    old_mesh = Oracle(seen[0].points, seen[0].cells)
    for before, after in pairwise(seen):
        new = Oracle(after.points, after.cells)
        cell, weights = macro.holder(after.points)
        mode = (macro.interpolate(x0)[mesh.cells[cell]] * weights).sum(1)
        assert after.y == pytest.approx(after.x - mode * after.w, abs=1e-12)

        both = Overlay(old_mesh, new)
        change = both.values(new, after.y) - both.values(old_mesh, before.y)
        pull = lam * both.values(new, after.g - after.x)
        weight = new.weight(after.x, eps)
        if scheme == "si":
            frozen = old_mesh.weight(before.x, eps)[both.cell(old_mesh), 0]
            error = both.slopes(new, after.x) * (frozen - weight[both.cell(new), 0])
            assert after.row["eta_lin"] == pytest.approx((error**2 @ both.weights).sum(), rel=1e-8)
            weight = np.bincount(both.cell(new), frozen * both.weights) / new.basis.dx.sum(1)
            weight = weight[:, None]
        residual = both.moments(new, change - tau * pull) + tau * new.stiffness(weight) @ after.x
        assert np.abs(residual[new.free]).max() < 1e-12

        old = both.values(old_mesh, before.x)
        slopes = both.slopes(new, after.x) - both.slopes(old_mesh, before.x)
        h = diameters(new.points, new.cells)[both.cell(new)]
        lost = old - both.values(new, new.solve(new.mass, both.moments(new, old)))
        expected = {
            "eta_time_1": ((both.values(new, after.x) - old) ** 2 @ both.weights) ** 0.5,
            "eta_time_2": (slopes**2 @ both.weights).sum() ** 0.5,
            "eta_space_1": (h * (pull - change / tau)) ** 2 @ both.weights,
            "eta_space_2": new.jumps(after.x, eps),
        }
        assert {name: after.row[name] for name in expected} == pytest.approx(expected, rel=1e-8)
        coarsening = (lost**2 @ both.weights) ** 0.5
        assert after.row["eta_coarsen"] == pytest.approx(coarsening, rel=1e-5, abs=1e-12)
        old_mesh = new
