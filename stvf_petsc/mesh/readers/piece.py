"""A piece of a mesh as VTK, XDMF and Exodus have it, and the way from one to a `FileMesh`."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files.access import damaged
from ..entities import rows
from . import elements
from .simplices import FileMesh

_BOOKKEEPING = "vtk", "gmsh:"  # cell data whose names start so are no tags


@dataclass
class Block(elements.Block):
    """Cells of one shape and size, with the data and the name from which their groups follow."""

    data: dict[str, np.ndarray] = field(default_factory=dict)  # a row for each cell
    name: str | None = None  # of the set of faces or nodes that it belongs to


@dataclass
class Piece:
    """Points with the cells on them: a whole mesh, or one rank's or one region's share of it."""

    points: np.ndarray  # (n, 3)
    blocks: list[Block]
    values: dict[str, np.ndarray] = field(default_factory=dict)  # a row for each point
    unusable: dict[str, str] = field(default_factory=dict)  # as in `FileMesh`
    notes: list[str] = field(default_factory=list)
    global_ids: np.ndarray | None = None  # each point's number in the whole mesh
    is_ghost: np.ndarray | None = None  # whether another piece owns the point
    has_ghost_cells: bool = False  # whether cells that another piece owns were left out
    repeats_points: bool = False  # whether its writer gives neighbouring cells separate points

    def check(self, path: Path) -> None:
        """Refuse points that are nowhere, and cells that name points which do not exist."""
        if not np.isfinite(self.points).all():
            raise InputError(f"'{path}' has coordinates that are NaN or infinite. Correct them")
        for block in self.blocks:
            if ((block.nodes < 0) | (block.nodes >= len(self.points))).any():
                cause = f"it has {len(self.points)} points, and its cells use others"
                raise damaged(path, "mesh file", cause)


def in_space(points: np.ndarray) -> np.ndarray:
    """The points as floats with three coordinates."""
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def segments(polylines: np.ndarray) -> np.ndarray:
    """The pairs of consecutive nodes in each row."""
    return np.stack([polylines[:, :-1], polylines[:, 1:]], axis=-1).reshape(-1, 2)


def polygon_shape(corner_count: int) -> str:
    """The shape of a polygon with so many corners."""
    return {3: "triangle", 4: "quad"}.get(corner_count, "polygon")


def record_starts(lengths: np.ndarray) -> np.ndarray:
    """Where each record starts in an array of records that have different lengths.

    `lengths` says for each place how long a record would be that started there. The records are
    found by pointer jumping, which doubles the number of known ones in each pass.
    """
    end = len(lengths)
    if end == 0:
        return np.empty(0, int)
    lengths = np.clip(lengths, 1, end)
    if (lengths[:: lengths[0]] == lengths[0]).all():
        return np.arange(0, end, lengths[0])
    jump = np.append(np.minimum(np.arange(end) + lengths, end), end)
    starts = np.zeros(1, int)
    while starts[-1] < end:
        starts = np.concatenate([starts, jump[starts]])
        jump = jump[jump]
    return starts[starts < end]


def groups_in_order(*keys: np.ndarray) -> list[np.ndarray]:
    """The indices at which the keys have each combination of values, the earliest first."""
    groups = []
    left = np.arange(len(keys[0]))
    while len(left) > 0:
        is_like_first = np.all([key[left] == key[left[0]] for key in keys], axis=0)
        groups.append(left[is_like_first])
        left = left[~is_like_first]
    return groups


def top_dimension(blocks: list[Block]) -> int:
    """The highest dimension that has cells."""
    return max((block.dim for block in blocks if len(block.nodes) > 0), default=0)


def file_mesh(whole: Piece, path: Path) -> FileMesh:
    """The cells of the highest dimension as simplices, the sets of their faces, and the data."""
    dim = top_dimension(whole.blocks)
    blocks = [block for block in whole.blocks if len(block.nodes) > 0]
    cells = [block for block in blocks if block.dim == dim]
    faces = [block for block in blocks if block.dim == dim - 1]
    others = [block for block in blocks if block.dim < dim - 1]
    mesh = elements.assemble(
        path,
        whole.points,
        [*(_usable(block, whole.points, path) for block in cells), *_grouped(faces), *others],
    )
    if dim > 1:
        _add_node_sets(mesh, blocks)
    mesh.notes += whole.notes
    if any(block.shape == "polygon" for block in cells):
        mesh.notes.append(f"'{path}' has polygons; each is split into triangles")
    mesh.values = whole.values
    mesh.unusable = {name: only_on_cells(name, path) for block in cells for name in block.data}
    mesh.unusable |= whole.unusable
    return mesh


def _usable(block: Block, points: np.ndarray, path: Path) -> Block:
    """The block in a shape that `assemble` takes."""
    if block.shape == "polygon":
        return Block("triangle", _split_polygons(points, block.nodes, path))
    if block.shape not in elements.CORNER_COUNTS:
        raise solids_error(block.shape, path)
    return block


def solids_error(shape: str, path: Path) -> InputError:
    """The error for solids other than tetrahedra."""
    return InputError(
        f"'{path}' has cells of type {shape}. Mesh it with tetrahedra alone, or "
        "apply ParaView's filter Tetrahedralize and save the result as .vtu"
    )


def only_on_cells(name: str, path: Path) -> str:
    """The message for a user who asks for cell data."""
    return (
        f"'{path}' has {name} on its cells, and not at its nodes. Apply ParaView's filter "
        "Cell Data to Point Data, and save the result as .vtu"
    )


def _split_polygons(points: np.ndarray, polygons: np.ndarray, path: Path) -> np.ndarray:
    """Cut each polygon into a fan, from the corner that makes the smallest triangle largest."""
    count = polygons.shape[1]
    fan = np.column_stack([np.zeros(count - 2, int), segments(np.arange(1, count)[None])])
    smallest_areas = []
    for apex in range(count):
        corners = points[polygons[:, (fan + apex) % count]]
        sides = corners[:, :, 1:] - corners[:, :, :1]
        normals = np.cross(sides[:, :, 0], sides[:, :, 1])
        signed_areas = np.einsum("ptk,pk->pt", normals, normals.sum(axis=1))
        smallest_areas.append(signed_areas.min(axis=1))
    if (np.max(smallest_areas, axis=0) <= 0).any():
        raise InputError(
            f"'{path}' has polygons that cannot be cut into triangles from one corner. "
            "Apply ParaView's filter Tetrahedralize, and save the result as .vtu"
        )
    best_apex = np.argmax(smallest_areas, axis=0)
    places = (fan.ravel() + best_apex[:, None]) % count
    return np.take_along_axis(polygons, places, axis=1).reshape(-1, 3)


def _grouped(faces: list[Block]) -> list[Block]:
    """The blocks with a group for their name, and one for each of their tags."""
    tag_names = _tag_names(faces)
    has_one_numbering = len(tag_names) == 1 or set(tag_names) <= set(elements.TAG_NAMES)
    grouped = []
    for block in faces:
        groups = {block.name: np.arange(len(block.nodes))} if block.name else {}
        for name in tag_names:
            prefix = "" if has_one_numbering else f"{name}:"
            if name in block.data:
                by_tag = elements.groups_by_tag(block.data[name].ravel())
                groups |= {prefix + tag: members for tag, members in by_tag.items()}
        grouped.append(replace(block, groups=groups))
    return grouped


def _tag_names(face_blocks: list[Block]) -> list[str]:
    """The cell data that number groups of faces: known ones, or else any with whole numbers."""
    arrays = defaultdict(list)
    for block in face_blocks:
        for name, data in block.data.items():
            arrays[name].append(data)
    whole = [name for name in arrays if all(map(_is_column_of_whole_numbers, arrays[name]))]
    known = [name for name in elements.TAG_NAMES if name in whole]
    others = [name for name in whole if not name.startswith(_BOOKKEEPING)]
    integers = [name for name in others if arrays[name][0].dtype.kind != "f"]
    return known or integers or others


def _is_column_of_whole_numbers(data: np.ndarray) -> bool:
    return data.size == len(data) and bool((np.isfinite(data) & (data == data.round())).all())


def _add_node_sets(mesh: FileMesh, blocks: list[Block]) -> None:
    """Make parts of the named blocks of vertices. One whose name is taken gets `nodes:NAME`."""
    members = defaultdict(list)
    for block in blocks:
        if block.dim == 0 and block.name:
            members[block.name].append(block.nodes.ravel())
    of_nodes = replace(mesh, parts={})
    elements.add_node_groups(of_nodes, elements.joined(members))
    for name, faces in of_nodes.parts.items():
        if name not in mesh.parts:
            mesh.parts[name] = faces
        elif not _same_faces(faces, mesh.parts[name]):
            mesh.parts[f"nodes:{name}"] = faces


def _same_faces(first: np.ndarray, second: np.ndarray) -> bool:
    keys = [rows(np.sort(faces).astype(int)) for faces in (first, second)]
    return len(np.setxor1d(keys[0], keys[1])) == 0
