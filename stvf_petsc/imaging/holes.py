"""The pixels that a solve must not see, and how they come back into its result."""

from dataclasses import replace

import numpy as np

from ..core.files.pictures import Picture


def without_holes(picture: Picture) -> Picture:
    """The picture with zeros in its holes, and no mark on them: the model of a full result."""
    pixels = picture.pixels.copy()
    pixels[picture.holes()] = 0
    return picture._replace(pixels=pixels, missing=None)


def ignored_pixels(picture: Picture) -> np.ndarray | None:
    """Where the picture has holes, or a colour that only fills the space. None if nowhere."""
    ignored = picture.holes() | _transparent_filler(picture)
    return ignored if ignored.any() else None


def with_result(picture: Picture, result: np.ndarray) -> Picture:
    """The picture with new pixels. Those that were ignored keep their values."""
    metadata = picture.metadata
    ignored = ignored_pixels(picture)
    with np.errstate(over="ignore"):  # the value for no data may be the largest of a wider type
        given = picture.pixels.astype(result.dtype)
        if metadata.no_data is not None:
            no_data = result.dtype.type(metadata.no_data)
            metadata = replace(metadata, no_data=no_data.item())
            result = _avoiding(no_data, result, towards=given)
    pixels = result if ignored is None else np.where(ignored, given, result)
    return picture._replace(pixels=pixels, metadata=metadata)


def _transparent_filler(picture: Picture) -> np.ndarray | bool:
    """Where the pixels are wholly transparent, if there are several and all have one colour.

    Hidden pixels that differ are a part of the picture.
    """
    if picture.alpha is None:
        return False
    hidden = picture.alpha == 0
    colours = picture.pixels[hidden]
    if len(colours) < 2 or (colours != colours[0]).any():
        return False
    return hidden[..., None] if picture.colour else hidden


def _avoiding(no_data: np.generic, values: np.ndarray, *, towards: np.ndarray) -> np.ndarray:
    """Move those `values` that would be taken for missing by the least step `towards` others."""
    mistaken = values == no_data
    moved = values.copy()
    if values.dtype.kind == "f":
        moved[mistaken] = np.nextafter(values[mistaken], towards[mistaken])
    else:
        moved[mistaken & (towards > values)] += 1
        moved[mistaken & (towards < values)] -= 1
    return moved
