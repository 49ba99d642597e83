"""The P1 space on a distributed DMPlex."""

import numpy as np
from petsc4py import PETSc

from .. import petsc
from ..errors import SolverError
from ..events import event
from ..mesh.leaves import Leaves
from ..mesh.plex import add_vertex_unknowns, build_plex
from .matrix import Matrix


class Space:
    """Continuous, piecewise linear functions that vanish at the Dirichlet vertices.

    A function is an array over this rank's vertices, ghosts included. An array of moments
    (f, phi_i) holds the share of this rank's cells alone.
    """

    @event("Rebuild")
    def __init__(self, leaves: Leaves) -> None:
        self.leaves, self.comm = leaves, leaves.comm
        self.kernels, self.geometry = leaves.kernels, leaves.geometry
        self.fixed = np.flatnonzero(leaves.fixed)
        self.lumped = self.moments(np.ones(len(leaves.points)))
        self.dm = build_plex(leaves)
        add_vertex_unknowns(self.dm, leaves)
        self.matrix = Matrix(leaves, self.lumped)
        self.unknowns, self.right_side = self.matrix.mat.createVecs()
        self._array = np.zeros(len(leaves.points))
        self._local = PETSc.Vec().createWithArray(self._array, comm=PETSc.COMM_SELF)

    def destroy(self) -> None:
        """Free the PETSc objects, on all ranks together."""
        for item in self._local, self.unknowns, self.right_side, self.matrix.mat, self.dm:
            item.destroy()

    def function(self, vec: PETSc.Vec) -> np.ndarray:
        """The function that a global vector holds."""
        self.dm.globalToLocal(vec, self._local)
        self._array[self.fixed] = 0
        return self._array.copy()

    def store(self, function: np.ndarray, vec: PETSc.Vec) -> None:
        """Put a function into a global vector."""
        vec.setArray(function[self.leaves.owned])

    def assemble(self, moments: np.ndarray, vec: PETSc.Vec) -> None:
        """Sum the ranks' moments into a global vector, with zero in the Dirichlet rows."""
        self._array[:] = moments
        self._array[self.fixed] = 0
        vec.zeroEntries()
        self.dm.localToGlobal(self._local, vec, PETSc.InsertMode.ADD_VALUES)

    def moments(self, function: np.ndarray) -> np.ndarray:
        """(f, phi_i) for a P1 function."""
        return self.kernels.mass_times(self.geometry, function)

    def project(self, moments: np.ndarray, rtol: float = 1e-13) -> np.ndarray:
        """The L² projections of the functions whose moments are the rows of `moments`."""
        self.kernels.mass_entries(self.geometry, self.leaves.edges.of_cell, self.matrix.edge_values)
        ksp, result = PETSc.KSP().create(self.comm), np.empty_like(moments)
        try:
            # The mass matrix is well conditioned, and Jacobi is the same on any number of ranks.
            ksp.setOptionsPrefix("mass_")
            ksp.setOperators(self.matrix.assemble(1.0))
            ksp.setType("cg")
            ksp.getPC().setType("jacobi")
            ksp.setTolerances(rtol=rtol, atol=1e-300)
            for given, found in zip(moments, result, strict=True):
                self.assemble(given, self.right_side)
                ksp.solve(self.right_side, self.unknowns)
                if (reason := ksp.getConvergedReason()) < 0:
                    name = petsc.reason_name(PETSc.KSP.ConvergedReason, reason)
                    raise SolverError(f"an L² projection failed ({name}). Scale the data nearer 1")
                found[:] = self.function(self.unknowns)
        finally:
            ksp.destroy()
        return result
