"""Integrals of fields that are not piecewise linear."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ..core.parallel import collective
from ..kernels import graph
from ..kernels.results import SquaredNorms
from ..mesh.entities import corner_sets
from ..mesh.local import LocalMesh
from .located import LocatedPoints

BATCH_VALUES = 2**16  # evaluated at a time: few enough to stay in the cache
_FEWEST_BATCH_CELLS = 64  # so that, with many functions at once, Python does not become the cost
_POINTS_A_DIRECTION = 4  # exact for the square of a cubic
_HIGHEST_FITTED_DEGREE = 3


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Points inside a simplex, and weights that add up to 1."""

    barycentric: np.ndarray
    weights: np.ndarray
    # derivatives[a] maps values at the points to the derivative, along barycentric coordinate
    # a + 1, of the polynomial that fits them best.
    derivatives: np.ndarray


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

    degree = min(points_a_direction - 1, _HIGHEST_FITTED_DEGREE)
    values, derivatives = monomials(barycentric, degree=degree)
    root_weights = np.sqrt(weights)
    least_squares = np.linalg.pinv(root_weights[:, None] * values) * root_weights
    return Rule(barycentric=barycentric, weights=weights, derivatives=derivatives @ least_squares)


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


def monomials(barycentric: np.ndarray, *, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The monomials up to `degree` at points inside a simplex, and their derivatives."""
    coordinates = barycentric[:, 1:]
    dim = coordinates.shape[1]
    all_powers = product(range(degree + 1), repeat=dim)
    powers = np.array([power for power in all_powers if sum(power) <= degree])
    values = (coordinates[:, None, :] ** powers).prod(axis=2)
    derivatives = [values * powers[:, axis] / coordinates[:, axis, None] for axis in range(dim)]
    return values, np.array(derivatives)


class QuadraticElement:
    """Quadratic functions on a simplex, by their values at its corners and its edges' midpoints.

    Such a row of values times `linear_part` gives the corner values of the L² projection on linear
    functions. Times `orthogonal_part`, it gives numbers whose squares add up to the mean square of
    the rest.
    """

    def __init__(self, dim: int) -> None:
        self._edges = corner_sets(dim + 1, 2)
        corners = np.eye(dim + 1)
        self.nodes = np.vstack([corners, corners[self._edges].mean(axis=1)])  # barycentric

        rule = gauss_rule(dim, 3)
        root_weights = np.sqrt(rule.weights)
        quadratic = self.basis_at(rule.barycentric) * root_weights
        linear = rule.barycentric.T * root_weights
        self.linear_part = quadratic @ np.linalg.pinv(linear)
        axes, lengths, _ = np.linalg.svd(quadratic - self.linear_part @ linear)
        self.orthogonal_part = axes[:, : len(self._edges)] * lengths[: len(self._edges)]

    def basis_at(self, barycentric: np.ndarray) -> np.ndarray:
        """A row for each node, with the values of its basis function at the points."""
        linear = barycentric.T
        first, second = self._edges.T
        rows = np.vstack([linear * (2 * linear - 1), 4 * linear[first] * linear[second]])
        return np.ascontiguousarray(rows)


quadratic_element = cache(QuadraticElement)


class GaussPoints:
    """The quadrature points of some consecutive cells. Values have the points as last axis."""

    def __init__(self, mesh: LocalMesh, cells: slice, rule: Rule) -> None:
        self._mesh = mesh
        self._cells = cells
        self._rule = rule
        self._volumes = mesh.geometry.volumes[cells]
        numbers = np.arange(cells.start, cells.stop)
        self.located = LocatedPoints.in_cells(mesh, numbers, rule.barycentric)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """The integral over each cell."""
        return self._rule.weights @ self._by_point_and_cell(values) * self._volumes

    def squared_norms(self, rows: np.ndarray) -> SquaredNorms:
        """The squared norms of the functions in the `rows`, summed over them."""
        root_weights = np.sqrt(self._rule.weights)[:, None]
        scaled = self._by_point_and_cell(rows) * np.sqrt(self._volumes)
        along_edges = (root_weights * self._rule.derivatives) @ scaled[..., None, :, :]
        squared_gradient = 0.0
        for basis_derivatives in self._mesh.geometry.basis_gradients[self._cells].T.copy():
            derivative = sum(
                along_edges[..., edge, :, :] * factor
                for edge, factor in enumerate(basis_derivatives)
            )
            squared_gradient += float(np.vdot(derivative, derivative))
        scaled *= root_weights
        return SquaredNorms(function=float(np.vdot(scaled, scaled)), gradient=squared_gradient)

    def _by_point_and_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], len(self._rule.weights), -1)


class QuadraticNodes:
    """The vertices and edge midpoints of all cells, which are far fewer than their Gauss points."""

    def __init__(self, mesh: LocalMesh) -> None:
        self._mesh = mesh
        edges = mesh.edges
        edge_cells = graph.vertex_cells(edges.of_cell, len(edges.uses))
        self.located = LocatedPoints(
            mesh=mesh,
            cell=np.concatenate([mesh.vertex_cells, edge_cells]),
            points=graph.prolong(mesh.points, edges.vertices),
        )

    def midpoints(self) -> LocatedPoints:
        """Those of the edges, in their order."""
        first = len(self._mesh.points)
        located = self.located
        return LocatedPoints(
            mesh=self._mesh, cell=located.cell[first:], points=located.points[first:]
        )

    def squared_norms(self, rows: np.ndarray) -> SquaredNorms:
        """The squared norms of the quadratic interpolants of the `rows`, summed over them."""
        mesh = self._mesh
        vertex_count = len(mesh.points)
        by_row = [
            mesh.kernels.quadratic_squared_norms(
                mesh.geometry,
                cell_edges=mesh.edges.of_cell,
                vertex_values=row[:vertex_count],
                midpoint_values=row[vertex_count:],
            )
            for row in rows
        ]
        return SquaredNorms(*np.sum(by_row, axis=0))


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
    """(f_k, φ_i) for `count` functions, with the basis of `mesh` or its macro mesh. Collective."""
    sums = np.zeros((len(basis_of.points), count))
    with collective(mesh.comm):
        for batch in batches(mesh, functions=count):
            located = batch.located
            cells = located.macro_cells() if basis_of.is_macro else located.cell
            basis = mesh.kernels.barycentric_coordinates(basis_of.geometry, cells, located.points)
            values = functions(located).reshape(count, -1)
            for corner, basis_function in enumerate(basis.T):
                shares = batch.integrals(values * basis_function).T
                # The points begin with one in each cell of the batch.
                np.add.at(sums, basis_of.cells[cells[: len(shares)], corner], shares)
    return np.ascontiguousarray(sums.T)
