"""Each rank's share of a grid: some consecutive planes, with ghost planes on either side."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..core import petsc
from ..core.parallel import Comm, Neighbours, reduce_in_place

# An iteration carries news one plane far, so this many can pass between two messages. More ghost
# planes save messages, and repeat more of the neighbours' work.
GHOST_PLANES = 8


class Slab:
    """The planes are the first axis of an array. Making a slab is collective, as are its methods.

    If there are too few planes to share, each rank has them all. No result depends on the ranks.
    """

    def __init__(self, comm: Comm, planes: int) -> None:
        self.is_shared = comm.size > 1 and planes >= GHOST_PLANES * comm.size
        self._comm = comm if self.is_shared else MPI.COMM_SELF
        self._planes = planes
        self._owned = slice(0, planes)
        self.held = self._owned  # with the ghosts
        if self.is_shared:
            grid = PETSc.DMDA().create(
                sizes=[planes], dof=1, stencil_width=GHOST_PLANES, comm=petsc.plain(comm)
            )
            self._owned = slice(*grid.getRanges()[0])
            self.held = slice(*grid.getGhostRanges()[0])
            grid.destroy()
            ranks = [rank for rank in (comm.rank - 1, comm.rank + 1) if 0 <= rank < comm.size]
            self._neighbours = Neighbours(comm, ranks)

    def update_ghosts(self, local: np.ndarray) -> None:
        if not self.is_shared:
            return
        own = self._own_part(local)
        are_before = [rank < self._comm.rank for rank in self._neighbours.ranks]
        ends = [slice(GHOST_PLANES) if each else slice(-GHOST_PLANES, None) for each in are_before]
        received = self._neighbours.exchange([own[end] for end in ends])
        for end, planes in zip(ends, received, strict=True):
            local[end] = planes

    def gather(self, local: np.ndarray) -> np.ndarray:
        """The whole array, on every rank."""
        if not self.is_shared:
            return local
        whole = np.zeros((self._planes, *local.shape[1:]), local.dtype)
        whole[self._owned] = self._own_part(local)
        reduce_in_place(self._comm, whole)
        return whole

    def _own_part(self, local: np.ndarray) -> np.ndarray:
        return local[self._owned.start - self.held.start : self._owned.stop - self.held.start]
