"""The stored numbers of TIFF pages: by tifffile, or by libtiff where tifffile has no decoder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..access import damaged
from .orientation import ORIENTATION_TAG, TRANSPOSED, upright
from .picture import RGB_CHANNELS

_PHOTOMETRIC_TAG = 262
_SUBSAMPLING_TAG = 530
_CONTIGUOUS = 1  # the planar configuration in which a pixel's samples follow each other

# Compressions.
_NONE = 1
_FAX = 2, 3, 4, 32771
_OLD_JPEG = 6
_JPEG = 7, 33007, 34892
_JPEG_2000 = 33003, 33004, 33005, 34712


@dataclass(frozen=True, kw_only=True, eq=False)
class Pages:
    """Pages of one kind, which make up an array."""

    source: Any  # tifffile's series or page
    pages: list[Any]
    shape: tuple[int, ...]
    axes: str

    @property
    def first(self) -> Any:
        """The page whose tags hold for all."""
        return self.source.keyframe


@dataclass(frozen=True, kw_only=True)
class Decoded:
    """The numbers in some pages."""

    samples: np.ndarray  # with a last axis for a pixel's samples, even if it has only one
    axes: str  # the letters of the other axes
    samples_at: int  # where the file has the axis of the samples
    model: str  # tifffile's name for the colour model that `samples` are in
    page: Any


class Decoder:
    """For the pages of one file."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def decode(self, part: Pages) -> Decoded:
        page = part.first
        self._check_whole(part)
        model = _colour_model(page)
        axes = part.axes
        if page.compression in _FAX:
            array = np.reshape([self._rgb(each)[..., 0] > 0 for each in part.pages], part.shape)
            model = "MINISBLACK"
        elif model == "YCBCR" and _needs_libtiff(page):
            rgb = np.stack([self._rgb(each) for each in part.pages])
            array = np.moveaxis(rgb, -1, 1 + page.axes.index("S")).reshape(part.shape)
            model = "RGB"
        else:
            self._check_known(page)
            array = part.source.asarray().reshape(part.shape)
            if model == "YCBCR" and _codec_gives_rgb(page):
                model = "RGB"

        if model != "MINISBLACK" and page.axes.endswith("S") and axes.endswith("C"):
            axes = axes[:-1] + "S"
        if "S" not in axes:
            # Any samples are slices or channels by the metadata, whatever the tags make of them.
            model = "MINISBLACK" if model == "RGB" else model
            return Decoded(
                samples=array[..., None], axes=axes, samples_at=-1, model=model, page=page
            )
        return Decoded(
            samples=np.moveaxis(array, axes.index("S"), -1),
            axes=axes.replace("S", ""),
            samples_at=axes.index("S") - len(axes),
            model=model,
            page=page,
        )

    def _check_whole(self, part: Pages) -> None:
        for page in part.pages:
            if _end_of_pixels(page) > page.parent.filehandle.size:
                raise damaged(self._path, "file", "it ends before its last pixel")

    def _check_known(self, page: Any) -> None:
        import tifffile

        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise InputError(
                f"'{self._path}' has the compression {name}, which cannot be read. "
                "Write it again, as ImageMagick's `convert IN -compress none OUT.tif` does"
            )
        # tifffile gets the byte order of integers of 24 bits wrong.
        is_odd = page.dtype == np.uint32 and page.bitspersample != 32
        if page.dtype is None or page.dtype.kind == "c" or is_odd:
            raise InputError(
                f"'{self._path}' has samples of {page.bitspersample} bits in a type that cannot be "
                "read. Save it with 8, 16 or 32 bits, or as real floats"
            )

    @cached_property
    def _content(self) -> bytes:
        return self._path.read_bytes()

    def _rgb(self, page: Any) -> np.ndarray:
        """The page's colours as libtiff shows them, with the rows and columns as stored."""
        from imagecodecs import tiff_decode

        rgb = tiff_decode(self._content, index=page.index, asrgb=True)[..., :RGB_CHANNELS]
        # libtiff has mirrored the page, as if its orientation were one that transposes nothing.
        orientation = page.keyframe.tags.valueof(ORIENTATION_TAG)
        if orientation in TRANSPOSED:
            orientation -= len(TRANSPOSED)
        return upright(rgb, orientation, row_axis=0)


def has_colour_model(page: Any) -> bool:
    return _PHOTOMETRIC_TAG in page.tags


def _end_of_pixels(page: Any) -> int:
    end = np.add(page.dataoffsets, page.databytecounts).max()
    if page.keyframe.is_contiguous:  # some programs overstate the length of plain pixels
        return min(end, page.dataoffsets[0] + page.keyframe.nbytes)
    return end


def _colour_model(page: Any) -> str:
    """The name of the page's colour model, or of the likeliest one if it states none."""
    if has_colour_model(page) or page.compression == _OLD_JPEG:
        return getattr(page.photometric, "name", str(page.photometric))
    if page.samplesperpixel - len(page.extrasamples) in (3, 4):
        return "RGB"
    return "MINISBLACK" if page.colormap is None else "PALETTE"


def _needs_libtiff(page: Any) -> bool:
    """Whether a page in YCbCr has its colour at a lower resolution, and no codec undoes that."""
    if page.compression == _OLD_JPEG:
        return True
    if page.compression in _JPEG + _JPEG_2000:
        return False
    if _SUBSAMPLING_TAG not in page.tags and page.compression == _NONE:
        return sum(page.databytecounts) < page.nbytes  # some programs ignore the default
    return page.tags.valueof(_SUBSAMPLING_TAG) != (1, 1)


def _codec_gives_rgb(page: Any) -> bool:
    return page.compression in _JPEG and page.planarconfig == _CONTIGUOUS and not page.extrasamples
