"""The uncertainty of a formula's fit covers its true error, which is too small for sampling."""

import numpy as np
import pytest
from formula_checks import local_mesh, unit_box

import stvf_petsc as stvf
from stvf_petsc.fem.fields import Field
from stvf_petsc.fem.fitting.formulas import fit_formula
from stvf_petsc.fem.quadrature import even_points, gauss_rule

NO_BISECTION = 1e6  # as a tolerance
SMOOTH = [
    "sin(4*x - 2*y)*cos(3*z + x)",
    "exp(-3*(x - 0.4)^2 - 2*y*z)",
    "2^(3*x*y) - e^(-z)",
    "log(1 + x + y^2)/(0.7 + z)",
    "sqrt(0.3 + x*x + y*z) + (x - y - 2)^-3",
    "tanh(4*x - 3*y*z)",
    "atan(3*x - 2*y + z)",
    "sinh(2*x - y)*cosh(2*z - x)",
    "(x - y + 0.1*z)^7 - (x*y - 0.3)^3",
    "abs(x - 5)^1.5*max(sin(3*y), -2) + where(z < 9, cos(4*z), 0) + (x*y + 7) % 5",
]


def skewed_mesh(dim, cells, rng):
    box = unit_box(dim, cells)
    points = box.points + rng.uniform(-0.12, 0.12, box.points.shape) / cells
    return local_mesh(stvf.Mesh.from_arrays(np.abs(points), box.cells, comm=box.comm))


def error_and_uncertainty(text, mesh, *, tolerance, rule_on):
    """As roots of means on each cell. `rule_on(corners)` gives barycentric points and weights."""
    field = Field(text, mesh.macro_mesh, name="f")
    cells = np.arange(len(mesh.cells))
    fits = fit_formula(field, mesh, cells, earliest=0, latest=0, tolerance=tolerance)
    volumes = mesh.geometry.volumes
    errors = np.empty(len(cells))
    for cell in cells:
        corners = mesh.points[mesh.cells[cell]]
        barycentric, weights = rule_on(corners)
        values = field.formula(dict(zip("xyz", (barycentric @ corners).T, strict=False)))
        weighted = barycentric.T * weights
        projection = barycentric @ np.linalg.solve(weighted @ barycentric, weighted @ values)
        moved = weights @ (projection - barycentric @ fits.corner_values[cell]) ** 2
        root = (weights @ (values - projection) ** 2) ** 0.5
        # This is the least uncertainty with which the fit's inequality holds for every v.
        rise = max(root - (fits.oscillation[cell] / volumes[cell]) ** 0.5, 0)
        errors[cell] = (moved + rise**2) ** 0.5
    return errors, fits.uncertainty / volumes**0.5


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("tolerance", [None, NO_BISECTION])
def test_smooth_formulas_against_a_fine_gauss_rule(dim, tolerance):
    mesh = skewed_mesh(dim, (6, 4, 2)[dim - 1], np.random.default_rng(dim))
    rule = gauss_rule(dim, 10)
    for text in SMOOTH:
        text = text.replace("z", "xyz"[dim - 1]).replace("y", "xyy"[dim - 1])
        errors, uncertainty = error_and_uncertainty(
            text, mesh, tolerance=tolerance, rule_on=lambda _: (rule.barycentric, rule.weights)
        )
        assert (errors <= uncertainty + 1e-12).all(), text


def rule_along_fibres(level_set, corners, *, count):
    """Each fibre ends at the highest corner, and is cut where it crosses the level set.

    On a fibre that set is found from a parabola, which is exact for a quadric.
    """
    dim = len(corners) - 1
    top = np.argmax(level_set(corners))
    feet = np.insert(even_points(dim - 1, count), top, 0, axis=1)
    along = np.eye(dim + 1)[top] - feet
    start, middle, end = (level_set((feet + share * along) @ corners) for share in (0, 0.5, 1))
    curvature = 2 * (start + end - 2 * middle)
    slope = end - start - curvature
    root = np.sqrt((slope**2 - 4 * curvature * start).clip(min=0))
    crossings = [((sign * root - slope) / (2 * curvature)).clip(0, 1) for sign in (-1, 1)]
    ends = np.sort([np.zeros(count), *crossings, np.ones(count)], axis=0)
    lengths = np.diff(ends, axis=0)
    gauss = gauss_rule(1, 3)
    shares = ends[:-1] + gauss.barycentric[:, 0, None, None] * lengths
    weights = gauss.weights[:, None, None] * lengths * dim * (1 - shares) ** (dim - 1) / count
    return (feet + shares[..., None] * along).reshape(-1, dim + 1), weights.ravel()


def curved_jump_errors(dim, seed, *, tolerance, count):
    rng = np.random.default_rng([dim, seed])
    mesh = skewed_mesh(dim, (3, 1)[dim - 2], rng)
    centre = rng.uniform(0.3, 0.7, dim)
    normal = rng.normal(size=dim)
    normal /= np.linalg.norm(normal)
    bending = rng.uniform(-0.5, 1, dim) * rng.choice([0.1, 0.4])
    terms = zip("xyz", centre, normal, bending, strict=False)
    quadric = "+".join(f"({a} - {c})*({n} + {b}*({a} - {c}))" for a, c, n, b in terms)
    text = (f"{quadric} > 0", f"where({quadric} < 0, 2 + 0.2*x*y, 0.1*exp(x))")[seed % 2]

    def level_set(points):
        return ((points - centre) * (normal + bending * (points - centre))).sum(axis=1)

    return error_and_uncertainty(
        text,
        mesh,
        tolerance=tolerance,
        rule_on=lambda corners: rule_along_fibres(level_set, corners, count=count),
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("tolerance", [None, NO_BISECTION])
def test_curved_jumps_against_exact_integrals_along_fibres(dim, tolerance):
    for seed in range(4):
        errors, uncertainty = curved_jump_errors(dim, seed, tolerance=tolerance, count=2000)
        assert (errors <= uncertainty + (3e-4, 2e-3)[dim - 2]).all()
