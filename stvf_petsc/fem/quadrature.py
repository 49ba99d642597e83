"""Integrals of fields that are not piecewise linear."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from ..core.parallel import collective
from ..kernels import enclosure, graph
from ..mesh.entities import corner_sets
from ..mesh.forest import Partition
from ..mesh.local import LocalMesh
from .located import LocatedPoints

BATCH_VALUES = 2**16  # evaluated at a time: few enough to stay in the cache
_FEWEST_BATCH_CELLS = 64  # so that, with many functions at once, Python does not become the cost
_POINTS_A_DIRECTION = 4  # exact for the square of a cubic
_FITTED_DEGREE = 3


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Points inside a simplex, and weights that add up to 1."""

    barycentric: np.ndarray
    weights: np.ndarray


@cache
def gauss_rule(dim: int, points_a_direction: int) -> Rule:
    """Stroud's conical product rule. With n points a direction it is exact to degree 2n - 1."""
    barycentric: np.ndarray = np.ones((1, 1))
    weights: np.ndarray = np.ones(1)
    for face_dim in range(dim):
        # A simplex is a cone over its face. Its cross-section shrinks like (1 - height)^face_dim.
        heights, height_weights = _gauss_jacobi(points_a_direction, power=face_dim)
        in_sections = ((1 - heights)[:, None, None] * barycentric).reshape(-1, face_dim + 1)
        barycentric = np.column_stack([in_sections, heights.repeat(len(barycentric))])
        weights = np.kron(height_weights, weights)

    return Rule(barycentric=barycentric, weights=weights)


@cache
def _derivative_matrix(dim: int) -> np.ndarray:
    """It maps values at the Gauss points to the derivatives of the cubic that fits them best.

    For each of the barycentric coordinates 1 to d, it has a row for each orthonormal quadratic.
    """
    rule = gauss_rule(dim, _POINTS_A_DIRECTION)
    root_weights = np.sqrt(rule.weights)[:, None]
    values, derivatives = monomials(rule.barycentric, degree=_FITTED_DEGREE)
    least_squares = np.linalg.pinv(root_weights * values) * root_weights.T
    lower_values, _ = monomials(rule.barycentric, degree=_FITTED_DEGREE - 1)
    orthonormal, _ = np.linalg.qr(root_weights * lower_values)
    return np.vstack(orthonormal.T @ (root_weights * derivatives) @ least_squares)


def _gauss_jacobi(count: int, *, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points on (0, 1) for the weight (1 - s)^power, and weights that add up to 1.

    The points are the eigenvalues of the Jacobi matrix (Golub and Welsch, 1969).
    """
    k = np.arange(1, count)
    m = 2 * k + power
    diagonal = np.concatenate([[-power / (power + 2)], -(power**2) / (m * (m + 2))])
    subdiagonal = 2 * k * (k + power) / (m * np.sqrt(m**2 - 1))
    eigenvalues, eigenvectors = np.linalg.eigh(np.diag(diagonal) + np.diag(subdiagonal, -1))
    return (eigenvalues + 1) / 2, eigenvectors[0] ** 2


@cache
def even_points(dim: int, count: int) -> np.ndarray:
    """Barycentric coordinates of a Kronecker sequence, which sorting folds into the simplex."""
    in_cube = (np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5][:dim])) % 1
    return np.diff(np.sort(in_cube, axis=1), prepend=0, append=1, axis=1)


def monomials(barycentric: np.ndarray, *, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The monomials up to `degree` at points inside a simplex, and their derivatives."""
    coordinates = barycentric[:, 1:]
    dim = coordinates.shape[1]
    all_powers = product(range(degree + 1), repeat=dim)
    powers = np.array([power for power in all_powers if sum(power) <= degree])
    values = (coordinates[:, None, :] ** powers).prod(axis=2)
    derivatives = [values * powers[:, axis] / coordinates[:, axis, None] for axis in range(dim)]
    return values, np.array(derivatives)


def quadratic_nodes(dim: int) -> np.ndarray:
    """The barycentric coordinates of a simplex's corners, and then of its edges' midpoints."""
    corners = np.eye(dim + 1)
    return np.vstack([corners, corners[corner_sets(dim + 1, 2)].mean(axis=1)])


def quadratic_basis(barycentric: np.ndarray) -> np.ndarray:
    """A row for each of the `quadratic_nodes`, with its basis function's values at the points."""
    linear = barycentric.T
    first, second = corner_sets(len(linear), 2).T
    return np.vstack([linear * (2 * linear - 1), 4 * linear[first] * linear[second]])


class GaussPoints:
    """The quadrature points of some consecutive cells. Values have the points as last axis."""

    def __init__(self, mesh: LocalMesh, cells: slice, rule: Rule) -> None:
        self._basis_gradients = mesh.geometry.basis_gradients[cells]
        self._corners = mesh.cells[cells].T
        self._rule = rule
        self._volumes = mesh.geometry.volumes[cells]
        numbers = np.arange(cells.start, cells.stop)
        self.located = LocatedPoints.in_cells(mesh, numbers, rule.barycentric)

    def interpolated(self, rows: np.ndarray) -> np.ndarray:
        """P1 functions at the points, from a row of values at the vertices for each."""
        return (self._rule.barycentric @ rows.take(self._corners, axis=1)).reshape(len(rows), -1)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """The integral over each cell."""
        return self._rule.weights @ self._by_point_and_cell(values) * self._volumes

    def squared_norms(self, functions: list[np.ndarray]) -> np.ndarray:
        """A row with the squares of ‖f‖ and of ‖∇f‖ for each f, whose own rows are summed."""
        values = self._by_point_and_cell(np.array(functions))
        count, rows, _, cells = values.shape
        dim = len(self._metric)
        derivatives = (_derivative_matrix(dim) @ values).reshape(count, rows, dim, -1, cells)
        products = np.einsum("frakc,frbkc->fabc", derivatives, derivatives)
        norms = np.empty((count, 2))
        norms[:, 0] = (self._rule.weights @ np.square(values) @ self._volumes).sum(axis=1)
        norms[:, 1] = products.reshape(count, -1) @ self._metric.ravel()
        return norms

    @cached_property
    def _metric(self) -> np.ndarray:
        """(∇φ_a, ∇φ_b) on each cell, for a and b from 1 to d."""
        gradients = self._basis_gradients
        return np.einsum("cak,cbk,c->abc", gradients, gradients, self._volumes, order="C")

    def _by_point_and_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], len(self._rule.weights), -1)


class QuadraticNodes:
    """The vertices and edge midpoints of cells, which are far fewer than their Gauss points."""

    def __init__(self, mesh: LocalMesh, cells: np.ndarray | None = None) -> None:
        """With all cells, the vertices come first, and then the edges in their order."""
        edges = mesh.edges
        vertex_count = len(mesh.points)
        self._volumes = _rows(mesh.geometry.volumes, cells)
        self._basis_gradients = _rows(mesh.geometry.basis_gradients, cells)
        # The numbers of each cell's corners, and then of its edges.
        self.of_cell = np.hstack(
            [_rows(mesh.cells, cells), _rows(edges.of_cell, cells) + np.intc(vertex_count)]
        )
        holders = graph.vertex_cells(self.of_cell, vertex_count + len(edges.uses))
        self._vertices: slice | np.ndarray = slice(None)
        self._ends = edges.vertices
        if cells is not None:
            is_used = np.zeros(len(holders), bool)
            is_used[self.of_cell] = True
            self.of_cell = (np.cumsum(is_used, dtype=np.intc) - 1).take(self.of_cell)
            holders = cells.take(holders[is_used]).astype(np.intc)
            self._vertices = np.flatnonzero(is_used[:vertex_count])
            self._ends = edges.vertices.compress(is_used[vertex_count:], axis=0)
        points = np.ascontiguousarray(self.interpolated(mesh.points.T).T)
        self.located = LocatedPoints(mesh=mesh, cell=holders, points=points)

    def midpoints(self) -> LocatedPoints:
        first = len(self.located.points) - len(self._ends)
        located = self.located
        return LocatedPoints(
            mesh=located.mesh, cell=located.cell[first:], points=located.points[first:]
        )

    def at_midpoints(self, rows: np.ndarray) -> np.ndarray:
        """P1 functions there, from a row of values at the vertices for each."""
        first, second = self._ends.T
        return (rows.take(first, axis=1) + rows.take(second, axis=1)) / 2

    def interpolated(self, rows: np.ndarray) -> np.ndarray:
        """The same at all nodes."""
        return np.hstack([rows[:, self._vertices], self.at_midpoints(rows)])

    def cell_norms(self, rows: np.ndarray) -> np.ndarray:
        """On each cell, the squares of ‖f‖ and ‖∇f‖, summed over the interpolants of the `rows`."""
        return enclosure.squared_norms(
            np.ascontiguousarray(rows),
            self.of_cell,
            volumes=self._volumes,
            basis_gradients=self._basis_gradients,
        )

    def squared_norms(self, functions: list[np.ndarray]) -> np.ndarray:
        """As for `GaussPoints`."""
        return np.array([column_sums(self.cell_norms(rows)) for rows in functions])


def linear_norms(
    mesh: LocalMesh | Partition, rows: np.ndarray, cells: np.ndarray | None = None
) -> np.ndarray:
    """On each cell, the squares of ‖f‖ and ‖∇f‖, summed over the P1 functions in the `rows`."""
    return enclosure.squared_norms(
        np.ascontiguousarray(rows),
        _rows(mesh.cells, cells),
        volumes=_rows(mesh.geometry.volumes, cells),
        basis_gradients=_rows(mesh.geometry.basis_gradients, cells),
    )


def _rows(array: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
    return array if cells is None else array.take(cells, axis=0)


def column_sums(table: np.ndarray) -> np.ndarray:
    """NumPy's sum along the first axis is slow if the rows are short."""
    return np.array([column.sum() for column in table.T])


def gauss_point_count(mesh: LocalMesh) -> int:
    """That of all ranks' `batches`."""
    return mesh.total_cells * _POINTS_A_DIRECTION**mesh.dim


def batches(mesh: LocalMesh, *, functions: int) -> Iterator[GaussPoints]:
    """This rank's cells, in batches of a size that suits so many `functions` at once."""
    rule = gauss_rule(mesh.dim, _POINTS_A_DIRECTION)
    size = max(BATCH_VALUES // (len(rule.weights) * functions), _FEWEST_BATCH_CELLS)
    cell_count = len(mesh.cells)
    for start in range(0, cell_count, size):
        yield GaussPoints(mesh, slice(start, min(start + size, cell_count)), rule)


def moments(
    mesh: LocalMesh,
    functions: Callable[[LocatedPoints], np.ndarray],
    *,
    count: int,
    basis_of: LocalMesh,
) -> np.ndarray:
    """(f_k, φ_i) for `count` functions, with the basis of `mesh` or its macro mesh. Collective.

    The latter are at the vertices of `mesh.partition`.
    """
    holder = mesh.partition if basis_of.is_macro else mesh
    sums = np.zeros((len(holder.points), count))
    with collective(mesh.comm):
        for batch in batches(mesh, functions=count):
            located = batch.located
            cells = located.macro_cells() if basis_of.is_macro else located.cell
            basis = mesh.kernels.barycentric_coordinates(holder.geometry, cells, located.points)
            values = functions(located).reshape(count, -1)
            for corner, basis_function in enumerate(basis.T):
                shares = batch.integrals(values * basis_function).T
                # The points begin with one in each cell of the batch.
                np.add.at(sums, holder.cells[cells[: len(shares)], corner], shares)
    return np.ascontiguousarray(sums.T)
