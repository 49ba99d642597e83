"""The default linear solvers in 2D and 3D, as PETSc sees them."""

from functools import partial

from petsc4py import PETSc

from .factored import FactoredMatrix
from .stopping import LinearTolerance
from .unassembled import UnassembledMatrix
from .vector_arrays import VectorArrays


class OwnSolve:
    """The context of a KSP of type `python`, which leaves the solve to the matrix."""

    def __init__(self, arrays: VectorArrays, *, asks_petsc: bool) -> None:
        """If it `asks_petsc`, each iteration calls the KSP's monitors and its convergence test."""
        self._arrays = arrays
        self._asks_petsc = asks_petsc
        self._matrix: UnassembledMatrix | FactoredMatrix | None = None
        self._tolerance = LinearTolerance(rtol=0)

    def attach(
        self, matrix: UnassembledMatrix | FactoredMatrix, tolerance: LinearTolerance
    ) -> None:
        """Solve with this matrix from here on."""
        self._matrix = matrix
        self._tolerance = tolerance

    def detach(self) -> None:
        self._matrix = None

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's KSPSolve, from x = 0. Collective."""
        matrix = self._matrix
        assert matrix is not None
        test = None
        if self._asks_petsc:
            *_, self._tolerance.most_iterations = ksp.getTolerances()
            test = partial(_report_and_test, ksp)
        arrays = self._arrays
        reason = matrix.solve(arrays.to_read(b), arrays.to_write(x), self._tolerance, test)
        ksp.setConvergedReason(reason)
        ksp.setIterationNumber(matrix.iterations)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        """PETSc's KSPView."""
        if self._matrix is not None and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{self._matrix.description}\n")


def _report_and_test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
    """Call PETSc's monitors and its convergence test. Return the reason to stop, or 0."""
    ksp.setIterationNumber(iteration)
    ksp.setResidualNorm(norm)
    ksp.monitor(iteration, norm)
    return ksp.callConvergenceTest(iteration, norm)
