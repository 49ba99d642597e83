"""Choosing the reader for a picture, a stack or an array."""

import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...limits import check_pixels
from ..access import reading
from . import netpbm
from .picture import MOST_CHANNELS, Picture
from .pillow_file import read_with_pillow
from .tiff_file import read_tiff

TIFF = ".tif", ".tiff"
_NETPBM = ".pbm", ".pgm", ".ppm", ".pnm", ".pam"
SUFFIXES = ".png", ".jpg", ".jpeg", *TIFF, ".bmp", ".gif", ".webp", *_NETPBM, ".npy"

_NPY_SIGNATURE = b"\x93NUMPY"
_TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"  # TIFF and BigTIFF, in either byte order


def read_pictures(path: Path) -> list[Picture]:
    """The separate images in a file, of which most have one. Its first bytes tell its format."""
    with reading(path, "file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on odd tags, and on sizes that we check ourselves
        with path.open("rb") as file:
            head = file.read(len(_NPY_SIGNATURE))
        if head == _NPY_SIGNATURE or path.suffix.lower() == ".npy":
            return [Picture(_read_npy(path))]
        if head.startswith(_TIFF_SIGNATURES):
            return read_tiff(path)
        if netpbm.SIGNATURE.match(head):
            return [netpbm.read_netpbm(path)]
        return [read_with_pillow(path)]


def read_picture(path: Path) -> Picture:
    """Read a file that has one picture, stack or array."""
    pictures = read_pictures(path)
    if len(pictures) > 1:
        raise InputError(
            f"'{path}' has {len(pictures)} separate images, and one is needed. "
            "Save that one as a file of its own"
        )
    return pictures[0]


def _read_npy(path: Path) -> np.ndarray:
    """The array in this machine's byte order. Pickled objects are never loaded."""
    mapped = np.lib.format.open_memmap(path, mode="r")
    check_pixels(mapped.size // MOST_CHANNELS, f"'{path}'")
    return np.array(mapped, mapped.dtype.newbyteorder("="))
