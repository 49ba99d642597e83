"""Meshes in the form that other programs take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import kernels

_MESHIO_TYPES = {1: "line", 2: "triangle", 3: "tetra"}


def vtk_cells(geometry: kernels.Geometry, *, dim: int) -> np.ndarray:
    """The cells, with their corners in the order that gives VTK a positive volume."""
    cells = kernels.for_dimension(dim).oriented_cells(geometry)
    if dim == 3:  # PETSc's tetrahedra are left-handed
        return cells[:, [1, 0, 2, 3]]
    return cells


def in_space(points: np.ndarray) -> np.ndarray:
    """A copy of the points with three coordinates, which many readers insist on."""
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def meshio_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    *,
    at_vertices: Mapping[str, np.ndarray],
    on_cells: Mapping[str, np.ndarray],
) -> Any:
    """The `meshio.Mesh` with these fields."""
    import meshio

    return meshio.Mesh(
        in_space(points),
        [(_MESHIO_TYPES[points.shape[1]], cells)],
        point_data=dict(at_vertices),
        cell_data={name: [values] for name, values in on_cells.items()},
    )
