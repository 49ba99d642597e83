"""Siblings that are on different ranks, because the ranks share their tree."""

from typing import NamedTuple

import numpy as np

from ..kernels import graph
from .entities import entities
from .halo import Halo
from .local import LocalMesh


class PartedSiblings(NamedTuple):
    """This rank's halves of such pairs."""

    cells: np.ndarray
    midpoints: np.ndarray  # the vertex that the bisection has made
    is_second: np.ndarray  # the other half is on a lower rank

    def where(self, chosen: np.ndarray) -> "PartedSiblings":
        return PartedSiblings(*(array[chosen] for array in self))


_NONE = PartedSiblings(
    cells=np.empty(0, int), midpoints=np.empty(0, int), is_second=np.empty(0, bool)
)


def parted_siblings(mesh: LocalMesh, cells: np.ndarray, marked: np.ndarray) -> PartedSiblings:
    """The pairs of marked `cells` that meet in a face between two ranks. Collective.

    A vertex of that face halves the edge between their other corners.
    """
    if not mesh.partition.has_shared_trees:
        return _NONE
    candidates = np.flatnonzero(marked)
    candidates = candidates[mesh.shared[cells[candidates]].sum(axis=1) >= mesh.dim]
    faces = entities(cells[candidates], mesh.dim, len(mesh.points))
    rows, opposite = np.nonzero(faces.uses[faces.of_cell] == 1)
    holders = candidates[rows]
    face_vertices = faces.vertices[faces.of_cell[rows, opposite]]
    face_keys = mesh.keys[face_vertices].sum(axis=1, dtype=np.uint64)
    count = len(face_keys)
    halo = Halo(mesh.partition.neighbours, items=np.arange(count), keys=face_keys)

    own_ends = mesh.keys[cells[holders, opposite]]
    other_ends = halo.add(own_ends.copy()) - own_ends
    is_midpoint = mesh.keys[face_vertices] == _midpoint_keys(own_ends, other_ends)[:, None]
    found, place = np.nonzero(is_midpoint & halo.shared_mask(count)[:, None])
    return PartedSiblings(
        cells=holders[found],
        midpoints=face_vertices[found, place],
        is_second=halo.owners(count)[found] < mesh.comm.rank,
    )


def keep_parted(mesh: LocalMesh, parted: PartedSiblings, *, needed: np.ndarray) -> np.ndarray:
    """Flag their midpoints as `needed`, since no rank can merge them. Collective.

    Returns the second halves of the pairs that would have been merged on one rank.
    """
    held_back = parted.where(~needed[parted.midpoints])
    if mesh.partition.has_shared_trees:
        needed[held_back.midpoints] = True
        mesh.halo.add(needed)
    return held_back.cells[held_back.is_second]


def _midpoint_keys(first_ends: np.ndarray, second_ends: np.ndarray) -> np.ndarray:
    ends = np.column_stack([first_ends, second_ends]).ravel()
    edges = np.arange(len(ends), dtype=np.intc).reshape(-1, 2)
    return graph.extend_keys(ends, np.zeros(len(ends), bool), edges).keys[len(ends) :]
