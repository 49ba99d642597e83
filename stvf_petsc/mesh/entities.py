"""Edges and faces of a list of cells."""

from itertools import combinations

import numpy as np

from ..kernels import Geometry, graph
from ..kernels.results import Entities


def corner_sets(corners: int, size: int) -> np.ndarray:
    """Each choice of `size` among the `corners` of a cell, in the order that the kernels use.

    In this order, face i of a cell lies opposite its corner i.
    """
    choices = list(combinations(range(corners), size))
    return np.array(choices[::-1], np.intc)


def entities(cells: np.ndarray, size: int, vertices: int) -> Entities:
    """Number the sub-simplices that have `size` corners, in a mesh with that many `vertices`."""
    choices = corner_sets(cells.shape[1], size)
    return graph.number_entities(cells, choices, vertices)


def barycentric_gradients(geometry: Geometry, cells: np.ndarray | slice) -> np.ndarray:
    """∇φ_i for all corners i of some cells. It is normal to face i, and 1 / height long."""
    stored = geometry.basis_gradients[cells]
    return np.concatenate([-stored.sum(axis=1, keepdims=True), stored], axis=1)


def least_heights(geometry: Geometry, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The least distance from a corner to the plane of the opposite face, in each of the cells."""
    return 1 / np.linalg.norm(barycentric_gradients(geometry, cells), axis=2).max(axis=1)


def rows(array: np.ndarray) -> np.ndarray:
    """View each row as one item of raw bytes, so that `np.isin` can compare whole rows."""
    array = np.ascontiguousarray(array)
    row_bytes = array.shape[1] * array.itemsize
    return array.view(f"V{row_bytes}").ravel()
