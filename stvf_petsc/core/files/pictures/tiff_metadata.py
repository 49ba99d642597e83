"""What a TIFF file says beside its pixels: its calibration, its place on the earth, its names."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import ome
from .orientation import ORIENTATION_TAG, TRANSPOSED
from .picture import GEO_TAGS, INCH, NO_UNIT, Metadata
from .tiff_decoding import Pages

ICC_PROFILE_TAG = 34675
NO_DATA_TAG = 42113
ASCII = 2  # the type of a tag that holds text
_RESOLUTION_TAGS = 282, 283
_RESOLUTION_UNIT_TAG = 296
_PIXEL_SCALE_TAG = 33550
_GDAL_METADATA_TAG = 42112
# The document's name, the camera's make and model, the date, the artist and the copyright.
_TEXT_TAGS = 269, 271, 272, 306, 315, 33432
_GDAL_STATISTICS = re.compile(rb'<Item name="STATISTICS_[^>]*>[^<]*</Item>\s*')
_GDAL_SCALE = re.compile(rb'(<Item [^>]*role="scale"[^>]*>)\s*(-?[\d.]+(?:[eE][-+]?\d+)?)')
_GDAL_CALIBRATION = re.compile(rb'<Item [^>]*role="(?:scale|offset|unittype)"[^>]*>[^<]*</Item>\s*')
_SEPARATE_PLANES = 2
_UNITS = 1, 2, 3, 4, 5  # of a resolution: none, inch, centimetre, millimetre and micrometre


def read_metadata(file: Any, images: Sequence[Pages]) -> list[Metadata]:
    """That of each of the file's images."""
    kind = file.series[0].kind
    from_tags = [_from_tags(image.first) for image in images]
    if kind == "imagej":
        return [_with_imagej(metadata, file) for metadata in from_tags]
    if kind == "shaped":
        return [
            _with_json(each, image.first) for each, image in zip(from_tags, images, strict=True)
        ]
    if kind == "ome" and len(spacings := ome.spacings(file.ome_metadata)) == len(images):
        return [
            replace(metadata, ome_xml=file.ome_metadata, spacing=spacing)
            for metadata, spacing in zip(from_tags, spacings, strict=True)
        ]
    if kind in ("generic", "uniform"):
        return from_tags
    return [replace(metadata, comment=None, unkept=kind.upper()) for metadata in from_tags]


def orientation_of(page: Any) -> Any:
    """GeoTIFF and OME place the pixels as they are stored, and their viewers ignore the tag."""
    if page.parent.is_ome or any(code in page.tags for code in GEO_TAGS):
        return None
    return page.tags.valueof(ORIENTATION_TAG)


def is_tifffile_guess(page: Any) -> bool:
    """Unless it is told otherwise, tifffile saves three or four slices as planes of RGB(A)."""
    if page.shaped_description is None or page.planarconfig != _SEPARATE_PLANES:
        return False
    return '"axes"' not in page.shaped_description


def recalibrated(metadata: Metadata, *, stretch: float | None) -> Metadata:
    """Let GDAL's scale give the same quantities from numbers that are `stretch` times as large.

    With None the numbers have changed in another way, and the scale and its offset are dropped.
    """

    def rewritten(text: bytes) -> bytes:
        if stretch is None:
            return _GDAL_CALIBRATION.sub(b"", text)
        return _GDAL_SCALE.sub(lambda item: b"%s%r" % (item[1], float(item[2]) / stretch), text)

    tags = [
        (code, kind, count, rewritten(value) if code == _GDAL_METADATA_TAG else value, once)
        for code, kind, count, value, once in metadata.tiff_tags
    ]
    return replace(metadata, tiff_tags=tuple(tags))


def _from_tags(page: Any) -> Metadata:
    resolution = _resolution(page)
    spacing = {}
    if resolution is not None:
        spacing = {"X": 1 / resolution[0], "Y": 1 / resolution[1]}
    if scale := page.tags.valueof(_PIXEL_SCALE_TAG):
        spacing = {"X": abs(scale[0]), "Y": abs(scale[1])}
    unit = page.tags.valueof(_RESOLUTION_UNIT_TAG, INCH)
    return Metadata(
        resolution=resolution,
        resolution_unit=int(unit) if resolution and unit in _UNITS else NO_UNIT,
        spacing=spacing,
        no_data=_no_data(page),
        tiff_tags=_copied_tags(page),
        comment=_comment(page),
    )


def _resolution(page: Any) -> tuple[float, float] | None:
    fractions = [page.tags.valueof(code) for code in _RESOLUTION_TAGS]
    if not all(isinstance(each, tuple) and len(each) == 2 and min(each) > 0 for each in fractions):
        return None
    x, y = (numerator / denominator for numerator, denominator in fractions)
    return (y, x) if orientation_of(page) in TRANSPOSED else (x, y)


def _no_data(page: Any) -> float | None:
    """GDAL's value for missing pixels, if the page's type can hold it."""
    text = page.tags.valueof(NO_DATA_TAG)
    if not text or page.dtype is None:
        return None
    value = float(str(text).replace(",", "."))
    if page.dtype.kind == "f":
        # The text may have rounded the type's largest value up.
        largest = float(np.finfo(page.dtype).max)
        return float(np.clip(value, -largest, largest)) if np.isfinite(value) else value
    limits = np.iinfo(np.uint8 if page.dtype == bool else page.dtype)
    return int(value) if value.is_integer() and limits.min <= value <= limits.max else None


def _comment(page: Any) -> str | None:
    """The page's description, if it is free text."""
    if page.is_imagej or page.is_ome or page.description == page.shaped_description:
        return None
    return page.description or None


def _copied_tags(page: Any) -> tuple[tuple[Any, ...], ...]:
    codes = [*GEO_TAGS, *_TEXT_TAGS, _GDAL_METADATA_TAG]
    copies = []
    first_page_only = True
    for tag in filter(None, map(page.tags.get, codes)):
        if tag.dtype == ASCII:
            text = tag.astuple()[3].rstrip(b"\0")  # tifffile pads it, and libtiff warns of that
            text = _GDAL_STATISTICS.sub(b"", text)  # which a result does not share
            copies.append((tag.code, ASCII, 0, text, first_page_only))
        elif tag.code in GEO_TAGS:
            copies.append((tag.code, tag.dtype, tag.count, tag.value, not first_page_only))
    return tuple(copies)


def _with_imagej(metadata: Metadata, file: Any) -> Metadata:
    imagej = file.imagej_metadata
    spacing = dict(metadata.spacing)
    has_one_unit = "yunit" not in imagej and "zunit" not in imagej
    # ImageJ leaves out a spacing of 1.
    depth = imagej.get("spacing", 1 if "unit" in imagej else None)
    if has_one_unit and isinstance(depth, int | float):
        spacing["Z"] = abs(depth)
    return replace(metadata, imagej=imagej, lookup_table=file.pages.first.colormap, spacing=spacing)


def _with_json(metadata: Metadata, page: Any) -> Metadata:
    text = page.shaped_description or ""
    if not text.startswith("{"):
        return metadata
    entries = json.loads(text)
    for key in "shape", "axes", "truncated":
        entries.pop(key, None)
    spacing = dict(metadata.spacing)
    if isinstance(entries.get("spacing"), int | float):
        spacing["Z"] = abs(entries["spacing"])
    return replace(metadata, description=entries, spacing=spacing)
