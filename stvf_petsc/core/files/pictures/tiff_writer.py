"""Writing TIFF files, with the axes and the metadata that the pictures were read with."""

import math
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from . import ome
from .axes import UNKNOWN, as_stored
from .picture import RGB_CHANNELS, Picture
from .tiff_metadata import ASCII, ICC_PROFILE_TAG, NO_DATA_TAG

_BYTES = 7  # the type of a tag that holds raw bytes
_MASK = 4  # as a type of subfile
_PLAIN_AXES = re.compile("Q?S?YXS?")  # which pages have without any description
_IMAGEJ_AXES = re.compile("T?Z?C?YXS?")
_IMAGEJ_TYPES = np.uint8, np.uint16, np.int16, np.float32
_IMAGEJ_LAYOUT = "images", "channels", "slices", "frames", "order", "axes"  # set by the array
_IMAGEJ_UNICODE = "Info", "Labels"  # all other text goes into the description, which is in ASCII


def write_tiff(content: BinaryIO, pictures: Sequence[Picture]) -> None:
    import tifffile

    xml = pictures[0].metadata.ome_xml
    description = None if xml is None else ome.describing(xml, list(map(_layout, pictures)))
    as_imagej = fits_imagej(pictures[0])
    with tifffile.TiffWriter(content, byteorder="<", imagej=as_imagej, ome=False) as writer:
        for picture in pictures:
            samples, axes = as_stored(picture)
            described: dict[str, Any]
            if xml is not None:
                described = {"description": description, "metadata": None}
                description = None  # only the first page has it
            elif as_imagej:
                described = _for_imagej(picture, axes)
            else:
                described = _for_tifffile(picture, axes)
            writer.write(
                samples,
                resolution=picture.metadata.resolution,
                resolutionunit=picture.metadata.resolution_unit,
                extratags=_tags(picture),
                **_colour_tags(picture),
                **described,
            )
            if (mask := _mask(picture)) is not None:
                writer.write(mask, photometric="mask", subfiletype=_MASK)


def fits_imagej(picture: Picture) -> bool:
    """Whether the picture comes from ImageJ's kind of TIFF, and that can hold it as it is."""
    if picture.metadata.imagej is None or _mask(picture) is not None:
        return False
    samples, axes = as_stored(picture)
    if not _IMAGEJ_AXES.fullmatch(axes.replace(UNKNOWN, "Z")):
        return False
    if "S" in axes:
        return picture.is_rgb and samples.dtype == np.uint8
    return samples.dtype in _IMAGEJ_TYPES


def _sample_count(picture: Picture) -> int:
    """How many samples a pixel of a page has. Channels that were pages become pages again."""
    if picture.alpha is not None:
        return 1 + (picture.pixels.shape[-1] if picture.colour else 1)
    if not picture.colour or picture.pixels.ndim < 3:  # the channels of a signal are columns
        return 1
    are_pages = picture.axes.endswith("C") and picture.channels_at != -1
    return 1 if are_pages else picture.pixels.shape[-1]


def _layout(picture: Picture) -> ome.Layout:
    samples, axes = as_stored(picture)
    lengths = zip(axes, samples.shape, strict=True)
    return ome.Layout(
        dtype=samples.dtype,
        pages=math.prod(length for letter, length in lengths if letter not in "YXS"),
        samples=_sample_count(picture),
        interleaved=picture.channels_at == -1,
    )


def _colour_tags(picture: Picture) -> dict[str, Any]:
    """All of them are given, or tifffile would take three or four slices for RGB."""
    count = _sample_count(picture)
    if count == 1:
        return {"photometric": "minisblack"}
    extras = ["unspecified"] * (count - (RGB_CHANNELS if picture.is_rgb else 1))
    if picture.alpha is not None:
        extras[-1] = "unassalpha"
    return {
        "photometric": "rgb" if picture.is_rgb else "minisblack",
        "planarconfig": "contig" if picture.channels_at == -1 else "separate",
        "extrasamples": extras or None,
    }


def _for_imagej(picture: Picture, axes: str) -> dict[str, Any]:
    entries = _imagej_entries(picture)
    for key, value in entries.items():
        if isinstance(value, str) and key not in _IMAGEJ_UNICODE:
            entries[key] = re.sub("[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", value)
    entries["axes"] = axes.replace(UNKNOWN, "Z")
    lookup_table = picture.metadata.lookup_table
    return {"metadata": entries, "colormap": None if picture.is_rgb else lookup_table}


def _imagej_entries(picture: Picture) -> dict[str, Any]:
    imagej = picture.metadata.imagej or {}
    return {
        key: value for key, value in imagej.items() if key.isascii() and key not in _IMAGEJ_LAYOUT
    }


def _for_tifffile(picture: Picture, axes: str) -> dict[str, Any]:
    """tifffile's description in JSON. It takes the text and numbers of ImageJ's, too."""
    entries = dict(picture.metadata.description)
    for key, value in _imagej_entries(picture).items():
        if key == "Labels" or isinstance(value, str | int | float):
            entries[key] = value
    if (comment := picture.metadata.comment) is not None:
        if not entries and _PLAIN_AXES.fullmatch(axes):
            return {"metadata": None, "description": comment.encode()}
        entries["comment"] = comment
    if axes:
        entries["axes"] = axes
    return {"metadata": entries}


def _tags(picture: Picture) -> list[tuple[Any, ...]]:
    tags = list(picture.metadata.tiff_tags)
    first_page_only = True
    if picture.profile:
        size = len(picture.profile)
        tags.append((ICC_PROFILE_TAG, _BYTES, size, picture.profile, first_page_only))
    if picture.metadata.no_data is not None:
        tags.append((NO_DATA_TAG, ASCII, 0, repr(picture.metadata.no_data), not first_page_only))
    return tags


def _mask(picture: Picture) -> np.ndarray | None:
    """Where the picture has pixels, if their values alone do not tell."""
    if picture.missing is None:
        return None
    no_data = picture.metadata.no_data
    marked = picture.pixels[picture.missing]
    if no_data is not None and (marked == marked.dtype.type(no_data)).all():
        return None
    return ~(picture.missing.all(axis=-1) if picture.colour else picture.missing)
