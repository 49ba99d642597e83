"""Checking the arrays of a user's mesh, and giving them the types that the kernels take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernels
from ..core.errors import InputError
from .flattening import find_frame
from .welding import first_twins, is_soup

# A cell is degenerate if its volume is at most this share of its diameter to the power d. A larger
# share would refuse thin cells that are meant; a smaller one would let rounding pass for a volume.
_DEGENERATE_VOLUME = 1e-12


@dataclass
class MeshArrays:
    """The arrays of a mesh that has passed the checks."""

    points: np.ndarray  # (n, d), float64
    cells: np.ndarray  # (m, d + 1), C ints
    parts: dict[str, np.ndarray]  # (faces, d) for each name, with each row sorted
    notes: list[str]  # what has been changed, for the user


def checked_arrays(points: Any, cells: Any, parts: Mapping[str, Any], name: str) -> MeshArrays:
    """Copy a user's arrays, or raise an InputError that calls the mesh `name`.

    A flat mesh with more coordinates than dimensions gets coordinates in its plane. Cells that
    share no vertex at all are joined where they touch. The points keep their order.
    """
    points = _coordinates(points, name)
    cells = _vertex_numbers(cells, len(points), f"the cells of {name}")
    dim = _dimension(points, cells, name)
    if not np.isfinite(points).all():
        raise InputError(f"{name} has coordinates that are NaN or infinite. Correct them")
    notes: list[str] = []
    if dim < points.shape[1]:
        points = _flattened(points, cells, name, notes)
    points = np.ascontiguousarray(points)
    _check_volumes(points, cells, name)
    faces = {str(part): _faces(given, points, part) for part, given in parts.items()}
    arrays = MeshArrays(points=points, cells=cells, parts=faces, notes=notes)
    if is_soup(cells):
        _weld(arrays, name)
    _check_distinct(arrays.cells, name)
    return arrays


def _coordinates(given: Any, name: str) -> np.ndarray:
    """The points as an array of floats. A flat list is a column of x."""
    try:
        points = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"the points of {name} must be an array of numbers") from None
    return points[:, None] if points.ndim == 1 else points


def _vertex_numbers(given: Any, vertex_count: int, what: str) -> np.ndarray:
    """Cells or faces as an array of C ints, each of which is the number of a point."""
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} must all have the same number of vertices") from None
    if numbers.size > 0:
        if numbers.dtype.kind not in "iu":
            raise InputError(f"{what} must be whole vertex numbers, not {numbers.dtype}")
        if numbers.min() < 0 or numbers.max() >= vertex_count:
            raise InputError(
                f"{what} use the vertices {numbers.min()} to {numbers.max()}, "
                f"but there are {vertex_count} points. Number them from 0"
            )
    return np.array(numbers, np.intc, order="C")


def _dimension(points: np.ndarray, cells: np.ndarray, name: str) -> int:
    """The dimension of the cells, for which the points must have enough coordinates."""
    if points.ndim == 2 and cells.ndim == 2 and len(cells) > 0:
        dim = cells.shape[1] - 1
        if 1 <= dim <= points.shape[1] <= 3:
            return dim
    raise InputError(
        f"{name} has points of shape {points.shape} and cells of shape {cells.shape}. "
        "Give (n, d) and (m, d + 1) for d = 1, 2 or 3: intervals, triangles or tetrahedra"
    )


def _flattened(points: np.ndarray, cells: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """The points in the line or plane of the cells. What that changes is appended to `notes`."""
    dim = cells.shape[1] - 1
    frame = find_frame(points, cells)
    if frame is None:
        flat = "on a straight line" if dim == 1 else "in a plane"
        region = "Surface" if dim == 1 else "Volume"
        raise InputError(
            f"{name} has only {dim}D cells, and they do not lie {flat}. Curved domains are not "
            f"supported. If the cells bound a region, mesh that and save its cells too: in Gmsh, "
            f"put it in a Physical {region}"
        )
    if frame.is_standard:
        return points[:, :dim]
    notes.append(frame.note(name))
    return points @ frame.axes.T


def _weld(arrays: MeshArrays, name: str) -> None:
    """Let the cells and parts use the first of all vertices that coincide."""
    twins = first_twins(arrays.points, arrays.cells, arrays.parts.values())
    cells = twins[arrays.cells]
    if np.array_equal(cells, arrays.cells):
        return
    _check_volumes(arrays.points, cells, name)
    arrays.cells = cells
    arrays.parts = {part: np.sort(twins[faces]) for part, faces in arrays.parts.items()}
    arrays.notes.append(
        f"{name} gives each cell its own vertices; those that coincide are taken as one"
    )


def _check_volumes(points: np.ndarray, cells: np.ndarray, name: str) -> None:
    dim = points.shape[1]
    geometry = kernels.for_dimension(dim).Geometry(points, cells)
    degenerate = geometry.volumes <= _DEGENERATE_VOLUME * geometry.diameters**dim
    if degenerate.any():
        centre = points[cells[degenerate.argmax()]].mean(axis=0)
        raise InputError(
            f"{name} has {degenerate.sum()} degenerate cells with no volume, the first at "
            f"{centre}. Remove them or mesh it again"
        )


def _check_distinct(cells: np.ndarray, name: str) -> None:
    # The sum of its corners' hashed keys identifies a cell, whatever the order of the corners.
    corner_keys = kernels.graph.macro_keys(cells.ravel()).reshape(cells.shape)
    cell_keys = corner_keys.sum(axis=1)
    if len(np.unique(cell_keys)) < len(cells):
        raise InputError(f"{name} lists a cell more than once. Remove the repeats")


def _faces(given: Any, points: np.ndarray, part: str) -> np.ndarray:
    """The faces of one part, each as a sorted row of vertex numbers."""
    dim = points.shape[1]
    numbers = _vertex_numbers(given, len(points), f"the faces of the part '{part}'")
    one_face_a_row = numbers.shape[1:] == (dim,)
    end_points = dim == 1 and numbers.ndim == 1
    if numbers.size > 0 and not (one_face_a_row or end_points):
        raise InputError(f"the part '{part}' has shape {numbers.shape}; give (faces, {dim})")
    return np.sort(numbers.reshape(-1, dim))
