"""Meshes in the formats that have no reader of their own here, through meshio."""

import io
import locale
import re
import signal
import string
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.files.text import BYTE_ORDER_MARKS
from . import meshio_limits
from .elements import TAG_NAMES, Block, assemble, groups_by_tag
from .number_lines import decoded, read_text
from .simplices import FileMesh

_TEXT_FORMATS = ".avs", ".inp", ".dat", ".tec", ".dato", ".post", ".gz", ".wkt"
_BLANK_LINE = re.compile(r"\n[ \t]*(?=\n)|(?<=\n)[ \t]+\Z")
# What meshio prints when it passes over a section of a binary Medit file. Only cells matter.
_SKIPPED_SECTION = re.compile(r"meshio doesn't know Gmf(\w+) type")
_MEDIT_CELLS = re.compile(
    r"(Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra)[PQ]\d"
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
# The processor time that a reader gets for a small file, and again for each megabyte. Less would
# report a truncated file sooner, but might give up on a whole one.
_SECONDS = 5.0


def knows(path: Path) -> bool:
    """Whether meshio has a reader for a file of this name."""
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))


def read(path: Path, file_format: str | None = None) -> FileMesh:
    """Read the cells of the highest dimension, the sets of their faces, and the data at nodes.

    `file_format` is meshio's name of the format, if the suffix does not tell it.
    """
    notes = meshio_limits.check(path)
    source, remarks = _read_quietly(path, file_format)
    notes += _notes(path, remarks)
    blocks = [
        Block(_shape(cells.type), np.asarray(cells.data), _groups(source, index))
        for index, cells in enumerate(source.cells)
    ]
    mesh = assemble(path, source.points, blocks)
    mesh.notes += notes
    for name, data in source.point_data.items():
        if data.dtype.kind in "biuf":
            mesh.values[name] = data
    return mesh


def _read_quietly(path: Path, file_format: str | None) -> tuple[Any, str]:
    """The meshio mesh in a file, and meshio's warnings. Where meshio would exit, this raises."""
    import meshio

    printed = io.StringIO()
    remarks = io.StringIO()
    try:
        with (
            redirect_stdout(printed),
            redirect_stderr(remarks),
            _plain_file(path) as plain,
            _time_limit(plain),
        ):
            return meshio.read(plain, file_format), remarks.getvalue()
    except SystemExit:
        raise ValueError(printed.getvalue().strip() or "meshio refuses it") from None
    except ModuleNotFoundError as error:
        raise InputError(
            f"reading '{path}' needs the Python package {error.name}. Install it with pip"
        ) from None
    except KeyError as error:
        raise ValueError(f"meshio misses, or does not know, {error}") from None


@contextmanager
def _plain_file(path: Path) -> Iterator[Path]:
    """Yield the path, or that of a lone copy in the form that meshio's reader expects."""
    content = _plain_content(path)
    if content is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.stem if path.suffix.lower() == ".gz" else path.name)
        copy.write_bytes(content)
        yield copy


def _plain_content(path: Path) -> bytes | None:
    """The content that meshio should get, or None if the file will do."""
    suffix = path.suffix.lower()
    if suffix == ".xml":  # meshio would take DOLFIN's files beside it for data on the cells
        return path.read_bytes()
    if suffix == ".ply":
        return _plain_ply(path)
    if suffix in _TEXT_FORMATS or (suffix == ".stl" and not meshio_limits.is_binary_stl(path)):
        text = _BLANK_LINE.sub("", decoded(read_text(path))).lstrip("\n")
        text = text.lower() if suffix == ".stl" else text
        # meshio opens text in the locale's encoding.
        return text.encode(locale.getpreferredencoding(False), errors="replace")
    with path.open("rb") as file:
        head = file.read(max(map(len, BYTE_ORDER_MARKS)))
    return read_text(path) if head.startswith(BYTE_ORDER_MARKS) else None


def _plain_ply(path: Path) -> bytes:
    """A PLY file without comments, and with the one name for a face's corners that meshio knows."""
    raw = path.read_bytes()
    content = raw if b"format binary" in raw else read_text(path)
    header, end, data = content.partition(b"end_header")
    lines = [line for line in header.splitlines(keepends=True) if not line.startswith(b"comment")]
    return b"".join(lines).replace(b" vertex_index", b" vertex_indices") + end + data


@contextmanager
def _time_limit(path: Path) -> Iterator[None]:
    """Raise in a block that takes too long for the size of the file.

    Some of meshio's readers wait for ever for the rest of a truncated file.
    """

    def give_up(_signal: int, _frame: Any) -> None:
        raise EOFError("meshio finds no end to it")

    # Only the main thread gets signals.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier_handler = signal.signal(signal.SIGVTALRM, give_up)
    megabytes = path.stat().st_size / 1e6
    signal.setitimer(signal.ITIMER_VIRTUAL, _SECONDS * (1 + megabytes))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier_handler or signal.SIG_DFL)


def _notes(path: Path, remarks: str) -> list[str]:
    """meshio's warnings as notes. One that shows a loss of cells becomes an error."""
    notes = []
    for remark in " ".join(_COLOUR_CODE.sub("", remarks).split()).split("Warning: ")[1:]:
        if "End-of-file" in remark:
            raise EOFError("it has no End")
        if skipped := _SKIPPED_SECTION.match(remark):
            if _MEDIT_CELLS.fullmatch(skipped[1]):
                raise InputError(f"'{path}' has {skipped[1]}. Save it as text, in a .mesh file")
        elif "Unknown entry" in remark:
            if "Unknown entry value." in remark:
                notes.append(f"'{path}' has markers; they are not made parts")
        else:
            notes.append(f"meshio says of '{path}': {remark.strip()}")
    return notes


def _shape(cell_type: str) -> str:
    """The shape of a type such as `triangle6`."""
    return cell_type.rstrip(string.digits)


def _groups(mesh: Any, index: int) -> dict[str, np.ndarray]:
    """For each named set and each tag, which cells of one block belong to it."""
    # FLAC3D's reader counts the members of a set through all blocks, and not within each.
    is_flac3d = "cell_ids" in mesh.cell_data
    start = sum(map(len, mesh.cells[:index])) if is_flac3d else 0
    groups = {name: members[index] - start for name, members in mesh.cell_sets.items()}
    for name in TAG_NAMES:
        if name in mesh.cell_data:
            groups |= groups_by_tag(mesh.cell_data[name][index].ravel())
    return groups
