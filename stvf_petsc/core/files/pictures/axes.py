"""What the axes of a picture mean. Each has a letter, as in ImageJ, OME and tifffile.

X, Y and Z are in space. S runs over a pixel's samples, such as red, green and blue, C over a
microscope's channels, T over time, and I over separate images. A file does not say what Q is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from .picture import Picture

IN_SPACE = "ZYX"
UNKNOWN = "Q"


def assumed_axes(picture: Picture) -> str:
    """The picture's axes, with a guess for the unknown ones.

    The last that is longer than 1 is taken for depth, if there is none. Others are separate images.
    """
    letters = list(picture.axes)
    lengths = picture.pixels.shape
    unknown = [k for k, letter in enumerate(letters) if letter == UNKNOWN and lengths[k] > 1]
    if unknown and "Z" not in letters:
        letters[unknown[-1]] = "Z"
    return "".join(letters).replace(UNKNOWN, "I")


def as_stored(picture: Picture) -> tuple[np.ndarray, str]:
    """The pixels with their alpha, and their axes, in the order of the file."""
    samples = picture.with_alpha()
    if not picture.axes:
        return samples, ""
    letters = list(picture.axes.ljust(samples.ndim, "S"))  # the alpha of grey adds an axis
    letters.insert(picture.channels_at % len(letters), letters.pop())
    return np.moveaxis(samples, -1, picture.channels_at), "".join(letters)


def channels_last(picture: Picture) -> Picture:
    """Make the axis C of a grey picture its axis of colours, if it has one."""
    if picture.colour or picture.alpha is not None or "C" not in picture.axes:
        return picture
    axis = picture.axes.index("C")
    return picture._replace(
        pixels=np.moveaxis(picture.pixels, axis, -1),
        missing=None if picture.missing is None else np.moveaxis(picture.missing, axis, -1),
        axes=picture.axes.replace("C", "", 1) + "C",
        channels_at=axis - len(picture.axes),
        colour=True,
        bands=True,
    )


def with_axes(picture: Picture, axes: str) -> Picture:
    """The picture with other letters for the axes that it has in its file."""
    samples, stored = as_stored(picture)
    if len(axes) != len(stored) or axes.find("S") not in (-1, stored.find("S")):
        raise InputError(
            f"-stvf_axes {axes} does not fit the picture, which has the shape {samples.shape} and "
            f"the axes {stored}. Give a letter for each axis, and S only where it is there"
        )
    if "S" in axes:
        others = axes.replace("S", "")
        return picture._replace(axes=others + "S" if picture.colour else others, maybe_slices=False)

    missing = picture.missing
    if missing is not None:
        alpha = None if picture.alpha is None else np.zeros(picture.alpha.shape, bool)
        missing, _ = as_stored(picture._replace(pixels=missing, alpha=alpha))
    metadata = picture.metadata
    has_other_pages = "S" in stored or not axes.endswith("YX")
    if has_other_pages and metadata.ome_xml:  # which describes the pages as they were
        metadata = replace(metadata, ome_xml=None, unkept="OME")
    grey = Picture(
        samples,
        colour=False,
        profile=None if picture.colour else picture.profile,
        axes=axes,
        missing=missing,
        metadata=metadata,
        notes=picture.notes,
        conversion=picture.conversion,
    )
    return channels_last(grey)


def stacked(pages: Sequence[Picture]) -> Picture:
    """Pictures that are `alike` as one, along an axis of unknown meaning."""
    first = pages[0]
    if len(pages) == 1:
        return first
    has_missing = any(page.missing is not None for page in pages)
    return first._replace(
        pixels=np.stack([page.pixels for page in pages]),
        alpha=None
        if first.alpha is None
        else np.stack([page.with_alpha()[..., -1] for page in pages]),
        missing=np.stack([page.holes() for page in pages]) if has_missing else None,
        axes=UNKNOWN + first.axes,
    )


def alike(pictures: Sequence[Picture]) -> bool:
    """Whether the pictures have one shape and one type, and all or none have an alpha."""
    kinds = {(each.pixels.shape, each.pixels.dtype, each.alpha is None) for each in pictures}
    return len(kinds) == 1
