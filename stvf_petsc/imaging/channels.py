"""An array as a list of pictures that are denoised one after the other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures import white
from ..core.files.pictures.axes import IN_SPACE
from ..core.files.pictures.missing import filled
from ..core.files.pictures.picture import MOST_CHANNELS, RGB_CHANNELS
from ..core.limits import check_pixels
from .energy import SPACE_AXES
from .settings import PixelSettings

_COLOURS = "CS"
_SHORT_ROW = 16  # rows with fewer pixels are slow, so the longest axis takes their place
_ROUNDING_OF_MEANS = 1e-13  # of the range of the values; it covers their scaling too
# Rounding to integers is said to change the signal if it shifts a channel's mean by more than this
# share, or if its error is more than this share of the input's standard deviation.
_LARGEST_SHIFT = 0.01
_LARGEST_ROUNDING = 0.25


def array_axes(shape: tuple[int, ...], settings: PixelSettings) -> str:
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


@dataclass(frozen=True, kw_only=True)
class ScaledPicture:
    """Values from -1 to 1, on the axes of an `Energy`. Holes are filled from their surroundings."""

    data: np.ndarray
    known: np.ndarray | None  # None if there are no holes
    centre: np.ndarray  # of each channel, in the units of the array
    scale: float  # 0 if each channel is constant

    @property
    def rounding(self) -> float:
        """The most that double precision adds to the error, in the units of the array."""
        of_values = 2 * np.spacing(np.abs(self.centre).max())
        return float(of_values + _ROUNDING_OF_MEANS * self.scale)

    def unscale(self, values: np.ndarray, *, shift: np.ndarray | float, out: np.ndarray) -> None:
        """Write `values` plus `shift` in the units of the array."""
        np.multiply(values, self.scale, out=out)
        out += self.centre + self.scale * shift


class Channels:
    """`values` has a picture in each row, as it is in the array but on the axes of an `Energy`.

    There is one for each colour of each frame, or for each frame if the colours are `coupled`.
    The array's axes in space have the `lengths`. `long_axes` numbers those that are longer than 1,
    in the order that they have here, and `shape` has their lengths. Values that are not finite are
    `holes`, as are those that are marked as `missing`.
    """

    def __init__(
        self, array: np.ndarray, axes: str, *, missing: list[np.ndarray], coupled: bool
    ) -> None:
        self.dtype = array.dtype
        self.white = white(array.dtype)
        self._array_shape = array.shape
        self._axes = axes
        in_space = [axis for axis, letter in enumerate(axes) if letter in IN_SPACE]
        together = [axis for axis, letter in enumerate(axes) if coupled and letter in _COLOURS]
        apart = [axis for axis in range(array.ndim) if axis not in in_space + together]
        self.lengths = tuple(array.shape[axis] for axis in in_space)
        check_pixels(math.prod(self.lengths), "the picture")

        long_axes = [axis for axis in in_space if array.shape[axis] > 1]
        if long_axes and array.shape[long_axes[-1]] < _SHORT_ROW:
            long_axes.sort(key=lambda axis: array.shape[axis])
        self.shape = tuple(array.shape[axis] for axis in long_axes)
        self.long_axes = [in_space.index(axis) for axis in long_axes]
        planes = long_axes[:1] if len(long_axes) > 1 else []
        rest = [axis for axis in in_space if axis not in long_axes] + long_axes[len(planes) :]
        self._order = [*apart, *planes, *together, *rest]
        self._rows_shape = (
            math.prod(array.shape[axis] for axis in apart),
            math.prod(array.shape[axis] for axis in planes),
            math.prod(array.shape[axis] for axis in together),
            self.shape[1] if len(self.shape) == len(IN_SPACE) else 1,
            self.shape[-1] if self.shape else 1,
        )
        self.values = self.as_rows(array, "the array")

        marks = [self.as_rows(each, "the mask") for each in missing]
        if array.dtype.kind == "f" and not (are_finite := np.isfinite(self.values)).all():
            marks.append(~are_finite)
        holes = np.logical_or.reduce(marks)
        self.holes: np.ndarray | None = holes if holes.any() else None
        self.known_count = self.values.size - int(np.count_nonzero(holes))

    def as_rows(self, array: np.ndarray, what: str) -> np.ndarray:
        """Like `values`. The array may lack the axes of colours, or all but those in space."""
        for letters in (self._axes, set(self._axes) - set(_COLOURS), IN_SPACE):
            lacking = tuple(axis for axis, letter in enumerate(self._axes) if letter not in letters)
            if array.ndim + len(lacking) != len(self._axes):
                continue
            expanded = np.expand_dims(array, lacking)
            if all(n in (1, m) for n, m in zip(expanded.shape, self._array_shape, strict=True)):
                whole = np.broadcast_to(expanded, self._array_shape)
                return whole.transpose(self._order).reshape(self._rows_shape)
        raise InputError(
            f"{what} has the shape {array.shape}, and the picture {self._array_shape}. "
            "Give one value for each pixel"
        )

    def as_array(self, rows: np.ndarray) -> np.ndarray:
        """Rows like `values`, in the shape of the given array. Further axes in front stay there."""
        extra = rows.ndim - len(self._rows_shape)
        stack = rows.reshape(*rows.shape[:extra], *(self._array_shape[k] for k in self._order))
        in_order = stack.transpose(*range(extra), *(extra + np.argsort(self._order)))
        return np.ascontiguousarray(in_order)

    def unknown_channels(self) -> np.ndarray:
        """Which channels have only holes. This broadcasts against `values`."""
        if self.holes is None:
            return np.zeros((), bool)
        return self.holes.all(axis=tuple(axis + 1 for axis in SPACE_AXES), keepdims=True)

    def scaled(self, number: int, *, least_scale: float = 0.0) -> ScaledPicture:
        values = self.values[number]
        known = None
        if self.holes is not None and (holes := self.holes[number]).any():
            known = ~holes
            values = values.astype(float)
            for channel in range(values.shape[1]):
                values[:, channel] = filled(values[:, channel], holes[:, channel])
        lowest = values.min(axis=SPACE_AXES, keepdims=True).astype(float)
        highest = values.max(axis=SPACE_AXES, keepdims=True).astype(float)
        halves = highest / 2 - lowest / 2  # which cannot overflow
        centre = lowest + halves
        scale = max(float(halves.max()), least_scale)
        data = np.subtract(values, centre, dtype=float, order="C")
        data /= scale or 1
        return ScaledPicture(data=data, known=known, centre=centre, scale=scale)

    def rounding_error(self, rounded: np.ndarray, exact: np.ndarray) -> tuple[float, str | None]:
        """Its root mean square outside the holes, and what it does if it changes the signal.

        Both arrays are rows like `values`.
        """
        if rounded.dtype == exact.dtype or not self.known_count:
            return 0.0, None
        known = True if self.holes is None else ~self.holes
        if self.holes is not None:
            exact = np.where(known, exact, 0)
            rounded = np.where(known, rounded, 0)
        errors = np.subtract(rounded, exact, dtype=float)
        in_space = tuple(axis + 1 for axis in SPACE_AXES)
        shifts = np.abs(errors.sum(axis=in_space))
        error = math.sqrt(np.square(errors, out=errors).sum() / self.known_count)
        if rounded.dtype.kind == "f" or error == 0:
            return error, None
        sizes = np.abs(exact, out=errors).sum(axis=in_space)
        shift = (shifts / np.where(sizes > 0, sizes, np.inf)).max()
        if shift > _LARGEST_SHIFT:
            return error, f"changes the mean by {shift:.0%}"
        if error > _LARGEST_ROUNDING * np.std(self.values, where=known):
            return error, "loses much of the signal, which spans only a few steps"
        return error, None


def as_real_array(given: Any) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or array.size == 0 or array.ndim == 0:
        raise InputError(
            f"cannot denoise {array.dtype} values of shape {array.shape}. "
            "Give an array of real numbers"
        )
    return array
