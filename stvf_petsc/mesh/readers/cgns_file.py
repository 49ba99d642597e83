"""Meshes from CGNS files that are stored as HDF5."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.files import hdf5
from . import meshio_file
from .elements import Block, add_node_groups, assemble, joined
from .number_lines import decoded
from .piece import record_starts
from .simplices import FileMesh

_ADF_SIGNATURE = b"ADF Database"
_HEAD_BYTES = 32
_MIXED = 20
# The shape and the number of nodes of each value of ElementType_t.
_TYPES = {
    2: ("vertex", 1),
    3: ("line", 2),
    4: ("line", 3),
    5: ("triangle", 3),
    6: ("triangle", 6),
    7: ("quad", 4),
    8: ("quad", 8),
    9: ("quad", 9),
    10: ("tetra", 4),
    11: ("tetra", 10),
    12: ("pyramid", 5),
    14: ("wedge", 6),
    17: ("hexahedron", 8),
    24: ("line", 4),
    26: ("triangle", 10),
    30: ("tetra", 20),
}
_NODE_COUNTS = np.array([_TYPES.get(number, ("", 0))[1] for number in range(max(_TYPES) + 2)])


def read(path: Path) -> FileMesh:
    """Read the file's only zone. Its sections of faces, conditions and families become parts."""
    with path.open("rb") as raw:
        if _ADF_SIGNATURE in raw.read(_HEAD_BYTES):
            raise InputError(f"'{path}' is a CGNS file of type ADF. Convert it with `adf2hdf`")
    with hdf5.open_file(path) as file:
        if bases := _children(file, "CGNSBase_t"):
            return _read_zone(path, _only_zone(path, bases))
    return meshio_file.read(path)  # it writes a layout of its own, without labels


def _only_zone(path: Path, bases: dict[str, Any]) -> Any:
    zones = [zone for base in bases.values() for zone in _children(base, "Zone_t").values()]
    if len(zones) != 1:
        raise InputError(f"'{path}' has {len(zones)} zones. Save the mesh as a single zone")
    if _text(zones[0]["ZoneType"]) != "Unstructured":
        raise InputError(f"'{path}' holds a structured grid. Save it as an unstructured mesh")
    return zones[0]


def _read_zone(path: Path, zone: Any) -> FileMesh:
    grid = zone["GridCoordinates"]
    axes = [f"Coordinate{axis}" for axis in "XYZ" if f"Coordinate{axis}" in grid]
    if "CoordinateX" not in axes:
        raise InputError(f"'{path}' has curvilinear coordinates. Save it with Cartesian ones")
    points = np.column_stack([_data(grid[axis]) for axis in axes])
    node_groups, element_groups = _conditions(zone)

    blocks = []
    sections = _children(zone, "Elements_t")
    for name in sorted(sections, key=lambda name: _data(sections[name]["ElementRange"])[0]):
        for block, numbers in _blocks(path, sections[name]):
            block.groups[name] = np.arange(len(numbers))
            for group, members in element_groups.items():
                block.groups[group] = np.flatnonzero(np.isin(numbers, members))
            blocks.append(block)
    mesh = assemble(path, points, blocks)
    add_node_groups(mesh, {name: numbers - 1 for name, numbers in node_groups.items()})
    if _children(zone, "ZoneGridConnectivity_t"):
        mesh.notes.append(
            f"'{path}' joins sides of its zone; that is ignored, and they are boundary"
        )
    return mesh


def _blocks(path: Path, section: Any) -> Iterator[tuple[Block, np.ndarray]]:
    """The elements of each type in a section, with their numbers."""
    first, last = _data(section["ElementRange"])
    numbers = np.arange(first, last + 1)
    listed = _data(section["ElementConnectivity"])
    section_type = _data(section)[0]
    if section_type != _MIXED:
        shape, node_count = _type(path, section_type)
        yield Block(shape, listed.reshape(len(numbers), node_count) - 1), numbers
        return
    # Each element has its type before its nodes. An unknown type is refused below.
    starts = record_starts(1 + _NODE_COUNTS.take(listed, mode="clip"))
    for number in dict.fromkeys(listed[starts].tolist()):
        shape, node_count = _type(path, number)
        is_alike = listed[starts] == number
        nodes = listed[starts[is_alike, None] + 1 + np.arange(node_count)]
        yield Block(shape, nodes - 1), numbers[is_alike]


def _type(path: Path, number: int) -> tuple[str, int]:
    if number not in _TYPES:
        raise InputError(
            f"'{path}' has elements of CGNS's type {number}, such as polyhedra or cells of a high "
            "order. Mesh it with triangles or tetrahedra of order 1 or 2"
        )
    return _TYPES[number]


def _conditions(zone: Any) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The numbers of the nodes in each boundary condition and family, and those of the elements."""
    nodes: dict[str, list[np.ndarray]] = defaultdict(list)
    elements: dict[str, list[np.ndarray]] = defaultdict(list)
    for name, condition in _children(zone.get("ZoneBC", {}), "BC_t").items():
        location = _text(condition["GridLocation"]) if "GridLocation" in condition else "Vertex"
        for listing in {"PointList", "PointRange", "ElementList", "ElementRange"} & set(condition):
            numbers = _data(condition[listing])
            if listing.endswith("Range"):
                numbers = np.arange(numbers[0], numbers[1] + 1)
            groups = nodes if location == "Vertex" and listing.startswith("Point") else elements
            for group in dict.fromkeys([name, *_families(condition, base=zone.parent)]):
                groups[group].append(numbers)
    return joined(nodes), joined(elements)


def _families(condition: Any, base: Any) -> Iterator[str]:
    """The condition's family, and those that it is in. Gmsh keeps its physical names there."""
    for family in map(_text, _children(condition, "FamilyName_t").values()):
        yield family
        yield from map(_text, _children(base.get(family, {}), "FamilyName_t").values())


def _children(node: Any, label: str) -> dict[str, Any]:
    return {
        name: child for name, child in node.items() if child.attrs.get("label") == label.encode()
    }


def _data(node: Any) -> np.ndarray:
    return node[" data"][()].ravel()


def _text(node: Any) -> str:
    return decoded(_data(node).tobytes()).strip("\0 ")
