"""The default preconditioner for stiff steps, as a PETSc PC of type `python`."""

import numpy as np
from petsc4py import PETSc

from ..fem.space import Space
from ..kernels import aggregation
from ..parallel import total
from .levels import Border, Level

STALE = 1.5  # new aggregates are made when a solve takes this many times the first's iterations
_COARSEST = 30  # rows a rank; the last level is only smoothed
_TWICE = 300  # rows a rank, above which a level gets a W-cycle


class Multigrid:
    """W-cycles of aggregation multigrid, with one Gauss-Seidel sweep down and one up.

    The aggregates follow the strong couplings, so none straddles a jump of X. They are kept while
    they work; a new matrix costs one pass over its entries.
    """

    def __init__(self, space: Space) -> None:
        self._comm, self._matrix, leaves = space.comm, space.matrix, space.leaves
        self._passes = 3 if leaves.dim == 3 else 2
        self._lumped = leaves.halo.add(space.lumped.copy())[leaves.owned]
        pointers, columns, size = self._matrix.pointers, self._matrix.columns, len(self._lumped)
        edges, self._upper, self._diagonal = aggregation.upper_edges(pointers[: size + 1], columns)
        self._split = pointers[size]
        rows = np.arange(size, dtype=np.intc).repeat(np.diff(pointers[size:]))
        starts = self._matrix.mat.getOwnershipRanges()
        ranks = np.searchsorted(starts, columns[self._split :], "right") - 1
        border = Border(self._comm, rows, ranks, columns[self._split :] - starts[ranks])
        self._finest = Level(edges, size, border)
        self._sizes = [leaves.totals[0]]
        self._cycles = self._fresh_cycles = 0

    def setUp(self, pc: PETSc.PC) -> None:
        """Called by PETSc for each new matrix."""
        self._fresh_cycles = self._fresh_cycles or self._cycles
        if self._cycles > STALE * self._fresh_cycles + 2:
            self._finest.coarse, self._sizes = None, self._sizes[:1]
        self._cycles, values = 0, self._matrix.values
        diagonal, mass = values.take(self._diagonal), self._matrix.mass * self._lumped
        self._finest.fill(values.take(self._upper), diagonal, mass, values[self._split :])
        if len(self._sizes) == 1:
            self._fresh_cycles = 0
            self._add_levels()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._cycles += 1
        self._finest.cycle(b.array_r, x.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"aggregation multigrid with Gauss-Seidel; rows: {self._sizes}\n")

    def _add_levels(self) -> None:
        level, sizes = self._finest, self._sizes
        while sizes[-1] > _COARSEST * self._comm.size and (
            len(sizes) < 2 or sizes[-1] < 0.7 * sizes[-2]
        ):
            level = level.coarsen(self._comm, self._passes)
            sizes.append(int(total(self._comm, level.size)[0]))
            level.twice = _TWICE * self._comm.size < sizes[-1] < sizes[-2] / 3
