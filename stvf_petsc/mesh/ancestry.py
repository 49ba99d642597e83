"""Where the cells that PETSc has made come from. It does not say, so their geometry must."""

import numpy as np

from ..kernels.results import RefinedCells
from .entities import corner_sets
from .local import LocalMesh

# In its old cell, a vertex of the refined mesh has barycentric coordinates of 0, 1/2 or 1.
_ABOVE_ZERO = 0.25
_ALL_OF_A_TRIANGLE = 0b111


class Children:
    """The cells that replace some cells of a mesh, in which some edges are halved.

    A child's corner is known by its support: a bit for each corner of the parent at which it has
    weight. That is one bit for an old vertex, and two for a midpoint.
    """

    def __init__(self, old: LocalMesh, *, parents: np.ndarray, corners: np.ndarray) -> None:
        """`corners` has the coordinates of each child's corners."""
        kernels = old.kernels
        corner_count = old.dim + 1
        geometry = kernels.Geometry(old.points, old.cells[parents])
        holders = kernels.Locator(geometry).locate(corners.mean(axis=1))
        weights = kernels.barycentric_coordinates(
            geometry, holders.repeat(corner_count), corners.reshape(-1, old.dim)
        ).reshape(-1, corner_count, corner_count)
        self._old = old
        self._parents = parents
        self._origin = parents[holders]
        self._supports = (weights > _ABOVE_ZERO) @ (1 << np.arange(corner_count))
        self._bisections = np.rint(-np.log2(np.abs(np.linalg.det(weights)))).astype(np.uint8)

        self._is_halved = np.zeros(len(old.edges.vertices), bool)
        for place, support in enumerate(_edge_supports(old.dim)):
            cells = self._origin[(self._supports == support).any(axis=1)]
            self._is_halved[old.edges.of_cell[cells, place]] = True
        self.halved_edges = np.flatnonzero(self._is_halved)

    def refined_cells(self, *, priorities: np.ndarray) -> RefinedCells:
        """The whole new mesh. Of the old edges, those with higher `priorities` are cut first.

        The order of the children and of their corners does not depend on PETSc's numbering, which
        differs with the number of ranks. Siblings follow each other.
        """
        old = self._old
        edges = old.edges.of_cell[self._origin]
        places_in_turn = np.argsort(-priorities[edges], axis=1)
        supports = self._supports
        if old.dim == 2:
            supports = _as_bisections(supports, opposite_longest=places_in_turn[:, 0])
        supports = np.sort(supports, axis=1)
        paths = _paths(supports, places_in_turn=places_in_turn, is_halved=self._is_halved[edges])

        staying = np.delete(np.arange(len(old.cells)), self._parents)
        origin = np.concatenate([staying, self._origin])
        all_paths = np.concatenate([np.zeros_like(staying), paths])
        order = np.argsort((origin << edges.shape[1]) + all_paths, kind="stable")

        def joined(of_old_cells: np.ndarray, of_children: np.ndarray) -> np.ndarray:
            return np.concatenate([of_old_cells[staying], of_children])[order]

        return RefinedCells(
            cells=joined(old.cells, self._vertices(supports)),
            level=joined(old.level, old.level[self._origin] + self._bisections),
            dirichlet_bits=joined(old.dirichlet_bits, self._dirichlet_bits(supports)),
            origin=origin[order],
            parents=old.edges.vertices[self.halved_edges],
        )

    def _vertices(self, supports: np.ndarray) -> np.ndarray:
        """The midpoints are numbered after the old vertices, in the order of their edges."""
        old = self._old
        midpoints = np.empty(len(old.edges.vertices), np.intc)
        midpoints[self.halved_edges] = len(old.points) + np.arange(len(self.halved_edges))
        by_support = np.empty((len(supports), 2 ** (old.dim + 1)), np.intc)
        by_support[:, 1 << np.arange(old.dim + 1)] = old.cells[self._origin]
        by_support[:, _edge_supports(old.dim)] = midpoints[old.edges.of_cell[self._origin]]
        return np.take_along_axis(by_support, supports, axis=1)

    def _dirichlet_bits(self, supports: np.ndarray) -> np.ndarray:
        """A face lies on the parent's face opposite a corner if it has no weight at that corner."""
        old = self._old
        of_parents = old.dirichlet_bits[self._origin]
        bits = np.zeros(len(supports), np.uint8)
        for opposite, corners in enumerate(corner_sets(old.dim + 1, old.dim)):
            of_face = np.bitwise_or.reduce(supports[:, corners], axis=1)
            bits[(of_parents & ~of_face) > 0] |= 1 << opposite
        return bits


def _edge_supports(dim: int) -> np.ndarray:
    """The supports of the midpoints of a cell's edges."""
    return (1 << corner_sets(dim + 1, 2)).sum(axis=1)


def _paths(
    supports: np.ndarray, *, places_in_turn: np.ndarray, is_halved: np.ndarray
) -> np.ndarray:
    """For each child, a bit for each edge of its parent in turn: whether it is in the second half.

    The child's centroid is in the half of the end at which it has more weight. In that half, the
    midpoint takes an equal weight from both ends, so the other end has none left.
    """
    corner_count = supports.shape[1]
    has_weight = (np.arange(2**corner_count)[:, None] >> np.arange(corner_count)) & 1
    twice_the_weights = has_weight * 2 // has_weight.sum(axis=1, keepdims=True).clip(min=1)
    weights = twice_the_weights[supports].sum(axis=1)
    children = np.arange(len(supports))
    paths = np.zeros(len(supports), int)
    for places in places_in_turn.T:
        first, second = corner_sets(corner_count, 2)[places].T
        at_first = weights[children, first]
        at_second = weights[children, second]
        taken = np.minimum(at_first, at_second) * is_halved[children, places]
        paths = 2 * paths + ((taken > 0) & (at_second > at_first))
        weights[children, first] -= taken
        weights[children, second] -= taken
    return paths


def _as_bisections(supports: np.ndarray, *, opposite_longest: np.ndarray) -> np.ndarray:
    """Flip one edge in each triangle that PETSc has cut into four similar ones.

    That edge joins the midpoints of the two shorter sides. With the median of the longest side in
    its place, the four come from bisections, which can be undone one by one.
    """
    apex = 1 << opposite_longest[:, None]
    on_longest = _ALL_OF_A_TRIANGLE ^ apex
    is_on_shorter = (supports & apex > 0) & (supports != apex)
    has_the_edge = is_on_shorter.sum(axis=1, keepdims=True) == 2
    has_apex = (supports == apex).any(axis=1, keepdims=True)
    # The child at the apex keeps one end of the edge, and the child in the middle keeps the other.
    higher_end = np.where(is_on_shorter, supports, 0).max(axis=1, keepdims=True)
    moves = has_the_edge & is_on_shorter & ((supports == higher_end) == has_apex)
    return np.where(moves, np.where(has_apex, on_longest, apex), supports)
