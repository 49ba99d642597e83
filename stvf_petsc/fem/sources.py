"""Data from files: pictures, arrays, tables, values at a mesh's nodes, and earlier results."""

import json
import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError
from ..core.files import hdf5_arrays
from ..core.files.access import reading
from ..core.files.hdf5 import datasets, frame_files
from ..core.files.pictures import SUFFIXES
from ..core.files.pictures.as_data import read_brightness
from ..core.files.tables.table import MOST_LIST_COLUMNS, Table, is_table
from ..core.parallel import broadcast, collective, warn
from ..mesh.macro import Mesh
from ..mesh.readers.choice import is_mesh_file, read_mesh
from .grid import Grid
from .solution import Solution
from .table_data import from_table

# What a file can give: values at the vertices of the macro mesh, a grid over its bounding box, or
# a function on another mesh.
FileData = np.ndarray | Grid | Solution

# A suffix such as .png, and perhaps :NAME. No formula ends so, once 1.e5 is set aside.
_FILE_NAME = re.compile(r".*\.(?![eE]\d)[A-Za-z][A-Za-z0-9]+(:.*)?", re.DOTALL)
_DEFAULT_NAMES = "X", "mean"  # the main field of a path's frame, and of an ensemble's
_ENDED = "finished", "unmet"  # the statuses of a job that has run to its end
# Values at one place that differ by less than this share of the largest differ by rounding.
_LEAST_JUMP = 1e-6
_WORKBOOKS = ".xlsx", ".xls", ".ods"


def names_file(text: str) -> bool:
    """Whether the text is a path and not a formula, to judge by its form alone."""
    return bool(_FILE_NAME.fullmatch(text))


def load(given: str | os.PathLike[str], mesh: Mesh) -> FileData:
    """The data in `FILE`, `FILE:NAME` or an output folder, which rank 0 reads. Collective."""
    on_root = None
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            path, name = split_name(os.fspath(given))
            on_root = _read(path, name, mesh)
    return broadcast(mesh.comm, on_root)


def split_name(text: str) -> tuple[Path, str | None]:
    """The path and the name in `FILE:NAME`. Both may have colons, if the file exists."""
    if ":" not in text or os.path.exists(text):
        return Path(text), None
    colons = [place for place, letter in enumerate(text) if letter == ":"]
    colon = next((place for place in colons[::-1] if os.path.exists(text[:place])), colons[-1])
    return Path(text[:colon]), text[colon + 1 :]


def _read(path: Path, name: str | None, macro_mesh: Mesh) -> FileData:
    if os.path.isdir(path):
        path = _last_frame(path)
    suffix = path.suffix.lower()
    if is_table(path):
        return _from_table(path, name, macro_mesh)
    if suffix in SUFFIXES:
        if name is not None:
            raise InputError(f"'{path}' holds one array, which has no name. Drop ':{name}'")
        brightness = read_brightness(path, macro_mesh.dim)
        _show(brightness.notes)
        return _from_array(brightness.values, path, macro_mesh, spacing=brightness.spacing)
    with reading(path, "file"):
        if suffix in hdf5_arrays.SUFFIXES:
            return _from_hdf5(path, name, macro_mesh)
        if not is_mesh_file(path):
            raise _unknown_kind(path)
    return _from_mesh_file(path, name, macro_mesh)


def _unknown_kind(path: Path) -> InputError:
    if path.suffix.lower() in _WORKBOOKS:
        return InputError(f"'{path}' is a workbook. Save its sheet as CSV")
    return InputError(
        f"cannot tell what kind of file '{path}' is. Data may be a picture (.png, .jpg, .tif), a "
        "table (.csv, .tsv, .txt, .dat), an array (.npy, .h5, .nc, .mat), a mesh with values "
        "(.msh, .vtu, .xdmf, ...), or the output folder of a run. Save or name it as one of these"
    )


def _from_table(path: Path, name: str | None, macro_mesh: Mesh) -> FileData:
    table = Table.read(path)
    data = from_table(table, name, macro_mesh)
    if isinstance(data, np.ndarray):
        data = _from_array(data, path, macro_mesh)
    _show(table.notes)
    return data


def _show(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        warn(MPI.COMM_SELF, note)


def _last_frame(folder: Path) -> Path:
    frames = frame_files(folder)
    if not frames:
        raise InputError(f"the folder '{folder}' has no frames. Name the output of a run")
    if _is_unfinished(folder):
        warn(MPI.COMM_SELF, f"the job in '{folder}' is unfinished. Its last frame is used")
    return frames[-1]


def _is_unfinished(folder: Path) -> bool:
    """Whether the folder has a readable summary, which says that its job has not ended."""
    try:
        status = json.loads((folder / "summary.json").read_bytes())["status"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return status not in _ENDED


def _from_hdf5(path: Path, name: str | None, macro_mesh: Mesh) -> FileData:
    """One dataset: on the mesh that the file has, as a frame does, or else as a bare array."""
    hdf5_arrays.refuse_older_format(path)
    notes: list[str] = []
    # HDF5 writes a full name as /group/dataset.
    key = name.strip("/") if name else _choose(hdf5_arrays.array_names(path), None, path)
    values = hdf5_arrays.read_array(path, key, notes)
    if values is None:
        raise _no_such_name(hdf5_arrays.array_names(path), path)
    _show(notes)
    with datasets(path, only=["points", "cells"]) as named:
        if "points" not in named or "cells" not in named:
            return _from_array(values, path, macro_mesh)
        return _from_node_values(
            points=named["points"][:],
            cells=named["cells"][:],
            values=values,
            path=path,
            macro_mesh=macro_mesh,
        )


def _from_mesh_file(path: Path, name: str | None, macro_mesh: Mesh) -> FileData:
    file_mesh = read_mesh(path)
    named = file_mesh.values | file_mesh.corner_values
    for other, refusal in file_mesh.unusable.items():
        if other not in named and (other == name or not (name or named)):
            raise InputError(refusal)
    key = _choose(named, name, path)
    _show(file_mesh.notes)
    return _from_node_values(
        points=file_mesh.points,
        cells=file_mesh.cells,
        values=named[key],
        are_at_corners=key in file_mesh.corner_values,
        path=path,
        macro_mesh=macro_mesh,
    )


def _choose(names: Collection[str], name: str | None, path: Path) -> str:
    """That name, if the file has it. With no name: a frame's main field, or the only array."""
    if not names:
        raise InputError(f"'{path}' holds no values at nodes. Save the data with the mesh")
    if name is None:
        candidates = [key for key in _DEFAULT_NAMES if key in names] or list(names)
        if len(candidates) == 1:
            return candidates[0]
    elif name in names:
        return name
    raise _no_such_name(names, path)


def _no_such_name(names: Collection[str], path: Path) -> InputError:
    return InputError(f"'{path}' holds {', '.join(names)}. Name one, as in '{path}:{min(names)}'")


def _from_array(
    values: np.ndarray, path: Path, macro_mesh: Mesh, *, spacing: tuple[float, ...] | None = None
) -> np.ndarray | Grid:
    """A bare array as values at the vertices if it has one for each, and otherwise as a grid."""
    values = _finite_floats(values, path)
    vertices = len(macro_mesh.points)
    if values.shape in ((vertices,), (vertices, 1)):
        return values.ravel()
    is_list = values.ndim == 2 and len(values) == vertices and values.shape[1] <= MOST_LIST_COLUMNS
    if values.ndim != macro_mesh.dim or values.size == 0 or is_list:
        raise InputError(
            f"'{path}' has the shape {values.shape}. Give one value for each of the mesh's "
            f"{vertices} vertices, or a grid with {macro_mesh.dim} axes"
        )
    low, extent = macro_mesh.bounding_box
    return Grid(values, low, extent, spacing=spacing)


def _from_node_values(
    *,
    points: np.ndarray,
    cells: np.ndarray,
    values: np.ndarray,
    path: Path,
    macro_mesh: Mesh,
    are_at_corners: bool = False,
) -> np.ndarray | Solution:
    """A function on the file's own mesh, or just its values if that mesh is the macro mesh."""
    dim = cells.shape[1] - 1
    if not (are_at_corners or values.size == len(points)) or dim != macro_mesh.dim:
        raise InputError(
            f"'{path}' has {values.size} values on a {dim}D mesh of {len(points)} "
            f"nodes. Give one value for each node of a {macro_mesh.dim}D mesh"
        )
    own = Mesh.from_arrays(points, cells, comm=MPI.COMM_SELF, name=f"'{path}'")
    at_corners = _finite_floats(values if are_at_corners else values.ravel()[cells], path)
    # A node that is the corner of no cell needs no value, and gets zero.
    at_vertices = np.zeros(len(points))
    at_vertices[own.cells] = at_corners
    if np.abs(at_vertices[own.cells] - at_corners).max() > _LEAST_JUMP * np.abs(at_corners).max():
        # The values jump between cells that the mesh has joined, so each cell keeps its own.
        corners = own.points[own.cells.ravel()]
        own_corners = np.arange(len(corners), dtype=np.intc).reshape(cells.shape)
        return Solution(corners, own_corners, at_corners.ravel())
    same_points = np.array_equal(own.points, macro_mesh.points)
    if same_points and np.array_equal(own.cells, macro_mesh.cells):
        return at_vertices
    return Solution(own.points, own.cells, at_vertices)


def _finite_floats(values: np.ndarray, path: Path) -> np.ndarray:
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(
            f"'{path}' has values that are missing, or not finite real numbers. Fill them in"
        )
    return values.astype(float)
