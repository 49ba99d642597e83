"""Meshes from the `.node` and `.ele` files of TetGen and Triangle."""

import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, Numbering, assemble, groups_by_tag
from .number_lines import NumberLines, read_text
from .simplices import FileMesh

_COMMENT = re.compile(rb"#.*")
_FACE_FILES = {2: (".edge", "line"), 3: (".face", "triangle")}
_CELL_SHAPES = {3: "triangle", 6: "triangle", 4: "tetra", 10: "tetra"}


def read(path: Path) -> FileMesh:
    """Read the files that have the stem of `path`. The markers of the faces name the parts."""
    (_, dim, attribute_count, has_markers), node_lines = _entries(path.with_suffix(".node"))
    nodes = Numbering(node_lines.column(0), "node")
    (_, node_count, *_), cell_lines = _entries(path.with_suffix(".ele"))
    if dim not in _FACE_FILES or node_count not in _CELL_SHAPES:
        raise ValueError(f"it has cells with {node_count} nodes in {dim} dimensions")
    blocks = [Block(_CELL_SHAPES[node_count], nodes.positions(cell_lines.integers(1, node_count)))]

    suffix, face_shape = _FACE_FILES[dim]
    if path.with_suffix(suffix).is_file():
        (_, has_face_markers, *_), lines = _entries(path.with_suffix(suffix))
        if has_face_markers:
            # TetGen lists the middle nodes of a face of second order before its marker.
            markers = lines.column(1 + (6 if node_count == 10 else dim))
            groups = groups_by_tag(markers, names={0: []})  # 0 marks the inner faces
            blocks.append(Block(face_shape, nodes.positions(lines.integers(1, dim)), groups))

    mesh = assemble(path, node_lines.floats(1, dim), blocks)
    names = [f"tetgen:attr{index + 1}" for index in range(attribute_count)]
    names += ["tetgen:ref"] if has_markers else []
    mesh.values.update(zip(names, node_lines.floats(1 + dim, len(names)).T, strict=True))
    return mesh


def _entries(path: Path) -> tuple[np.ndarray, NumberLines]:
    """The four numbers of a file's header, of which the first is a count, and that many lines."""
    if not path.is_file():
        raise InputError(f"the mesh needs the file '{path}' too, which is missing. Copy it there")
    lines = NumberLines.parse(_COMMENT.sub(b"", read_text(path)))
    header = lines.first(1, f"header in '{path.name}'").padded(0, 4)[0].astype(int)
    return header, lines[1:].first(header[0], f"lines in '{path.name}'")
