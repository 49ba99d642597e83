"""Meshes in Medit's text format, as Mmg, FreeFEM, CGAL and Gmsh write it."""

import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, assemble, groups_by_tag
from .number_lines import NumberLines, decoded, read_text, whole_numbers
from .simplices import FileMesh

_COMMENT_OR_STRING = re.compile(rb'#.*|"[^"]*"')
_KEYWORD = re.compile(rb"\s([A-Za-z]\w+)")
_SHAPES = {
    "Edges": ("line", 2),
    "EdgesP2": ("line", 3),
    "EdgesP3": ("line", 4),
    "EdgesP4": ("line", 5),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle", 6),
    "TrianglesP3": ("triangle", 10),
    "TrianglesP4": ("triangle", 15),
    "Quadrilaterals": ("quad", 4),
    "QuadrilateralsQ2": ("quad", 9),
    "Tetrahedra": ("tetra", 4),
    "TetrahedraP2": ("tetra", 10),
    "TetrahedraP3": ("tetra", 20),
    "TetrahedraP4": ("tetra", 35),
    "Pyramids": ("pyramid", 5),
    "Prisms": ("wedge", 6),
    "Pentahedra": ("wedge", 6),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
}
# Other keywords that list cells, or reorder their nodes. All the rest only guide a mesher.
_OTHER_CELLS = re.compile(r"\w+[PQ]\d(Ordering)?|Polygons|Polyhedra")


def read(path: Path) -> FileMesh:
    """Read a mesh, whose faces' reference numbers name its parts."""
    sections = _sections(path)
    texts = dict(sections)
    if "Vertices" not in texts or "Dimension" not in texts:
        raise EOFError("it has no Dimension or no Vertices")
    dim = int(texts["Dimension"])
    vertices = _table("Vertices", texts["Vertices"], width=dim + 1)
    points = vertices[:, :dim]
    if int(texts["MeshVersionFormatted"]) <= 1:  # this version has single precision
        points = points.astype(np.float32)

    blocks = []
    for name, text in sections:
        if name in _SHAPES:
            shape, node_count = _SHAPES[name]
            table = whole_numbers(_table(name, text, width=node_count + 1))
            blocks.append(Block(shape, table[:, :-1] - 1, groups_by_tag(table[:, -1])))
        elif _OTHER_CELLS.fullmatch(name):
            raise InputError(f"'{path}' has {name}. Save triangles or tetrahedra of order 1")
    mesh = assemble(path, points, blocks)
    mesh.values["medit:ref"] = vertices[:, dim].astype(int)
    return mesh


def _sections(path: Path) -> list[tuple[str, bytes]]:
    """Each keyword with the text that follows it."""
    text = _COMMENT_OR_STRING.sub(b"", read_text(path))
    _, *pieces = _KEYWORD.split(b"\n" + text)
    if b"MeshVersionFormatted" not in pieces[::2]:
        raise InputError(
            f"'{path}' is not a Medit mesh: it has no MeshVersionFormatted. Other formats with "
            "this suffix, such as MFEM's, are not read. Save it as a Gmsh .msh file"
        )
    return list(zip(map(decoded, pieces[::2]), pieces[1::2], strict=True))


def _table(name: str, text: bytes, width: int) -> np.ndarray:
    """The entries that follow their count. Lines may break anywhere."""
    values = NumberLines.parse(text).values
    if len(values) == 0 or len(values) - 1 < values[0] * width:
        raise EOFError(f"its {name} end early")
    if len(values) - 1 > values[0] * width:
        raise ValueError(f"it has more than the {values[0]:.0f} {name} that it announces")
    return values[1:].reshape(-1, width)
