"""Snapshots as mesh files: VTK's .vtu and .pvd, and XDMF with a single grid."""

import io
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

from ...core.errors import InputError
from ...core.files.access import replacing
from ...core.files.hdf5 import add_dataset, in_memory
from ...mesh.writing import in_space, meshio_mesh
from .. import xdmf
from ..stored import Frame
from .snapshot import Snapshot


def write_vtu(path: Path, snapshot: Snapshot) -> None:
    mesh = meshio_mesh(
        snapshot.points,
        snapshot.cells,
        at_vertices=snapshot.at_vertices,
        on_cells=snapshot.on_cells,
    )
    with replacing(path) as draft:
        mesh.write(draft, file_format="vtu")


def series_file(index: Path, frame: Frame) -> Path:
    """The .vtu file of a frame, in a folder beside the .pvd file."""
    return index.parent / f"{index.stem}-frames" / f"{frame.step:06d}.vtu"


def write_pvd(index: Path, times: Mapping[Path, float]) -> None:
    """List the .vtu files with their times. Their paths are relative, so the folder may move."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for file, t in times.items():
        relative = file.relative_to(index.parent).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=repr(t), part="0", file=relative)
    ElementTree.indent(root)
    with replacing(index) as draft:
        draft.write_bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))


def arrays_file(index: Path) -> Path:
    """The HDF5 file that holds the arrays of an XDMF file."""
    if ":" in index.name:
        raise InputError(f"XDMF cannot refer to '{index.stem}.h5'. Choose a name with no colon")
    return index.with_suffix(".h5")


def write_xdmf(index: Path, snapshot: Snapshot) -> None:
    """Write one grid, as meshio reads no series whose mesh changes."""
    arrays = {"points": in_space(snapshot.points), "cells": snapshot.cells} | snapshot.fields
    content = io.BytesIO()
    with in_memory(content) as file:
        file.attrs["t"] = snapshot.t
        for name, array in arrays.items():
            add_dataset(file, name, array)
    text = xdmf.single_grid(
        arrays_file=arrays_file(index).name,
        datasets={name: xdmf.ArrayType(array.shape, array.dtype) for name, array in arrays.items()},
        vertex_fields=snapshot.at_vertices,
    )
    with replacing(index) as index_draft, replacing(arrays_file(index)) as arrays_draft:
        arrays_draft.write_bytes(content.getbuffer())
        index_draft.write_bytes(text)
