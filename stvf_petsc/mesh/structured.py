"""The unit interval, square and cube."""

from itertools import permutations

import numpy as np

SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def _lattice(ticks: np.ndarray, dim: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[ticks] * dim, indexing="ij"), -1).reshape(-1, dim)


def unit_box(dim: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells: four triangles to a square, six tetrahedra round a cube's diagonal."""
    points = _lattice(np.arange(n + 1) / n, dim)
    strides = (n + 1) ** np.arange(dim)[::-1]
    first = (_lattice(np.arange(n), dim) @ strides).astype(np.intc)
    if dim != 2:
        paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)], np.intc)
        return points, (first[:, None, None] + paths).reshape(-1, dim + 1)
    cells = np.empty((n * n, 4, 3), np.intc)
    cells[:, :, 0] = first[:, None] + [0, n + 1, n + 2, 1]
    cells[:, :, 1] = np.roll(cells[:, :, 0], -1, 1)
    cells[:, :, 2] = len(points) + np.arange(n * n)[:, None]
    return np.concatenate([points, _lattice((np.arange(n) + 0.5) / n, 2)]), cells.reshape(-1, 3)


def box_sides(points: np.ndarray, boundary: np.ndarray) -> dict[str, np.ndarray]:
    """The boundary faces on each named side of the unit box."""
    return {
        name: boundary[(points[boundary, axis] == end).all(1)]
        for axis, names in enumerate(SIDES[points.shape[1]])
        for end, name in enumerate(names)
    }
