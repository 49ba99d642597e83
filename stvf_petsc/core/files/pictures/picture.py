"""What a picture file holds, whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .missing import filled

MOST_CHANNELS = 4  # red, green, blue and alpha
RGB_CHANNELS = 3
# The units of a resolution, as TIFF numbers them.
NO_UNIT = 1
INCH = 2
_CENTIMETRE = 3
_UNITS_IN_AN_INCH = {INCH: 1.0, _CENTIMETRE: 2.54}
_MOST_DOTS_PER_INCH = 2**16 - 1
# GeoTIFF's scale, tie points, transformation and keys, and a satellite's rational polynomials.
GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844
_LUMA = 0.2125, 0.7154, 0.0721  # the shares of red, green and blue in the brightness


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What a file says beside its pixels, and a result that is made from it should say too."""

    resolution: tuple[float, float] | None = None  # pixels in a unit, along x and y
    resolution_unit: int = NO_UNIT
    spacing: Mapping[str, float] = field(default_factory=dict)  # by axis, all in one unit
    no_data: float | None = None  # the value that stands for a missing one
    tiff_tags: tuple[tuple[Any, ...], ...] = ()  # as tifffile takes them
    comment: str | None = None
    description: Mapping[str, Any] = field(default_factory=dict)  # tifffile's own, in JSON
    imagej: Mapping[str, Any] | None = None
    lookup_table: np.ndarray | None = None  # the false colours in which ImageJ shows grey values
    ome_xml: str | None = None  # that of the whole file
    png_chunks: Mapping[bytes, bytes] = field(default_factory=dict)  # those on gamma and colour
    unkept: str | None = None  # the name of metadata that cannot be written again

    @property
    def is_on_a_map(self) -> bool:
        return any(tag[0] in GEO_TAGS for tag in self.tiff_tags)

    @property
    def dots_per_inch(self) -> tuple[float, float] | None:
        """The resolution, if it has a unit, and is within what PNG and JPEG can hold."""
        if self.resolution is None or self.resolution_unit not in _UNITS_IN_AN_INCH:
            return None
        x, y = (each * _UNITS_IN_AN_INCH[self.resolution_unit] for each in self.resolution)
        return (x, y) if max(x, y) <= _MOST_DOTS_PER_INCH else None


class Picture(NamedTuple):
    """The content of a picture, a stack of pictures, or a bare array."""

    pixels: np.ndarray  # by slice if there are several, by row from the top, and by column
    colour: bool | None = None  # whether a last axis holds channels; None for a bare array
    alpha: np.ndarray | None = None  # the opacity, which is not among the channels of `pixels`
    profile: bytes | None = None  # the ICC colour profile
    axes: str = ""  # a letter for each axis of `pixels`, if they are known; see axes.py
    channels_at: int = -1  # where the file has the axis that is the last one here
    bands: bool = False  # whether the channels are something else than red, green and blue
    maybe_slices: bool = False  # whether the file's writer may have taken slices for colours
    missing: np.ndarray | None = None  # where the file marks `pixels` as having no value
    metadata: Metadata = Metadata()
    notes: tuple[str, ...] = ()  # warnings: what had to be guessed, or was left out
    conversion: str | None = None  # how `pixels` differ from the stored numbers, in words

    @property
    def is_rgb(self) -> bool:
        """Whether the first three channels are red, green and blue."""
        return bool(self.colour) and not self.bands and self.pixels.shape[-1] >= RGB_CHANNELS

    @property
    def is_like_a_photograph(self) -> bool:
        """Whether it has 8 bits and no alpha, so that planes marked as RGB are likely RGB."""
        return self.alpha is None and self.pixels.dtype == np.uint8

    def holes(self) -> np.ndarray:
        """Where `pixels` are marked as missing, or are not finite."""
        holes = np.zeros(self.pixels.shape, bool) if self.missing is None else self.missing
        if self.pixels.dtype.kind == "f":
            return holes | ~np.isfinite(self.pixels)
        return holes

    def with_alpha(self) -> np.ndarray:
        """The pixels, with the alpha as their last channel if there is one."""
        if self.alpha is None:
            return self.pixels
        channels = self.pixels if self.colour else self.pixels[..., None]
        alpha = self.alpha[..., None].astype(channels.dtype)
        return np.concatenate([channels, alpha], axis=-1)

    def grey(self) -> np.ndarray:
        """The brightness: from 0 to 1 for a picture of 8 or 16 bits, and otherwise unscaled.

        A picture's holes are filled from their surroundings. A bare array is left as it is.
        """
        if self.colour is None:
            return self.pixels / 1
        values = self.pixels / white(self.pixels.dtype)
        holes = self.holes()
        if not self.colour:
            return filled(values, holes)
        channels = [filled(values[..., k], holes[..., k]) for k in range(values.shape[-1])]
        if self.is_rgb:
            return np.stack(channels[:RGB_CHANNELS], axis=-1) @ _LUMA
        if self.axes.endswith("S"):  # a viewer shows no extra samples
            return channels[0]
        return np.mean(channels, axis=0)


def white(dtype: np.dtype) -> int:
    """The value of white: the largest integer of 8 or 16 bits, and 1 in any other type."""
    if dtype.kind in "iu" and dtype.itemsize <= 2:
        return np.iinfo(dtype).max
    return 1


def from_samples(samples: np.ndarray, *, has_alpha: bool) -> Picture:
    """The flat picture with these rows, columns and samples. Any alpha is the last sample."""
    alpha = None
    if has_alpha:
        alpha = samples[..., -1]
        samples = samples[..., :-1]
    if samples.shape[-1] == 1:
        return Picture(samples[..., 0], colour=False, alpha=alpha, axes="YX")
    return Picture(samples, colour=True, alpha=alpha, axes="YXS")
