"""The guaranteed bound with sources, boundary values, α, viscosity and a field λ."""

import numpy as np
import pytest
from helpers import box, unstructured
from manufactured import bingham_channel, plane_wave
from soak_terms import check_rough_case

import stvf_petsc as stvf
from stvf_petsc.fem.fields import Field
from stvf_petsc.fem.grid import Grid
from stvf_petsc.fem.ranges import Simplices, distances_during, ranges_on
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh
from stvf_petsc.model.survey import friedrichs_constant

BALL = "(hypot(x - 0.5, y - 0.5) < 0.25)"


def errors_and_bounds(problem, **how):
    """At the end of every step."""
    rows = []

    def measure(state):
        if state.step == 0:
            rows.clear()  # of an earlier pass
        else:
            rows.append((state.distance(problem.exact), state.row["error_bound"]))

    stvf.solve(problem, monitors=[measure], **how)
    return np.transpose(rows)


@pytest.mark.parallel
@pytest.mark.parametrize("bound", ["exact", "regularised"])
@pytest.mark.parametrize(
    ("dim", "terms"),
    [
        (1, ("alpha", "lam")),
        (1, ("alpha", "viscosity", "lam", "time")),
        (2, ("viscosity", "time")),
        (2, ("alpha", "lam", "time")),
        (3, ("alpha", "viscosity", "lam")),
    ],
)
def test_it_is_above_the_error_and_falls_with_it(dim, terms, bound):
    final = []
    for n in 2, 4:
        mesh = box(dim, {1: 8, 2: 2, 3: 1}[dim] * n)
        problem = plane_wave(mesh, dim, regularised=bound == "regularised", terms=terms)
        errors, bounds = errors_and_bounds(problem, adapt="none", dt=0.05 / n, bound=bound)
        assert (errors < bounds).all()
        final.append(bounds[-1])
    assert final[1] < 0.7 * final[0]


@pytest.mark.parallel
@pytest.mark.parametrize(
    "arguments",
    [
        {"alpha": 3, "source": f"40*{BALL}", "exact": f"16*t*{BALL}"},
        {"alpha": f"where({BALL}, 0.5, 4)", "x0": BALL, "exact": f"(1 - 4*t)*{BALL}"},
        {
            "lam": f"200*{BALL}",
            "g": f"1 + 5*(1 - {BALL})",
            "exact": f"0.96*(1 - exp(-200*t))*{BALL}",
        },
        {"lam": 100, "g": f"(1 + 8*t)*{BALL}", "exact": f"(0.84*(1 - exp(-100*t)) + 8*t)*{BALL}"},
        {"boundary_values": 1, "exact": "2*t"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_it_is_close_to_the_error_at_jumps(arguments):
    mesh = box(1 if "boundary_values" in arguments else 2, 12)
    errors, bounds = errors_and_bounds(stvf.Problem(mesh, **arguments), effort=0.1)
    assert (errors <= bounds).all()
    assert bounds[-1] < 6 * errors[-1]


@pytest.mark.parametrize("viscosity", [0, 1])
def test_it_sees_boundary_values_between_the_vertices(viscosity):
    """b is zero at all vertices, and 1 on nearly all of the boundary."""
    between = "max(abs(sin(2*pi*x)), abs(sin(2*pi*y))) > 1e-6"
    problem = stvf.Problem(
        box(2, 2), boundary_values=between, viscosity=viscosity, t_end=2, exact=1
    )
    result = stvf.solve(problem, adapt="none", dt=0.5, bound=True)
    assert not result.solution.values.any()
    assert 0.999 < result.l2_error <= result.error_bound < 1.1


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2])
def test_a_tolerance_is_met(dim):
    fluid = {"source": 8, "alpha": 1.5, "viscosity": 2}
    channel = stvf.Problem(
        box(dim, 4), **fluid, dirichlet="left,right", t_end=0.5, exact=bingham_channel(**fluid)
    )
    for problem, tol in (
        (channel, 0.02),
        (plane_wave(box(dim, 4), 3, regularised=False, t_end=0.02), 0.05),
    ):
        result = stvf.solve(problem, tol=tol)
        assert result.l2_error < result.error_bound <= tol


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_for_rough_random_coefficients(seed, tmp_path):
    error, bound = check_rough_case(seed, tmp_path)
    assert error < bound


def test_linear_noise_with_a_further_term_gets_no_number():
    problem = stvf.Problem(box(1, 8), x0="x", sigma="X", source=1)
    with pytest.warns(stvf.StvfWarning, match="covers no source"):
        assert stvf.solve(problem, bound=True).error_bound is None
    with pytest.raises(stvf.InputError, match="covers no source"):
        stvf.solve(problem, tol=0.1)


def macro_of(mesh):
    return LocalMesh.macro(Forest(mesh, mesh.boundary).even_partition())


@pytest.mark.parametrize("kind", ["formula", "fine grid", "coarse grid", "solution", "nodal"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_ranges_hold_every_value(dim, kind):
    random = np.random.default_rng(dim)
    mesh = unstructured(dim)
    low, extent = mesh.bounding_box
    other = stvf.Mesh.box([7] * dim, lower=low, upper=low + extent)
    given = {
        "formula": "sin(9*x)^2 + (sin(20*x) > 0.3) + exp(x)*" + "xyz"[dim - 1],
        "fine grid": Grid(random.random((round(3e4 ** (1 / dim)),) * dim), low, extent),
        "coarse grid": Grid(random.random((4,) * dim), low, extent),
        "solution": stvf.Solution(other.points, other.cells, random.random(len(other.points))),
        "nodal": random.random(len(mesh.points)),
    }[kind]
    field = Field(given, mesh, name="f")
    cells = Simplices.of_cells(macro_of(mesh))
    linear = random.random(cells.corners.shape[:2])
    ranges, is_sampled = ranges_on(field, cells, linear=linear)
    barycentric = random.dirichlet(np.full(dim + 1, 0.5), 60)
    values = field(cells.points(barycentric)).reshape(-1, 60)
    excess = values - linear @ barycentric.T
    assert not is_sampled
    assert (values.min(axis=1) > ranges.low - 1e-9).all()
    assert (values.max(axis=1) < ranges.high + 1e-9).all()
    assert (excess.min(axis=1) > ranges.least_excess - 1e-9).all()
    assert (excess.max(axis=1) < ranges.most_excess + 1e-9).all()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_distances_on_faces_hold_at_all_times(dim):
    random = np.random.default_rng(dim)
    mesh = box(dim, 4)
    cells = Simplices.of_cells(macro_of(mesh))
    faces = Simplices(mesh=cells.mesh, cell=cells.cell, corners=cells.corners[:, 1:])
    field = Field("sin(3*x + 20*t)*(1 + x*t)", mesh, name="b", variables=["t"])
    first, last = (field(faces.points(np.eye(dim)), {"t": t}).reshape(-1, dim) for t in (0.1, 0.12))
    distances, _ = distances_during(field, faces, first=first, last=last, times=(0.1, 0.12))
    barycentric = random.dirichlet(np.ones(dim), 20)
    for share in random.random(20):
        values = field(faces.points(barycentric), {"t": 0.1 + 0.02 * share}).reshape(-1, 20)
        between = (first + share * (last - first)) @ barycentric.T
        assert (np.abs(values - between).max(axis=1) <= distances).all()
    assert distances.max() < 0.4


@pytest.mark.parametrize(
    ("parts", "expected"),
    [("left,right,top,bottom", 1.25), ("left,right", 0.25), ("top,bottom,left", 1), ("left", 0)],
)
def test_friedrichs_constant_is_at_most_the_first_eigenvalue(parts, expected):
    problem = stvf.Problem(stvf.Mesh.box([4, 2], upper=[2, 1]), dirichlet=parts)
    found = friedrichs_constant(problem.mesh, problem.dirichlet_faces)
    assert found == pytest.approx(expected * np.pi**2)
