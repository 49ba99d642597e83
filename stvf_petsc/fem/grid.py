"""An array of pixels as a function on a box."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.limits import check_pixels

_Y_AXIS = 1


def pixel_centres(
    numbers: np.ndarray, *, shape: tuple[int, ...], low: np.ndarray, extent: np.ndarray
) -> np.ndarray:
    """The centres of some pixels of a `Grid`, given by their numbers in the flattened array."""
    indices = np.column_stack(np.unravel_index(numbers, shape)[::-1])
    if len(shape) > _Y_AXIS:
        indices[:, _Y_AXIS] = shape[-1 - _Y_AXIS] - 1 - indices[:, _Y_AXIS]
    return low + (indices + 0.5) * (extent / shape[::-1])


def grid_shape(given: Any, extent: np.ndarray) -> tuple[int, ...]:
    """The shape that a user asks for. One number counts the pixels along the longest side."""
    lengths = np.atleast_1d(np.array(given, object)).tolist()
    are_counts = all(isinstance(n, int | np.integer) and n >= 1 for n in lengths)
    if not are_counts or len(lengths) not in (1, len(extent)):
        axes = ", ".join("zyx"[-len(extent) :])
        raise InputError(
            f"a grid on a {len(extent)}D mesh cannot have the shape {given!r}. "
            f"Give the numbers of pixels along ({axes}), or that along the longest side"
        )
    shape = tuple(map(int, lengths))
    if len(shape) < len(extent):
        shares = (extent[::-1] / extent.max()).tolist()
        shape = tuple(max(round(shape[0] * share), 1) for share in shares)
    check_pixels(math.prod(shape), "the grid")
    return shape


class _Neighbour(NamedTuple):
    """For each of some points, the pixel on one side of it along one axis."""

    offset: np.ndarray  # this axis's part of the pixel's index in the flattened array
    weight: np.ndarray  # in the linear interpolation along this axis


class Grid:
    """An array that fills a box, and is linear along each axis between the centres of its pixels.

    Its axes are (x), (y, x) or (z, y, x). As in a picture, the first row is at the top. The box has
    the lowest corner `low` and the sides `extent`. Past the outer centres the values are constant.
    `spacing` has the proportions that a pixel has in its file, in the order of the array's axes.
    """

    def __init__(
        self,
        values: np.ndarray,
        low: np.ndarray,
        extent: np.ndarray,
        *,
        spacing: tuple[float, ...] | None = None,
    ) -> None:
        self.values = np.ascontiguousarray(values, float)
        self.low = low
        self.extent = extent
        self._spacing = spacing or (1.0,) * self.values.ndim

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at `points`, which has the shape (n, d)."""
        return self.at_positions(self.positions(points))

    def at_positions(self, positions: np.ndarray) -> np.ndarray:
        """The same for coordinates in pixels."""
        pairs = [self._neighbours(axis, along) for axis, along in enumerate(positions.T)]
        result = np.zeros(len(positions))
        for corner in product(*pairs):  # one neighbour along each axis
            index = sum(neighbour.offset for neighbour in corner)
            weight = np.prod([neighbour.weight for neighbour in corner], axis=0)
            result += self.values.take(index) * weight
        return result

    @property
    def stretch(self) -> float:
        """How many times more the box enlarges the picture along one axis than along another."""
        scales = self.extent[::-1] / np.multiply(self.values.shape, self._spacing)
        return float(scales.max() / scales.min())

    def positions(self, points: np.ndarray) -> np.ndarray:
        """The coordinates in pixels, which at a pixel's centre are its indices in reverse."""
        in_unit_box = (points - self.low) / self.extent
        if self.values.ndim > _Y_AXIS:
            in_unit_box[..., _Y_AXIS] = 1 - in_unit_box[..., _Y_AXIS]
        return in_unit_box * self.values.shape[::-1] - 0.5

    def _neighbours(self, axis: int, along: np.ndarray) -> tuple[_Neighbour, _Neighbour]:
        """The pixels before and after each position `along` an axis."""
        array_axis = -1 - axis  # x is the array's last axis
        size = self.values.shape[array_axis]
        stride = self.values.strides[array_axis] // self.values.itemsize
        position = along.clip(0, size - 1)
        before = position.astype(int)
        after = np.minimum(before + 1, size - 1)
        fraction = position - before
        return (
            _Neighbour(offset=stride * before, weight=1 - fraction),
            _Neighbour(offset=stride * after, weight=fraction),
        )
