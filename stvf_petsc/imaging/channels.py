"""An array as a list of grey pictures, and the noise in them."""

import math
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures import white
from ..core.files.pictures.axes import IN_SPACE
from ..core.files.pictures.missing import filled
from ..core.files.pictures.picture import MOST_CHANNELS, RGB_CHANNELS
from ..core.limits import check_pixels
from .settings import DenoiseSettings

_MEDIAN_OF_NORMAL = 0.6745  # the median of |Z| for a standard normal Z
_FEWEST_DETAILS = 0.1  # if a smaller share of the details differs from zero, they are edges
# Rounding to integers is said to change the signal if it shifts a channel's mean by more than this
# share, or if its error is more than this share of the input's standard deviation.
_LARGEST_SHIFT = 0.01
_LARGEST_ROUNDING = 0.25


def array_axes(shape: tuple[int, ...], settings: DenoiseSettings) -> str:
    """A letter for each axis of an array of this shape: as given, or else as it is assumed."""
    if settings.axes is not None:
        if len(settings.axes) != len(shape):
            raise InputError(
                f"-stvf_axes {settings.axes} does not fit the shape {shape}. "
                "Give a letter for each axis"
            )
        return settings.axes
    colours = _colour_axis(shape, settings.channel_axis)
    in_space = [axis for axis in range(len(shape)) if axis != colours]
    if len(in_space) > len(IN_SPACE):
        in_space = [axis for axis in in_space if shape[axis] > 1]
    if len(in_space) > len(IN_SPACE):
        raise InputError(
            f"the shape {shape} has more than three dimensions. Say what its axes are, as in "
            f"-stvf_axes {'TZYX'.rjust(len(shape), 'I')}"
        )
    letters = ["I"] * len(shape)
    for axis, letter in zip(reversed(in_space), reversed(IN_SPACE), strict=False):
        letters[axis] = letter
    if colours is not None:
        are_rgb = colours == len(shape) - 1 and shape[colours] == RGB_CHANNELS
        letters[colours] = "S" if are_rgb else "C"
    return "".join(letters)


def _colour_axis(shape: tuple[int, ...], given: int | str) -> int | None:
    """The axis that `-stvf_channel_axis` stands for in an array of this shape."""
    if given == "auto":
        return len(shape) - 1 if len(shape) > 2 and shape[-1] <= MOST_CHANNELS else None
    if isinstance(given, str):
        return None
    if not -len(shape) <= given < len(shape):
        raise InputError(f"the shape {shape} has no axis {given}. Correct -stvf_channel_axis")
    return given % len(shape)


class Channels:
    """`values` has a flattened grey picture in each row, scaled so that white is 1.

    There is one for each colour of each frame. `shape` is that of one picture, without its axes of
    length 1. The array's `holes` are filled from their surroundings.
    """

    def __init__(self, array: np.ndarray, axes: str, *, holes: np.ndarray | None = None) -> None:
        self._white = white(array.dtype)
        self._apart = [axis for axis, letter in enumerate(axes) if letter not in IN_SPACE]
        self._in_front = range(len(self._apart))
        self._stack_shape = np.moveaxis(array, self._apart, self._in_front).shape
        self.shape = tuple(n for n in self._stack_shape[len(self._apart) :] if n > 1)
        check_pixels(math.prod(self.shape), "the picture")

        self.values = np.divide(self._as_rows(array), self._white, dtype=float)
        self._holes = None if holes is None else self._as_rows(holes)
        if self._holes is not None:
            for row, row_holes in zip(self.values, self._holes, strict=True):
                row[:] = filled(row.reshape(self.shape), row_holes.reshape(self.shape)).ravel()
        if bad := np.count_nonzero(~np.isfinite(self.values)):
            raise InputError(f"the picture has {bad} values that are NaN or infinite. Fill them in")

    def _as_rows(self, array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, self._apart, self._in_front).reshape(-1, math.prod(self.shape))

    def as_array(self, values: np.ndarray) -> np.ndarray:
        """Rows like `values`, in the shape and the units of the given array."""
        stack = values.reshape(self._stack_shape) * self._white
        return np.moveaxis(stack, self._in_front, self._apart)

    def rounding_loss(self, result: np.ndarray) -> str | None:
        """What rounding does to a `result`, in rows like `values`, if it changes the signal."""
        known = True if self._holes is None else ~self._holes
        exact = result * self._white * known
        errors = np.rint(exact) - exact
        sizes = np.abs(exact).sum(axis=1)
        shifts = np.abs(errors.sum(axis=1)) / np.where(sizes > 0, sizes, np.inf)
        if shifts.max() > _LARGEST_SHIFT:
            return f"changes the mean by {shifts.max():.0%}"
        if not errors.any():
            return None
        deviation = np.std(self.values, where=known) * self._white
        if np.mean(errors**2, where=known) ** 0.5 > _LARGEST_ROUNDING * deviation:
            return "loses much of the signal, which spans only a few steps"
        return None

    def noise(self) -> float:
        """The deviation of Gaussian noise, from the median of the finest Haar details.

        This is the estimator of Donoho and Johnstone (1994).
        """
        if not self.shape:
            return 0.0
        values = self.values if self._holes is None else np.where(self._holes, np.nan, self.values)
        details = values.reshape(-1, *self.shape)
        for axis in range(1, details.ndim):
            details = np.diff(details, axis=axis) / 2**0.5
        details = details[~np.isnan(details)]
        sizes = np.abs(details[details != 0])  # flat parts, such as clipped ones, say nothing
        if len(sizes) <= _FEWEST_DETAILS * details.size:
            return 0.0
        return float(np.median(sizes)) / _MEDIAN_OF_NORMAL


def as_real_array(given: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        raise InputError("the picture has masked values. Fill them in")
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or array.size == 0 or array.ndim == 0:
        raise InputError(
            f"cannot denoise {array.dtype} values of shape {array.shape}. "
            "Give an array of real numbers"
        )
    return array
