"""Edges and faces of a list of cells."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..kernels import graph


class Entities(NamedTuple):
    """The sub-simplices of one size."""

    of_cell: np.ndarray  # face i of a cell lies opposite its corner i
    vertices: np.ndarray  # sorted
    uses: np.ndarray  # in how many of the cells


def corner_sets(corners: int, size: int) -> np.ndarray:
    """The corners of each sub-simplex of a cell, in the order that the kernels use."""
    return np.array(list(combinations(range(corners), size))[::-1], np.intc)


def entities(cells: np.ndarray, size: int, vertices: int) -> Entities:
    """Number the sub-simplices that have `size` corners."""
    return Entities(*graph.number_entities(cells, corner_sets(cells.shape[1], size), vertices))


def squared_edge_lengths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For each cell, one value for each row of `corner_sets(corners, 2)`."""
    ends = corner_sets(cells.shape[1], 2)
    edges = points.take(cells[:, ends[:, 0]], 0) - points.take(cells[:, ends[:, 1]], 0)
    return np.einsum("cek,cek->ce", edges, edges)


def rows(array: np.ndarray) -> np.ndarray:
    """Each row as one comparable item, for `np.isin`."""
    array = np.ascontiguousarray(array)
    return array.view(f"V{array.shape[1] * array.itemsize}").ravel()
