"""PNG, JPEG, BMP, GIF and WebP, which Pillow reads."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...limits import MOST_PIXELS, check_pixels
from .colours import from_cmyk
from .orientation import ORIENTATION_TAG, TRANSPOSED, upright
from .picture import INCH, NO_UNIT, Metadata, Picture, from_samples
from .png_chunks import COLOUR_CHUNKS, leading_chunks

_FORMATS = ["PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM"]  # the last for floats in Netpbm's style
# The places of two bytes in a PNG file's header, and the colour type of grey with no alpha.
_PNG_BIT_DEPTH = 8
_PNG_COLOUR_TYPE = 9
_PNG_GREY = 0


def read_with_pillow(path: Path) -> Picture:
    with _open_image(path) as image:
        check_pixels(math.prod(image.size), f"'{path}'")
        is_jpeg_with_preview = image.format == "MPO"
        if getattr(image, "n_frames", 1) > 1 and not is_jpeg_with_preview:
            raise InputError(f"'{path}' is an animation. Save one frame, or all as a TIFF stack")
        content = path.read_bytes()
        chunks = leading_chunks(content)
        if _needs_libpng(chunks):
            from imagecodecs import png_decode

            pixels = png_decode(content)
        else:
            pixels = _pillow_pixels(image)
        orientation = image.getexif().get(ORIENTATION_TAG)
        # CMYK becomes RGB, which its profile does not describe.
        profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
        resolution = _dots_per_inch(image, orientation)

    samples = upright(np.atleast_3d(pixels), orientation, row_axis=0)
    metadata = Metadata(
        resolution=resolution,
        resolution_unit=INCH if resolution else NO_UNIT,
        png_chunks={name: chunks[name] for name in COLOUR_CHUNKS if name in chunks},
    )
    picture = from_samples(samples, has_alpha=samples.shape[-1] in (2, 4))
    return picture._replace(profile=profile, metadata=metadata)


def _open_image(path: Path) -> Any:
    from PIL import Image

    try:
        return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(
            f"'{path}' has more than the limit of {MOST_PIXELS} pixels. Crop it, or scale it down"
        ) from None
    except Image.UnidentifiedImageError:
        raise InputError(
            f"'{path}' is not a picture that can be read. Save it as PNG, JPEG, TIFF, .npy or .csv"
        ) from None


def _needs_libpng(chunks: dict[bytes, bytes]) -> bool:
    """Pillow cuts several channels of 16 bits to 8, and overlooks some transparent greys."""
    if not chunks:
        return False
    header = chunks[b"IHDR"]
    if header[_PNG_COLOUR_TYPE] == _PNG_GREY:
        return b"tRNS" in chunks
    return header[_PNG_BIT_DEPTH] == 16


def _pillow_pixels(image: Any) -> np.ndarray:
    """The pixels of a Pillow image in grey or RGB, with any alpha as the last channel."""
    if image.mode.startswith(("I", "F")):  # grey with more than 8 bits
        return np.asarray(image).astype(np.float32 if image.mode == "F" else np.uint16)
    if image.mode == "CMYK":
        return from_cmyk(np.asarray(image), image.info.get("icc_profile"))
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.mode in ("LA", "PA", "RGBA") or "transparency" in image.info:
        mode += "A"
    return np.asarray(image.convert(mode))


def _dots_per_inch(image: Any, orientation: Any) -> tuple[float, float] | None:
    x, y = map(float, image.info.get("dpi", (0, 0)))
    if not (x > 0 and y > 0):
        return None
    return (y, x) if orientation in TRANSPOSED else (x, y)
