"""Values at the corners of macro cells whose trees are on several ranks."""

import numpy as np

from ..kernels import graph
from .forest import Partition
from .halo import Halo
from .local import LocalMesh


class SharedRoots:
    """Carries rows of values between a `partition` and the `macro` mesh of its `unshared` form.

    A rank's partition may have one macro cell more than its macro mesh. All calls are collective.
    """

    def __init__(self, macro: LocalMesh, partition: Partition) -> None:
        self.partition = partition
        self._macro = macro
        keys = graph.macro_keys(partition.vertex_numbers)
        shared = np.flatnonzero(partition.shared)
        self._halo = Halo(partition.tree_neighbours, items=shared, keys=keys[shared])
        self._places = graph.places_of_keys(macro.keys, keys)

    def at_roots(self, rows: np.ndarray) -> np.ndarray:
        """From the vertices of the macro mesh to those of the partition."""
        owned = self._macro.owned
        columns = np.zeros((len(self.partition.points), len(rows)))
        columns[self._places[owned]] = rows.T[owned]
        return np.ascontiguousarray(self._halo.add(columns).T)

    def summed(self, rows: np.ndarray) -> np.ndarray:
        """From the ranks' shares at the partition's vertices to their sums on the macro mesh."""
        columns = self._halo.add(rows.T.copy())
        return np.ascontiguousarray(columns[self._places].T)
