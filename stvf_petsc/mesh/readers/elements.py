"""From the elements and groups that a file lists to cells and parts of the boundary."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ..entities import entities
from .simplices import FileMesh, notes_on_detached, simplices

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
CORNER_COUNTS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
# The names of the cell data in which the formats keep a number for each group of faces.
TAG_NAMES = (
    "gmsh:physical",
    "medit:ref",
    "cell_tags",
    "nastran:ref",
    "su2:tag",
    "name_to_read",
    "ugrid:ref",
    "avsucd:material",
    "CellEntityIds",
)


@dataclass
class Block:
    """Elements of one shape."""

    shape: str  # any but those in _DIMENSIONS is a solid
    nodes: np.ndarray  # a row for each element: positions among the points, the corners first
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # the rows that have each name

    @property
    def dim(self) -> int:
        return _DIMENSIONS.get(self.shape, 3)

    @property
    def corners(self) -> np.ndarray:
        """The nodes without those that only an element of a higher order has."""
        return self.nodes[:, : CORNER_COUNTS.get(self.shape)]


class Numbering:
    """The numbers that a file gives its nodes or elements, in any order and with gaps."""

    def __init__(self, numbers: np.ndarray, what: str) -> None:
        self._what = what
        self._order = np.argsort(numbers, kind="stable")
        self.ascending = numbers[self._order]

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        """Where each number is in the file's list. Of two equal numbers, the later one counts."""
        places, known = self._search(numbers)
        if not known.all():
            raise ValueError(f"it uses the {self._what} {numbers[~known][0]}, but defines none")
        return self._order[places]

    def known_positions(self, numbers: np.ndarray) -> np.ndarray:
        """The positions of those numbers that the file's list has."""
        places, known = self._search(numbers)
        return self._order[places[known]]

    def repeats(self) -> np.ndarray:
        """The numbers that the list has more than once."""
        return self.ascending[1:][np.diff(self.ascending) == 0]

    def _search(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.searchsorted(self.ascending, numbers, side="right") - 1
        if len(self.ascending) == 0:
            return places, np.zeros(numbers.shape, bool)
        return places, self.ascending[places] == numbers


def groups_by_tag(
    tags: np.ndarray, names: Mapping[int, Sequence[str]] | None = None
) -> dict[str, np.ndarray]:
    """The rows that have each tag, under the tag's `names`, or else under its number."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    groups = defaultdict(list)
    for tag, rows in zip(distinct, np.split(order, starts)[1:], strict=True):
        for name in (names or {}).get(int(tag), [str(int(tag))]):
            groups[name].append(rows)
    return joined(groups)


def joined(lists: Mapping[str, Sequence[np.ndarray]]) -> dict[str, np.ndarray]:
    """One array for each name whose list of arrays has any rows."""
    return {name: np.concatenate(arrays) for name, arrays in lists.items() if any(map(len, arrays))}


def ends_first(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Put the middle node of each line with three nodes last.

    Programs disagree on its place even within one format, so the coordinates decide.
    """
    first, second, third = points[lines.T]
    to_second = np.linalg.norm(second - first, axis=1)
    to_third = np.linalg.norm(third - first, axis=1)
    return np.where((to_second < to_third)[:, None], lines[:, [0, 2, 1]], lines)


def assemble(path: Path, points: np.ndarray, blocks: Iterable[Block]) -> FileMesh:
    """The elements of the highest dimension as cells, and the groups of their faces as parts."""
    blocks = [block for block in blocks if len(block.nodes) > 0]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise InputError(
            f"'{path}' holds no cells. It is truncated, or has only the points of a mesh"
        )
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise ValueError(f"its elements use other nodes than the {len(points)} that it has")

    notes = []
    by_shape = defaultdict(list)
    for block in blocks:
        if block.dim == dim:
            for shape, corners in _true_shapes(block).items():
                by_shape[shape].append(corners.astype(int))
            if block.corners.shape != block.nodes.shape:
                notes.append(f"'{path}' has cells of a higher order; only their corners are used")
    cells = simplices(joined(by_shape), points=points, dim=dim, source=f"'{path}'", notes=notes)
    lower = [block.corners for block in blocks if 0 < block.dim < dim]
    notes += notes_on_detached(lower, cells=cells, point_count=len(points), source=f"'{path}'")
    return FileMesh(points, cells, parts=_parts(blocks, dim), notes=notes)


def boundary_of(mesh: FileMesh) -> np.ndarray:
    """The faces that belong to one cell only."""
    cells = np.ascontiguousarray(mesh.cells, np.intc)
    faces = entities(cells, size=cells.shape[1] - 1, vertices=len(mesh.points))
    return faces.vertices[faces.uses == 1]


def add_node_groups(mesh: FileMesh, groups: Mapping[str, np.ndarray]) -> None:
    """Make a part of the boundary faces that have all their corners in a group of nodes.

    A group with a vertex inside the domain stands for a region, and gives no part. A group of
    faces that has the same name is more exact, and stays.
    """
    new_groups = {name: nodes for name, nodes in groups.items() if name not in mesh.parts}
    if not new_groups:
        return
    boundary = boundary_of(mesh)
    is_inside = np.zeros(len(mesh.points), bool)
    is_inside[mesh.cells] = True
    is_inside[boundary] = False
    for name, nodes in new_groups.items():
        if not is_inside[nodes].any():
            faces = boundary[np.isin(boundary, nodes).all(axis=1)]
            if len(faces) > 0:
                mesh.parts[name] = faces


def _true_shapes(block: Block) -> dict[str, np.ndarray]:
    """The corners of the elements by shape.

    Many programs write a triangle as a quadrilateral, and a tetrahedron as a hexahedron, by
    repeating corners.
    """
    corners = block.corners
    if block.shape == "polygon" and corners.shape[1] > CORNER_COUNTS["quad"]:
        return {f"polygon with {corners.shape[1]} corners": corners}
    if block.shape not in ("quad", "polygon", "hexahedron"):
        return {block.shape: corners}
    simplex = "triangle" if block.dim == 2 else "tetra"
    is_new = corners != np.roll(corners, 1, axis=1)
    is_simplex = is_new.sum(axis=1) == block.dim + 1
    collapsed = corners[is_new & is_simplex[:, None]].reshape(-1, block.dim + 1)
    return {"quad" if block.dim == 2 else block.shape: corners[~is_simplex], simplex: collapsed}


def _parts(blocks: list[Block], dim: int) -> dict[str, np.ndarray]:
    """The faces in each group."""
    parts = defaultdict(list)
    for block in blocks:
        if block.dim == dim - 1 and block.corners.shape[1] == dim:
            for name, rows in block.groups.items():
                parts[name].append(block.corners[rows].astype(int))
    return joined(parts)
