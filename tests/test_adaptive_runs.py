"""Whole adaptive runs: the paper's rules, strict mode, limits and failed solves."""

import numpy as np
import pytest
from helpers import TIGHT, Recorder, box, unstructured
from mpi4py import MPI
from oracle import Oracle, diameters

import stvf_petsc as stvf


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "how"),
    [
        (1, {"tol_space": 0.1, "tol_time": 1}),
        (2, {"marking": "fidelity", "tol_space": 2.5, "tol_time": 1}),
        (3, {"marking": "fidelity", "tol_space": 3.5, "tol_time": 0.6}),
    ],
)
def test_rank_count_does_not_change_a_run(dim, how):
    # Off the centre, so that the load must be balanced.
    g = "".join(f"+({axis} - 0.35)^2" for axis in "xyz"[:dim]) + " < 0.06"
    serial, parallel = (
        stvf.solve(
            stvf.preset("paper", unstructured(dim, comm=comm), g=g, t_end=0.02),
            seed=3,
            dt=1e-3,
            options={**TIGHT, "ksp_rtol": 1e-4},
            **how,
        )
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert len(set(serial.history["dt"])) > 2
    assert serial.history["eta_coarsen"].max() > 0
    for name in "t", "vertices", "cells":
        assert parallel.history[name].tolist() == serial.history[name].tolist()
    for name in serial.history.keys() - {"nonlinear_its", "linear_its"}:
        assert parallel.history[name] == pytest.approx(serial.history[name], rel=1e-8), name
    for name in "solution", "transformed":
        one, other = getattr(serial, name), getattr(parallel, name)
        assert other(one.points) == pytest.approx(one.values, abs=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize(("sigma", "marking"), [("x*X", "residual"), ("x*t", "gap")])
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_few_cells_leave_ranks_empty(adaptor, sigma, marking):
    points, cells = [[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]
    serial, parallel = (
        stvf.solve(
            stvf.Problem(
                stvf.Mesh.from_arrays(points, cells, comm=comm),
                lam=50,
                t_end=0.01,
                g="x + 0.3*y^2",
                sigma=sigma,
                boundary="neumann",
            ),
            dt=2e-3,
            adapt="space",
            adaptor=adaptor,
            marking=marking,
            tol_space=0.05 if marking == "residual" else 0.002,
            options={**TIGHT, "stvf_data": "project"},
        )
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert serial.history["cells"][-1] > 8
    assert parallel.history["cells"].tolist() == serial.history["cells"].tolist()
    expected = serial.solution
    assert parallel.solution(expected.points) == pytest.approx(expected.values, abs=1e-10)


@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_fidelity_marking_refines_the_disc_and_then_its_edge(adaptor):
    problem = stvf.preset("paper", box(2, 16), g_noise=0)
    how = {"marking": "fidelity", "tol_space": 3, "tol_time": 1}
    stvf.solve(problem, adaptor=adaptor, monitors=[seen := Recorder()], **how)

    def sizes(state):
        radius = np.linalg.norm(state.points[state.cells].mean(1) - 0.5, axis=1)
        h = 16 * diameters(state.points, state.cells)
        return h[radius < 0.15].mean(), h[abs(radius - 0.25) < 0.02].mean(), h[radius > 0.4].mean()

    inside, _, outside = sizes(max(seen, key=lambda state: len(state.points)))
    assert (inside <= 0.5, outside) == (True, 1)
    inside, edge, outside = sizes(seen[-1])
    assert (inside > 0.7, edge < 0.6, outside) == (True, True, 1)


@pytest.mark.parametrize("scheme", ["newton", "fix", "fix3", "si"])
@pytest.mark.parametrize("marking", ["printed", "residual", "fidelity"])
def test_plex_works_with_every_scheme_and_marking(scheme, marking):
    problem, how = stvf.preset("paper", box(2, 6), t_end=6e-3), {"dt": 2e-3, "adapt": "space"}
    ours, petscs = (
        stvf.solve(problem, scheme=scheme, marking=marking, tol_space=0.02, adaptor=name, **how)
        for name in ("bisect", "plex")
    )
    assert petscs.history["vertices"][-1] > 2 * len(problem.mesh.points)
    assert petscs.history["energy"] == pytest.approx(ours.history["energy"], rel=0.02)


@pytest.mark.parametrize(
    ("marking", "power", "tol"), [("printed", 1, 0.03), ("residual", 0.5, 0.5)]
)
def test_marks_follow_the_papers_rule(marking, power, tol):
    """In 1D a marked cell is cut, and no other."""
    counts = []

    def count(state):
        eta = state.cell_values["eta_space_1"] + 2 * state.cell_values["eta_space_2"]
        counts.append((eta**power > 0.9 * tol / len(state.points) ** 0.5).sum())

    problem = stvf.preset("paper", box(1, 40), t_end=2e-3, g_noise=0.5)
    how = {"dt": 1e-3, "adapt": "space", "marking": marking, "tol_space": tol}
    history = stvf.solve(problem, monitors=[count], **how).history
    assert 0 < counts[1] < 40
    assert history["cells"].tolist() == [40, 40 + counts[1]]


@pytest.mark.parametrize("scheme", ["newton", "fix"])
def test_steps_follow_the_papers_rule(scheme):
    problem = stvf.preset("paper", box(2, 8), sigma="3*sin(pi*x)*y")
    history = stvf.solve(problem, adapt="time", scheme=scheme).history
    eta, its = history["eta_time_2"][:-2], history["nonlinear_its"][:-2] * (scheme == "fix")
    factor = np.select([(eta > 0.25) | (its > 30), (eta < 0.3 * 0.25) & (its < 15)], [0.5, 1.5], 1)
    assert set(factor) == {0.5, 1, 1.5}
    assert history["dt"][1:-1] == pytest.approx(factor * history["dt"][:-2])
    assert (history["dt"][0], history["t"][-1]) == (1e-5, 0.05)


def test_rounding_errors_do_not_refine_a_constant():
    problem = stvf.Problem(box(2, 4), x0=1, g=1, lam=10, boundary="neumann")
    assert set(stvf.solve(problem).history["vertices"]) == {41}


def test_the_first_step_respects_the_shortest_one():
    history = stvf.solve(stvf.preset("ball", box(1, 8)), options={"stvf_dt_min": 4e-3}).history
    assert history["dt"][:-1].min() == 4e-3


@pytest.mark.parametrize("adapt", ["none", "time"])
def test_steps_land_on_the_requested_times(adapt):
    options = {"stvf_times": "0.0017,0.0026"}
    t = stvf.solve(stvf.preset("paper", box(1, 8)), dt=3e-3, adapt=adapt, options=options).history[
        "t"
    ]
    assert {0.0017, 0.0026, 0.05} <= set(t)
    if adapt == "none":
        assert t[2:-1].tolist() == [float(f"{3 * k}e-3") for k in range(1, 17)]


@pytest.mark.parallel
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_strict_mode_meets_the_tolerances_that_the_explicit_one_overshoots(adaptor):
    problem = stvf.preset("paper", box(2, 4), t_end=0.012)
    how = {"dt": 4e-3, "tol_space": 1.5, "tol_time": 0.5, "adaptor": adaptor}
    explicit, strict = (stvf.solve(problem, strict=on, **how).history for on in (False, True))
    for history, met in (explicit, False), (strict, True):
        assert (history["eta_time_2"].max() <= 0.5) == met
        assert ((history["eta_space_1"] + 2 * history["eta_space_2"]).max() <= 1.5**2) == met
    assert strict["rejected"].sum() > 0 == explicit["rejected"].sum()


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["x0", "g"])
def test_first_mesh_resolves_the_data(name):
    def bump(x):
        return np.exp(-300 * ((x - 0.4) ** 2).sum(1))

    problem = stvf.Problem(box(2, 4), lam=1, t_end=1e-3, **{name: bump})
    options = {"stvf_tol_data": 1e-3}
    stvf.solve(problem, dt=1e-3, adapt="none", options=options, monitors=[seen := Recorder()])
    oracle = Oracle(seen[0].points, seen[0].cells, order=8)
    at = np.asarray(oracle.basis.global_coordinates())
    error = oracle.basis.interpolate(seen[0].x + seen[0].g) - bump(at.T.swapaxes(1, 2)).T
    assert 2e-4 < oracle.integral(error**2) ** 0.5 < 1.01e-3
    sizes = diameters(oracle.points, oracle.cells)
    assert sizes.max() > 10 * sizes.min()


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")
@pytest.mark.parametrize("strict", [False, True])
def test_limits_bind_and_say_so(strict):
    def solve(**limit):
        problem = stvf.preset("ball", box(2, 4), t_end=8e-3)
        return stvf.solve(
            problem, dt=1e-3, adapt="space", tol_space=0.01, strict=strict, options=limit
        )

    result = solve(stvf_max_vertices=300)
    assert 250 < result.history["vertices"].max() <= 300
    assert ["-stvf_max_vertices" in text for text in result.summary["warnings"]] == [True]
    result = solve(stvf_max_depth=2)
    assert diameters(result.solution.points, result.solution.cells).min() == 1 / 8
    assert ["-stvf_max_depth" in text for text in result.summary["warnings"]] == [True]


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")
def test_a_failed_solve_is_repeated_with_half_the_step_on_the_same_path():
    problem, options = stvf.preset("paper", box(2, 6), t_end=0.02), {"snes_rtol": 1e-9}
    failing = stvf.solve(problem, dt=0.01, adapt="none", options={**options, "snes_max_it": 7})
    assert ["DIVERGED_MAX_IT" in text for text in failing.summary["warnings"]] == [True]
    history = failing.history
    assert history["rejected"][0] > 0
    assert history["dt"][0] == 0.01 / 2 ** history["rejected"][0]
    assert 0.01 in history["t"]
    direct = stvf.solve(
        problem, dt=0.01, adapt="none", options={**options, "stvf_times": history["t"]}
    )
    assert not direct.history["rejected"].any()
    assert failing.solution.values == pytest.approx(direct.solution.values, abs=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"snes_max_it": 0}, "floor of 5e-12.*DIVERGED_MAX_IT"),
        ({"ksp_max_it": 1, "ksp_rtol": 1e-30}, "DIVERGED_LINEAR_SOLVE, KSP DIVERGED"),
        ({"stvf_tol_time": 1e-9, "stvf_dt_min": 1e-7}, "floor of 1e-07.*-stvf_tol_time"),
        ({"stvf_max_steps": 3}, "3 steps reached only"),
    ],
)
def test_a_run_that_cannot_go_on_gives_the_reason(options, reason):
    with pytest.raises(stvf.SolverError, match=reason):
        stvf.solve(stvf.preset("paper", box(2, 4)), options=options)


def test_the_steps_do_not_blow_up_rounding_errors():
    one, other = (
        stvf.solve(
            stvf.preset("paper", box(2, 10), lam=lam, t_end=0.015),
            marking="gap",
            tol_space=0.09,
            options={"snes_rtol": 1e-10},
        ).history
        for lam in (200, 200 + 1e-9)
    )
    assert (one["t"] == other["t"]).all()
    assert one["error_bound"] == pytest.approx(other["error_bound"], rel=1e-7)


def test_a_default_run_needs_few_meshes_and_no_step_is_far_worse_than_the_last():
    problem = stvf.preset("ball", box(2, 8))
    errors = []
    result = stvf.solve(
        problem, monitors=[lambda state: errors.append(state.distance(problem.exact))]
    )
    cells = result.history["cells"]
    assert np.count_nonzero(np.diff(cells)) <= 6
    assert 20 <= len(cells) <= 30
    assert max(errors) < 1.5 * errors[-1]
    assert result.history["error_bound"].max() < 1.1 * result.summary["used"]["tol_space"]


@pytest.mark.parallel
def test_the_load_is_balanced_while_refinement_waits():
    problem = stvf.Problem(box(2, 12), lam=200, g="hypot(x - 0.3, y - 0.3) < 0.15", t_end=0.01)
    imbalances = []

    def measure(state):
        cells_by_rank = state.comm.allgather(len(state.cells))
        imbalances.append(max(cells_by_rank) / np.mean(cells_by_rank))

    stvf.solve(problem, tol_space=0.05, marking="gap", imbalance=1.01, monitors=[measure])
    assert imbalances[-1] < 1 + 0.03 * problem.mesh.comm.size
