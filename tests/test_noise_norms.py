"""What is kept of σ from mesh to mesh, or from step to step, changes no result."""

import numpy as np
import pytest
from dense import macro, refined_near
from helpers import box

import stvf_petsc as stvf
from stvf_petsc.estimate.noise_norms import NormMeter
from stvf_petsc.fem.fields import FieldArguments
from stvf_petsc.model.noise.discrete import DiscreteModes

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(("dim", "cells"), [(2, 24), (3, 5)])
@pytest.mark.parametrize(
    "noise", [{"sigma": "sin(7*x)*y; x > y"}, {"spectrum": "1/mu", "modes": 3}]
)
def test_norms_that_follow_the_mesh_are_those_found_anew(dim, cells, noise):
    problem = stvf.Problem(box(dim, cells), **noise)
    sigma = problem.data.sigma
    first = macro(problem.mesh)
    changes = refined_near(first, np.full(dim, 0.43), rounds=3)
    meter = NormMeter(is_used_once=False)
    modes = None
    for mesh in [first, *(change.mesh for change in changes), first]:
        arguments = FieldArguments(mesh=mesh, x=np.zeros(len(mesh.points)), t=0, w=np.zeros(3))
        modes = DiscreteModes(sigma, mesh, arguments, project=False, earlier=modes)
        anew = DiscreteModes(sigma, mesh, arguments, project=False)
        np.testing.assert_array_equal(modes.values, anew.values)
        norms_anew = NormMeter(is_used_once=False).at_start(anew, arguments)
        assert meter.at_start(modes, arguments) == norms_anew


@pytest.mark.parametrize("sigma_h", ["interpolate", "project"])
def test_a_product_in_time_and_space_gives_what_a_function_gives(sigma_h):
    def first(points, t):
        return np.cos(40 * t) * np.sin(3 * points[:, 0])

    def second(points):
        return points[:, 1] ** 2

    by_factors, by_points = (
        stvf.solve(stvf.Problem(box(2, 4), sigma=sigma), adapt="none", dt=0.01, sigma_h=sigma_h)
        for sigma in ("cos(40*t)*sin(3*x); y^2", [first, second])
    )
    np.testing.assert_allclose(by_factors.solution.values, by_points.solution.values, atol=1e-9)
    for column in ("eta_noise_1", "eta_noise_2", "eta_noise_3"):
        np.testing.assert_allclose(by_factors.history[column], by_points.history[column], rtol=1e-9)
