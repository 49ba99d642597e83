"""A P1 function on an interpolated DMPlex with labelled parts. All functions are collective."""

import zlib
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..core import dmplex
from ..core.errors import InputError
from ..core.events import event
from ..core.parallel import Comm, all_to_all
from ..kernels import for_dimension
from .entities import entities, rows
from .part_labels import ALL_PARTS, FACE_SETS, face_set_values, label_of_part
from .parts import MacroParts
from .plex import add_field, bare_plex, set_label

# In each dimension, the place in a cell's cone of the face opposite each of its corners.
_FACE_OPPOSITE = {1: (1, 0), 2: (1, 2, 0), 3: (3, 2, 1, 0)}


@dataclass(frozen=True, kw_only=True)
class Share:
    """One rank's cells of a P1 function. A vertex between ranks is on each of them."""

    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray
    names: np.ndarray  # a row for each vertex, which is the same on all ranks that have it

    def of_cells(self, chosen: slice) -> "Share":
        """These cells, and only their vertices. Both keep their order."""
        cells = self.cells[chosen]
        is_used = np.zeros(len(self.points), bool)
        is_used[cells] = True
        numbers = (np.cumsum(is_used) - 1).astype(np.intc)
        return Share(
            points=self.points[is_used],
            cells=numbers[cells],
            values=self.values[is_used],
            names=self.names[is_used],
        )


def own_share(comm: Comm, whole: Share) -> Share:
    """This rank's range of the cells of a function that every rank has."""
    checksums = [zlib.crc32(array.tobytes()) for array in (whole.points, whole.cells, whole.values)]
    if any(theirs != checksums for theirs in comm.allgather(checksums)):
        raise InputError(
            "to_plex shares one solution out among the ranks, but they have different ones. "
            "For a plex on each rank, pass comm=MPI.COMM_SELF"
        )
    # Rounding up gives rank 0 a cell even if there are fewer cells than ranks.
    offsets = (np.arange(comm.size + 1) * len(whole.cells) + comm.size - 1) // comm.size
    return whole.of_cells(slice(offsets[comm.rank], offsets[comm.rank + 1]))


@event("Plex")
def whole_plex(
    comm: Comm, share: Share, *, parts: MacroParts | None, name: str
) -> tuple[PETSc.DMPlex, PETSc.Vec]:
    """The plex, with its cells and vertices in the order of `share`, and the global vector."""
    kernels = for_dimension(share.points.shape[1])
    cells = kernels.oriented_cells(kernels.Geometry(share.points, share.cells))
    owners = _owners(comm, share)
    with ExitStack() as on_failure:
        dm = bare_plex(comm, points=share.points, cells=cells, owners=owners)
        on_failure.callback(dm.destroy)
        dm.interpolate()
        dm.setName("stvf")
        if parts is not None and parts.faces:
            _label_parts(dm, parts.inherited_by(share.points, cells))
        dmplex.set_empty_section(dm)
        add_field(dm)
        vec = dm.createGlobalVec()
        on_failure.pop_all()
    vec.setName(name)
    vec.setArray(share.values[owners[:, 0] == comm.rank])
    return dm, vec


def _owners(comm: Comm, share: Share) -> np.ndarray:
    """A row for each vertex: the lowest rank that has it, and its point in that rank's plex."""
    vertex_count = len(share.points)
    plex_points = len(share.cells) + np.arange(vertex_count)
    owners = np.column_stack([np.full(vertex_count, comm.rank), plex_points])
    if comm.size == 1:
        return owners
    faces = entities(share.cells, share.points.shape[1], vertex_count)
    outer = np.unique(faces.vertices[faces.uses == 1])

    # All copies of a vertex meet on a rank that follows from its name. The first one wins.
    meeting_ranks = share.names[outer].view(np.uint8).sum(axis=1, dtype=int) % comm.size
    asked = [outer[meeting_ranks == rank] for rank in range(comm.size)]
    met = all_to_all(comm, [(share.names[vertices], owners[vertices]) for vertices in asked])
    names, copies = zip(*met, strict=True)
    _, first, vertex = np.unique(
        rows(np.concatenate(names)), return_index=True, return_inverse=True
    )
    winners = np.concatenate(copies)[first[vertex]]
    ends = np.cumsum([len(of_rank) for of_rank in copies])
    owners[np.concatenate(asked)] = np.concatenate(all_to_all(comm, np.split(winners, ends[:-1])))
    return owners


def _label_parts(dm: PETSc.DMPlex, parts: dict[str, np.ndarray]) -> None:
    """`parts` has a row for each face: a cell, and the corner that lies opposite."""
    dim = dm.getDimension()
    start, end = dm.getHeightStratum(0)
    cones = dmplex.cones(dm, start, end) if end > start else np.empty((0, dim + 1), int)
    opposite_faces = cones[:, _FACE_OPPOSITE[dim]]
    faces = {name: np.unique(opposite_faces[tuple(found.T)]) for name, found in parts.items()}
    for name, value in face_set_values(parts).items():
        set_label(dm, FACE_SETS, faces[name], value=value)
        set_label(dm, label_of_part(name), faces[name])
    set_label(dm, ALL_PARTS, np.unique(np.concatenate(list(faces.values()))))
