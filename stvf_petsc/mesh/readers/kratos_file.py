"""Meshes from the `.mdpa` files of Kratos."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from .elements import Block, Numbering, add_node_groups, assemble, joined
from .number_lines import NumberLines, decoded, read_text, whole_numbers
from .simplices import FileMesh

_COMMENT = re.compile(rb"//.*")
_BRACKET = re.compile(rb"\n[ \t]*(Begin|End)[ \t]+(\w+)(.*)")
_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad", 6: "triangle", 8: "quad", 9: "quad"}
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 20: "hexahedron"}
_SURFACE_NAME = re.compile("2D|Triangle|Quadrilateral|Shell|Membrane|Surface")
_LINE_NAME = re.compile("Line(?!ar)|Truss|Beam|Cable")
_SOLID_NAME = re.compile("Tetrahedr|Hexahedr|Prism|Pyramid")


def read(path: Path) -> FileMesh:
    """Read a mesh. The conditions of each SubModelPart, or else its nodes, become a part."""
    lists, members = _sections(path)
    node_lines = NumberLines.parse(b"".join(text for kind, _, text in lists if kind == "Nodes"))
    nodes = Numbering(node_lines.column(0), "node")
    points = node_lines.floats(1, 3)

    blocks = []
    for kind, type_name, text in lists:
        if kind == "Nodes":
            continue
        lines = NumberLines.parse(text)
        first_node = 1 if kind == "Geometries" else 2  # the others have a property before it
        for length, alike in lines.split_by(lines.lengths):
            positions = nodes.positions(alike.integers(first_node, length - first_node))
            numbering = Numbering(alike.column(0), "element")
            groups = {name: numbering.known_positions(some) for name, some in members[kind].items()}
            blocks.append(Block(_shape(kind, type_name, points, positions), positions, groups))
    mesh = assemble(path, points, blocks)
    node_groups = {name: nodes.known_positions(some) for name, some in members["Nodes"].items()}
    add_node_groups(mesh, node_groups)
    return mesh


def _sections(path: Path) -> tuple[list[tuple[str, str, bytes]], dict[str, dict[str, np.ndarray]]]:
    """The kind, type and text of each list, and for each kind the numbers in each SubModelPart."""
    _, *pieces = _BRACKET.split(b"\n" + _COMMENT.sub(b"", read_text(path)))
    if pieces[::4].count(b"Begin") > pieces[::4].count(b"End"):
        raise EOFError("its last section has no End")
    lists = []
    members: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    open_parts: list[str] = []
    for start in range(0, len(pieces), 4):
        bracket, kind, name = (decoded(piece).strip() for piece in pieces[start : start + 3])
        text = pieces[start + 3]
        if kind == "SubModelPart":
            open_parts = [*open_parts, name] if bracket == "Begin" else open_parts[:-1]
        elif bracket == "Begin" and kind in ("Nodes", "Elements", "Conditions", "Geometries"):
            lists.append((kind, name, text))
        elif bracket == "Begin" and re.fullmatch("SubModelPart(Nodes|Conditions|Geometries)", kind):
            numbers = whole_numbers(NumberLines.parse(text).values)
            for depth in range(len(open_parts)):  # the parts around it have these members too
                part = ".".join(open_parts[: depth + 1])
                members[kind.removeprefix("SubModelPart")][part].append(numbers)
    return lists, defaultdict(dict, {kind: joined(parts) for kind, parts in members.items()})


def _shape(kind: str, type_name: str, points: np.ndarray, nodes: np.ndarray) -> str:
    """The shape of some elements. Every application of Kratos has its own names for them."""
    node_count = nodes.shape[1]
    is_face = kind == "Conditions" and not _SOLID_NAME.search(type_name)
    is_edge = is_face and "2D" in type_name and not re.search("Triangle|Quadril", type_name)
    if node_count > 1 and (is_edge or _LINE_NAME.search(type_name)):
        return "line"
    is_flat = not np.ptp(points[nodes.ravel()], axis=0).all()
    is_surface = is_face or is_flat or _SURFACE_NAME.search(type_name)
    shapes = _SHAPES if is_surface else _SHAPES | _SOLIDS
    if node_count not in shapes:
        raise ValueError(f"it has elements of type {type_name} with {node_count} nodes")
    return shapes[node_count]
