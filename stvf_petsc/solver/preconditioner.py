"""Our multigrid for a matrix that comes from elsewhere."""

import numpy as np
from petsc4py import PETSc

from ..core.parallel import as_comm
from ..kernels import sweeps
from . import multigrid
from .off_rank import OffRankEntries


class Multigrid:
    """The solver's aggregation multigrid, as a preconditioner for any KSP and any AIJ matrix.

    It is the context of a PC of type `python`. It suits a positive definite matrix of diffusion,
    with or without a mass term, and works with the matrix's symmetric part. Select it with
    ``-pc_type python -pc_python_type stvf_petsc.Multigrid``, or as in the example.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> matrix = PETSc.Mat().createAIJ((100, 100), nnz=3, comm=PETSc.COMM_SELF)
    >>> for row in range(99):
    ...     matrix.setValues([row, row + 1], [row, row + 1], [1.01, -1, -1, 1.01], addv=True)
    >>> matrix.assemble()
    >>> ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    >>> ksp.setOperators(matrix)
    >>> ksp.getPC().setType("python")
    >>> ksp.getPC().setPythonContext(stvf.Multigrid())
    >>> x, b = matrix.createVecs()
    >>> b.set(1)
    >>> ksp.solve(b, x)
    >>> ksp.getConvergedReason() > 0
    True
    """

    def setUp(self, pc: PETSc.PC) -> None:
        """Make the levels for the PC's matrix, as PETSc's PCSetUp. Collective."""
        _, matrix = pc.getOperators()
        comm = as_comm(matrix.comm)
        first_rows = np.asarray(matrix.getOwnershipRanges(), np.int64)
        row_starts, global_columns, values = _symmetric_part(matrix)
        size = len(row_starts) - 1
        rows = np.repeat(np.arange(size), np.diff(row_starts))
        ranks = np.searchsorted(first_rows, global_columns, side="right") - 1
        columns = global_columns - first_rows[ranks]
        is_own = ranks == comm.rank
        upper = is_own & (rows < columns)
        diagonal = is_own & (rows == columns)

        off_rank = OffRankEntries(
            comm, rows=rows[~is_own], ranks=ranks[~is_own], columns=columns[~is_own]
        )
        edges = np.column_stack([rows[upper], columns[upper]]).astype(np.intc)
        entry_of_edge = np.empty(len(edges), np.intc)
        level = sweeps.Level(edges=edges, size=size, entry_of_edge=entry_of_edge, off_rank=off_rank)
        level.values[entry_of_edge] = values[upper]
        level.values[level.entry_count :] = values[~is_own]
        level.diagonal[level.position[rows[diagonal]]] = values[diagonal]
        level.mass[level.position] = np.bincount(rows, values, size).clip(min=0)

        self._level = level
        self._levels = multigrid.Multigrid(comm, finest=level, off_rank=off_rank, dim=2)
        self._levels.refresh()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Take one cycle, as PETSc's PCApply. Collective."""
        multigrid.cycle(self._level, b.array_r, x.array_w)

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the levels, as PETSc's PCView."""
        if hasattr(self, "_levels") and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{self._levels.description}\n")


def _symmetric_part(matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This rank's rows of (A + Aᵀ)/2 in compressed form, with global columns. Collective."""
    doubled = matrix.transpose(PETSc.Mat())
    try:
        doubled.axpy(1, matrix, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        row_starts, columns, values = doubled.getValuesCSR()
    finally:
        doubled.destroy()
    return row_starts, columns, values / 2
