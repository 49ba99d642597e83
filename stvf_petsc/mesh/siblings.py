"""The two halves of a bisected cell, found without any record of the bisection."""

from typing import NamedTuple

import numpy as np

from ..kernels import graph
from ..kernels.results import MergedCells
from .coarsening import Leaves
from .entities import entities
from .local import LocalMesh
from .longest_edges import edge_priorities
from .parted import keep_parted, parted_siblings


class _Pairs(NamedTuple):
    """Cells that share a face, in which a vertex halves the edge between their other corners."""

    cells: np.ndarray  # (pairs, 2), the earlier one first
    ends: np.ndarray  # (pairs, 2): the vertex of each cell that the other lacks
    midpoints: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Pairs":
        return _Pairs(*(array[chosen] for array in self))


class SiblingsByKeys:
    """A midpoint's key follows from those of its edge's ends. So the cells may be in any order."""

    def __init__(self, mesh: LocalMesh, leaves: Leaves, marked: np.ndarray) -> None:
        """Collective."""
        self._leaves = leaves
        may_merge = marked & (leaves.level > 0)
        pairs = _pairs_among(mesh, leaves.cells, np.flatnonzero(may_merge))
        parted = parted_siblings(mesh, leaves.cells, may_merge)
        vertex_count = len(mesh.points)
        cells_at_vertex = np.bincount(leaves.cells.ravel(), minlength=vertex_count)
        halves_at_vertex = 2 * np.bincount(pairs.midpoints, minlength=vertex_count)
        np.add.at(halves_at_vertex, parted.midpoints, 1)
        self.needed = mesh.halo.add(cells_at_vertex > halves_at_vertex)
        self.parted = keep_parted(mesh, parted, needed=self.needed)
        if mesh.dim == 3:
            self._keep_rivals(mesh, pairs.where(~self.needed[pairs.midpoints]))
        self._pairs = pairs.where(~self.needed[pairs.midpoints])

    def merged(self) -> MergedCells:
        """The earlier cell of each pair grows into the parent."""
        leaves = self._leaves
        first, second = self._pairs.cells.T
        midpoints = self._pairs.midpoints[:, None]
        first_end, second_end = self._pairs.ends.T[:, :, None]
        cells = leaves.cells.copy()
        cells[first] = np.where(cells[first] == midpoints, second_end, cells[first])
        level = leaves.level.copy()
        level[first] -= 1

        # The face that the two have shared gives way to the far face of the second.
        corner_bits = 1 << np.arange(cells.shape[1], dtype=np.uint8)
        bits = leaves.dirichlet_bits.copy()
        is_dirichlet = bits[second] & ((cells[second] == midpoints) @ corner_bits) > 0
        bits[first] |= is_dirichlet * ((cells[first] == first_end) @ corner_bits)

        stays = np.ones(len(cells), bool)
        stays[second] = False
        coarse_cell = np.cumsum(stays, dtype=np.intc) - 1
        coarse_cell[second] = coarse_cell[first]
        return MergedCells(
            cells=cells[stays],
            level=level[stays],
            dirichlet_bits=bits[stays],
            first_fine_cell=np.flatnonzero(stays),
            coarse_cell=coarse_cell,
        )

    def _keep_rivals(self, mesh: LocalMesh, pairs: _Pairs) -> None:
        """If two opposite edges of a tetrahedron are cut, each quarter is in two pairs. Collective.

        The midpoint of the longer edge waits for the next round.
        """
        _, some_pair, edge_of_pair = np.unique(
            pairs.midpoints, return_index=True, return_inverse=True
        )
        priorities = edge_priorities(mesh.points, pairs.ends[some_pair])[edge_of_pair, None]
        lowest = np.full(len(self._leaves.cells), len(some_pair), priorities.dtype)
        np.minimum.at(lowest, pairs.cells, priorities)
        self.needed[pairs.midpoints[(lowest[pairs.cells] < priorities).any(axis=1)]] = True
        mesh.halo.add(self.needed)


def _pairs_among(mesh: LocalMesh, cells: np.ndarray, candidates: np.ndarray) -> _Pairs:
    corner_count = mesh.dim + 1
    corners = cells[candidates]
    faces = entities(corners, mesh.dim, len(mesh.points))
    # A side is a cell's view of a face. It has the number of the opposite corner in `corners`.
    face_of_side = faces.of_cell.ravel()
    inner_sides = np.flatnonzero(faces.uses[face_of_side] == 2)
    sides = inner_sides[np.argsort(face_of_side[inner_sides], kind="stable")].reshape(-1, 2)

    ends = corners.ravel()[sides]
    midpoint_keys = graph.extend_keys(mesh.keys, mesh.shared, ends).keys[len(mesh.keys) :]
    face_vertices = faces.vertices[face_of_side[sides[:, 0]]]
    found, place = np.nonzero(mesh.keys[face_vertices] == midpoint_keys[:, None])
    return _Pairs(
        cells=candidates[sides[found] // corner_count],
        ends=ends[found],
        midpoints=face_vertices[found, place],
    )
