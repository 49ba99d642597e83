"""Functions that are linear on each cell and may jump between cells: a row of values for each."""

import numpy as np

from ..mesh.local import LocalMesh


def moments_of(mesh: LocalMesh, corner_values: np.ndarray) -> np.ndarray:
    """This rank's share of (f, φ_i). A cell's mass matrix is |K| (1 + δ_ij) / ((d+1)(d+2))."""
    scale = mesh.geometry.volumes / ((mesh.dim + 1) * (mesh.dim + 2))
    corner_sums = corner_values @ np.ones((mesh.dim + 1, 1))
    shares = scale[:, None] * (corner_values + corner_sums)
    sums = np.bincount(mesh.cells.ravel(), shares.ravel(), minlength=len(mesh.points))
    return sums.astype(float)  # with no cells, they are integers


def cell_means(corner_values: np.ndarray) -> np.ndarray:
    corner_count = corner_values.shape[1]
    return corner_values @ np.full(corner_count, 1 / corner_count)


def cell_squares(mesh: LocalMesh, corner_values: np.ndarray) -> np.ndarray:
    """‖f‖² on each cell."""
    zero = np.zeros(len(mesh.points))
    return mesh.kernels.cell_squared_distances(mesh.geometry, zero, corner_values)


def least_at_vertices(mesh: LocalMesh, corner_values: np.ndarray) -> np.ndarray:
    """The least value that any cell has at each vertex. One column stands for all. Collective."""
    least = np.full(len(mesh.points), np.inf)
    values = np.broadcast_to(corner_values, mesh.cells.shape)
    np.minimum.at(least, mesh.cells.ravel(), values.ravel())
    return mesh.halo.least(least)
