"""Meshes from the OBJ and OFF files of modelling programs."""

import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, assemble
from .number_lines import NumberLines, read_text
from .piece import polygon_shape
from .simplices import FileMesh

_COMMENT = re.compile(rb"#.*")
_OFF_HEADER = re.compile(rb"\s*(?:ST)?C?N?OFF")
_OBJ_STATEMENT = re.compile(rb"\n[ \t]*([vf])[ \t](.*)")
_OBJ_FREE_FORM = re.compile(rb"\n[ \t]*surf[ \t]")
_TEXTURE_AND_NORMAL = re.compile(rb"/\S*")


def read_off(path: Path) -> FileMesh:
    """Read the vertices and faces, without their colours and normals."""
    text = _text(path)
    header = _OFF_HEADER.match(text)
    if not header:
        raise ValueError("it does not start with OFF")
    lines = NumberLines.parse(text[header.end() :])
    vertex_count, face_count = lines.first(1, "header").integers(0, 2)[0]
    points = lines[1:].first(vertex_count, "vertices").floats(0, 3)
    faces = lines[1 + vertex_count :].first(face_count, "faces")
    blocks = [
        Block(_shape(count), alike.integers(1, count))
        for count, alike in faces.split_by(faces.column(0))
    ]
    return assemble(path, points, blocks)


def read_obj(path: Path) -> FileMesh:
    """Read the vertices and faces of all objects, without their textures and normals."""
    text = b"\n" + _text(path).replace(b"\\\n", b" ")
    if _OBJ_FREE_FORM.search(text):
        raise InputError(f"'{path}' has free-form surfaces. Export them as triangles")
    statements = _OBJ_STATEMENT.findall(text)
    letters = np.array([letter for letter, _ in statements], "S1")
    data = b"\n".join(numbers for _, numbers in statements)
    lines = NumberLines.parse(_TEXTURE_AND_NORMAL.sub(b"", data))
    if len(lines) < len(statements):
        raise EOFError("a vertex or a face has no numbers")
    is_vertex = letters == b"v"
    earlier_vertices = np.cumsum(is_vertex)
    is_face = letters == b"f"
    blocks = []
    for count, alike in lines[is_face].split_by(lines.lengths[is_face]):
        numbers = alike.integers(0, count)
        # A negative number counts back from the last vertex before the face.
        ends = earlier_vertices[is_face & (lines.lengths == count), None]
        blocks.append(Block(_shape(count), np.where(numbers < 0, ends + numbers, numbers - 1)))
    return assemble(path, lines[is_vertex].floats(0, 3), blocks)


def _text(path: Path) -> bytes:
    return _COMMENT.sub(b"", read_text(path))


def _shape(corner_count: int) -> str:
    if corner_count < 3:
        raise EOFError(f"a face has only {corner_count} corners")
    return polygon_shape(corner_count)
