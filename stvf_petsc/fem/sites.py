"""Points whose cells are known."""

from functools import partial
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

    @classmethod
    def in_cells(cls, leaves: Leaves, cells: np.ndarray, barycentric: np.ndarray) -> "Sites":
        """The first of the `barycentric` points in all `cells`, then the second, and so on."""
        corners = leaves.points.take(leaves.cells.take(cells, 0).T, 0).reshape(leaves.dim + 1, -1)
        cell = np.tile(cells.astype(np.intc), len(barycentric))
        return cls(leaves, cell, (barycentric @ corners).reshape(-1, leaves.dim))

    @property
    def root(self) -> np.ndarray:
        return self.leaves.root.take(self.cell)

    def of_function(self, values: np.ndarray) -> np.ndarray:
        """The P1 function with `values` at the vertices of the current mesh."""
        return self.leaves.kernels.evaluate(self.leaves.geometry, values, self.cell, self.points)

    def of_macro_function(self, values: np.ndarray) -> np.ndarray:
        """The P1 function with `values` at this rank's macro vertices."""
        return self.of_macro_functions(values[None])[0]

    def of_macro_functions(self, rows: np.ndarray) -> np.ndarray:
        """The same for each row."""
        partition = self.leaves.partition
        if self.points is partition.points:
            return rows.copy()
        evaluate, root = partial(self.leaves.kernels.evaluate, partition.geometry), self.root
        return np.array([evaluate(values, root, self.points) for values in rows])
