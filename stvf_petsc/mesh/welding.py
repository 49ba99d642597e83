"""Joining cells that each have vertices of their own, as in STL files and discontinuous output."""

from collections.abc import Iterable

import numpy as np

from .. import kernels
from .entities import least_heights
from .rounding import rounding_error

# Two vertices are never joined across more than this share of the heights of their cells, so that
# the small cells of a graded mesh survive.
_MOST_OF_HEIGHT = 1e-2


def is_soup(cells: np.ndarray) -> bool:
    """Whether there are several cells, and no two of them share a vertex."""
    return len(cells) > 1 and np.bincount(cells.ravel()).max() == 1


def first_twins(points: np.ndarray, cells: np.ndarray, parts: Iterable[np.ndarray]) -> np.ndarray:
    """For each point, the lowest vertex of a soup that coincides with it up to rounding.

    The faces of the `parts` may have points of their own too. Any other point stands for itself.
    """
    geometry = kernels.for_dimension(points.shape[1]).Geometry(points, cells)
    vertices = np.concatenate([cells, *parts], axis=None)
    corners = points[vertices]
    reach = np.minimum(rounding_error(corners), _MOST_OF_HEIGHT * least_heights(geometry))

    # Most twins are exact. Taking them first leaves few points for the slower search.
    distinct, position = _distinct_rows(corners)
    radii = np.full(len(distinct), np.inf)
    np.minimum.at(radii, position[: cells.size], np.repeat(reach / 2, cells.shape[1]))
    radii[np.isinf(radii)] = reach.min() / 2
    cluster = clusters(distinct, radii)[position]

    lowest = np.full(len(distinct), len(points), np.intc)
    np.minimum.at(lowest, cluster[: cells.size], cells.ravel())
    twins = np.arange(len(points), dtype=np.intc)
    twins[vertices] = np.where(lowest[cluster] < len(points), lowest[cluster], vertices)
    return twins


def _distinct_rows(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, and each point's row among them. `np.unique` is slow at this."""
    order = np.lexsort(points.T)
    ordered = points[order]
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    position = np.empty(len(points), int)
    position[order] = np.cumsum(is_new) - 1
    return ordered[is_new], position


def clusters(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Number the sets of boxes around the points that no gap along an axis divides."""
    cluster = np.zeros(len(points), int)
    while True:
        count = cluster.max()
        for coordinates in points.T:
            cluster = _split_at_gaps(cluster, coordinates - radii, coordinates + radii)
        if cluster.max() in (count, len(points) - 1):
            return cluster


def _split_at_gaps(cluster: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Divide each cluster of intervals into the sets that hang together, and number those."""
    count = len(cluster)
    order = np.lexsort((np.r_[lower, upper], np.r_[cluster, cluster]))
    is_lower = order < count
    open_intervals = np.cumsum(np.where(is_lower, 1, -1))
    gaps_passed = np.cumsum(open_intervals == 0)
    divided = np.empty(count, int)
    divided[order[is_lower]] = gaps_passed[is_lower]
    return divided
