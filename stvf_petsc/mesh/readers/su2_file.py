"""Meshes in the format of SU2."""

import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, assemble
from .number_lines import NumberLines, decoded, read_text
from .simplices import FileMesh

_COMMENT = re.compile(rb"%.*")
_SETTING = re.compile(rb"\n[ \t]*([A-Z]\w+)[ \t]*=(.*)")
# The shape and the number of nodes for each of VTK's numbers. Gmsh writes those of second order.
_TYPES = {
    1: ("vertex", 1),
    3: ("line", 2),
    5: ("triangle", 3),
    9: ("quad", 4),
    10: ("tetra", 4),
    12: ("hexahedron", 8),
    13: ("wedge", 6),
    14: ("pyramid", 5),
    21: ("line", 3),
    22: ("triangle", 6),
    23: ("quad", 8),
    24: ("tetra", 10),
    28: ("quad", 9),
}


def read(path: Path) -> FileMesh:
    """Read a mesh of one zone. Its markers become parts, under their names and their numbers."""
    _, *pieces = _SETTING.split(b"\n" + _COMMENT.sub(b"", read_text(path)))
    names = list(map(decoded, pieces[::3]))
    values = [decoded(value).strip() for value in pieces[1::3]]
    settings = dict(zip(names, values, strict=True))
    _check_settings(path, names, settings)

    markers = [value for name, value in zip(names, values, strict=True) if name == "MARKER_TAG"]
    blocks = []
    marker = ""
    marker_number = 0
    for name, value, text in zip(names, values, pieces[2::3], strict=True):
        if name == "NPOIN":
            lines = NumberLines.parse(text).first(_count(value), "points")
            points = lines.floats(0, _count(settings["NDIME"]))
        elif name == "NELEM":
            blocks += _blocks(text, _count(value), groups=[])
        elif name == "MARKER_TAG":
            marker = value
            marker_number = int(value) if value.isdecimal() else marker_number + 1
        elif name == "MARKER_ELEMS":
            is_taken = str(marker_number) in markers
            groups = [marker] if is_taken else [marker, str(marker_number)]
            blocks += _blocks(text, _count(value), groups)
    return assemble(path, points, blocks)


def _check_settings(path: Path, names: list[str], settings: dict[str, str]) -> None:
    if (zones := names.count("NELEM")) > 1:
        raise InputError(f"'{path}' has {zones} zones. Save the one that you want in its own file")
    for name in "NDIME", "NELEM", "NPOIN":
        if name not in settings:
            raise EOFError(f"it has no line {name}=")
    markers = _count(settings.get("NMARK", "0"))
    if names.count("MARKER_ELEMS") < markers:
        raise EOFError(f"it has only {names.count('MARKER_ELEMS')} of its {markers} markers")


def _count(value: str) -> int:
    """The first number after an equals sign."""
    if not value:
        raise EOFError("a count is missing")
    return int(value.split()[0])


def _blocks(text: bytes, count: int, groups: list[str]) -> list[Block]:
    """The elements of one list, all of which belong to the `groups`."""
    lines = NumberLines.parse(text).first(count, "elements")
    types = lines.column(0)
    blocks = []
    for number in np.unique(types):
        if number not in _TYPES:
            raise ValueError(f"it has elements of type {number}")
        shape, node_count = _TYPES[number]
        nodes = lines[types == number].integers(1, node_count)
        blocks.append(Block(shape, nodes, dict.fromkeys(groups, np.arange(len(nodes)))))
    return blocks
