"""VTK's cells and structured grids, which are the same in all its file formats."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ....core.limits import check_cells
from ..elements import CORNER_COUNTS
from ..piece import Block, Piece, groups_in_order, in_space, polygon_shape, segments, solids_error

Arrays = dict[str, np.ndarray]

# The numbers of vtkCellType.h.
_EMPTY = 0
_POLY_VERTEX = 2
_LINE = 3
_POLY_LINE = 4
_STRIP = 6
_POLYGON = 7
_PIXEL = 8
_TYPES_BY_SHAPE = {
    "vertex": (1,),
    "line": (_LINE, 21, 35, 60, 68, 75),
    "triangle": (5, 22, 34, 61, 69, 76),
    "quad": (9, 23, 28, 30, 62, 70, 77),
    "tetra": (10, 24, 64, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 67, 72, 79),
    "wedge": (13, 26, 31, 32, 65, 73, 80),
    "pyramid": (14, 27, 37, 66, 74, 81),
    "polyhedron": (15, 16, 41, 42),
}
_SHAPES = {number: shape for shape, numbers in _TYPES_BY_SHAPE.items() for number in numbers}
# The four lists of polygonal data, in the order in which cell data number their cells.
POLYGONAL_TYPES = _POLY_VERTEX, _POLY_LINE, _POLYGON, _STRIP

# The arrays that mark ghosts, and the bits of the first, as in vtkDataSetAttributes.h.
_GHOST_TYPE = "vtkGhostType"
_GHOST_LEVELS = "vtkGhostLevels"  # before VTK 6.3
_DUPLICATE = 1
_HIDDEN_POINT = 2
_REFINED_OR_HIDDEN_CELL = 8 | 32
_GLOBAL_ID_NAMES = "GlobalNodeId", "GlobalNodeIds", "GlobalPointIds"
_BOOKKEEPING = _GHOST_TYPE, _GHOST_LEVELS, "vtkOriginalPointIds", "vtkOriginalCellIds"


@dataclass
class Cells:
    """Cells of any types, with the nodes of one after those of the other."""

    types: np.ndarray
    sizes: np.ndarray  # how many nodes each has
    nodes: np.ndarray

    @classmethod
    def chained(cls, lists: list["Cells"]) -> "Cells":
        """The cells of all the lists."""
        nothing = [np.empty(0, int)]
        return cls(
            types=np.concatenate(nothing + [cells.types for cells in lists]),
            sizes=np.concatenate(nothing + [cells.sizes for cells in lists]),
            nodes=np.concatenate(nothing + [cells.nodes for cells in lists]),
        )


def lattice(axes: list[np.ndarray]) -> np.ndarray:
    """The points with these x, y and z, of which x changes fastest."""
    z, y, x = np.meshgrid(*axes[::-1], indexing="ij")
    return np.column_stack([x.ravel(), y.ravel(), z.ravel()])


def structured_cells(point_counts: np.ndarray, path: Path) -> Cells:
    """The cells of a grid that has so many points along x, y and z."""
    shape = [int(count) for count in point_counts[::-1] if count != 1]
    if not shape or min(shape) < 1:
        return Cells.chained([])
    if len(shape) == 3:  # before the work of listing them
        raise solids_error("hexahedron", path)
    check_cells(math.prod(shape), 1, f"'{path}'")
    numbers = np.arange(math.prod(shape)).reshape(shape)
    boxes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * len(shape))
    nodes = boxes.reshape(-1, 2 ** len(shape))
    cell_type = _LINE if len(shape) == 1 else _PIXEL
    return Cells(np.full(len(nodes), cell_type), np.full(len(nodes), nodes.shape[1]), nodes.ravel())


def piece(
    points: np.ndarray, cells: Cells, *, point_data: Arrays, cell_data: Arrays, path: Path
) -> Piece:
    """A data set without the cells that are hidden, or that another piece owns."""
    _check_lengths(cells, cell_data, point_data, len(points))
    nodes = cells.nodes.astype(int)
    sizes = cells.sizes.astype(int)
    starts = np.cumsum(sizes) - sizes
    cell_marks = _ghost_marks(cell_data, len(sizes))
    point_marks = _ghost_marks(point_data, len(points))
    is_shown = (cell_marks & (_DUPLICATE | _REFINED_OR_HIDDEN_CELL)) == 0
    shown = np.flatnonzero(is_shown & (cells.types != _EMPTY) & (sizes > 0))
    hidden_points = np.flatnonzero(point_marks & _HIDDEN_POINT)

    blocks = []
    for group in groups_in_order(cells.types[shown], sizes[shown]):
        members = shown[group]
        cell_type = int(cells.types[members[0]])
        table = nodes[starts[members, None] + np.arange(sizes[members[0]])]
        shape, simple_cells = _simple_cells(cell_type, table, path)
        parents = np.repeat(members, len(simple_cells) // len(members))
        is_kept = ~np.isin(simple_cells, hidden_points).any(axis=1)
        if cell_type == _STRIP:  # it turns a corner by naming a node twice
            is_kept &= (simple_cells != np.roll(simple_cells, 1, axis=1)).all(axis=1)
        data = {name: array[parents[is_kept]] for name, array in _fields(cell_data).items()}
        blocks.append(Block(shape, simple_cells[is_kept], data=data))
    global_ids = [point_data[name].ravel() for name in _GLOBAL_ID_NAMES if name in point_data]
    return Piece(
        in_space(points),
        blocks,
        values=_fields(point_data),
        global_ids=global_ids[0] if global_ids else None,
        is_ghost=(point_marks & _DUPLICATE) > 0,
        has_ghost_cells=bool((cell_marks & _DUPLICATE).any()),
    )


def _check_lengths(cells: Cells, cell_data: Arrays, point_data: Arrays, point_count: int) -> None:
    fits = len(cells.types) == len(cells.sizes) and cells.sizes.sum() <= len(cells.nodes)
    if not fits or (cells.sizes < 0).any():
        raise SyntaxError("its lists of cells do not fit each other")
    for arrays, count in (cell_data, len(cells.types)), (point_data, point_count):
        for name, array in arrays.items():
            if len(array) != count:
                raise SyntaxError(f"its array {name} has {len(array)} rows instead of {count}")


def _ghost_marks(data: Arrays, count: int) -> np.ndarray:
    """The bits that say of each point or cell whether it is a duplicate, or hidden."""
    if _GHOST_TYPE in data:
        return data[_GHOST_TYPE].ravel().astype(int)
    if _GHOST_LEVELS in data:
        return np.where(data[_GHOST_LEVELS].ravel() > 0, _DUPLICATE, 0)
    return np.zeros(count, int)


def _fields(data: Arrays) -> Arrays:
    return {name: array for name, array in data.items() if name not in _BOOKKEEPING}


def _simple_cells(cell_type: int, nodes: np.ndarray, path: Path) -> tuple[str, np.ndarray]:
    """The shape and the nodes of cells of one type and size. Chains fall into their links."""
    size = nodes.shape[1]
    if cell_type == _POLY_VERTEX:
        return "vertex", nodes.reshape(-1, 1)
    if cell_type == _POLY_LINE:
        return "line", segments(nodes)
    if cell_type == _STRIP:
        triangles = np.stack([nodes[:, :-2], nodes[:, 1:-1], nodes[:, 2:]], axis=-1)
        return "triangle", triangles.reshape(-1, 3)
    if cell_type == _PIXEL:
        return "quad", nodes[:, [0, 1, 3, 2]]
    if cell_type == _POLYGON and size >= CORNER_COUNTS["triangle"]:
        return polygon_shape(size), nodes
    if cell_type not in _SHAPES:
        raise InputError(
            f"'{path}' has cells of VTK's type {cell_type} with {size} nodes, which are not read. "
            "Apply ParaView's filter Tetrahedralize, and save the result as .vtu"
        )
    shape = _SHAPES[cell_type]
    if size < CORNER_COUNTS.get(shape, 0):
        raise SyntaxError(f"it has a {shape} with {size} nodes")
    return shape, nodes
