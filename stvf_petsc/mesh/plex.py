"""The current mesh as a distributed DMPlex."""

import numpy as np
from petsc4py import PETSc

from .. import petsc
from ..events import event
from .leaves import Leaves


@event("Plex")
def build_plex(leaves: Leaves) -> PETSc.DMPlex:
    """A DMPlex of cells and vertices, in the order of `leaves`, with the label `dirichlet`."""
    cells = leaves.kernels.oriented_cells(leaves.geometry)
    dm = petsc.plex_from_cells(leaves.comm, leaves.points, cells)
    dm.setName("stvf")
    point = np.arange(len(cells), len(cells) + len(leaves.points), dtype=petsc.INT)
    ghosts = np.flatnonzero(~leaves.owned)
    at_owner = leaves.halo.from_owners(point.copy(), leaves.owner)[ghosts]
    remote = np.stack([leaves.owner[ghosts], at_owner], 1).astype(petsc.INT)
    forest = PETSc.SF().create(leaves.comm)
    forest.setGraph(len(cells) + len(point), point[ghosts], remote.ravel())
    dm.setPointSF(forest)
    forest.destroy()
    set_label(dm, "dirichlet", point[leaves.fixed])
    return dm


def set_label(dm: PETSc.DMPlex, name: str, points: np.ndarray) -> None:
    """Add a label that has the value 1 at the sorted `points`."""
    dm.createLabel(name)
    members = PETSc.IS().createGeneral(points.astype(petsc.INT), PETSc.COMM_SELF)
    label = dm.getLabel(name)
    label.setStratumIS(1, members)
    members.destroy()
    label.destroy()
