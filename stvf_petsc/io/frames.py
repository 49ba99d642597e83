"""Frames: the changing mesh and its fields, as HDF5 files.

Each piece is written by one rank, so HDF5 need not be parallel. With several ranks, the frame's
main file joins the pieces into virtual datasets. A finished frame is never opened again.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files.access import replacing, writing
from ..core.files.hdf5 import add_dataset, add_virtual_dataset, in_memory
from ..core.parallel import Comm, collective, gather
from ..driver.state import State
from ..mesh.local import LocalMesh
from ..mesh.writing import vtk_cells
from . import xdmf
from .flushing import BackgroundFlush
from .xdmf import ArrayType

INDEX = "solution.xdmf"
# HDF5 holds all pieces of a virtual dataset open, and reads zeros from those that it cannot open. A
# viewer may have as few as 256 open files. With fewer pieces, their writers need more memory.
MOST_PIECES = 64

_Arrays = dict[str, np.ndarray]
_ArrayTypes = dict[str, ArrayType]


def write_frame(folder: Path, state: State, flush: BackgroundFlush) -> None:
    """Store a state of a path. Collective."""
    mesh = state.mesh
    at_vertices = {"X": state.values, "Y": state.transformed.values, "g": state.g}
    on_cells = state.cell_values | {
        "level": mesh.level.astype(np.int32),
        "rank": np.full(len(mesh.cells), mesh.comm.rank, np.int32),
    }
    write_fields(
        folder / INDEX,
        step=state.step,
        t=state.t,
        mesh=mesh,
        at_vertices=at_vertices,
        on_cells=on_cells,
        flush=flush,
    )


def write_fields(
    index: Path,
    *,
    step: int,
    t: float,
    mesh: LocalMesh,
    at_vertices: _Arrays,
    on_cells: _Arrays,
    flush: BackgroundFlush,
) -> None:
    """Store a mesh with fields in frames/, and list them in the XDMF file `index`. Collective."""
    comm = mesh.comm
    folder = index.parent
    frames = folder / "frames"
    main_name = f"{step:06d}.h5"
    piece_count = min(comm.size, MOST_PIECES)
    piece = comm.rank * piece_count // comm.size
    piece_name = main_name if comm.size == 1 else _piece_name(step, piece)

    arrays = _mesh_arrays(mesh)
    arrays |= {name: values[mesh.owned] for name, values in at_vertices.items()}
    arrays |= on_cells
    parts = [arrays] if piece_count == comm.size else _sent_to_writer(comm, arrays, piece=piece)
    own_types: _ArrayTypes = {}
    with collective(comm), writing(folder):
        if parts:
            frames.mkdir(exist_ok=True)
            with _new_file(frames / piece_name, step=step, t=t, flush=flush) as file:
                own_types = _add_parts(file, parts)

    types_by_rank = comm.gather(own_types)
    with collective(comm), writing(folder):
        if comm.rank == 0:
            pieces = [types for types in types_by_rank if types]
            if comm.size > 1:
                with _new_file(frames / main_name, step=step, t=t, flush=flush) as file:
                    _join_pieces(file, pieces, step)
            xdmf.append_frame(
                index,
                t=t,
                frame_file=f"frames/{main_name}",
                datasets={name: _joined_type(name, pieces) for name in arrays},
                vertex_fields=at_vertices.keys(),
            )


def cut_index(folder: Path, size: int, step: int) -> None:
    """Take the index back to when it had `size` bytes, and remove the frames after `step`."""
    with writing(folder):
        xdmf.truncate(folder / INDEX, size)
        for draft in folder.glob("frames/.*.h5.part"):
            draft.unlink()
        # A main file has the shorter name, so it goes before the pieces that it refers to.
        files = sorted(folder.glob("frames/[0-9]*.h5"), key=lambda file: len(file.name))
        for file in files:
            number = file.name.partition(".")[0]
            if number.isdecimal() and int(number) > step:
                file.unlink()


def _piece_name(step: int, piece: int) -> str:
    return f"{step:06d}.{piece}.h5"


def _sent_to_writer(comm: Comm, arrays: _Arrays, *, piece: int) -> list[_Arrays]:
    """The arrays of all ranks with this `piece` on the first of them, and none on the others."""
    group = comm.Split(piece, comm.rank)
    try:
        return gather(group, arrays)
    finally:
        group.Free()


def _add_parts(file: Any, parts: list[_Arrays]) -> _ArrayTypes:
    """Store the ranks' arrays of each name as one dataset."""
    types = {}
    for name, first in parts[0].items():
        array = first if len(parts) == 1 else np.concatenate([part[name] for part in parts])
        add_dataset(file, name, array)
        types[name] = ArrayType(array.shape, array.dtype)
    return types


def _mesh_arrays(mesh: LocalMesh) -> _Arrays:
    """The points that this rank owns, and its cells by global vertex numbers. Collective."""
    points = mesh.points[mesh.owned]
    if mesh.dim == 1:  # XDMF's points have two coordinates at least
        points = np.column_stack([points, np.zeros(len(points))])
    cells = vtk_cells(mesh.geometry, dim=mesh.dim)
    integer = np.int32 if mesh.total_vertices <= np.iinfo(np.int32).max else np.int64
    return {"points": points, "cells": mesh.global_numbers.astype(integer)[cells]}


@contextmanager
def _new_file(path: Path, *, step: int, t: float, flush: BackgroundFlush) -> Iterator[Any]:
    """Yield an HDF5 file to fill, which is then written to `path`."""
    buffer = io.BytesIO()
    with in_memory(buffer) as file:
        file.attrs.update(t=t, step=step)
        yield file
    with replacing(path, flush=False) as draft:
        draft.write_bytes(buffer.getbuffer())
    flush.add(path)


def _joined_type(name: str, pieces: list[_ArrayTypes]) -> ArrayType:
    """The type of the dataset that has the rows of all pieces."""
    rows = sum(piece[name].shape[0] for piece in pieces)
    first = pieces[0][name]
    return ArrayType((rows, *first.shape[1:]), first.dtype)


def _join_pieces(file: Any, pieces: list[_ArrayTypes], step: int) -> None:
    """Show the pieces' datasets of each name as one, in the order of the ranks."""
    for name, first in pieces[0].items():
        parts = [(_piece_name(step, n), piece[name].shape) for n, piece in enumerate(pieces)]
        add_virtual_dataset(file, name, first.dtype, parts)
