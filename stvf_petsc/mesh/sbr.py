"""The `plex` adaptor: PETSc's skeleton-based refinement (Plaza and Carey, 2000).

`adaptLabel` spends as much on a cell that stays as on one that it cuts. So it gets only the cells
that have an edge to cut, with those edges in its label.
"""

from contextlib import ExitStack

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..core import dmplex, petsc
from ..core.errors import InputError
from ..core.events import event
from ..core.options.database import temporary_options, using_prefix
from ..core.parallel import anywhere, collective
from .ancestry import Children
from .coarsening import coarsening, reunion
from .local import LocalMesh, MeshChange, refinement
from .longest_edges import LongestEdges
from .plex import set_label
from .siblings import SiblingsByKeys

# The cells of one call. With fewer, its fixed cost would count. With more, PETSc 3.18 would spend
# most of its time in work that grows with the square of their number.
_PATCH_SIZE = 600
_FIRST_VERSION_WITH_TETRAHEDRA = (3, 26)
_SBR_OPTIONS = {"dm_plex_transform_type": "refine_sbr", "dm_adaptor": "cellrefiner"}


class PlexAdaptor:
    """PETSc cannot coarsen, so its bisections are undone here."""

    def __init__(self, dim: int) -> None:
        if dim == 3 and petsc.VERSION < _FIRST_VERSION_WITH_TETRAHEDRA:
            raise InputError(
                "-stvf_adaptor plex needs PETSc 3.26 for tetrahedra, and this is "
                f"{petsc.VERSION[0]}.{petsc.VERSION[1]}. Use -stvf_adaptor bisect"
            )

    def refine(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        """Cut the longest edge of each marked cell, and others until no node hangs."""
        if not anywhere(mesh.comm, marked.any()):
            return None
        longest = LongestEdges(mesh)
        is_cut = np.zeros(len(mesh.edges.vertices), bool)
        is_cut[longest.of_cell[marked]] = True
        while True:
            longest.close(is_cut)
            with collective(mesh.comm):
                children = _cut_cells(mesh, is_cut, longest_places=longest.places)
            # PETSc may round two nearly equal lengths otherwise, and cut an edge more.
            if not anywhere(mesh.comm, not is_cut[children.halved_edges].all()):
                return refinement(mesh, children.refined_cells(priorities=longest.priorities))
            is_cut[children.halved_edges] = True

    def coarsen(
        self, mesh: LocalMesh, marked: np.ndarray, *, least_saving: float = 0
    ) -> MeshChange | None:
        return coarsening(mesh, marked, find_siblings=SiblingsByKeys, least_saving=least_saving)

    def reunite(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        return reunion(mesh, marked, find_siblings=SiblingsByKeys)


def _cut_cells(mesh: LocalMesh, is_cut: np.ndarray, *, longest_places: np.ndarray) -> Children:
    """Let PETSc cut this rank's cells at the flagged edges, patch by patch."""
    parents = np.flatnonzero(is_cut[mesh.edges.of_cell].any(axis=1))
    corners = [np.empty((0, mesh.dim + 1, mesh.dim))]
    with using_prefix(None), temporary_options(_SBR_OPTIONS):
        for start in range(0, len(parents), _PATCH_SIZE):
            patch = parents[start : start + _PATCH_SIZE]
            cells = mesh.cells[patch]
            if mesh.dim == 2:
                # Of edges that are equally long, PETSc 3.18 takes the one opposite the last corner.
                turned = (longest_places[patch, None] + [1, 2, 0]) % 3
                cells = np.take_along_axis(cells, turned, axis=1)
            edges = mesh.edges.of_cell[patch]
            cut_edges = mesh.edges.vertices[edges[is_cut[edges]]]
            corners.append(_adapted(mesh.points, cells, cut_edges))
    return Children(mesh, parents=parents, corners=np.concatenate(corners))


@event("AdaptLabel")
def _adapted(points: np.ndarray, cells: np.ndarray, cut_edges: np.ndarray) -> np.ndarray:
    """The coordinates of the corners of each cell that PETSc makes of these."""
    dim = points.shape[1]
    vertices, numbers = np.unique(cells.ravel(), return_inverse=True)
    with ExitStack() as stack:
        dm = dmplex.from_cells(MPI.COMM_SELF, points[vertices], numbers.reshape(cells.shape))
        stack.callback(dm.destroy)
        dm.interpolate()
        set_label(dm, "adapt", _edge_points(dm, np.searchsorted(vertices, cut_edges)))
        fine = dm.adaptLabel("adapt")
        stack.callback(fine.destroy)
        coordinates = fine.getCoordinatesLocal()
        stack.callback(coordinates.destroy)
        return coordinates.array_r.reshape(-1, dim)[_cell_vertices(fine, dim)]


def _edge_points(dm: PETSc.DMPlex, edges: np.ndarray) -> np.ndarray:
    """The points of an interpolated plex that are these edges, which have sorted ends."""
    first_vertex, vertex_end = dm.getDepthStratum(0)
    start, end = dm.getDepthStratum(1)
    all_edges = np.sort(dmplex.cones(dm, start, end) - first_vertex)
    as_one_number = np.array([vertex_end, 1], np.int64)
    return start + np.flatnonzero(np.isin(all_edges @ as_one_number, edges @ as_one_number))


def _cell_vertices(dm: PETSc.DMPlex, dim: int) -> np.ndarray:
    """The vertices of each cell of an interpolated plex, built up from those of its faces."""
    start, end = dm.getDepthStratum(0)
    vertices = np.arange(end - start, dtype=np.intc)[:, None]
    for depth in range(1, dim + 1):
        first_face, _ = dm.getDepthStratum(depth - 1)
        faces = dmplex.cones(dm, *dm.getDepthStratum(depth)) - first_face
        # A simplex is its first face, and the one vertex of its second face that the first lacks.
        first = vertices[faces[:, 0]]
        second = vertices[faces[:, 1]]
        is_apex = (second[:, :, None] != first[:, None, :]).all(axis=2)
        vertices = np.column_stack([first, second[is_apex]])
    return vertices
