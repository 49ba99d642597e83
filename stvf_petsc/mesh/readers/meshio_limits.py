"""What meshio would drop or misread in a file without an error."""

import re
from collections.abc import Callable
from pathlib import Path

from ...core.errors import InputError
from ...core.files import hdf5
from .number_lines import read_text

_TECPLOT_ZONE = re.compile(rb"^[ \t]*ZONE\b", re.MULTILINE | re.IGNORECASE)
_PLY_FACE_PROPERTIES = re.compile(rb"element face .*\n((?:(?:property|comment) .*\n)*)")
_PERMAS_HIGHER_ORDER = re.compile(rb"TYPE *= *(TET10|(?:LOADA|PLOTA|TRIMS|QUAMS)[689]|FLA3|PLOTL3)")
_PERMAS_SET = re.compile(rb"\$[EN]SET")
_DOLFIN_MESH = re.compile(rb"<mesh\s")
_STL_HEADER_BYTES = 84  # the last four have the number of facets
_STL_FACET_BYTES = 50
_SAVE_AS_MSH = "Save the mesh as a Gmsh .msh file"


def check(path: Path) -> list[str]:
    """Refuse a file that meshio would get wrong, and return notes on what it leaves out."""
    check_format = _CHECKS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    return check_format(path) if check_format else []


def is_binary_stl(path: Path) -> bool:
    """Only its size tells, because the header of a binary file may start as a text does."""
    with path.open("rb") as file:
        header = file.read(_STL_HEADER_BYTES)
    facets = int.from_bytes(header[-4:], "little")
    return path.stat().st_size == _STL_HEADER_BYTES + facets * _STL_FACET_BYTES


def _check_tecplot(path: Path) -> list[str]:
    zones = len(_TECPLOT_ZONE.findall(read_text(path)))
    if zones == 0:
        raise InputError(
            f"'{path}' is not a Tecplot mesh in text form: it has no ZONE. Rename Nastran's bulk "
            "data to .bdf, and save any other mesh as a Gmsh .msh file"
        )
    if zones > 1:
        raise InputError(f"'{path}' has {zones} zones. Save the mesh as a single zone")
    return []


def _check_stl(path: Path) -> list[str]:
    if is_binary_stl(path):
        return []
    text = read_text(path).lower()
    if b"\0" in text:
        raise EOFError("its size does not match its number of facets")
    if text.rfind(b"endsolid") <= text.rfind(b"endfacet"):
        raise EOFError("it has no final 'endsolid'")
    return []


def _check_ply(path: Path) -> list[str]:
    header, _, _ = path.read_bytes().partition(b"end_header")
    properties = _PLY_FACE_PROPERTIES.search(header)
    if b"format binary" in header and properties and properties[1].count(b"property") > 1:
        raise InputError(
            f"'{path}' is binary, and has colours or other data on its faces. Save it without "
            "them, or as ASCII"
        )
    return []


def _check_permas(path: Path) -> list[str]:
    text = read_text(path).upper()
    if higher_order := _PERMAS_HIGHER_ORDER.search(text):  # meshio takes middle nodes for corners
        raise InputError(f"'{path}' has {higher_order[1].decode()} elements. {_SAVE_AS_MSH}")
    return [f"'{path}' has sets; they are not made parts"] if _PERMAS_SET.search(text) else []


def _check_moab(path: Path) -> list[str]:
    with hdf5.open_file(path) as file:
        if file["tstt/nodes/coordinates"].attrs.get("start_id", 1) != 1:
            raise InputError(f"'{path}' does not number its nodes from 1. {_SAVE_AS_MSH}")
        if "tstt/sets/list" in file:
            return [f"'{path}' has sets; they are not made parts"]
    return []


def _check_dolfin(path: Path) -> list[str]:
    if not _DOLFIN_MESH.search(read_text(path)):
        raise InputError(f"'{path}' is not a mesh in DOLFIN's XML format. {_SAVE_AS_MSH}")
    markers = path.with_name(f"{path.stem}_facet_region.xml")
    if markers.exists():
        return [f"the markers in '{markers}' are not made parts. {_SAVE_AS_MSH} to have them"]
    return []


_CHECKS: dict[str, Callable[[Path], list[str]]] = {
    ".dat": _check_tecplot,
    ".tec": _check_tecplot,
    ".stl": _check_stl,
    ".ply": _check_ply,
    ".dato": _check_permas,
    ".post": _check_permas,
    ".h5m": _check_moab,
    ".xml": _check_dolfin,
}
