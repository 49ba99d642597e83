"""The choice among the readers of mesh files."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...core.files.access import reading
from . import gmsh_file, meshio_file
from .simplices import FileMesh


@dataclass(frozen=True)
class _Reader:
    """How the files of one format are read."""

    suffixes: tuple[str, ...]  # in lower case
    read: Callable[[Path], FileMesh]
    way_out: str | None = None  # the advice if it fails on a file that may be sound


_GMSH = _Reader(gmsh_file.SUFFIXES, gmsh_file.read)
_MESHIO = _Reader((), meshio_file.read)
_READERS = [
    _GMSH,
]


def read_mesh(path: Path) -> FileMesh:
    """Read a mesh file on this rank alone."""
    reader = _reader_for(path)
    with reading(
        path,
        "mesh file",
        remedy="Give a mesh file, or interval:N, square:N or cube:N",
        way_out=reader.way_out,
    ):
        return reader.read(path)


def _reader_for(path: Path) -> _Reader:
    """The reader that lists the file's suffix, or else meshio if it knows that, or else Gmsh."""
    for reader in _READERS:
        if path.name.lower().endswith(reader.suffixes):
            return reader
    return _MESHIO if meshio_file.knows(path) else _GMSH
