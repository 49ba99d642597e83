"""A symmetric P1 matrix whose values the kernels write in place."""

import numpy as np
from petsc4py import PETSc

from .. import petsc
from ..kernels import graph
from ..mesh.leaves import Leaves


class Matrix:
    """A kernel fills `edge_values`; `assemble` adds the diagonal and the neighbours' shares.

    The row and column of a Dirichlet vertex hold the diagonal alone.
    """

    def __init__(self, leaves: Leaves, lumped: np.ndarray) -> None:
        self._edges, self._lumped = leaves.edges.vertices, lumped
        self._neighbours = leaves.partition.neighbours
        self._local = np.zeros(len(self._edges) + len(lumped) + 1)
        self.edge_values = self._local[: len(self._edges)]

        row, column, source = _ghost_entries(leaves)
        pairs = leaves.numbers[np.stack([row, column], 1)]
        chosen = [leaves.owner[row] == rank for rank in self._neighbours.ranks]
        self._sent = [source[mask] for mask in chosen]
        remote = self._neighbours.exchange([pairs[mask] for mask in chosen])

        rows = np.count_nonzero(leaves.owned)
        pointers, columns, self._sources, slots = graph.sparsity(
            self._edges,
            leaves.numbers,
            leaves.fixed.view(np.uint8),
            leaves.first_number,
            rows,
            np.concatenate([pairs[:0], *remote]),
        )
        self._slots = np.split(slots, np.cumsum([len(block) for block in remote]))[:-1]
        # The CSR arrays: the rows' parts in this rank's columns, then those in global columns.
        self.pointers, self.columns, self.values = pointers, columns, np.zeros(len(columns))
        self.mass = 0.0
        split, columns = pointers[rows], columns.astype(petsc.INT)
        blocks = (
            (pointers[: rows + 1].astype(petsc.INT), columns[:split], self.values[:split]),
            ((pointers[rows:] - split).astype(petsc.INT), columns[split:], self.values[split:]),
        )
        size = (rows, leaves.totals[0])
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), blocks, comm=leaves.comm)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def assemble(self, mass: float) -> PETSc.Mat:
        """Complete `mass` times the mass matrix plus an operator that is zero on constants."""
        graph.fill_matrix(self._edges, self._lumped, mass, self._local, self._sources, self.values)
        received = self._neighbours.exchange([self._local[sources] for sources in self._sent])
        for slots, values in zip(self._slots, received, strict=True):
            self.values[slots] += values
        self.mass = mass
        self.mat.assemble()
        return self.mat


def _ghost_entries(leaves: Leaves) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row vertex, column vertex and place among the local values, of all entries to send."""
    edges, ghost = leaves.edges.vertices, ~leaves.owned
    ghosts = near = np.flatnonzero(ghost)
    if len(ghosts):
        near = np.flatnonzero(ghost.take(edges).view(np.uint16))  # either of the two ends
        near = near[~leaves.fixed[edges[near]].any(1)]
    low, high = edges[near].T
    return (
        np.concatenate([low, high, ghosts]),
        np.concatenate([high, low, ghosts]),
        np.concatenate([near, near, len(edges) + ghosts]),
    )
