"""The points and cells of the unit box, and of grids of pixels."""

import math
from itertools import permutations

import numpy as np

# By dimension: into how many simplices `divided_box` cuts each of its boxes.
CELLS_PER_BOX = {1: 1, 2: 4, 3: 6}
# By dimension, and then by axis: the names of the sides at 0 and at 1.
SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def grid(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of a mesh whose vertices are the indices of an array of this shape.

    Each box is cut into d! simplices round its diagonal (Freudenthal, 1942; Kuhn, 1960). A simplex
    is a path from the box's lowest corner to its highest, with one step along each axis.
    """
    dim = len(shape)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)], np.intc)
    cells = _lowest_corners(shape)[:, None] + paths.ravel()
    return _lattice(shape), cells.reshape(-1, dim + 1)


def divided_box(divisions: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of the unit box, with so many smaller boxes along each axis."""
    if len(divisions) == 2:
        points, cells = _crossed_squares(*divisions)
    else:
        points, cells = grid(tuple(n + 1 for n in divisions))
    return points / divisions, cells


def box_sides(points: np.ndarray, boundary: np.ndarray) -> dict[str, np.ndarray]:
    """The boundary faces on each named side of the unit box."""
    sides = {}
    for axis, (lower, upper) in enumerate(SIDES[points.shape[1]]):
        coordinates = points[boundary, axis]
        sides[lower] = boundary[(coordinates == 0).all(axis=1)]
        sides[upper] = boundary[(coordinates == 1).all(axis=1)]
    return sides


def _crossed_squares(nx: int, ny: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of nx × ny unit squares, each cut into four by its diagonals."""
    corners = _lattice((nx + 1, ny + 1))
    centres = _lattice((nx, ny)) + 0.5
    anticlockwise = [0, ny + 1, ny + 2, 1]  # a square's corners, counted from its lowest
    # Each triangle has a corner of its square, the next corner, and the centre.
    cells = np.empty((nx * ny, 4, 3), np.intc)
    cells[:, :, 0] = _lowest_corners((nx + 1, ny + 1))[:, None] + anticlockwise
    cells[:, :, 1] = np.roll(cells[:, :, 0], -1, axis=1)
    cells[:, :, 2] = len(corners) + np.arange(nx * ny)[:, None]
    return np.concatenate([corners, centres]), cells.reshape(-1, 3)


def _lattice(shape: tuple[int, ...]) -> np.ndarray:
    """The indices of an array of this shape as points, in the order of its entries."""
    indices = np.indices(shape, float).reshape(len(shape), -1)
    return np.ascontiguousarray(indices.T)


def _lowest_corners(shape: tuple[int, ...]) -> np.ndarray:
    """The number of the lowest vertex of each box of the lattice."""
    numbers = np.arange(math.prod(shape), dtype=np.intc).reshape(shape)
    all_but_the_last = (slice(-1),) * len(shape)
    return numbers[all_but_the_last].ravel()
