"""The default linear solvers as PETSc sees them: as a whole KSP, or as the PC of any KSP."""

import math

from petsc4py import PETSc

from ..core.options.database import given_value
from .defaults import ITERATION_OPTIONS
from .direct import LineMatrix
from .factored import FactoredMatrix
from .stopping import LinearTolerance
from .unassembled import UnassembledMatrix
from .vector_arrays import VectorArrays

OwnMatrix = UnassembledMatrix | FactoredMatrix | LineMatrix

_Reason = PETSc.KSP.ConvergedReason
_NOT_A_NUMBER = -9  # the reason's name differs between PETSc's versions
_EXACT_FALL = 1e-12  # of the norm in one iteration; as in the compiled CG


class _Context:
    """The context of a PETSc object of type `python`, which leaves its work to `matrix`."""

    def __init__(self, arrays: VectorArrays) -> None:
        self._arrays = arrays
        self.matrix: OwnMatrix | None = None

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        """PETSc's KSPView or PCView."""
        if self.matrix is not None and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{self.matrix.description}\n")


class OwnSolve(_Context):
    """A KSP that solves in compiled code, to its `tolerance`."""

    tolerance: LinearTolerance

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's KSPSolve, from x = 0. Collective."""
        matrix = self.matrix
        assert matrix is not None
        reason = matrix.solve(self._arrays.to_read(b), self._arrays.to_write(x), self.tolerance)
        ksp.setConvergedReason(reason)
        ksp.setIterationNumber(matrix.iterations)


class OwnPreconditioner(_Context):
    """A PC that takes one cycle of multigrid, or solves directly. All calls are collective."""

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Accept the limits of an iteration. The KSP `preonly` would leave them unread."""
        for name in ITERATION_OPTIONS:
            given_value(name)

    def setUp(self, pc: PETSc.PC) -> None:
        """PETSc's PCSetUp, for a matrix with new values."""
        assert self.matrix is not None
        self.matrix.refresh()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's PCApply."""
        assert self.matrix is not None
        self.matrix.precondition(self._arrays.to_read(b), self._arrays.to_write(x))

    applyTranspose = apply

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's PCPostSolve."""
        if isinstance(self.matrix, UnassembledMatrix):
            self.matrix.multigrid.count_iterations(ksp.getIterationNumber())


class ForecastTest:
    """A convergence test that stops PETSc's CG where our compiled one stops.

    That one saves the last cycle of each solve, as it extrapolates the newest norm from the two
    before. With the same rule, a monitor changes no iteration.
    """

    def __init__(self, tolerance: LinearTolerance) -> None:
        self._tolerance = tolerance
        self._norm = 0.0  # of the last iterate
        self._fall = 1.0  # from the one before

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        tolerance = self._tolerance
        if not math.isfinite(norm):
            return _NOT_A_NUMBER
        if iteration == 0:
            tolerance.first_norm = norm
            self._norm = norm
            self._fall = 1.0
            return _Reason.CONVERGED_ATOL if norm == 0 else _Reason.CONVERGED_ITERATING

        forecast = self._norm * min(self._fall, 1)
        self._fall = norm / self._norm
        self._norm = norm
        target = tolerance.rtol * tolerance.first_norm
        is_exact = self._fall <= _EXACT_FALL and norm <= target
        if not (forecast <= target or forecast < tolerance.floor or is_exact):
            return _Reason.CONVERGED_ITERATING
        if norm <= target:
            return _Reason.CONVERGED_RTOL
        return _Reason.CONVERGED_ATOL if norm < tolerance.floor else _Reason.CONVERGED_ITS
