"""Joining the pieces in which a file has its mesh, so that no wall is left between them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..entities import rows
from ..rounding import rounding_error
from ..welding import clusters
from .piece import Block, Piece, file_mesh, top_dimension
from .simplices import FileMesh

# Two points are never joined across more than this share of the shortest edge, so that the small
# cells of a graded mesh survive.
_MOST_OF_EDGE = 1e-3
# Copies of a value differ by at most this share of the largest value. That allows for single
# precision and for text with six digits.
_SAME_VALUE = 2e-5


def joined(pieces: list[Piece], path: Path) -> FileMesh:
    """The mesh that the pieces make up. A single piece keeps its points and their order."""
    for piece in pieces:
        piece.check(path)
    pieces = [piece for piece in pieces if len(piece.points) > 0] or [Piece(np.empty((0, 3)), [])]
    if len(pieces) == 1 and pieces[0].has_ghost_cells:
        pieces[0].notes.append(
            f"'{path}' is one piece of a mesh, and its ghost cells are left out. "
            "For the whole mesh, name the file that lists the pieces, such as a .pvtu"
        )
    if len(pieces) == 1 and not _needs_joining(pieces[0]):
        return file_mesh(pieces[0], path)

    points, numbers = _common_points(pieces)
    whole = Piece(points, _common_blocks(pieces, numbers))
    for piece in pieces:
        whole.notes += piece.notes
        whole.unusable |= piece.unusable
    mesh = file_mesh(whole, path)
    _add_values(mesh, pieces, np.concatenate(numbers), path)
    return mesh


def _needs_joining(piece: Piece) -> bool:
    """Whether a lone piece repeats points in a way that `Mesh.from_arrays` would not notice."""
    has_only_simplices = all(block.shape not in ("quad", "polygon") for block in piece.blocks)
    return piece.repeats_points or (not has_only_simplices and _repeats_points(piece))


def _repeats_points(piece: Piece) -> bool:
    """Whether cells have their own copies of points, as for a discontinuous function."""
    return piece.repeats_points or _uses(piece).max() == 1


def _uses(piece: Piece) -> np.ndarray:
    """For each point, how many cells of the piece's highest dimension have it as a corner."""
    dim = top_dimension(piece.blocks)
    corners = [block.corners for block in piece.blocks if block.dim == dim]
    return np.bincount(
        np.concatenate([[], *corners], axis=None).astype(int), minlength=len(piece.points)
    )


def _common_points(pieces: list[Piece]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The points of the whole mesh, and for each piece the numbers that its own have there."""
    # The grids of a mesh, of its tags and of its functions have the very same points.
    keys = [piece.points.tobytes() for piece in pieces]
    by_key: dict[bytes, Piece] = {}
    for key, piece in zip(keys, pieces, strict=True):
        by_key.setdefault(key, piece)
    distinct = list(by_key.values())

    points = np.concatenate([piece.points for piece in distinct])
    if len(distinct) == 1 and not _needs_joining(distinct[0]):
        return points, [np.arange(len(points))] * len(pieces)
    labels = _labels(distinct, points)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    kept = np.sort(first)
    numbers = np.searchsorted(kept, first[inverse])
    ends = np.cumsum([len(piece.points) for piece in distinct])
    numbers_by_key = dict(zip(by_key, np.split(numbers, ends[:-1]), strict=True))
    return points[kept], [numbers_by_key[key] for key in keys]


def _labels(pieces: list[Piece], points: np.ndarray) -> np.ndarray:
    """A number for each point of the pieces, which is the same for those that are to be one.

    Where a piece has two points in one place on purpose, as on a slit, all there stay apart,
    unless the file numbers the points of the whole mesh.
    """
    places = _places(pieces, points)
    global_ids = [piece.global_ids for piece in pieces if piece.global_ids is not None]
    if len(global_ids) == len(pieces):
        _, ids = np.unique(np.concatenate(global_ids), return_inverse=True)
        return places * len(points) + ids
    is_slit = np.zeros(len(points), bool)
    start = 0
    for piece in pieces:
        own_places = places[start : start + len(piece.points)]
        start += len(piece.points)
        if not _repeats_points(piece):
            found, counts = np.unique(own_places[_uses(piece) > 0], return_counts=True)
            is_slit[found[counts > 1]] = True
    return np.where(is_slit[places], -1 - np.arange(len(points)), places)


def _places(pieces: list[Piece], points: np.ndarray) -> np.ndarray:
    """A number for each point, which is the same for points that differ only by rounding."""
    reach = rounding_error(points)
    for piece in pieces:
        for block in piece.blocks:
            edges = np.diff(piece.points[block.corners], axis=1)
            lengths = np.linalg.norm(edges, axis=-1)
            reach = min(reach, _MOST_OF_EDGE * lengths[lengths > 0].min(initial=np.inf))
    return clusters(points, radii=np.full(len(points), reach / 2))


def _common_blocks(pieces: list[Piece], numbers: list[np.ndarray]) -> list[Block]:
    """The blocks of all pieces on the common points. A cell that several have is kept once."""
    blocks = [
        replace(block, nodes=new_numbers[block.nodes])
        for piece, new_numbers in zip(pieces, numbers, strict=True)
        for block in piece.blocks
        if len(block.nodes) > 0
    ]
    dim = top_dimension(blocks)
    for corner_count in {block.corners.shape[1] for block in blocks if block.dim == dim}:
        _drop_repeats([b for b in blocks if b.dim == dim and b.corners.shape[1] == corner_count])
    return blocks


def _drop_repeats(blocks: list[Block]) -> None:
    """Take out of the blocks each cell whose corners an earlier one has."""
    corners = np.concatenate([block.corners for block in blocks])
    _, first = np.unique(rows(np.sort(corners)), return_index=True)
    is_first = np.zeros(len(corners), bool)
    is_first[first] = True
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for block, is_kept in zip(blocks, np.split(is_first, ends[:-1]), strict=True):
        block.nodes = block.nodes[is_kept]
        block.data = {name: data[is_kept] for name, data in block.data.items()}


def _add_values(mesh: FileMesh, pieces: list[Piece], numbers: np.ndarray, path: Path) -> None:
    """Give the mesh the pieces' fields. `numbers` has each of their points' number in the mesh."""
    is_owned = np.concatenate([_is_owned(piece) for piece in pieces])
    jumping = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.values):
        given = _stacked_values(name, pieces)
        is_known = np.isfinite(given).all(axis=1)
        is_trusted = is_known & is_owned  # a ghost's value may be out of date
        values = np.full((len(mesh.points), given.shape[1]), np.nan)
        for chosen in is_known, is_trusted:
            values[numbers[chosen]] = given[chosen]
        jumps = np.abs(values[numbers[is_trusted]] - given[is_trusted])
        scale = np.abs(given[is_trusted]).max(initial=0)
        if given.shape[1] == 1 and (jumps > _SAME_VALUE * scale).any():
            jumping[name] = given.ravel()
        else:
            mesh.values[name] = values
    if not jumping:
        return
    own_corners = file_mesh(_side_by_side(pieces), path).cells
    for name, given in jumping.items():
        if np.array_equal(numbers[own_corners], mesh.cells):
            mesh.corner_values[name] = given[own_corners]
        else:
            mesh.unusable[name] = (
                f"'{path}' has {name} more than once on the same cells, with different values. "
                "Give each function a name of its own"
            )


def _stacked_values(name: str, pieces: list[Piece]) -> np.ndarray:
    """One field at the points of all pieces, with NaN where a piece lacks it."""
    tables = [
        piece.values.get(name, np.empty(0)).reshape(len(piece.points), -1).astype(float)
        for piece in pieces
    ]
    width = max(table.shape[1] for table in tables)
    padded = [
        np.pad(table, [(0, 0), (0, width - table.shape[1])], constant_values=np.nan)
        for table in tables
    ]
    return np.concatenate(padded)


def _side_by_side(pieces: list[Piece]) -> Piece:
    """The points and cells of all pieces, with nothing joined."""
    blocks = []
    start = 0
    for piece in pieces:
        blocks += [Block(block.shape, block.nodes + start) for block in piece.blocks]
        start += len(piece.points)
    return Piece(np.concatenate([piece.points for piece in pieces]), blocks)


def _is_owned(piece: Piece) -> np.ndarray:
    return np.ones(len(piece.points), bool) if piece.is_ghost is None else ~piece.is_ghost
