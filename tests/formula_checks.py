"""Random formulas, and checks of their fits and of the bound that use none of the enclosures."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.core.formula import Formula
from stvf_petsc.estimate.noise_bounds import NoiseBounds
from stvf_petsc.fem.fields import Field, FieldArguments
from stvf_petsc.fem.fitting.formulas import fit_formula
from stvf_petsc.fem.located import LocatedPoints
from stvf_petsc.fem.quadrature import even_points
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh
from stvf_petsc.model.noise.discrete import DiscreteModes
from stvf_petsc.model.noise.misfit import squared_norm_of_sum
from stvf_petsc.model.noise.parts import noise_parts
from stvf_petsc.model.times import Signal

UNARY = [
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign"),
    *("floor", "ceil", "asin", "acos", "atan", "-", "+", "not "),
]
BINARY = ["atan2", "hypot", "min", "max", "pow"]
OPERATORS = [*"++--***/%^<>", "<=", ">=", "==", "!=", "and", "or"]
EXPONENTS = ["2", "3", "4", "5", "-1", "-2", "-3", "0.5", "1.5", "-0.3", "0", "1"]


def random_formula(rng, names, depth):
    """Over the whole language. Its numbers have no ties that rounding would have to break."""
    if depth == 0 or rng.random() < 0.1:
        kind = rng.random()
        name = rng.choice(list(names))
        if kind < 0.15:
            return f"({rng.choice([0, 1, 2, 0.5, -1, rng.normal()])})"
        if kind < 0.3:
            return name
        return f"({rng.normal() * 3}*({name} - {rng.random()}))"
    a, b, c = (random_formula(rng, names, depth - 1) for _ in range(3))
    kind = rng.random()
    if kind < 0.35:
        return f"({rng.choice(UNARY)}({a}))"
    if kind < 0.5:
        return f"{rng.choice(BINARY)}({a}, {b})"
    if kind < 0.57:
        return f"({a}^{rng.choice(EXPONENTS)})"
    if kind < 0.64:
        return f"where({a} < {rng.normal()}, {b}, {c})"
    if kind < 0.67:
        return f"({a} < {b} <= {c})"
    return f"({a} {rng.choice(OPERATORS)} {b})"


def local_mesh(mesh):
    return LocalMesh.macro(Forest(mesh, np.empty(0, int)).even_partition())


def unit_box(dim, cells):
    maker = (stvf.Mesh.interval, stvf.Mesh.square, stvf.Mesh.cube)[dim - 1]
    return maker(cells, comm=MPI.COMM_SELF)


def fits_of(text, mesh, *, earliest=0.0, latest=0.0):
    field = Field(text, mesh.macro_mesh, name="f", variables=["t"])
    cells = np.arange(len(mesh.cells))
    return field, fit_formula(field, mesh, cells, earliest=earliest, latest=latest)


def contract_excess(text, mesh, rng, *, points=20_000, earliest=0.0, latest=0.0):
    """How far ‖f - v‖ is above its bound at worst, in standard errors of dense sampling.

    The linear functions v are the fit, the sampled projection, and some beyond the fit as seen from
    that, where an error in the moments shows most. None if the formula is not finite.
    """
    try:
        field, fits = fits_of(text, mesh, earliest=earliest, latest=latest)
    except stvf.InputError:
        return None
    barycentric = even_points(mesh.dim, points)
    corners = mesh.dim + 1
    worst = -math.inf
    for cell, volume in enumerate(mesh.geometry.volumes):
        place = dict(zip("xyz", (barycentric @ mesh.points[mesh.cells[cell]]).T, strict=False))
        values = field.formula(place | {"t": rng.uniform(earliest, latest)}) + np.zeros(points)
        if not np.abs(values).max() < 1e60:
            return None
        fit = fits.corner_values[cell]
        assert np.isfinite([*fit, fits.oscillation[cell], fits.uncertainty[cell]]).all(), text
        if fits.is_sampled[cell]:
            continue
        projection = np.linalg.solve(barycentric.T @ barycentric, barycentric.T @ values)
        for v in (fit, projection, *(fit + far * (fit - projection) for far in (3, 100))):
            offset = fit - v
            to_fit = (offset.sum() ** 2 + offset @ offset) / (corners * (corners + 1))
            root = math.sqrt(to_fit + fits.oscillation[cell] / volume)
            bound = root + fits.uncertainty[cell] / math.sqrt(volume)
            # The mean of (p - v)² is known, so only the rest is sampled.
            rest = (values - barycentric @ v) ** 2 - (barycentric @ offset) ** 2
            error = (rest.std() + np.abs(rest).max() / points**0.5) / points**0.5
            rounding = 1e-12 * (np.abs(values).max() + 1) * (bound + 1e-12) + 1e-9 * bound**2
            worst = max(worst, (rest.mean() + to_fit - bound**2) / (error + rounding))
    return worst


def is_in_its_ranges(text, rng):
    """Whether a formula in t stays within its enclosures, on intervals of all lengths."""
    formula = Formula(text, ["t"], "f")
    starts = rng.random(40)
    ends = starts + 10 ** rng.uniform(-4, 0, len(starts))
    low, high, _ = Signal(formula.tree).ranges(starts, ends)
    times = starts + np.outer(np.linspace(0.001, 0.999, 50), ends - starts)
    try:
        with np.errstate(all="ignore", over="raise"):
            values = formula._term({"t": times}) + np.zeros_like(times)
    except FloatingPointError:  # NumPy's values are then not the formula's
        return True
    values[~(np.abs(values) < 1e100)] = np.nan
    rounding = 1e-7 * (1 + np.abs(values))
    return not ((values + rounding < low) | (values - rounding > high)).any()


class NoiseErrors(NamedTuple):
    """The largest ‖σ(t) - σ_h‖ in a step, and the norm of that times some ΔW, with their bounds."""

    error: float
    bound: float
    combined: float
    combined_bound: float


def noise_errors(problem, *, start, end, project=False):
    """By dense sampling. A bound that rests on sampling beside a pole is infinite."""
    sigma = problem.data.sigma
    mesh = LocalMesh.macro(Forest(problem.mesh, problem.dirichlet_faces).even_partition())

    def arguments(t):
        x = np.zeros(len(mesh.points))
        return FieldArguments(mesh=mesh, x=x, t=t, w=np.zeros(sigma.count))

    modes = DiscreteModes(sigma, mesh, arguments(start), project=project)
    cells = np.arange(len(mesh.cells))
    located = LocatedPoints.in_cells(mesh, cells, even_points(mesh.dim, 50_000 // len(cells)))
    weights = mesh.geometry.volumes[located.cell] * len(cells) / len(located.cell)
    discrete = located.of_macro_functions(modes.values)
    times = np.linspace(start, end, 9) if sigma.variables else [start]
    errors = [modes.exact(located, arguments(t)) - discrete for t in times]
    bounds = NoiseBounds(noise_parts(sigma, problem.mesh), modes)
    increment = np.random.default_rng(sigma.count).normal(size=sigma.count)
    step = bounds.during(mesh, start=start, end=end, increment=increment)
    has_pole = step.sampled_fields and not sigma.fields[0].is_function
    on_cells = squared_norm_of_sum(step.on_cells, mesh) ** 0.5 if step.on_cells else 0
    return NoiseErrors(
        error=math.sqrt(max((error**2 @ weights).sum() for error in errors)),
        bound=math.inf if has_pole else step.error,
        combined=math.sqrt(max((increment @ error) ** 2 @ weights for error in errors)),
        combined_bound=math.inf if has_pole else on_cells + step.by_mesh + step.by_time,
    )


def ball_volume(dim, radius):
    return (2, math.pi, 4 * math.pi / 3)[dim - 1] * radius**dim


def ball_formula(centre, radius):
    squares = " + ".join(f"({axis} - {c})^2" for axis, c in zip("xyz", centre, strict=False))
    return f"({squares} < {radius}^2)"


def distance_to_ball(solution, centre, radius, height):
    """‖X - height χ_B‖, from the exact ‖X‖ and the mean of X at points in the ball."""
    dim = len(centre)
    corners = solution.points[solution.cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(dim)
    values = solution.values[solution.cells]
    square = volumes @ (values.sum(axis=1) ** 2 + (values**2).sum(axis=1)) / ((dim + 1) * (dim + 2))
    in_cube = 2 * ((np.arange(1, 200_001)[:, None] * np.sqrt([2, 3, 5][:dim])) % 1) - 1
    mean = solution(centre + radius * in_cube[(in_cube**2).sum(axis=1) < 1]).mean()
    return math.sqrt(max(square + ball_volume(dim, radius) * height * (height - 2 * mean), 0))


def ball_run(*, centre, radius, cells, role, **options):
    """The bound and the true error for a ball of height 255 as x0 or as g, which keeps its shape.

    The times are so short, and λ so large, that the ball loses only a tenth of its height.
    """
    dim = len(centre)
    speed = dim / radius
    data = {role: f"255*{ball_formula(centre, radius)}"}
    if role == "x0":
        t_end = 25.5 / speed
        height = 255 - speed * t_end
    else:
        data["lam"] = speed / 25.5
        t_end = 5 / data["lam"]
        height = (255 - 25.5) * -math.expm1(-5)
    problem = stvf.Problem(unit_box(dim, cells), t_end=t_end, **data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stvf.StvfWarning)  # of limits, which do not harm the bound
        result = stvf.solve(problem, bound=True, dt=t_end / 10, **options)
    assert not result.bound_rests_on_sampling
    return result.error_bound, distance_to_ball(result.solution, np.array(centre), radius, height)
