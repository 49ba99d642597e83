"""The order in which skeleton-based refinement cuts edges, and the edges that conformity adds."""

import numpy as np

from ..core.parallel import anywhere
from .entities import corner_sets
from .halo import Halo
from .local import LocalMesh


def edge_priorities(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The place of each edge in order of length, and then of the midpoint's coordinates.

    PETSc cuts the highest first. The lengths are summed as it sums them, so that ties agree.
    """
    first = points[ends[:, 0]]
    second = points[ends[:, 1]]
    lengths = np.sqrt(sum(np.square(first - second).T))
    order = np.lexsort([*(first + second).T[::-1], lengths])
    priorities = np.empty(len(ends), np.intc)
    priorities[order] = np.arange(len(ends))
    return priorities


class LongestEdges:
    """A triangle or tetrahedron that has any edge cut must have its longest edge cut."""

    def __init__(self, mesh: LocalMesh) -> None:
        """Collective."""
        self._comm = mesh.comm
        edges = mesh.edges
        priorities = edge_priorities(mesh.points, edges.vertices)
        self.priorities = priorities
        self.places = priorities[edges.of_cell].argmax(axis=1)  # among each cell's edges
        self.of_cell = np.take_along_axis(edges.of_cell, self.places[:, None], axis=1)[:, 0]

        # For the cells, and in 3D for each of their faces: the edges, and the longest of them.
        self._simplices = [(edges.of_cell, self.of_cell)]
        if mesh.dim == 3:
            for opposite in range(4):
                of_face = edges.of_cell[:, (corner_sets(4, 2) != opposite).all(axis=1)]
                places = priorities[of_face].argmax(axis=1, keepdims=True)
                self._simplices.append((of_face, np.take_along_axis(of_face, places, axis=1)[:, 0]))

        maybe_shared = np.flatnonzero(mesh.shared[edges.vertices].all(axis=1))
        keys = mesh.keys[edges.vertices[maybe_shared]].sum(axis=1, dtype=np.uint64)
        self._halo = Halo(mesh.partition.neighbours, items=maybe_shared, keys=keys)

    def close(self, is_cut: np.ndarray) -> None:
        """Flag more edges, until the rule holds on all ranks. Collective."""
        while True:
            self._close_own_cells(is_cut)
            before = np.count_nonzero(is_cut)
            self._halo.add(is_cut)
            if not anywhere(self._comm, np.count_nonzero(is_cut) > before):
                return

    def _close_own_cells(self, is_cut: np.ndarray) -> None:
        before = 0
        while (count := np.count_nonzero(is_cut)) > before:
            before = count
            for edges, longest in self._simplices:
                for column in edges.T:
                    is_cut[longest[is_cut[column]]] = True
