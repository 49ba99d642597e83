"""A picture as a function in space, for x0, g or σ."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .axes import IN_SPACE, as_stored, assumed_axes, with_axes
from .picture import RGB_CHANNELS, Picture
from .reading import read_picture
from .spacing import unequal_spacing


class Brightness(NamedTuple):
    values: np.ndarray
    spacing: tuple[float, ...]  # along each of their axes, over the finest
    notes: list[str]


def read_brightness(path: Path, dim: int) -> Brightness:
    """The picture's brightness for a mesh of dimension `dim`, and the warnings that go with it."""
    picture = read_picture(path)
    if picture.colour is None:
        return Brightness(values=picture.grey(), spacing=spacing_in_space(picture), notes=[])
    if picture.maybe_slices and dim == 3 and as_stored(picture)[1] == "SYX":
        picture = with_axes(picture, IN_SPACE)
    _check_only_space(picture, path)
    return Brightness(
        values=picture.grey().reshape(shape_in_space(picture)),
        spacing=spacing_in_space(picture),
        notes=[*picture.notes, *_what_is_lost(picture, path)],
    )


def shape_in_space(picture: Picture) -> tuple[int, ...]:
    """The slices, rows and columns of one frame and one channel."""
    if picture.colour is None:
        return picture.pixels.shape
    return tuple(_lengths_in_space(picture).values())


def spacing_in_space(picture: Picture) -> tuple[float, ...]:
    """The distance between pixels along those axes, over the finest."""
    if picture.colour is None:
        return (1.0,) * picture.pixels.ndim
    spacing = unequal_spacing(picture)
    return tuple(spacing.get(letter, 1.0) for letter in _lengths_in_space(picture))


def _lengths_in_space(picture: Picture) -> dict[str, int]:
    """By the axes' letters. A single slice is no volume."""
    lengths = zip(assumed_axes(picture), picture.pixels.shape, strict=True)
    return {
        letter: length
        for letter, length in lengths
        if letter in "YX" or (letter == "Z" and length > 1)
    }


def _check_only_space(picture: Picture, path: Path) -> None:
    axes = assumed_axes(picture)
    for letter, length in zip(
        axes[:-1] if picture.colour else axes, picture.pixels.shape, strict=False
    ):
        if letter not in IN_SPACE and length > 1:
            what = "frames in time" if letter == "T" else f"images along its axis {letter}"
            raise InputError(
                f"'{path}' has {length} {what}, and one picture or volume is needed. "
                "Save that one as a file of its own"
            )


def _what_is_lost(picture: Picture, path: Path) -> list[str]:
    notes = []
    if picture.maybe_slices and not picture.is_like_a_photograph:
        notes.append(
            f"'{path}' has planes that are marked as colours, and is taken as one picture. "
            "tifffile and scikit-image also save three or four slices in that way. If these are "
            "slices, give a 3D mesh"
        )
    holes = picture.holes()
    if picture.colour:
        holes = holes.any(axis=-1)
    if holes.all():
        raise InputError(f"all pixels of '{path}' are missing. Give a picture that has values")
    if holes.any():
        notes.append(
            f"'{path}' has {np.count_nonzero(holes)} missing pixels, which are filled from their "
            "surroundings. For other values, fill them in yourself"
        )
    if picture.alpha is not None and (hidden := np.count_nonzero(picture.alpha == 0)):
        notes.append(
            f"'{path}' has {hidden} transparent pixels, which count with the colour that is stored "
            "for them. For another, save the picture on a background"
        )
    channels = picture.pixels.shape[-1] if picture.colour else 1
    if channels > (RGB_CHANNELS if picture.is_rgb else 1):
        used = "the first" if picture.axes.endswith("S") else "their mean"
        notes.append(
            f"'{path}' has {channels} channels, and the data are "
            f"{'the brightness of the first three' if picture.is_rgb else used}. "
            "For another channel, save it as a file of its own"
        )
    return notes
