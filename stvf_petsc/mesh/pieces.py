"""Ranges of cells, cut out of one rank's mesh and joined into another's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels import graph
from .entities import entities
from .forest import Forest, Partition
from .local import LocalMesh


@dataclass(frozen=True, kw_only=True)
class Piece:
    """Consecutive cells, in a form that says nothing of ranks. The arrays are a LocalMesh's."""

    points: np.ndarray
    keys: np.ndarray
    cells: np.ndarray
    level: np.ndarray
    dirichlet_bits: np.ndarray
    tree: np.ndarray  # of each cell, counted along the whole curve

    @classmethod
    def of(cls, mesh: LocalMesh) -> "Piece":
        return cls(
            points=mesh.points,
            keys=mesh.keys,
            cells=mesh.cells,
            level=mesh.level,
            dirichlet_bits=mesh.dirichlet_bits,
            tree=mesh.root + np.intc(mesh.partition.start),
        )

    def cut(self, first: int, end: int) -> "Cut":
        """Those of its cells that lie in this range, which may reach beyond them on either side."""
        chosen = slice(max(first, 0), max(end, 0))
        cells = self.cells[chosen].copy()
        # Most cuts are empty, and are not to cost a pass over all vertices.
        vertices = graph.renumber_vertices(cells, len(self.points) if len(cells) else 0)
        piece = Piece(
            points=self.points[vertices],
            keys=self.keys[vertices],
            cells=cells,
            level=self.level[chosen],
            dirichlet_bits=self.dirichlet_bits[chosen],
            tree=self.tree[chosen],
        )
        return Cut(piece=piece, vertices=vertices, cells=chosen)


@dataclass(frozen=True, kw_only=True)
class Cut:
    """A smaller piece, and which vertices and cells of the larger one it has."""

    piece: Piece
    vertices: np.ndarray
    cells: slice


def join_pieces(forest: Forest, pieces: Sequence[Piece]) -> tuple[LocalMesh, np.ndarray]:
    """The mesh of consecutive pieces, and the places of its vertices among theirs. Collective."""
    all_points = np.concatenate([piece.points for piece in pieces])
    all_keys = np.concatenate([piece.keys for piece in pieces])
    vertex_offsets = np.cumsum([0] + [len(piece.keys) for piece in pieces[:-1]])
    all_cells = np.concatenate(
        [piece.cells + offset for piece, offset in zip(pieces, vertex_offsets, strict=True)]
    )

    # A vertex between two pieces is in both, with the same key.
    _, first_copy, unique_number = np.unique(all_keys, return_index=True, return_inverse=True)
    cells = unique_number[all_cells].astype(np.intc)
    kept = first_copy[graph.renumber_vertices(cells, len(first_copy))]

    faces = entities(cells, all_points.shape[1], len(kept))
    on_outer_face = np.zeros(len(kept), bool)
    on_outer_face[faces.vertices[faces.uses == 1]] = True
    keys = all_keys[kept]
    trees = np.concatenate([piece.tree for piece in pieces])
    partition = Partition.of_cells(forest, trees=trees, outer_keys=keys[on_outer_face])
    mesh = LocalMesh(
        partition,
        points=all_points[kept],
        keys=keys,
        maybe_shared=on_outer_face,
        cells=cells,
        level=np.concatenate([piece.level for piece in pieces]),
        dirichlet_bits=np.concatenate([piece.dirichlet_bits for piece in pieces]),
        root=trees - np.intc(partition.start),
    )
    return mesh, kept
