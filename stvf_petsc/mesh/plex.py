"""The current mesh as a distributed DMPlex."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ..core import dmplex, petsc
from ..core.events import event
from ..core.parallel import Comm
from .local import LocalMesh


@event("Plex")
def solver_plex(mesh: LocalMesh) -> PETSc.DMPlex:
    """A DMPlex of cells and vertices, in the order of `mesh`. Collective.

    It has the label `dirichlet`, and can exchange one value at each vertex.
    """
    dm = bare_plex(
        mesh.comm,
        points=mesh.points,
        cells=mesh.kernels.oriented_cells(mesh.geometry),
        owners=_at_owners(mesh, len(mesh.cells) + np.arange(len(mesh.points))),
    )
    set_label(dm, "dirichlet", len(mesh.cells) + np.flatnonzero(mesh.on_dirichlet))
    dmplex.set_empty_section(dm)
    # PETSc would find the same exchange, at twice the cost of the plex itself.
    in_vector = _at_owners(mesh, np.cumsum(mesh.owned) - 1)
    with _star_forest(mesh.comm, roots=int(mesh.owned.sum()), local=None, remote=in_vector) as sf:
        dm.setSectionSF(sf)
    return dm


def bare_plex(
    comm: Comm, *, points: np.ndarray, cells: np.ndarray, owners: np.ndarray
) -> PETSc.DMPlex:
    """A DMPlex whose points are the `cells`, oriented for PETSc, and then the vertices. Collective.

    `owners` has a row for each vertex: the rank that owns it, and its point in that rank's plex.
    """
    dm = dmplex.from_cells(comm, points, cells)
    dm.setName("stvf")
    ghosts = np.flatnonzero(owners[:, 0] != comm.rank)
    leaves = (len(cells) + ghosts).astype(petsc.INT)
    with _star_forest(
        comm, roots=len(cells) + len(points), local=leaves, remote=owners[ghosts]
    ) as sf:
        dm.setPointSF(sf)
        coordinate_dm = dm.getCoordinateDM()  # a clone, which was made before there were ghosts
        coordinate_dm.setPointSF(sf)
        coordinate_dm.destroy()
    return dm


def add_field(dm: PETSc.DMPlex) -> None:
    """Give a plex with an empty section the P1 element as its field. This is not collective."""
    element = PETSc.FE().createLagrange(
        dm.getDimension(), 1, True, 1, PETSc.DETERMINE, comm=PETSc.COMM_SELF
    )
    element.setName("")
    dm.setField(0, element)
    element.destroy()
    dm.createDS()
    dmplex.fill_section(dm)


def set_label(dm: PETSc.DMPlex, name: str, points: np.ndarray, *, value: int = 1) -> None:
    """Give a label, which may be new, this value at the sorted `points`."""
    dm.createLabel(name)
    if len(points) == 0:
        return
    members = PETSc.IS().createGeneral(points.astype(petsc.INT), PETSc.COMM_SELF)
    label = dm.getLabel(name)
    label.setStratumIS(value, members)
    members.destroy()
    label.destroy()


def _at_owners(mesh: LocalMesh, indices: np.ndarray) -> np.ndarray:
    """A row for each vertex: the rank that owns it, and its entry in that rank's `indices`."""
    return np.column_stack([mesh.owner, mesh.halo.from_owners(indices, mesh.owner)])


@contextmanager
def _star_forest(
    comm: Comm, *, roots: int, local: np.ndarray | None, remote: np.ndarray
) -> Iterator[PETSc.SF]:
    """The PetscSF in which the `local` items, or else all, are copies of the `remote` roots."""
    sf = PETSc.SF().create(petsc.plain(comm))
    try:
        sf.setGraph(roots, local, remote.astype(petsc.INT).ravel())
        yield sf
    finally:
        sf.destroy()
