"""The unit interval, square and cube, and grids of pixels."""

import math
from itertools import permutations

import numpy as np

SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def _lattice(shape: tuple[int, ...]) -> np.ndarray:
    return np.ascontiguousarray(np.indices(shape, float).reshape(len(shape), -1).T)


def _first_corners(shape: tuple[int, ...]) -> np.ndarray:
    """The lowest vertex of each box."""
    numbers = np.arange(math.prod(shape), dtype=np.intc).reshape(shape)
    return numbers[(slice(-1),) * len(shape)].ravel()


def grid(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The indices of an array as points, and the d! simplices round the diagonal of each box."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)], np.intc)
    cells = _first_corners(shape)[:, None] + paths.ravel()
    return _lattice(shape), cells.reshape(-1, len(shape) + 1)


def unit_box(dim: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells: four triangles to a square, six tetrahedra round a cube's diagonal."""
    if dim != 2:
        points, cells = grid((n + 1,) * dim)
        return points / n, cells
    points, first = _lattice((n + 1, n + 1)), _first_corners((n + 1, n + 1))
    cells = np.empty((n * n, 4, 3), np.intc)
    cells[:, :, 0] = first[:, None] + [0, n + 1, n + 2, 1]
    cells[:, :, 1] = np.roll(cells[:, :, 0], -1, 1)
    cells[:, :, 2] = len(points) + np.arange(n * n)[:, None]
    return np.concatenate([points, _lattice((n, n)) + 0.5]) / n, cells.reshape(-1, 3)


def box_sides(points: np.ndarray, boundary: np.ndarray) -> dict[str, np.ndarray]:
    """The boundary faces on each named side of the unit box."""
    return {
        name: boundary[(points[boundary, axis] == end).all(1)]
        for axis, names in enumerate(SIDES[points.shape[1]])
        for end, name in enumerate(names)
    }
