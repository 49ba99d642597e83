"""The `plex` adaptor: PETSc's skeleton-based refinement (Plaza and Carey, 2000)."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..core import dmplex, petsc
from ..core.errors import InputError
from ..core.events import event
from ..core.options.database import temporary_options
from ..core.parallel import anywhere, total
from .ancestry import coarsening_between, refined_cells
from .entities import corner_sets, rows, squared_edge_lengths
from .local import LocalMesh, MeshChange, refinement
from .plex import set_label, solver_plex

# The share of the cells that a coarsening must be able to remove. A rebuild costs as much as all
# refinements since the macro mesh, so it must not happen at every step.
_WORTH_REBUILDING = 0.1
_FIRST_VERSION_WITH_TETRAHEDRA = (3, 26)
_SBR_OPTIONS = {"dm_plex_transform_type": "refine_sbr", "dm_adaptor": "cellrefiner"}


@dataclass(frozen=True, kw_only=True)
class Backoff:
    """After each rebuild that was in vain, coarsening pauses for twice as many calls."""

    remaining: int = 0  # calls until it may rebuild again
    pause: int = 0  # the length of the last pause


class PlexAdaptor:
    """PETSc cannot coarsen, so a coarser mesh is made by refining the macro mesh again."""

    def __init__(self, dim: int, backoff: Backoff) -> None:
        if dim == 3 and petsc.VERSION < _FIRST_VERSION_WITH_TETRAHEDRA:
            raise InputError(
                "-stvf_adaptor plex needs PETSc 3.26 for tetrahedra, and this is "
                f"{petsc.VERSION[0]}.{petsc.VERSION[1]}. Use -stvf_adaptor bisect"
            )
        self.backoff = backoff

    def refine(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        """Cut the longest edge of each marked cell, and let PETSc restore conformity."""
        if not anywhere(mesh.comm, marked.any()):
            return None
        points, cells = _cut_edges(mesh, _longest_edges(mesh, marked))
        return refinement(mesh, refined_cells(mesh, points=points, cells=cells))

    def coarsen(
        self, mesh: LocalMesh, marked: np.ndarray, *, least_saving: float = 0
    ) -> MeshChange | None:
        """Rebuild the mesh with the marked cells twice as wide, if enough cells would go.

        Undoing one bisection alone would not do: the closure of the rest would bring it back.
        """
        marked = (marked > 0) & (mesh.level > 0)
        enough = _WORTH_REBUILDING * mesh.total_cells
        removable = total(mesh.comm, np.count_nonzero(marked))[0] / 2
        self.backoff = Backoff(remaining=self.backoff.remaining - 1, pause=self.backoff.pause)
        if removable < enough or self.backoff.remaining > 0:
            return None

        coarse = self._rebuild(mesh, wanted_levels=mesh.level.astype(int) - mesh.dim * marked)
        if mesh.total_cells - coarse.total_cells < enough / 2:  # conformity needs the marked cells
            pause = 2 * self.backoff.pause + 1
            self.backoff = Backoff(remaining=pause, pause=pause)
            return None
        self.backoff = Backoff()
        if least_saving and coarse.total_vertices >= (1 - least_saving) * mesh.total_vertices:
            return None
        return coarsening_between(mesh, coarse)

    def _rebuild(self, old: LocalMesh, *, wanted_levels: np.ndarray) -> LocalMesh:
        """Refine the macro mesh until it has the wanted level at each old cell's centroid."""
        mesh = LocalMesh.macro(old.partition)
        centroids = old.centroids()
        while True:
            holder = mesh.kernels.Locator(mesh.geometry).locate(centroids)
            too_coarse = mesh.level[holder] < wanted_levels
            marked = np.zeros(len(mesh.cells), bool)
            marked[holder[too_coarse]] = True
            change = self.refine(mesh, marked)
            if change is None:
                return mesh
            mesh = change.mesh
            centroids = centroids[too_coarse]
            wanted_levels = wanted_levels[too_coarse]


def _longest_edges(mesh: LocalMesh, marked: np.ndarray) -> np.ndarray:
    """The sorted ends of the longest edge of each marked cell."""
    cells = mesh.cells[marked]
    longest = squared_edge_lengths(mesh.points, cells).argmax(axis=1)
    corners = corner_sets(mesh.dim + 1, 2)[longest]
    return np.sort(np.take_along_axis(cells, corners, axis=1))


@event("AdaptLabel")
def _cut_edges(mesh: LocalMesh, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """This rank's points and cells after PETSc has cut `edges`. Collective."""
    with ExitStack() as stack:
        dm = solver_plex(mesh)
        stack.callback(dm.destroy)
        dm.interpolate()
        set_label(dm, "adapt", _edge_points(dm, edges, first_vertex=len(mesh.cells)))
        with temporary_options(_SBR_OPTIONS):
            fine = dm.adaptLabel("adapt")
        stack.callback(fine.destroy)
        coordinates = fine.getCoordinatesLocal()
        stack.callback(coordinates.destroy)
        points = coordinates.array_r.reshape(-1, mesh.dim).copy()
        cells = _cell_vertices(fine, mesh.dim) if len(mesh.cells) else mesh.cells
        return points, cells


def _edge_points(dm: PETSc.DMPlex, edges: np.ndarray, *, first_vertex: int) -> np.ndarray:
    """The points of an interpolated plex that are these edges."""
    if len(edges) == 0:
        return np.empty(0, int)
    start, end = dm.getDepthStratum(1)
    all_edges = np.sort(dmplex.cones(dm, start, end) - first_vertex).astype(np.intc)
    return start + np.flatnonzero(np.isin(rows(all_edges), rows(edges)))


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
