"""The grids of an XDMF file: a mesh, its pieces, its tags and its functions at the last time."""

from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ....core.files.access import damaged
from ..joining import joined
from ..piece import Block, Piece, in_space, top_dimension
from ..simplices import FileMesh
from .document import Node
from .items import array, array_of
from .topology import NumberedBlock, cells_of

SUFFIXES = ".xdmf", ".xmf", ".xdmf2", ".xdmf3", ".xmf2", ".xmf3"
WAY_OUT = "Open it in ParaView, apply the filter Merge Blocks, and save the result as .vtu"


def read(path: Path) -> FileMesh:
    """Read all grids as one mesh. Of each series in time, the last grid is used."""
    root = Node.root(path)
    if root.element.tag != "Xdmf":
        raise damaged(path, "mesh file", f"it starts with <{root.element.tag}>, not <Xdmf>")
    grids = [grid for domain in root.children("Domain") for grid in domain.children("Grid")]
    pieces_by_grid = [[_piece(leaf) for leaf in _leaves(grid)] for grid in grids]
    pieces = [piece for found in pieces_by_grid for piece in found]
    mesh = joined(pieces, path)

    dim = mesh.cells.shape[1] - 1
    sizes = [
        sum(len(piece.points) for piece in found)
        for found in pieces_by_grid
        if any(top_dimension(piece.blocks) == dim for piece in found)
    ]
    if max(sizes) < len(mesh.points) and len(sizes) > 1:
        names = ", ".join(grid.get("Name", default="unnamed") for grid in grids)
        mesh.notes.append(
            f"'{path}' has grids on different points ({names}); they are joined into one mesh"
        )
    return mesh


def _leaves(grid: Node) -> list[Node]:
    """The uniform grids in a collection, or the grid itself."""
    grid_type = grid.get("GridType", "Type", default="Uniform").lower()
    if grid_type == "subset":
        raise ValueError("it has a Grid of the type Subset")
    members = grid.children("Grid")
    if grid_type == "uniform" and not members:
        return [grid]
    if members and grid.get("CollectionType").lower() == "temporal":
        members = [members[_latest(grid, members)]]
    return [leaf for member in members for leaf in _leaves(member)]


def _latest(series: Node, members: list[Node]) -> int:
    """The place of the last among the members that have the latest time."""
    times = [_time(member) for member in members]
    for listed in series.children("Time"):
        if listed.get("TimeType", "Type").lower() == "list":
            times = array_of(listed).ravel().tolist()[: len(members)]
    return max(range(len(times)), key=lambda place: (times[place], place))


def _time(grid: Node) -> float:
    """The time of a grid or of its first member. Without one, it is before all times."""
    for element in grid.element:  # not `children`, which would follow the includes of every step
        if element.tag == "Time" and element.get("Value"):
            return float(element.attrib["Value"])
    members = grid.children("Grid") if grid.element.find("Grid") is not None else []
    return _time(members[0]) if members else -np.inf


def _piece(grid: Node) -> Piece:
    geometries = grid.children("Geometry")
    topologies = grid.children("Topology")
    if not geometries or not topologies:
        raise InputError(
            f"the grid '{grid.get('Name')}' of '{grid.path}' has no "
            f"{'Topology' if geometries else 'Geometry'}. Save the mesh together with its data"
        )
    numbered = cells_of(topologies[0])
    piece = Piece(_points(geometries[0]), [block for block, _ in numbered])
    piece.check(grid.path)
    for attribute in grid.children("Attribute"):
        name = attribute.get("Name", default="unnamed")
        try:
            _add_attribute(name, attribute, piece, numbered)
        except InputError:
            raise
        except ValueError as error:  # the mesh and the other fields are of use without it
            piece.unusable[name] = f"cannot read {name} in '{grid.path}': {error}. {WAY_OUT}"
    for subset in grid.children("Set"):
        _add_set(subset, piece, numbered)
    return piece


def _points(geometry: Node) -> np.ndarray:
    layout = geometry.get("GeometryType", "Type", default="XYZ").upper()
    if layout in ("X_Y", "X_Y_Z"):
        points = np.column_stack([array(item).ravel() for item in geometry.children("DataItem")])
    elif layout in ("X", "XY", "XYZ"):
        points = array_of(geometry)
        # A table says itself how many coordinates it has. PETSc calls those of a line XY.
        is_table = points.ndim == 2 and (points.shape[1] in (2, 3) or layout != "XYZ")
        points = points if is_table else points.reshape(-1, len(layout))
    else:
        raise ValueError(f"it has a Geometry of the type {layout}")
    origin = [float(word) for word in geometry.get("Origin").split()] or [0.0]
    return in_space(points) + in_space(np.array([origin]))


def _add_attribute(name: str, attribute: Node, piece: Piece, numbered: list[NumberedBlock]) -> None:
    centre = attribute.get("Center", default="Node").lower()
    if attribute.get("ItemType") == "FiniteElementFunction":
        piece.values[name] = _vertex_values(attribute, piece)
    elif centre == "node":
        piece.values[name] = _with_rows(array_of(attribute), len(piece.points), "nodes")
    elif centre == "cell":
        cell_count = 1 + max((numbers.max(initial=-1) for _, numbers in numbered), default=-1)
        data = _with_rows(array_of(attribute), cell_count, "cells")
        for block, numbers in numbered:
            block.data[name] = data[numbers]
    elif centre != "grid":
        raise ValueError(f"it is given on each {centre}, and not at the nodes")


def _with_rows(data: np.ndarray, count: int, what: str) -> np.ndarray:
    if data.dtype.kind not in "biuf":
        raise ValueError("its values are not real numbers")
    if count == 0 or data.size % count != 0 or data.size == 0:
        raise ValueError(f"it has {data.size} values for {count} {what}")
    return data.reshape(count, -1)


def _vertex_values(function: Node, piece: Piece) -> np.ndarray:
    """The values of a function from DOLFIN's `write_checkpoint`.

    Its first item has the degrees of freedom of each cell, with those at the corners first, and
    its second has their values.
    """
    family = function.get("ElementFamily")
    if family != "CG" or function.get("AttributeType", default="Scalar") != "Scalar":
        raise ValueError(f"it is a function of the family {family}, and not a continuous scalar")
    corners = piece.blocks[0].corners
    indices, coefficients, *_ = function.children("DataItem")
    at_corners = array(indices).astype(int).reshape(len(corners), -1)[:, : corners.shape[1]]
    values = np.full(len(piece.points), np.nan)
    values[corners] = array(coefficients).ravel()[at_corners]
    return values


def _add_set(subset: Node, piece: Piece, numbered: list[NumberedBlock]) -> None:
    """Add the nodes or the cells of a Set again, under its name."""
    name = subset.get("Name", default="unnamed")
    kind = subset.get("SetType", "Type").lower()
    if subset.get("Ghost", default="0") != "0":
        return  # joining the pieces drops what they repeat
    if kind == "node":
        piece.blocks.append(Block("vertex", array_of(subset).astype(int).reshape(-1, 1), name=name))
    elif kind == "cell":
        members = array_of(subset)
        dim = top_dimension(piece.blocks)
        for block, numbers in numbered:
            is_member = np.isin(numbers, members)
            if block.dim < dim and is_member.any():
                piece.blocks.append(Block(block.shape, block.nodes[is_member], name=name))
    else:
        piece.notes.append(
            f"'{subset.path}' has the {kind} set '{name}', which is ignored. "
            "To name a part of the boundary, give a set of nodes or a grid of faces"
        )
