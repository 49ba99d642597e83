"""Points whose cells are known."""

from typing import NamedTuple

import numpy as np

from ..mesh.leaves import Leaves


class Sites(NamedTuple):
    """`points[i]` lies in the cell `cell[i]` of `leaves`."""

    leaves: Leaves
    cell: np.ndarray
    points: np.ndarray

    @classmethod
    def vertices(cls, leaves: Leaves) -> "Sites":
        return cls(leaves, leaves.vertex_cells, leaves.points)

    @property
    def root(self) -> np.ndarray:
        return self.leaves.root.take(self.cell)

    def of_function(self, values: np.ndarray) -> np.ndarray:
        """The P1 function with `values` at the vertices of the current mesh."""
        return self.leaves.kernels.evaluate(self.leaves.geometry, values, self.cell, self.points)

    def of_macro_function(self, values: np.ndarray) -> np.ndarray:
        """The P1 function with `values` at this rank's macro vertices."""
        geometry = self.leaves.partition.geometry
        return self.leaves.kernels.evaluate(geometry, values, self.root, self.points)
