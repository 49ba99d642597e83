"""The chunks of a PNG file that come before its pixels."""

import struct
import zlib
from collections.abc import Mapping

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOUR_CHUNKS = b"gAMA", b"cHRM", b"sRGB", b"cICP"  # which say how the numbers are to be shown
_LENGTH_AND_NAME = struct.Struct(">I4s")
_CHECKSUM = struct.Struct(">I")
_END_OF_HEADER = 33  # the signature, and the chunk IHDR


def leading_chunks(content: bytes) -> dict[bytes, bytes]:
    """Their data by their names. A file that is no PNG has none."""
    chunks: dict[bytes, bytes] = {}
    if not content.startswith(SIGNATURE):
        return chunks
    position = len(SIGNATURE)
    while True:
        length, name = _LENGTH_AND_NAME.unpack_from(content, position)
        if name == b"IDAT":
            return chunks
        start = position + _LENGTH_AND_NAME.size
        chunks[name] = content[start : start + length]
        position = start + length + _CHECKSUM.size


def with_chunks(content: bytes, chunks: Mapping[bytes, bytes]) -> bytes:
    """The PNG file with these chunks after its header."""
    added = [
        _LENGTH_AND_NAME.pack(len(data), name) + data + _CHECKSUM.pack(zlib.crc32(name + data))
        for name, data in chunks.items()
    ]
    return b"".join([content[:_END_OF_HEADER], *added, content[_END_OF_HEADER:]])
