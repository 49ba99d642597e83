"""Ranks share the trees of a coarse macro mesh, and still find the path that one rank finds.

`soak_sixteen_ranks.py` runs these tests on many ranks.
"""

import shutil
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest
from helpers import TIGHT
from mpi4py import MPI
from stopping import assert_equal, stop_at, stopped

import stvf_petsc as stvf

WORLD = MPI.COMM_WORLD
pytestmark = [
    pytest.mark.parallel,
    pytest.mark.skipif(WORLD.size == 1, reason="this would compare a path with itself"),
]

DISC = "hypot(x - 0.41, y - 0.46) < 0.24"
DOT = "hypot(x - 0.37, y - 0.31) < 0.03"  # inside one cell of square:4
BALL = "(x - 0.41)^2 + (y - 0.46)^2 + (z - 0.52)^2 < 0.09"
GAP = {"marking": "gap", "adapt": "space"}


@dataclass(frozen=True, kw_only=True)
class Case:
    """Where x0 differs from g it fades, and the mesh is coarsened."""

    mesh: str
    data: dict
    how: dict
    options: dict = field(default_factory=dict)

    def problem(self, comm):
        mesh = stvf.Mesh.from_text(self.mesh, comm=comm)
        return stvf.Problem(mesh, lam=400, t_end=0.012, boundary="neumann", **self.data)

    def arguments(self):
        return {"seed": 1, "dt": 2e-3, "options": TIGHT | self.options, **self.how}


def moving_disc(**data):
    return {"x0": DISC, "g": "hypot(x - 0.71, y - 0.66) < 0.17", **data}


def dot(points):
    """`DOT` as a function, which can only be sampled."""
    return np.hypot(*(points - [0.37, 0.31]).T) < 0.03


CASES = {
    "interval": Case(
        mesh="interval:1",
        data={"x0": "sin(19*x)", "g": "x^2 + (x < 0.3)", "sigma": "sin(3*x)"},
        how={"tol_space": 0.003, **GAP},
    ),
    "square": Case(
        mesh="square:1", data=moving_disc(sigma="0.3*sin(3*x*y)"), how={"tol_space": 0.13, **GAP}
    ),
    "plex": Case(
        mesh="square:2",
        data=moving_disc(sigma="X"),
        how={"tol_space": 0.13, "adaptor": "plex", **GAP},
    ),
    "cube": Case(
        mesh="cube:1",
        data={"x0": BALL, "g": "x*y^2 + z/3", "sigma": "0.1*x"},
        how={"tol_space": 0.33, **GAP},
    ),
    "dot": Case(mesh="square:4", data={"x0": DOT}, how={"tol_space": 0.02, **GAP}),
    "sampled dot": Case(
        mesh="square:4", data={"x0": dot, "g": dot}, how={"tol_space": 0.02, **GAP}
    ),
    "macro noise": Case(
        mesh="square:2",
        data=moving_disc(sigma="0.2*cos(t)*sin(3*x*y)", g_noise=0.01),
        how={"noise_mesh": "macro", "tol_space": 0.13, **GAP},
    ),
    "macro noise of X": Case(
        mesh="square:1",
        data=moving_disc(sigma="x*sin(X + y)"),
        how={"noise_mesh": "macro", "marking": "fidelity", "adapt": "space", "tol_space": 2.0},
        options={"stvf_tol_data": 0.12},
    ),
    "projected macro noise of X": Case(
        mesh="square:1",
        data=moving_disc(sigma="x*sin(X + y)"),
        how={"noise_mesh": "macro", "marking": "fidelity", "adapt": "space", "tol_space": 2.0},
        options={"stvf_tol_data": 0.12, "stvf_sigma_h": "project"},
    ),
}


@cache
def on_one_rank(name):
    """The history, and the solution at its vertices. The other ranks only wait for them."""
    if WORLD.rank > 0:
        return WORLD.bcast(None)
    case = CASES[name]
    result = stvf.solve(case.problem(MPI.COMM_SELF), **case.arguments())
    return WORLD.bcast((dict(result.history), result.solution.points, result.solution.values))


def assert_same_path(result, serial):
    history, points, values = serial
    for name in history.keys() - {"nonlinear_its", "linear_its"}:
        np.testing.assert_allclose(
            result.history[name], history[name], rtol=1e-6, atol=1e-12, err_msg=name
        )
    np.testing.assert_allclose(result.solution(points), values, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_a_coarse_mesh_balances(name):
    case = CASES[name]
    imbalances = []

    def measure(state):
        cells_by_rank = state.comm.allgather(len(state.cells))
        imbalances.append(max(cells_by_rank) / np.mean(cells_by_rank))

    result = stvf.solve(case.problem(WORLD), monitors=[measure], **case.arguments())
    assert_same_path(result, on_one_rank(name))
    # A rank gets its share again in the step after a coarsening.
    assert np.median(imbalances) < 1.3


@pytest.mark.parametrize("name", ["sampled dot", "projected macro noise of X"])
def test_a_checkpoint_goes_on_with_any_number_of_ranks(shared_path, name):
    case = CASES[name]
    stopped(case.problem(WORLD), shared_path / "all", step=2, **case.arguments())
    if WORLD.rank == 0:
        shutil.copytree(shared_path / "all", shared_path / "fewer")
    serial = on_one_rank(name)

    whole = stvf.solve(case.problem(WORLD), **case.arguments())
    assert_equal(stvf.resume(shared_path / "all", problem=case.problem(WORLD)), whole)

    is_in_group = WORLD.rank <= WORLD.size * 2 // 5
    group = WORLD.Split(is_in_group)
    if is_in_group:
        with pytest.raises(stvf.StoppedError):
            stvf.resume(
                shared_path / "fewer",
                problem=case.problem(group),
                monitors=[stop_at(4, rank=0)],
                comm=group,
            )
    WORLD.Barrier()
    assert_same_path(stvf.resume(shared_path / "fewer", problem=case.problem(WORLD)), serial)
