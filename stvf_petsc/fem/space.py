"""The P1 space on a distributed DMPlex."""

import numpy as np
from petsc4py import PETSc

from ..core import petsc
from ..core.events import event
from ..mesh.local import LocalMesh
from ..mesh.plex import add_field, solver_plex
from .dirichlet import DirichletCondition
from .projection import own_lumped_mass


class Space:
    """Continuous, piecewise linear functions with given values at the Dirichlet vertices.

    A function is an array over this rank's vertices, ghosts included. An array of moments (f, φ_i)
    holds the share of this rank's cells alone. All calls are collective. Destroy it after use.
    """

    @event("Rebuild")
    def __init__(self, mesh: LocalMesh, *, diagonal_mass: np.ndarray | None = None) -> None:
        """This rank's share of a `diagonal_mass`, if given, takes the place of the mass matrix."""
        self.mesh = mesh
        self.comm = mesh.comm
        self.dirichlet = DirichletCondition(mesh)
        self.has_consistent_mass = diagonal_mass is None
        self.lumped = own_lumped_mass(mesh) if diagonal_mass is None else diagonal_mass
        self.whole_lumped = mesh.halo.add(self.lumped.copy())  # with the neighbours' shares

        self.owned_count = int(np.count_nonzero(mesh.owned))
        self.sizes = (self.owned_count, mesh.total_vertices)  # of a global vector
        self._is_whole = self.comm.size == 1
        self._dm: PETSc.DMPlex | None = None
        self._has_field = False
        if not self._is_whole:
            self._dm = solver_plex(mesh)
            self._ghosted = np.zeros(len(mesh.points))
            self._ghosted_vec = PETSc.Vec().createWithArray(self._ghosted, comm=PETSc.COMM_SELF)

    def destroy(self) -> None:
        if not self._is_whole:
            self._ghosted_vec.destroy()
        if self._dm is not None:
            self._dm.destroy()

    def plex(self) -> PETSc.DMPlex:
        """The mesh as a DMPlex with a P1 field. This is not collective.

        The field is added only when it is asked for. So is the plex itself on a single rank, which
        has no ghosts to exchange.
        """
        if self._dm is None:
            self._dm = solver_plex(self.mesh)
        if not self._has_field:
            add_field(self._dm)
            self._has_field = True
        return self._dm

    def new_vector(self, *, on_plex: bool = False) -> PETSc.Vec:
        """A global vector, for the caller to destroy. PETSc's viewers need one `on_plex`."""
        if on_plex:
            vec = self.plex().createGlobalVec()
            vec.setName("X")
            return vec
        vec = PETSc.Vec().create(petsc.plain(self.comm))
        vec.setSizes(self.sizes)
        vec.setType("standard")
        return vec

    def read(self, vec: PETSc.Vec, function: np.ndarray) -> None:
        """Write the values of a global vector into a function."""
        if self._is_whole:
            function[:] = vec.array_r
            return
        assert self._dm is not None
        self._dm.globalToLocal(vec, self._ghosted_vec)
        function[:] = self._ghosted

    def assemble(self, moments: np.ndarray, vec: PETSc.Vec) -> None:
        """Sum the ranks' moments into a global vector."""
        if self._is_whole:
            vec.setArray(moments)
            return
        self._ghosted[:] = moments
        vec.zeroEntries()
        assert self._dm is not None
        self._dm.localToGlobal(self._ghosted_vec, vec, PETSc.InsertMode.ADD_VALUES)
