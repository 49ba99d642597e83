"""XDMF: the index that shows a job's frames to ParaView as a time series, and single grids."""

import os
from collections.abc import Container, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..core.files.access import replacing

_HEAD = b"""<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0"><Domain><Grid Name="stvf" GridType="Collection" CollectionType="Temporal">
"""
_END_OF_FRAME = b"</Grid>\n"
_TAIL = b"</Grid></Domain></Xdmf>\n"
_TOPOLOGY_BY_CORNERS = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
_GEOMETRY_BY_COORDINATES = {2: "XY", 3: "XYZ"}


class ArrayType(NamedTuple):
    """What is known of a dataset without its content."""

    shape: tuple[int, ...]
    dtype: np.dtype


def append_frame(
    index: Path,
    *,
    t: float,
    frame_file: str,
    datasets: Mapping[str, ArrayType],
    vertex_fields: Container[str],
) -> None:
    """Add a frame to the index, which is created if need be, and is valid XML afterwards.

    `frame_file` is the path of the frame's HDF5 file, relative to the index. Its `datasets` are
    `points`, `cells`, the `vertex_fields`, and otherwise fields on the cells.
    """
    grid = ElementTree.Element("Grid", Name="mesh", GridType="Uniform")
    ElementTree.SubElement(grid, "Time", Value=repr(t))
    grid.extend(_elements(frame_file, datasets, vertex_fields))
    ElementTree.indent(grid)

    if not index.exists():
        index.write_bytes(_HEAD + _TAIL)
    with index.open("r+b") as file:
        file.seek(-len(_TAIL), os.SEEK_END)
        file.write(ElementTree.tostring(grid) + b"\n" + _TAIL)


def single_grid(
    *, arrays_file: str, datasets: Mapping[str, ArrayType], vertex_fields: Container[str]
) -> bytes:
    """The content of an XDMF file with one grid and no time. The arguments are as for a frame."""
    root = ElementTree.Element("Xdmf", Version="2.0")
    domain = ElementTree.SubElement(root, "Domain")
    grid = ElementTree.SubElement(domain, "Grid", Name="mesh", GridType="Uniform")
    grid.extend(_elements(arrays_file, datasets, vertex_fields))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


def truncate(index: Path, size: int) -> None:
    """Take the index back to when it had `size` bytes. With 0 bytes it did not exist."""
    content = _HEAD
    if size > 0 and index.exists():
        earlier = index.read_bytes()[: size - len(_TAIL)]
        if earlier.endswith(_END_OF_FRAME):  # otherwise it has been changed, and starts afresh
            content = earlier
    with replacing(index) as draft:
        draft.write_bytes(content + _TAIL)
    if size == 0:
        index.unlink()


def _elements(
    file: str, datasets: Mapping[str, ArrayType], vertex_fields: Container[str]
) -> list[ElementTree.Element]:
    """The content of a grid whose datasets are in this HDF5 file."""
    elements = []
    for name, array_type in datasets.items():
        element = _element_for(name, array_type.shape, vertex_fields)
        element.append(_data_item(f"{file}:/{name}", array_type))
        elements.append(element)
    return elements


def _element_for(
    name: str, shape: tuple[int, ...], vertex_fields: Container[str]
) -> ElementTree.Element:
    """The element that says what the dataset of this name means."""
    if name == "points":
        return ElementTree.Element("Geometry", GeometryType=_GEOMETRY_BY_COORDINATES[shape[1]])
    if name == "cells":
        cells, corners = shape
        return ElementTree.Element(
            "Topology",
            TopologyType=_TOPOLOGY_BY_CORNERS[corners],
            NumberOfElements=str(cells),
            NodesPerElement=str(corners),
        )
    centre = "Node" if name in vertex_fields else "Cell"
    return ElementTree.Element("Attribute", Name=name, Center=centre)


def _data_item(location: str, array_type: ArrayType) -> ElementTree.Element:
    """The element that says where a dataset is, and how it is stored."""
    item = ElementTree.Element(
        "DataItem",
        Format="HDF",
        Dimensions=" ".join(str(length) for length in array_type.shape),
        NumberType="Float" if array_type.dtype.kind == "f" else "Int",
        Precision=str(array_type.dtype.itemsize),
    )
    item.text = location
    return item
