"""Small pictures for the tests, and a TIFF writer that takes any tags."""

import struct

import numpy as np

from stvf_petsc.cli.denoise_file import denoise_file
from stvf_petsc.cli.pixel_tasks import Denoising

# The types of tags.
ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5


def noisy(*shape, dtype=np.float32, level=0.5):
    values = level + 0.05 * np.random.default_rng(0).normal(size=shape)
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    return np.rint(values * np.iinfo(dtype).max).astype(dtype)


def through(source, name="out.tif", **options):
    """Denoise a file. Return the target and the report."""
    options = {"weight": 0.1, "overwrite": True, **options}
    given = {f"stvf_{key}": value for key, value in options.items() if value is not None}
    target = source.with_name(name)
    return target, denoise_file(source, Denoising(target, given))


def write_raw_tiff(path, strip, *, shape, bits, photometric, more=()):
    """One strip of bytes as they are. `more` maps codes of tags to their type and numbers."""
    rows, columns, samples = shape
    tags = {
        256: (LONG, [columns]),
        257: (LONG, [rows]),
        258: (SHORT, [bits] * samples),
        273: (LONG, [8]),
        277: (SHORT, [samples]),
        279: (LONG, [len(strip)]),
        **dict(more),
    }
    if photometric is not None:
        tags[262] = (SHORT, [photometric])
    body = bytes(strip) + b"\0" * (len(strip) % 2)
    entries = b""
    for code, (kind, numbers) in sorted(tags.items()):
        value = np.array(numbers, {ASCII: "u1", SHORT: "<u2"}.get(kind, "<u4")).tobytes()
        if len(value) > 4:
            offset = struct.pack("<I", 8 + len(body))
            body += value
            value = offset
        count = len(numbers) // 2 if kind == RATIONAL else len(numbers)
        entries += struct.pack("<HHI4s", code, kind, count, value)
    head = b"II*\0" + struct.pack("<I", 8 + len(body))
    path.write_bytes(head + body + struct.pack("<H", len(tags)) + entries + b"\0" * 4)


def packed(samples, bits):
    """The samples of each row as a stream of bits, which fills its last byte up."""
    digits = samples[..., None] >> np.arange(bits)[::-1] & 1
    return np.packbits(digits.reshape(len(samples), -1).astype(np.uint8), axis=1).tobytes()
