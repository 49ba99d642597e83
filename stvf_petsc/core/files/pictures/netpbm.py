"""Netpbm's formats PBM, PGM, PPM and PAM, as text or binary, with any largest value."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...limits import check_pixels
from .axes import alike, stacked
from .colours import at_full_range
from .picture import Picture, from_samples

SIGNATURE = re.compile(rb"\s*P([1-7])[\s#]")
_COMMENT = re.compile(rb"#[^\r\n]*")
# A number of the header, with the one blank that ends it. A comment may stand between the two.
_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*[\r\n])*(\d+)(?:#[^\r\n]*)?\s")
_END_OF_PAM_HEADER = b"ENDHDR\n"
_LARGEST_MAXVAL = 65535

# The digits after the P.
_BITMAPS = 1, 4
_COLOURED = 3, 6
_AS_TEXT = 1, 2, 3
_PAM = 7


@dataclass(frozen=True, kw_only=True)
class _Header:
    digit: int
    shape: tuple[int, int, int]  # rows, columns and samples
    maxval: int
    tuple_type: bytes = b""
    end: int  # where the pixels begin


def read_netpbm(path: Path) -> Picture:
    """The file's picture, or the stack of them if several follow each other."""
    content = path.read_bytes()
    pages: list[Picture] = []
    position = 0
    while signature := SIGNATURE.match(content, position):
        header = _header(content, digit=int(signature[1]), start=signature.end(1))
        check_pixels(math.prod(header.shape[:2]) * (len(pages) + 1), f"'{path}'")
        if 0 in header.shape or not 0 < header.maxval <= _LARGEST_MAXVAL:
            raise ValueError("its header has a size or a largest value that is not allowed")
        read_samples = _text_samples if header.digit in _AS_TEXT else _binary_samples
        samples, position = read_samples(content, header)
        pages.append(_as_picture(samples, header))
    if not alike(pages):
        raise InputError(f"'{path}' has pictures of different sizes. Part them with `pamsplit`")
    picture = stacked(pages)
    if rest := len(content[position:].strip()):
        return picture._replace(notes=(f"'{path}' has {rest} more bytes than its header says",))
    return picture


def _header(content: bytes, *, digit: int, start: int) -> _Header:
    if digit == _PAM:
        return _pam_header(content, start)
    numbers = []
    position = start
    for _ in range(2 if digit in _BITMAPS else 3):
        number = _NUMBER.match(content, position)
        if number is None:
            raise ValueError("its header is incomplete")
        numbers.append(int(number[1]))
        position = number.end()
    return _Header(
        digit=digit,
        shape=(numbers[1], numbers[0], 3 if digit in _COLOURED else 1),
        maxval=1 if digit in _BITMAPS else numbers[2],
        end=position,
    )


def _pam_header(content: bytes, start: int) -> _Header:
    end = content.find(_END_OF_PAM_HEADER, start)
    lines = _COMMENT.sub(b"", content[start : max(end, start)])
    fields = dict(re.findall(rb"(\w+)[ \t]+(\S+)", lines))
    if not fields.keys() >= {b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL"}:
        raise ValueError("its header is incomplete")
    return _Header(
        digit=_PAM,
        shape=(int(fields[b"HEIGHT"]), int(fields[b"WIDTH"]), int(fields[b"DEPTH"])),
        maxval=int(fields[b"MAXVAL"]),
        tuple_type=fields.get(b"TUPLTYPE", b""),
        end=end + len(_END_OF_PAM_HEADER),
    )


def _binary_samples(content: bytes, header: _Header) -> tuple[np.ndarray, int]:
    """The samples, and where they end."""
    rows, columns, _ = header.shape
    is_bitmap = header.digit in _BITMAPS
    dtype = np.dtype("u1" if header.maxval <= 255 else ">u2")
    count = rows * math.ceil(columns / 8) if is_bitmap else math.prod(header.shape)
    end = header.end + count * dtype.itemsize
    if end > len(content):
        raise EOFError("it ends before its last pixel")
    samples = np.frombuffer(content, dtype, count=count, offset=header.end)
    if is_bitmap:
        samples = np.unpackbits(samples.reshape(rows, -1), axis=1, count=columns)
    return samples.reshape(header.shape), end


def _text_samples(content: bytes, header: _Header) -> tuple[np.ndarray, int]:
    """The samples, and where they end. A file in text has only one picture."""
    text = _COMMENT.sub(b"", content[header.end :])
    if header.digit in _BITMAPS:  # whose digits need no blanks between them
        samples = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        samples = np.array(text.split(), dtype=np.int64)
    count = math.prod(header.shape)
    if len(samples) != count:
        raise ValueError(f"it has {len(samples)} values, and its header says {count}")
    return samples.reshape(header.shape), len(content)


def _as_picture(samples: np.ndarray, header: _Header) -> Picture:
    if samples.min() < 0 or samples.max() > header.maxval:
        raise ValueError(f"it has values outside its range of 0 to {header.maxval}")
    if header.digit in _BITMAPS:  # in which 1 is black
        samples = 1 - samples
    samples = at_full_range(samples, header.maxval)
    picture = from_samples(samples, has_alpha=header.tuple_type.endswith(b"_ALPHA"))
    is_stretched = header.maxval not in (1, 255, _LARGEST_MAXVAL)
    return picture._replace(
        bands=header.digit == _PAM and not header.tuple_type.startswith(b"RGB"),
        conversion=f"white was {header.maxval}" if is_stretched else None,
    )
