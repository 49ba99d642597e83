"""The arrays of a user's DMPlex, however it is distributed."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...core import dmplex
from ...core.errors import InputError
from ...core.parallel import Comm, collective, gather
from ..part_labels import ALL_PARTS, FACE_SETS, part_of_label
from .simplices import FileMesh, simplices

_SOLIDS = {5: "pyramid", 6: "prism", 8: "hexahedron"}  # by their numbers of corners


@dataclass
class _Piece:
    """One rank's share of a DMPlex. Cells and faces are arrays of global vertex numbers."""

    points: np.ndarray  # the coordinates of the vertices that it owns
    cells: list[np.ndarray]  # those that it owns
    faces: dict[str, list[np.ndarray]]  # all its labelled faces, by the name of their part


def read(dm: PETSc.DM, comm: Comm) -> FileMesh | None:
    """The whole mesh on rank 0, in PETSc's global order, and None on other ranks. Collective."""
    with collective(comm):
        _check(dm)
    vertex_numbering = dmplex.take_indices(dm.getVertexNumbering())
    cell_numbering = dmplex.take_indices(dm.getCellNumbering())
    with collective(comm):
        piece = _own_piece(dm, vertex_numbering, cell_numbering)
    pieces = gather(comm, piece)
    whole = None
    with collective(comm):
        if comm.rank == 0:
            whole = _joined(pieces, dm.getDimension())
    return whole


def _check(dm: PETSc.DM) -> None:
    if not isinstance(dm, PETSc.DM) or not dm or dm.getType() != "plex":
        raise InputError(f"Mesh.from_plex takes a DMPlex, not {dm!r}")
    if not 1 <= dm.getDimension() <= 3:
        raise InputError("the DMPlex has no cells. Build it first, or call setFromOptions")
    if dmplex.has_cell_coordinates(dm):
        raise InputError("the DMPlex is periodic. Give one with a boundary instead")


def _own_piece(
    dm: PETSc.DMPlex, vertex_numbering: np.ndarray, cell_numbering: np.ndarray
) -> _Piece:
    """This rank's share. In PETSc's numberings, -(n + 1) is number n that another rank owns."""
    start, end = dm.getDepthStratum(0)
    owned = vertex_numbering >= 0
    global_numbers = np.where(owned, vertex_numbering, -vertex_numbering - 1)

    def corners(point: int) -> np.ndarray:
        closure, _orientations = dm.getTransitiveClosure(point)
        vertices = closure[(start <= closure) & (closure < end)]
        return global_numbers[vertices - start]

    owned_cells = np.flatnonzero(cell_numbering >= 0).tolist()
    return _Piece(
        points=_vertex_coordinates(dm, vertex_count=end - start)[owned],
        cells=[corners(cell) for cell in owned_cells],
        faces={name: list(map(corners, faces)) for name, faces in _labelled_faces(dm).items()},
    )


def _vertex_coordinates(dm: PETSc.DMPlex, vertex_count: int) -> np.ndarray:
    vector = dm.getCoordinatesLocal()
    coordinates = vector.array_r.copy() if vertex_count > 0 else np.empty(0)
    vector.destroy()
    if len(coordinates) != vertex_count * dm.getCoordinateDim():
        raise InputError("the DMPlex has curved cells. Give it coordinates of degree 1")
    return coordinates.reshape(-1, dm.getCoordinateDim())


def _labelled_faces(dm: PETSc.DMPlex) -> dict[str, list[int]]:
    """This rank's faces in each part."""
    if dm.getDepth() < dm.getDimension():
        return {}
    if dm.hasLabel(ALL_PARTS):
        parts = _named_parts(dm)
    else:
        parts = {str(value): points for value, points in _strata(dm, FACE_SETS).items()}
    start, end = dm.getHeightStratum(1)
    # A label may mark the faces' edges and vertices too.
    return {
        name: points[(start <= points) & (points < end)].tolist() for name, points in parts.items()
    }


def _named_parts(dm: PETSc.DMPlex) -> dict[str, np.ndarray]:
    """The points of each part of a plex that `to_plex` has made."""
    parts = {}
    for label in map(dm.getLabelName, range(dm.getNumLabels())):
        name = part_of_label(label)
        if name is not None:
            parts[name] = _strata(dm, label).get(1, np.empty(0, int))
    return parts


def _strata(dm: PETSc.DMPlex, name: str) -> dict[int, np.ndarray]:
    if not dm.hasLabel(name):
        return {}
    label = dm.getLabel(name)
    strata = dmplex.strata(label)
    label.destroy()
    return strata


def _joined(pieces: list[_Piece], dim: int) -> FileMesh:
    """The mesh that the pieces of all ranks make up, in the order of the ranks."""
    cells_by_type = defaultdict(list)
    faces_by_part: dict[str, list[np.ndarray]] = defaultdict(list)
    for piece in pieces:
        for corners in piece.cells:
            cells_by_type[_cell_type(dim, len(corners))].append(corners)
        for name, faces in piece.faces.items():
            faces_by_part[name] += map(np.sort, faces)

    points = np.concatenate([piece.points for piece in pieces])
    blocks = {name: np.array(cells) for name, cells in cells_by_type.items()}
    notes: list[str] = []
    cells = simplices(blocks, points=points, dim=dim, source="the DMPlex", notes=notes)
    # A face comes from every rank that has it.
    parts = {name: np.unique(faces, axis=0) for name, faces in faces_by_part.items() if faces}
    return FileMesh(points, cells, parts=parts, notes=notes)


def _cell_type(dim: int, corner_count: int) -> str:
    """What a message calls cells of this type."""
    if dim == 3 and corner_count in _SOLIDS:
        return _SOLIDS[corner_count]
    return f"with {corner_count} corners"
