"""Which pages of a TIFF file make up which images."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...limits import check_pixels
from ..access import damaged, reading
from .axes import UNKNOWN, alike, channels_last, stacked
from .picture import Picture
from .tiff_decoding import Decoder, Pages
from .tiff_meaning import as_picture
from .tiff_metadata import read_metadata

_WAY_OUT = "Save it again as a TIFF without compression, or as PNG"
_PLAIN = "generic", "uniform"  # tifffile's kinds of series in a file that has no metadata
# In early 2023, tifffile had the second logger, and logged these errors as warnings.
_LOGGERS = "tifffile", "tifffile.tifffile"
_ERRORS_IN_OLD_RELEASES = re.compile("invalid page offset|shaped series failed|corrupted")
# TIFF 6.0 asks readers to skip such tags.
_PRIVATE_TAG_OF_UNKNOWN_TYPE = re.compile(r"TiffTag \d{5} .*invalid data type")


class _StaleDescription(ValueError):
    """A stack's description does not fit its pages. Programs copy it when they change those."""


def read_tiff(path: Path) -> list[Picture]:
    with reading(path, "file", way_out=_WAY_OUT):
        notes = _on_files_beside(path)
        try:
            pictures = _read(path)
        except _StaleDescription:
            pictures = _read(path, is_shaped=False, is_imagej=False)
            notes.append(f"the description in '{path}' does not fit its pages, and is ignored")
    return [picture._replace(notes=(*picture.notes, *notes)) for picture in pictures]


def _on_files_beside(path: Path) -> list[str]:
    """GDAL may keep what marks the missing pixels in a file of its own."""
    mask = path.with_name(f"{path.name}.msk")
    more = path.with_name(f"{path.name}.aux.xml")
    if mask.is_file() or (more.is_file() and b"<NoDataValue" in more.read_bytes()):
        return [
            f"a file beside '{path}' marks missing pixels, and is not read. Join the two with "
            "`gdal_translate --config GDAL_TIFF_INTERNAL_MASK YES IN OUT.tif`"
        ]
    return []


def _read(path: Path, **flags: bool) -> list[Picture]:
    import tifffile

    with _broken_structure_as_damage(path), tifffile.TiffFile(path, **flags) as file:
        parts = _parts(file, path)
        pixel_count = sum(math.prod(part.shape) // part.first.samplesperpixel for part in parts)
        check_pixels(pixel_count, f"'{path}'")
        pictures = _pictures(file, parts, path)
        is_ome = file.series[0].kind == "ome"

    are_pages = all(len(picture.axes.replace("S", "")) == 2 for picture in pictures)
    if are_pages and not is_ome:
        if not alike(pictures):
            raise InputError(
                f"'{path}' has pages of different sizes or types. Save them one by one"
            )
        pictures = [stacked(pictures)]
    return [channels_last(picture) for picture in pictures]


@contextmanager
def _broken_structure_as_damage(path: Path) -> Iterator[None]:
    """Raise the errors that tifffile would only log, and drop its other messages.

    After such an error it would go on with the pages that it has.
    """
    import tifffile

    def raise_errors(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_error = record.levelno >= logging.ERROR or _ERRORS_IN_OLD_RELEASES.search(message)
        if not is_error or _PRIVATE_TAG_OF_UNKNOWN_TYPE.search(message):
            return False
        if "shaped series" in message or "ImageJ series" in message:
            raise _StaleDescription(message)
        raise damaged(path, "file", message)

    loggers = [logging.getLogger(name) for name in _LOGGERS]
    for logger in loggers:
        logger.addFilter(raise_errors)
    try:
        yield
    except tifffile.TiffFileError as error:
        raise damaged(path, "file", str(error)) from None
    finally:
        for logger in loggers:
            logger.removeFilter(raise_errors)


def _parts(file: Any, path: Path) -> list[Pages]:
    """The images and their masks in the file's order, without thumbnails and pyramids' levels."""
    all_series = _series(file, path)
    full_size = [series for series in all_series if not series.keyframe.is_reduced] or all_series
    if all_series[0].kind not in _PLAIN:
        return [_described_part(series, path) for series in full_size]
    # Each page may have its own palette or compression.
    pages = [page.aspage() for series in full_size for page in series.pages]
    pages.sort(key=lambda page: page.treeindex)
    return [Pages(source=page, pages=[page], shape=page.shape, axes=page.axes) for page in pages]


def _series(file: Any, path: Path) -> list[Any]:
    if len(file.pages) == 0:
        raise damaged(path, "file", "it has no pages")
    first = file.pages.first
    try:
        return file.series
    except _StaleDescription:
        if file.is_imagej and len(file.pages) == 1 and _comes_before_its_pixels(first):
            raise damaged(path, "file", "it ends before its last slice") from None
        raise


def _described_part(series: Any, path: Path) -> Pages:
    if not _has_its_pages(series):
        raise _StaleDescription
    pages = list(series.pages)
    if absent := sum(page is None for page in pages):
        raise InputError(
            f"'{path}' lacks {absent} of the {len(pages)} planes that its metadata list. If they "
            "are in other files, put those beside it. If not, remove the metadata from a copy, "
            "with libtiff's `tiffset -u 270 COPY`"
        )
    axes = series.axes.upper()
    if series.kind == "imagej":
        axes = axes.replace("I", UNKNOWN)
    return Pages(source=series, pages=pages, shape=series.shape, axes=axes)


def _has_its_pages(series: Any) -> bool:
    """Whether the file has all that ImageJ's or tifffile's description of the series says.

    Both may list only the first page of a stack, and then put all pixels after that list.
    """
    first = series.keyframe
    lists_only_the_first = len(series) == 1 and series.size > first.size
    if series.kind == "shaped" and lists_only_the_first:
        return "truncated" in first.shaped_description and _comes_before_its_pixels(first)
    if series.kind == "imagej" and lists_only_the_first:
        return _comes_before_its_pixels(first)
    if series.kind == "imagej":
        return len(first.parent.pages) * first.size >= series.size
    return True


def _comes_before_its_pixels(page: Any) -> bool:
    return page.offset < page.dataoffsets[0]


def _pictures(file: Any, parts: list[Pages], path: Path) -> list[Picture]:
    decoder = Decoder(path)
    images = [part for part in parts if not part.first.is_mask] or parts
    # A mask follows the image that it belongs to.
    masks = {image: after for image, after in pairwise(parts) if after.first.is_mask}
    pictures = []
    for image, metadata in zip(images, read_metadata(file, images), strict=True):
        mask = masks.get(image)
        picture = as_picture(
            decoder.decode(image),
            mask=None if mask is None else decoder.decode(mask).samples,
            metadata=metadata,
            path=path,
        )
        pictures.append(picture)
    if _has_unmarked_levels(file):
        note = f"the smaller pages of '{path}' are taken for copies of the large ones, and left out"
        pictures[0] = pictures[0]._replace(notes=(*pictures[0].notes, note))
    return pictures


def _has_unmarked_levels(file: Any) -> bool:
    """Whether tifffile has taken pages for the levels of a pyramid by their sizes alone."""
    plain = [series for series in file.series if series.kind in _PLAIN]
    return any(not level.keyframe.is_reduced for series in plain for level in series.levels[1:])
