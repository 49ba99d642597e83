"""Meshes from Netgen's `.vol` files."""

import re
from pathlib import Path

import numpy as np

from .elements import Block, assemble, groups_by_tag
from .number_lines import NumberLines, decoded, read_text
from .simplices import FileMesh

_COMMENT = re.compile(rb"\n[ \t]*(?:#|surf1\s).*")  # old files have one title without a #
_SECTION = re.compile(rb"\n[ \t]*([a-z]\w+)[ \t]*(?=\n)")
_NAME_LINE = re.compile(rb"^[ \t]*(\d+)[ \t]+(\S.*?)[ \t]*$", re.MULTILINE)
_UNNAMED = "default"
_SURFACE_SHAPES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUME_SHAPES = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    13: "pyramid",
    6: "wedge",
    12: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
}
_MIRRORED_CORNERS = [0, 2, 1, 3]  # Netgen's tetrahedra are left-handed
_SEGMENT_COLUMNS = 12  # of the section edgesegmentsgi2
_NAME_SECTIONS = {1: "bcnames", 2: "cd2names", 3: "cd3names"}  # by codimension


def read(path: Path) -> FileMesh:
    """Read a mesh, whose boundary conditions become its parts."""
    file = _Sections(path)
    points = file.lines("points").padded(0, 3)
    blocks = [*file.volumes(), *file.surfaces(), file.segments(), file.vertices()]
    mesh = assemble(path, points, blocks)
    if len(file.lines("identifications")) > 0:
        mesh.notes.append(f"'{path}' is periodic; that is ignored, and its sides are boundary")
    if "curvedelements" in file.texts:
        mesh.notes.append(f"'{path}' has curved cells; only their corners are used")
    return mesh


class _Sections:
    """The sections of a file. Each has a line with its name, and then a count and the entries."""

    def __init__(self, path: Path) -> None:
        # After its end, the mesh may have the geometry.
        text, _, _ = read_text(path).partition(b"\nendmesh")
        _, *pieces = _SECTION.split(_COMMENT.sub(b"", b"\n" + text + b"\n"))
        self.texts = dict(zip(map(decoded, pieces[::2]), pieces[1::2], strict=True))
        if "mesh3d" not in self.texts:
            raise ValueError("it lacks the line 'mesh3d' of a Netgen mesh")
        if "points" not in self.texts:
            raise EOFError("it ends before its points")
        self._dim = int(self.texts.get("dimension", b"3"))

    def lines(self, *names: str) -> NumberLines:
        """The entries of the section that has one of these names."""
        name = next((name for name in names if name in self.texts), "")
        lines = NumberLines.parse(self.texts.get(name, b"0"))
        count = lines.first(1, f"lines of {name}")[:1].column(0)[0]
        if name == "edgesegmentsgi2" and len(lines.values) == 1 + count * _SEGMENT_COLUMNS:
            starts = np.arange(1, len(lines.values), _SEGMENT_COLUMNS)  # old files break the lines
            return NumberLines(lines.values, starts, np.full(count, _SEGMENT_COLUMNS))
        return lines[1:].first(count, name)

    def volumes(self) -> list[Block]:
        lines = self.lines("volumeelements")
        blocks = []
        for count, alike in lines.split_by(lines.column(1)):
            nodes = alike.integers(2, count) - 1
            nodes[:, : len(_MIRRORED_CORNERS)] = nodes[:, _MIRRORED_CORNERS]
            blocks.append(Block(_shape(_VOLUME_SHAPES, count), nodes))
        return blocks

    def surfaces(self) -> list[Block]:
        lines = self.lines("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")
        return [
            Block(
                shape=_shape(_SURFACE_SHAPES, count),
                nodes=alike.integers(5, count) - 1,
                groups=self._groups(alike.column(1), dim=2),
            )
            for count, alike in lines.split_by(lines.column(4))
        ]

    def segments(self) -> Block:
        if "edgesegmentsgi3" in self.texts:
            lines = self.lines("edgesegmentsgi3")
            return Block("line", lines.integers(0, 2) - 1, self._groups(lines.column(6) + 1, dim=1))
        lines = self.lines("edgesegments", "edgesegmentsgi", "edgesegmentsgi2")
        tags = lines.column(0)
        if self._dim == 3:  # there the first column has the face, and a later one the edge
            edges = lines.padded(8, 1)[:, 0]
            tags = edges if edges.all() else tags
        return Block("line", lines.integers(2, 2) - 1, self._groups(tags, dim=1))

    def vertices(self) -> Block:
        lines = self.lines("pointelements")
        return Block("vertex", lines.integers(0, 1) - 1, self._groups(lines.column(1), dim=0))

    def _groups(self, tags: np.ndarray, dim: int) -> dict[str, np.ndarray]:
        """The elements of dimension `dim` under their names, and unnamed ones under their tags."""
        section = _NAME_SECTIONS.get(self._dim - dim, "")
        names = {}
        for number, name in _NAME_LINE.findall(self.texts.get(section, b"")):
            names[int(number)] = [decoded(name)]
            if decoded(name) == _UNNAMED:
                names[int(number)].append(decoded(number))
        return groups_by_tag(tags, names)


def _shape(shapes: dict[int, str], node_count: int) -> str:
    if node_count not in shapes:
        raise ValueError(f"it has elements with {node_count} nodes")
    return shapes[node_count]
