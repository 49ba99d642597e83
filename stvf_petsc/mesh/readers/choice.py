"""The choice among the readers of mesh files."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...core.files.access import reading
from ...core.files.text import plain_bytes
from . import (
    cgns_file,
    exodus_file,
    gmsh_file,
    kratos_file,
    med_file,
    medit_file,
    meshio_file,
    nastran_file,
    netgen_file,
    polygon_files,
    su2_file,
    tetgen_file,
    unv_file,
)
from .abaqus import deck
from .simplices import FileMesh
from .vtk_files import hdf as vtk_hdf
from .vtk_files import xml_file as vtk_xml
from .xdmf import grids as xdmf


@dataclass(frozen=True)
class _Reader:
    """How the files of one format are read."""

    suffixes: tuple[str, ...]  # in lower case
    read: Callable[[Path], FileMesh]
    way_out: str | None = None  # the advice if it fails on a file that may be sound


_HEAD_BYTES = 2**16  # in which a file's header is looked for
_COPY_OR_CONVERT = "If it is truncated, copy it again. Otherwise, save the mesh as a Gmsh .msh file"
_GMSH = _Reader(gmsh_file.SUFFIXES, gmsh_file.read)
_EXODUS = _Reader(exodus_file.SUFFIXES, exodus_file.read, exodus_file.WAY_OUT)
_MESHIO = _Reader((), meshio_file.read, _COPY_OR_CONVERT)
_READERS = [
    _GMSH,
    _Reader((".inp",), deck.read, _COPY_OR_CONVERT),
    _Reader((".med", ".rmed", ".mmed"), med_file.read, _COPY_OR_CONVERT),
    _Reader((".unv",), unv_file.read, _COPY_OR_CONVERT),
    _Reader((".vol", ".vol.gz"), netgen_file.read, _COPY_OR_CONVERT),
    _Reader((".mesh",), medit_file.read, _COPY_OR_CONVERT),
    _Reader((".su2",), su2_file.read, _COPY_OR_CONVERT),
    _Reader((".bdf", ".nas", ".fem"), nastran_file.read, _COPY_OR_CONVERT),
    _Reader((".cgns",), cgns_file.read, _COPY_OR_CONVERT),
    _Reader((".node", ".ele"), tetgen_file.read, _COPY_OR_CONVERT),
    _Reader((".mdpa",), kratos_file.read, _COPY_OR_CONVERT),
    _Reader((".obj",), polygon_files.read_obj, _COPY_OR_CONVERT),
    _Reader((".off",), polygon_files.read_off, _COPY_OR_CONVERT),
    _EXODUS,
    _Reader(vtk_xml.SUFFIXES, vtk_xml.read, vtk_xml.WAY_OUT),
    _Reader(vtk_hdf.SUFFIXES, vtk_hdf.read, vtk_xml.WAY_OUT),
    _Reader(xdmf.SUFFIXES, xdmf.read, xdmf.WAY_OUT),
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
    if exodus_file.has_numbered_name(path):
        return _EXODUS
    return _MESHIO if meshio_file.knows(path) else _GMSH


def is_mesh_file(path: Path) -> bool:
    """Whether a reader knows the file's suffix, or the file has the header of a Gmsh mesh."""
    if _reader_for(path) is not _GMSH or path.suffix.lower() in gmsh_file.SUFFIXES:
        return True
    with path.open("rb") as file:
        return b"$MeshFormat" in plain_bytes(file.read(_HEAD_BYTES))
