"""Writing PNG files of 8 or 16 bits, with their colour profile and their resolution."""

import io
import struct
import zlib

import numpy as np

from .picture import Picture
from .png_chunks import with_chunks

_INCHES_IN_A_METRE = 1 / 0.0254
_METRE = 1  # as the unit of the chunk pHYs
_PROFILE_HEAD = b"ICC profile\0\0"  # a name, and the code of zlib's compression


def write_png(content: io.BytesIO, picture: Picture) -> None:
    chunks = dict(picture.metadata.png_chunks)
    if picture.profile:
        chunks[b"iCCP"] = _PROFILE_HEAD + zlib.compress(picture.profile)
    if (dots := picture.metadata.dots_per_inch) is not None:
        x, y = (round(each * _INCHES_IN_A_METRE) for each in dots)
        chunks[b"pHYs"] = struct.pack(">IIB", x, y, _METRE)
    content.write(with_chunks(_encoded(picture.with_alpha()), chunks))


def _encoded(samples: np.ndarray) -> bytes:
    if samples.dtype == np.uint16 and samples.ndim == 3:  # Pillow has no such mode
        from imagecodecs import png_encode

        return bytes(png_encode(np.ascontiguousarray(samples)))
    from PIL import Image

    content = io.BytesIO()
    Image.fromarray(samples).save(content, "PNG")
    return content.getvalue()
