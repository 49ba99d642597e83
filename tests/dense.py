"""Random data and meshes, and integrals by brute force that use none of the product's rules."""

from itertools import product

import numpy as np
import taut_string
from helpers import box, unstructured, volumes
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import stvf_petsc as stvf
from stvf_petsc.fem.fields import Field
from stvf_petsc.fem.fit import LinearFit
from stvf_petsc.fem.grid import Grid
from stvf_petsc.mesh.adaptor import make_adaptor
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh

POINTS_A_DIRECTION = {1: 20_000, 2: 300, 3: 50}


def macro(mesh):
    return LocalMesh.macro(Forest(mesh, mesh.boundary).even_partition())


def fit_of(given, mesh, known=None):
    return LinearFit.of(Field(given, mesh.macro_mesh, name="f"), mesh, known=known)


def over_ranks(mesh, values):
    return mesh.comm.allreduce(float(np.sum(values)))


def mass(fit, mesh):
    return over_ranks(mesh, fit.moments(mesh))


def square(fit, mesh):
    return over_ranks(mesh, fit.squared_distances(mesh, np.zeros(len(mesh.points))))


def dense_rule(dim):
    """Gauss's two points on many intervals of each axis of a cube, collapsed to a simplex."""
    n = POINTS_A_DIRECTION[dim]
    on_axis = (np.arange(1, n, 2)[:, None] + np.array([-1, 1]) / 3**0.5).ravel() / n
    in_cube = on_axis[np.indices([n] * dim).reshape(dim, -1)]
    rest = np.cumprod(np.vstack([np.ones(n**dim), 1 - in_cube]), axis=0)
    weights = rest[:-1].prod(axis=0)
    return np.vstack([in_cube * rest[:-1], rest[-1]]).T, weights / weights.sum()


def clipped_rule(corners, data):
    """A rule on a triangle or a tetrahedron that is exact for the square of P1 `data`.

    A dense rule would miss a cell of theirs that clips only a corner.
    """
    dim = len(corners) - 1
    near = (dim + 2 - np.sqrt(dim + 2)) / ((dim + 1) * (dim + 2))
    of_degree_two = near + (1 - (dim + 1) * near) * np.eye(dim + 1)
    # In these coordinates the cell is the unit simplex.
    others = ((data.points - corners[0]) @ np.linalg.inv(corners[1:] - corners[0]))[data.cells]
    is_near = (others.max(axis=1) > 0).all(axis=1) & (others.sum(axis=2).min(axis=1) < 1)
    pieces = np.array([piece for other in others[is_near] for piece in in_unit_simplex(other)])
    points = (of_degree_two @ pieces).reshape(-1, dim)
    sizes = abs(np.linalg.det(pieces[:, 1:] - pieces[:, :1]))
    assert abs(sizes.sum() - 1) < 1e-6
    return np.column_stack([1 - points.sum(axis=1), points]), sizes.repeat(dim + 1) / (dim + 1)


def in_unit_simplex(corners):
    """Simplices that fill what this one has in common with the unit simplex, by Qhull."""
    dim = len(corners) - 1
    unit = np.vstack([np.zeros(dim), np.eye(dim)])
    faces = np.vstack([ConvexHull(each).equations for each in (unit, corners)])
    largest_ball = linprog(
        c=[0] * dim + [-1],
        A_ub=np.column_stack([faces[:, :-1], np.ones(len(faces))]),
        b_ub=-faces[:, -1],
        bounds=(None, None),
    )
    *centre, radius = largest_ball.x
    if radius < 1e-7:
        return []
    hull = ConvexHull(HalfspaceIntersection(faces, np.array(centre)).intersections)
    return [np.vstack([hull.points[face], centre]) for face in hull.simplices]


def worst_misfit(fit, mesh, function, rng, *, cells=4):
    """The largest relative error in ‖f - v‖ on some cells, for v = the fit and others near it."""
    barycentric, weights = dense_rule(mesh.dim)
    worst = 0.0
    for cell in rng.permutation(len(mesh.cells))[:cells]:
        corners = mesh.points[mesh.cells[cell]]
        if isinstance(function, stvf.Solution) and mesh.dim > 1:
            barycentric, weights = clipped_rule(corners, function)
        values = function(barycentric @ corners)
        volume = volumes(mesh.points, mesh.cells[[cell]])[0]
        # The dense rule is off by this much where a kink clips a corner.
        rounding = 1e-5 * np.ptp(values) + 1e-11 * abs(values).max()
        for size in (0, 1, 1, 1):
            change = size * np.std(values) * rng.normal(size=mesh.dim + 1)
            v = barycentric @ (fit.corner_values[cell] + change)
            true = np.sqrt(weights @ (values - v) ** 2)
            claimed = np.sqrt(
                weights @ (barycentric @ change) ** 2 + fit.oscillation[cell] / volume
            )
            if abs(claimed - true) > rounding:
                worst = max(worst, abs(claimed / true - 1))
    return worst


def interpolator(grid):
    """The manual's reading of a grid, by SciPy."""
    values = np.flip(grid.values.T, 1) if grid.values.ndim > 1 else grid.values
    padded = np.pad(values, 1, mode="edge")
    axes = [
        low + extent * (np.arange(-1, size + 1) + 0.5) / size
        for low, extent, size in zip(grid.low, grid.extent, values.shape, strict=True)
    ]
    return RegularGridInterpolator(axes, padded)


def box_integrals(grid):
    """Those of f and f² over the grid's box, by Gauss's two points between the kinks."""
    function = interpolator(grid)
    points = []
    weights = []
    for axis, low, extent in zip(function.grid, grid.low, grid.extent, strict=True):
        kinks = axis.clip(low, low + extent)
        widths = np.diff(kinks)[:, None]
        points.append((kinks[:-1, None] + widths * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel())
        weights.append(widths.repeat(2) / 2)
    values = function(np.array(list(product(*points))))
    weight = np.prod(list(product(*weights)), axis=1)
    return weight @ values, weight @ values**2


def random_grid(mesh, rng):
    most = {1: 300, 2: 60, 3: 12}[mesh.dim]
    return Grid(rng.normal(size=rng.integers(1, most, mesh.dim)), *mesh.bounding_box)


def random_mesh(dim, rng, *, is_box):
    """A box with moved inner vertices, or a Gmsh mesh under a linear map. It is of any size."""
    n = int(rng.integers(1, 6))
    mesh = box(dim, n) if is_box else unstructured(dim)
    points = mesh.points.copy()
    if is_box:
        is_inner = (points > 0) & (points < 1)
        points += rng.choice([0, 0.1]) / n * is_inner * rng.uniform(-1, 1, points.shape)
        points *= rng.uniform(0.2, 1, dim)
    else:
        points = points @ (np.eye(dim) + 0.3 * rng.uniform(-1, 1, (dim, dim)))
    points = 10 ** rng.uniform(-3, 3) * (points + rng.normal(size=dim))
    return stvf.Mesh.from_arrays(points, mesh.cells)


def refined_near(mesh, point, *, rounds, adaptor="bisect"):
    """The changes that cut the cells near a point, again and again."""
    adaptor = make_adaptor(adaptor, mesh.dim)
    for _ in range(rounds):
        distances = np.linalg.norm(mesh.centroids() - point, axis=1)
        change = adaptor.refine(mesh, distances < mesh.geometry.diameters)
        mesh = change.mesh
        yield change


def dotted_picture(rng, *, size=512):
    """A hundred dots of 2 × 2 pixels, one in each square of a 10 × 10 board, and their centres."""
    values = np.zeros((size, size))
    places = np.indices((10, 10)).reshape(2, -1).T * (size // 10) + rng.integers(8, 43, (100, 2))
    for row, column in places:
        values[row : row + 2, column : column + 2] = 1
    return values, np.column_stack([places[:, 1] + 1, size - places[:, 0] - 1]) / size


def dot_heights(name, seed):
    """X at the centres of a picture's dots, after a default run that leaves them nearly whole."""
    values, centres = dotted_picture(np.random.default_rng(seed))
    mesh = box(2, 8)
    data = {name: Grid(values, *mesh.bounding_box), "lam": 1e7 if name == "g" else 0}
    return stvf.solve(stvf.Problem(mesh, t_end=1e-6, **data)).solution(centres)


def sparse_grid(mesh, size, rng):
    """A few single pixels of any height."""
    values = np.zeros([size] * mesh.dim)
    values.flat[rng.integers(values.size, size=5)] = rng.normal(size=5)
    return Grid(values, *mesh.bounding_box)


def error_and_bound_in_1d(name, seed):
    """The error is that from taut strings on sixteen cells a pixel."""
    rng = np.random.default_rng(seed)
    mesh = box(1, int(rng.integers(2, 30)))
    grid = sparse_grid(mesh, 200, rng)
    t = 10 ** rng.uniform(-5, -3)
    lam = 3 / t if name == "g" else 0
    how = {"adapt": "none", "dt": t / 5, "bound": True} if seed % 2 else {}
    result = stvf.solve(stvf.Problem(mesh, t_end=t, lam=lam, **{name: grid}), **how)

    edges = np.linspace(0, 1, 3201)
    averages = interpolator(grid)((edges[:-1, None] + edges[1:, None]) / 2)
    flow = taut_string.Flow(edges=edges, lam=lam, **({"x0": 0 * averages} | {name: averages}))
    *_, exact = flow.states(np.linspace(0, t, 30 if lam else 2))
    solution = result.solution
    error = taut_string.distance(edges, exact, solution.points[:, 0], solution.values)
    # Averaging moves the datum by this much, and the flow is a contraction.
    averaging = np.linalg.norm(np.diff(grid.values)) / 16 / (12 * 200) ** 0.5
    return error - averaging, result.error_bound


def least_error_and_bound(name, dim, seed):
    """A lower limit on the error of a run on a fixed mesh, and its bound.

    With J the total variation, X is within √(2 t J(x0)) of x0 if λ = 0. If x0 = 0, it is within
    √(J(g) / λ) of (1 - exp(-λ t)) g.
    """
    rng = np.random.default_rng(seed)
    mesh = box(dim, int(rng.integers(1, 6)))
    size = {2: 300, 3: 40}[dim]
    grid = sparse_grid(mesh, size, rng)
    t = 1e-4 / size
    lam = 30 / t if name == "g" else 0
    problem = stvf.Problem(mesh, eps=1e-4, t_end=t, lam=lam, boundary="neumann", **{name: grid})
    result = stvf.solve(problem, adapt="none", dt=t / 20, bound=True)

    variation = 2 * dim * abs(grid.values).sum() / size ** (dim - 1)
    moved = np.sqrt(variation / lam if lam else 2 * t * variation)
    # The distance from the datum on the supports of its pixels, by the midpoint rule.
    step = 1 / 8 / size
    offsets = (np.indices([16] * dim).reshape(dim, -1).T - 7.5) * step
    function = interpolator(grid)
    centres = (np.argwhere(function.values[(slice(1, -1),) * dim]) + 0.5) / size
    points = np.unique((centres[:, None] + offsets).reshape(-1, dim).round(12), axis=0)
    points = points[((points > 0) & (points < 1)).all(axis=1)]
    distance = np.linalg.norm(function(points) - result.solution(points)) * step ** (dim / 2)
    return distance - moved, result.error_bound
