"""Integrals of data that is not piecewise linear."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..mesh.leaves import Leaves
from ..parallel import collective
from .sites import Sites

BATCH = 2**16  # values evaluated at a time: they stay in the cache
FEWEST_CELLS = 64  # in a batch, so that many functions at once do not make Python the cost


class Rule(NamedTuple):
    """Points inside a simplex, and weights that add up to 1."""

    barycentric: np.ndarray
    weights: np.ndarray
    # derivatives[a] maps values at the points to the derivative, along barycentric coordinate
    # a + 1, of the polynomial that fits them best.
    derivatives: np.ndarray


def _gauss_jacobi(n: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The n-point Gauss rule on (0, 1) for the weight (1 - s)^power, scaled to total 1."""
    nodes, weights = np.polynomial.legendre.leggauss(n + power)
    s = (nodes + 1) / 2
    root_weights = np.sqrt(weights * (1 - s) ** power)
    basis = np.linalg.qr(root_weights[:, None] * np.vander(s, n, increasing=True))[0]
    points, vectors = np.linalg.eigh(basis.T @ (s[:, None] * basis))  # Golub and Welsch
    return points, vectors[0] ** 2


@cache
def rule(dim: int, n: int) -> Rule:
    """The collapsed product rule with n^dim points, exact up to degree 2n - 1."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dim):
        s, w = _gauss_jacobi(n, power)
        inner = ((1 - s)[:, None, None] * points).reshape(-1, power + 1)
        points, weights = np.column_stack([inner, s.repeat(len(points))]), np.kron(w, weights)
    powers = np.array([p for p in product(range(n), repeat=dim) if sum(p) < n])
    monomials = (points[:, None, 1:] ** powers).prod(2)
    fit = np.linalg.pinv(np.sqrt(weights)[:, None] * monomials) * np.sqrt(weights)
    slopes = [monomials * powers[:, a] / points[:, a + 1, None] for a in range(dim)]
    return Rule(points, weights, np.array([slope @ fit for slope in slopes]))


class Batch:
    """The quadrature points of some consecutive cells. Values have the sites as last axis."""

    def __init__(self, leaves: Leaves, cells: slice, rule: Rule) -> None:
        self.cells, self.rule = cells, rule
        corners = leaves.points.take(leaves.cells[cells].T, 0)
        # All cells' first points, then all second points: long rows suit NumPy.
        points = (rule.barycentric @ corners.reshape(leaves.dim + 1, -1)).reshape(-1, leaves.dim)
        cell = np.tile(np.arange(cells.start, cells.stop, dtype=np.intc), len(rule.weights))
        self.sites = Sites(leaves, cell, points)
        self._volumes = leaves.geometry.volumes[cells]

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """The values with the axes (..., point, cell)."""
        return values.reshape(*values.shape[:-1], len(self.rule.weights), -1)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """The integral over each cell."""
        return self.rule.weights @ self.by_point(values) * self._volumes

    def squares(self, values: np.ndarray) -> np.ndarray:
        """The sums over the rows of `values` of ‖f‖² and of ‖∇f‖²."""
        dim = self.sites.leaves.dim
        scale = np.sqrt(self.rule.weights)[:, None]
        table = self.by_point(values) * np.sqrt(self._volumes)
        along = (scale * self.rule.derivatives) @ table[..., None, :, :]
        slopes = self.sites.leaves.geometry.slopes[self.cells].T.copy()
        parts = [sum(along[..., a, :, :] * row[a] for a in range(dim)) for row in slopes]
        table *= scale
        return np.array([np.vdot(table, table), sum(np.vdot(part, part) for part in parts)])


def batches(leaves: Leaves, n: int = 4, functions: int = 1) -> Iterator[Batch]:
    """This rank's cells in batches, with the rule of n points a direction."""
    chosen = rule(leaves.dim, n)
    size = max(BATCH // (len(chosen.weights) * functions), FEWEST_CELLS)
    for start in range(0, len(leaves.cells), size):
        yield Batch(leaves, slice(start, min(start + size, len(leaves.cells))), chosen)


def cell_integrals(leaves: Leaves, integrand: Callable[[Sites], np.ndarray]) -> np.ndarray:
    """The integral over each cell. Collective, since the integrand may fail."""
    result = np.empty(len(leaves.cells))
    with collective(leaves.comm):
        for batch in batches(leaves):
            result[batch.cells] = batch.integrals(integrand(batch.sites))
    return result


def moments(
    leaves: Leaves, functions: Callable[[Sites], np.ndarray], count: int, macro: bool = False
) -> np.ndarray:
    """(f_k, phi_i) for `count` functions, and the basis of the current or the macro mesh."""
    target = leaves.partition if macro else leaves
    result = np.zeros((len(target.points), count))
    with collective(leaves.comm):
        for batch in batches(leaves, functions=count):
            sites = batch.sites
            cell = sites.root if macro else sites.cell
            basis = leaves.kernels.coordinates(target.geometry, cell, sites.points)
            values = functions(sites).reshape(count, -1)
            for corner, weights in enumerate(basis.T):
                shares = batch.integrals(values * weights).T
                np.add.at(result, target.cells[cell[: len(shares)], corner], shares)
    return np.ascontiguousarray(result.T)
