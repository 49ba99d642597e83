"""Undoing bisections. The adaptors differ only in how they find the siblings."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..core.parallel import anywhere, total
from ..kernels import graph
from ..kernels.results import MergedCells
from .balance import migrate
from .local import LocalMesh, MeshChange, Overlaps

Leaves = LocalMesh | MergedCells


class Siblings(Protocol):
    """The pairs among some marked cells that one round of merging can join."""

    needed: np.ndarray  # whether each vertex stays; all ranks agree on it
    parted: np.ndarray  # the cells that stay only because their sibling is on a lower rank

    def merged(self) -> MergedCells: ...


# Gets the mesh, what is left of its cells, and a flag for each of those. Collective.
FindSiblings = Callable[[LocalMesh, Leaves, np.ndarray], Siblings]


def coarsening(
    mesh: LocalMesh, marked: np.ndarray, *, find_siblings: FindSiblings, least_saving: float
) -> MeshChange | None:
    """Remove each vertex whose cells are all marked, and all came from its bisection.

    The arguments and the result are those of `Adaptor.coarsen`. Collective.
    """
    merged = _merge(mesh, marked, find_siblings).cells
    if merged is None:
        return None
    kept = graph.renumber_vertices(merged.cells, len(mesh.points))
    remaining = total(mesh.comm, np.count_nonzero(mesh.owned[kept]))[0]
    if remaining >= (1 - least_saving) * mesh.total_vertices:
        return None
    first_children = merged.first_fine_cell.astype(np.intp)  # or each `take` would convert them
    coarse = LocalMesh(
        mesh.partition,
        points=mesh.points.take(kept, axis=0),
        keys=mesh.keys[kept],
        maybe_shared=mesh.shared[kept],
        cells=merged.cells,
        level=merged.level,
        dirichlet_bits=merged.dirichlet_bits,
        root=mesh.root.take(first_children),
    )
    return MeshChange(
        mesh=coarse,
        vertex_values=lambda values: values.take(kept, axis=0),
        cell_values=lambda values: values.take(first_children, axis=0),
        overlaps=_overlaps(merged.coarse_cell),
    )


def reunion(
    mesh: LocalMesh, marked: np.ndarray, *, find_siblings: FindSiblings
) -> MeshChange | None:
    """The migration of `Adaptor.reunite`. Collective."""
    if not mesh.partition.has_shared_trees:
        return None
    parted_end = _merge(mesh, marked, find_siblings).parted_end
    handed_down = np.empty(mesh.comm.size, np.int64)
    mesh.comm.Allgather(np.array([parted_end], np.int64), handed_down)
    if not handed_down.any():
        return None
    # The cells pass over the empty ranks, which begin where the next one does.
    offsets = mesh.cell_offsets
    next_with_cells = offsets.searchsorted(offsets, side="right") - 1
    return migrate(mesh, offsets + np.append(handed_down, 0)[next_with_cells])


class _Merging(NamedTuple):
    cells: MergedCells | None  # None if no rank has merged any
    parted_end: int  # from this fine cell on, none waits for a sibling on a lower rank


def _merge(mesh: LocalMesh, marked: np.ndarray, find_siblings: FindSiblings) -> _Merging:
    """Merge siblings, and then their parents as far as the marks allow. Collective."""
    merged: MergedCells | None = None
    parted_end = 0
    leaves: Leaves = mesh
    merges_left = marked.astype(np.int8)
    is_used = np.ones(len(mesh.points), bool)
    while True:
        siblings = find_siblings(mesh, leaves, merges_left > 0)
        if len(parted := siblings.parted):
            if merged is not None:
                parted = np.flatnonzero(np.isin(merged.coarse_cell, parted))
            parted_end = max(parted_end, int(parted.max()) + 1)
        if not anywhere(mesh.comm, (is_used & ~siblings.needed).any()):
            return _Merging(cells=merged, parted_end=parted_end)
        is_used = siblings.needed
        parents = siblings.merged()
        first = parents.first_fine_cell
        last = np.empty_like(first)
        last[parents.coarse_cell] = np.arange(len(merges_left), dtype=first.dtype)
        merges_left = np.minimum(merges_left[first], merges_left[last]) - (first != last)
        if merged is not None:
            parents = parents._replace(
                first_fine_cell=merged.first_fine_cell[first],
                coarse_cell=parents.coarse_cell[merged.coarse_cell],
            )
        leaves = merged = parents


def _overlaps(coarse_cell: np.ndarray) -> Overlaps:
    """The fine cells that share their coarse cell with another."""
    fine = np.flatnonzero(np.bincount(coarse_cell)[coarse_cell] > 1)
    return Overlaps(old_cells=fine, new_cells=coarse_cell[fine])
