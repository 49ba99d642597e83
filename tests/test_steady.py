"""Steady states, and the flow of a Bingham fluid."""

import numpy as np
import pytest
from helpers import box
from manufactured import bingham_channel, bingham_pipe, disc

import stvf_petsc as stvf

CRITICAL_SOURCE = 2 + np.sqrt(np.pi)  # over α, in the unit square


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_channel_has_its_plug(dim):
    fluid = {"source": 8, "alpha": 2, "viscosity": 0.5}
    mesh = stvf.Mesh.box([32] + [2] * (dim - 1), upper=[1] + [0.1] * (dim - 1))
    problem = stvf.Problem(
        mesh, **fluid, eps=1e-5, dirichlet="left,right", exact=bingham_channel(**fluid)
    )
    result = stvf.solve(problem, steady=True)
    assert result.l2_error < min(result.error_bound, 0.002 * mesh.volume**0.5)
    solution = result.solution
    plug = solution.values[np.abs(solution.points[:, 0] - 0.5) < 0.2]
    assert np.ptp(plug) < 1e-4
    assert plug == pytest.approx(0.5, rel=2e-3)


def test_a_round_pipe_has_its_plug():
    fluid = {"source": 5, "alpha": 1, "viscosity": 1}
    problem = stvf.Problem(disc(24), **fluid, eps=1e-5, exact=bingham_pipe(**fluid))
    result = stvf.solve(problem, steady=True)
    assert result.l2_error < min(result.error_bound, 0.002)
    solution = result.solution
    plug = solution.values[np.linalg.norm(solution.points, axis=1) < 0.35]
    assert np.ptp(plug) < 1e-4
    assert plug == pytest.approx(0.45, rel=3e-3)


@pytest.mark.parametrize(("share", "flows"), [(0.99, False), (1.05, True)])
def test_nothing_flows_below_the_critical_source(share, flows):
    problem = stvf.Problem(
        box(2, 32), source=2 * share * CRITICAL_SOURCE, alpha=2, viscosity=1, eps=1e-7
    )
    result = stvf.solve(problem, steady=True)
    largest = result.solution.values.max()
    assert largest > 1e-4 if flows else largest < 1e-6


@pytest.mark.parallel
def test_it_stops_when_the_flow_has_settled(shared_path):
    problem = stvf.Problem(box(1, 8), lam=50, g="x < 0.5", boundary="neumann", t_end=10)
    result = stvf.solve(
        problem, steady=True, dt_max=0.01, times=[0.01], output=shared_path, picture=False
    )
    end = result.history["t"][-1]
    assert 0.1 < end < 0.5
    assert result.solution([0.2, 0.8]) == pytest.approx([0.96, 0.04], abs=2e-3)
    problem.mesh.comm.Barrier()
    stored = stvf.load(shared_path)
    assert (stored.status, stored.frames[-1].t) == ("finished", end)
    assert stvf.resume(shared_path).history["t"][-1] == end


def test_it_goes_past_the_default_end():
    problem = stvf.Problem(box(1, 8), x0="100*(x < 0.5)", boundary="neumann")
    assert stvf.solve(problem, steady=True).solution.values == pytest.approx(50, abs=0.5)


def test_a_flow_that_does_not_settle_is_reported():
    problem = stvf.Problem(box(1, 8), source=1, boundary="neumann", t_end=2)
    with pytest.raises(stvf.IncompleteError, match="not settled by t = 2") as raised:
        stvf.solve(problem, steady=True)
    assert raised.value.result.solution.values == pytest.approx(2)


@pytest.mark.parametrize("arguments", [{"sigma": 1}, {"source": "t"}, {"boundary_values": "t"}])
def test_a_flow_that_cannot_settle_is_refused(arguments):
    problem = stvf.Problem(box(1, 8), **arguments)
    with pytest.raises(stvf.InputError, match="Leave out -stvf_steady"):
        stvf.solve(problem, steady=True)
    with pytest.raises(stvf.InputError, match="Leave out -stvf_steady"):
        stvf.ensemble(problem, steady=True)


def test_the_presets_do_what_they_say():
    mesh = box(2, 16)
    inpainted = stvf.solve(stvf.preset("inpaint", mesh), effort=0.02).solution
    assert inpainted([[0.45, 0.5], [0.45, 0.1]]) == pytest.approx([0.96, 0.01], abs=0.03)
    plateaus = stvf.solve(stvf.preset("edges", mesh), effort=0.02).solution
    centre, inside, outside, corner = plateaus([[0.5, 0.5], [0.7, 0.5], [0.8, 0.5], [0, 0]])
    assert (inside, outside) == pytest.approx((centre, corner), abs=0.01)
    assert inside - outside > 0.4
    # The pipe's flow is the same in any unit of length.
    wide = stvf.Mesh.from_arrays(100 * mesh.points, mesh.cells)
    speeds = [stvf.solve(stvf.preset("pipe", each)).solution.values.max() for each in (mesh, wide)]
    assert speeds[1] == pytest.approx(100 * speeds[0], rel=1e-3)
