"""Meshes from I-DEAS universal files, as Salome, NX and Gmsh write them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, Numbering, add_node_groups, assemble, ends_first, joined
from .number_lines import NumberLines, decoded, read_text, whole_numbers
from .piece import groups_in_order, record_starts
from .simplices import FileMesh

_DELIMITER = re.compile(rb"\n {0,4}-1[ \t]*(?=\n)")
_NODES = {b"2411", b"781"}
_ELEMENTS = b"2412"
_GROUPS = {b"2435", b"2452", b"2467", b"2477"}
_OTHER_GROUPS = {b"752", b"2417", b"2429", b"2430", b"2432"}
_NODE_COLUMNS = 7  # the number, two coordinate systems, a colour, and x, y and z
_HEADER_COLUMNS = 6  # of an element: its number, type, properties, material, colour and node count
_BEAM_COLUMNS = 3  # a beam's orientation and cross sections, which come before its nodes
_MEMBER_COLUMNS = 4
_NODE_MEMBER = 7
_ELEMENT_MEMBER = 8

_BEAMS = {11, 21, 22, 23, 24, 25, 31, 32}
# Plane stress, plane strain, plates, membranes, axisymmetric solids and shells, by the last digit.
_SURFACE_FAMILIES = range(40, 100, 10)
_SURFACES = {1: "triangle", 2: "triangle", 4: "quad", 5: "quad"}
_SHAPES = {
    **dict.fromkeys(_BEAMS, "line"),
    **{family + last: shape for family in _SURFACE_FAMILIES for last, shape in _SURFACES.items()},
    111: "tetra",
    118: "tetra",
    112: "wedge",
    113: "wedge",
    115: "hexahedron",
    116: "hexahedron",
    161: "vertex",
    312: "pyramid",
}
# An element of second order has its middle nodes between its corners.
_CORNERS_FIRST = {
    ("triangle", 6): [0, 2, 4, 1, 3, 5],
    ("quad", 8): [0, 2, 4, 6, 1, 3, 5, 7],
    ("tetra", 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
}


def read(path: Path) -> FileMesh:
    """Read a mesh, whose groups of faces or of nodes become its parts."""
    datasets = _datasets(path)
    node_table = _numbers(datasets, _NODES).values
    if len(node_table) % _NODE_COLUMNS:
        raise EOFError("its last node is incomplete")
    node_table = node_table.reshape(-1, _NODE_COLUMNS)
    points = node_table[:, -3:]
    nodes = Numbering(whole_numbers(node_table[:, 0]), "node")
    node_groups, element_groups = _groups(datasets)

    blocks = []
    for records in _element_records(_numbers(datasets, {_ELEMENTS}), path):
        shape = _SHAPES[records[0, 1]]
        node_count = records[0, _HEADER_COLUMNS - 1]
        positions = nodes.positions(records[:, -node_count:])
        positions = positions[:, _CORNERS_FIRST.get((shape, node_count), slice(None))]
        if shape == "line" and node_count == 3:
            positions = ends_first(points, positions)
        elements = Numbering(records[:, 0], "element")
        groups = {name: elements.known_positions(some) for name, some in element_groups.items()}
        blocks.append(Block(shape, positions, groups=groups))
    mesh = assemble(path, points, blocks)
    add_node_groups(mesh, {name: nodes.known_positions(some) for name, some in node_groups.items()})
    for number, _ in datasets:
        if number in _OTHER_GROUPS:
            mesh.notes.append(f"'{path}' has groups in the dataset {int(number)}; they are ignored")
    return mesh


def _datasets(path: Path) -> list[tuple[bytes, bytes]]:
    """The number and the text of each dataset. A line with -1 opens it, and another closes it."""
    pieces = _DELIMITER.split(b"\n" + read_text(path) + b"\n")
    if len(pieces) % 2 == 0 or pieces[-1].strip():
        raise EOFError("its last dataset has no end")
    datasets = [piece.lstrip().partition(b"\n") for piece in pieces[1::2]]
    return [(number.strip(), text) for number, _, text in datasets]


def _numbers(datasets: list[tuple[bytes, bytes]], wanted: set[bytes]) -> NumberLines:
    return NumberLines.parse(b"\n".join(text for number, text in datasets if number in wanted))


def _element_records(lines: NumberLines, path: Path) -> Iterator[np.ndarray]:
    """For each type of element, a row with all numbers of each element."""
    values = whole_numbers(lines.values)
    # The type and the length of an element, if one started at each place.
    kinds = np.roll(values, -1)
    node_counts = np.roll(values, 1 - _HEADER_COLUMNS)
    lengths = _HEADER_COLUMNS + _BEAM_COLUMNS * np.isin(kinds, list(_BEAMS)) + node_counts
    starts = record_starts(lengths)
    for alike in groups_in_order(kinds[starts], lengths[starts]):
        first = starts[alike[0]]
        if kinds[first] not in _SHAPES:
            raise InputError(
                f"'{path}' has elements with the descriptor {kinds[first]}, which is not "
                "supported. Save only triangles or tetrahedra of order 1 or 2, and their faces"
            )
        if node_counts[first] < 1 or starts[alike[-1]] + lengths[first] > len(values):
            raise EOFError("an element is incomplete")
        yield values[starts[alike, None] + np.arange(lengths[first])]


def _groups(
    datasets: list[tuple[bytes, bytes]],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The numbers of the nodes in each group, and those of the elements."""
    nodes = defaultdict(list)
    elements = defaultdict(list)
    for lines in [text.splitlines() for number, text in datasets if number in _GROUPS]:
        start = 0
        while start + 1 < len(lines):
            number, *_, count = map(int, lines[start].split())
            name = decoded(lines[start + 1]).strip() or str(number)
            end = start + 2 + (max(count, 0) + 1) // 2  # a line has two members
            members = NumberLines.parse(b"\n".join(lines[start + 2 : end])).values
            kinds, numbers, _, _ = whole_numbers(members).reshape(-1, _MEMBER_COLUMNS).T
            nodes[name].append(numbers[kinds == _NODE_MEMBER])
            elements[name].append(numbers[kinds == _ELEMENT_MEMBER])
            start = end
    return joined(nodes), joined(elements)
