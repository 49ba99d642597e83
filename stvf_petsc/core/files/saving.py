"""Writing a picture in the format that its name asks for."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from .access import replacing, writing
from .pictures import TIFF, Picture, white
from .pictures.axes import alike
from .pictures.picture import RGB_CHANNELS
from .pictures.png_writer import write_png
from .pictures.tiff_writer import fits_imagej, write_tiff

JPEG_QUALITY = 95  # out of 100: a higher one gives fewer artefacts, and a larger file
_JPEG = ".jpg", ".jpeg"
# Noise may carry floats past black (0) and white (1), and they are clipped. Past this margin they
# are taken to be on another scale, and are refused.
_NOISE_MARGIN = 1


def as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The nearest values of that type. For integers they are rounded, and clipped to its range."""
    if dtype.kind not in "iu":
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    # As a float, the largest integer of 64 bits would be rounded up, and out of the range.
    highest = np.nextafter(limits.max + 1.0, 0)
    return np.rint(values).clip(limits.min, highest).astype(dtype)


def check_target(path: Path, picture: Picture, overwrite: bool) -> str | None:
    """Refuse, before the work, a path to which a picture like this one could not be written.

    Return a note that says what the format loses, or None if it loses nothing of the picture.
    """
    suffix = path.suffix.lower()
    if suffix not in (".png", *_JPEG, *TIFF, ".npy"):
        raise InputError(
            f"cannot tell the format of '{path}'. End it in .png, .jpg, .tif, .npy or .csv"
        )
    check_destination(path, overwrite)

    if suffix == ".npy":
        losses = _npy_losses(path, picture)
    elif suffix in TIFF:
        losses = _tiff_losses(path, picture)
    else:
        losses = _png_or_jpeg_losses(path, picture)
    if suffix not in TIFF and picture.metadata.is_on_a_map:
        losses.append(f"'{path}' does not hold the picture's place on the map. A .tif does")
    return ". ".join(losses) or None


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a path at which no file can be written, or may be."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK) or path.is_dir():
        raise InputError(f"cannot write '{path}'. Name a file in a writable folder that exists")
    if path.exists() and not overwrite:
        raise InputError(f"'{path}' exists. Choose another name, or add -stvf_overwrite")


def check_several(path: Path, pictures: Sequence[Picture]) -> None:
    """Refuse a format that cannot hold all of these separate images."""
    suffix = path.suffix.lower()
    if len(pictures) == 1 or suffix in TIFF or (suffix == ".npy" and alike(pictures)):
        return
    raise InputError(f"'{path}' cannot hold these {len(pictures)} separate images. Write .tif")


def holds_floats(path: Path) -> bool:
    return path.suffix.lower() not in (".png", *_JPEG)


def check_holds_floats(path: Path) -> None:
    if not holds_floats(path):
        raise InputError(f"'{path}' cannot hold floats. Write .tif or .npy, or drop -stvf_dtype")


def write_picture(path: Path, *pictures: Picture) -> None:
    """Write what the checks have accepted. The file appears whole or not at all."""
    suffix = path.suffix.lower()
    content = io.BytesIO()
    if suffix == ".npy":
        arrays = [picture.with_alpha() for picture in pictures]
        np.save(content, arrays[0] if len(arrays) == 1 else np.stack(arrays))
    elif suffix in TIFF:
        write_tiff(content, pictures)
    elif suffix in _JPEG:
        _write_jpeg(content, _for_display(pictures[0], suffix))
    else:
        write_png(content, _for_display(pictures[0], suffix))
    with writing(path), replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def _npy_losses(path: Path, picture: Picture) -> list[str]:
    if picture.missing is None:
        return []
    return [f"in '{path}', missing pixels keep their values, and have no mark. A .tif marks them"]


def _tiff_losses(path: Path, picture: Picture) -> list[str]:
    if picture.pixels.ndim == 1:
        raise InputError(f"'{path}' cannot hold the shape {picture.pixels.shape}. Write .npy")
    metadata = picture.metadata
    if metadata.unkept is not None:
        return [f"'{path}' has the axes and resolution, but not the {metadata.unkept} metadata"]
    if metadata.imagej is not None and not fits_imagej(picture):
        return [
            f"ImageJ's kind of TIFF cannot hold {picture.pixels.dtype} with such axes and colours, "
            f"so '{path}' has its axes and calibration as tifffile describes them"
        ]
    return []


def _png_or_jpeg_losses(path: Path, picture: Picture) -> list[str]:
    pixels = picture.pixels
    suffix = path.suffix.lower()
    if not _is_flat_grey_or_rgb(picture):
        raise InputError(f"'{path}' cannot hold the shape {pixels.shape}. Write .npy or .tif")
    holes = picture.holes()
    if suffix in _JPEG and (picture.alpha is not None or holes.any()):
        what = "missing pixels" if picture.alpha is None else "the alpha channel"
        raise InputError(f"JPEG cannot hold {what}. Write {path.stem}.png instead")

    losses = []
    if picture.colour and (picture.bands or pixels.shape[-1] > RGB_CHANNELS):
        losses.append(
            f"'{path}' shows {'the first ' * picture.is_rgb}three channels as red, green and blue. "
            f"A .tif keeps all {pixels.shape[-1]} as they are"
        )
    stored_type = _stored_type(pixels.dtype, suffix)
    if stored_type != pixels.dtype:
        _check_range(path, np.where(holes, 0, pixels))
        bits = np.iinfo(stored_type).bits
        losses.append(
            f"'{path}' has {bits} bits, and clips at black and white. A .tif keeps {pixels.dtype}"
        )
    return losses


def _is_flat_grey_or_rgb(picture: Picture) -> bool:
    """Whether the picture has a shape that PNG and JPEG can hold."""
    shape = picture.pixels.shape
    if picture.colour:
        return len(shape) == 3 and (picture.is_rgb or shape[-1] == RGB_CHANNELS)
    return len(shape) == 2


def _stored_type(dtype: np.dtype, suffix: str) -> np.dtype:
    """The type in which a PNG or a JPEG file holds pixels of type `dtype`."""
    if suffix in _JPEG or dtype == np.uint8:
        return np.dtype(np.uint8)
    return np.dtype(np.uint16)


def _check_range(path: Path, pixels: np.ndarray) -> None:
    """Refuse values that do not lie between black and white."""
    scale = white(pixels.dtype)
    margin = _NOISE_MARGIN if pixels.dtype.kind == "f" else 0
    if pixels.min() / scale < -margin or pixels.max() / scale > 1 + margin:
        raise InputError(
            f"'{path}' holds values from 0 to {scale}, and these go from "
            f"{pixels.min():g} to {pixels.max():g}. Write .npy or .tif"
        )


def _for_display(picture: Picture, suffix: str) -> Picture:
    """The picture as grey or RGB in the format's type. Its holes become transparent."""
    channels = slice(RGB_CHANNELS) if picture.colour else slice(None)
    stored_type = _stored_type(picture.pixels.dtype, suffix)
    scale = white(stored_type) / white(picture.pixels.dtype)

    def stored(values: np.ndarray) -> np.ndarray:
        if values.dtype == stored_type:
            return values
        return as_type(values.astype(float) * scale, stored_type)

    holes = picture.holes()[..., channels]
    pixels = picture.pixels[..., channels].copy()
    pixels[holes] = 0
    alpha = None if picture.alpha is None else stored(picture.alpha)
    if holes.any():
        hidden = holes.any(axis=-1) if picture.colour else holes
        opacity = white(stored_type) if alpha is None else alpha
        alpha = np.where(hidden, 0, opacity).astype(stored_type)
    return picture._replace(pixels=stored(pixels), alpha=alpha)


def _write_jpeg(content: io.BytesIO, picture: Picture) -> None:
    from PIL import Image

    Image.fromarray(picture.pixels).save(
        content,
        "JPEG",
        icc_profile=picture.profile,
        dpi=picture.metadata.dots_per_inch or (0, 0),
        quality=JPEG_QUALITY,
        subsampling=0,  # colour at the full resolution
    )
