"""Text files as editors save them."""

import codecs
import re
from typing import NamedTuple

# The mark of UTF-32-LE starts with that of UTF-16-LE, so it comes first.
_MARKED_CODECS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
BYTE_ORDER_MARKS = tuple(_MARKED_CODECS)
# All usual code pages agree on ASCII, and any bytes come back unchanged from this one.
CODE_PAGE = "cp1252"
_WIDE_CODECS = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"
_HEAD_BYTES = 4096  # in which the nulls of a wide encoding are counted
_OTHER_LINE_END = re.compile(rb"\r+\n?")  # CR, CR LF, and CR CR LF from a repeated conversion


class Encoding(NamedTuple):
    """How a file holds its text: the codec, and the byte-order mark if it has one."""

    codec: str = "utf-8"
    mark: bytes = b""

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.codec, errors="surrogateescape")


def decode(raw: bytes) -> tuple[str, Encoding]:
    """A file's text and encoding. What is not Unicode is taken to be in `CODE_PAGE`.

    A UnicodeError means that the file breaks the rules of the UTF-16 or UTF-32 that it starts in.
    """
    encoding = _marked_encoding(raw) or Encoding(_unmarked_codec(raw[:_HEAD_BYTES]))
    content = raw.removeprefix(encoding.mark)
    try:
        return content.decode(encoding.codec), encoding
    except UnicodeError:
        if encoding.codec in _WIDE_CODECS:
            raise
    return content.decode(CODE_PAGE, errors="surrogateescape"), encoding._replace(codec=CODE_PAGE)


def plain_bytes(raw: bytes) -> bytes:
    """The text with no byte-order mark, and with LF at the ends of its lines.

    UTF-16 and UTF-32 with a mark become UTF-8. Any other encoding is left as it is.
    """
    encoding = _marked_encoding(raw) or Encoding()
    content = raw.removeprefix(encoding.mark)
    if encoding.codec in _WIDE_CODECS:
        content = content.decode(encoding.codec, errors="replace").encode()
    return _OTHER_LINE_END.sub(b"\n", content)


def _marked_encoding(raw: bytes) -> Encoding | None:
    for mark, codec in _MARKED_CODECS.items():
        if raw.startswith(mark):
            return Encoding(codec, mark)
    return None


def _unmarked_codec(head: bytes) -> str:
    """The wide codec in which most of the text is ASCII, or else UTF-8."""
    if b"\0" in head:
        for codec in _WIDE_CODECS:
            text = head.decode(codec, errors="replace")
            if 2 * sum("\t" <= letter <= "~" for letter in text) > len(text):
                return codec
    return "utf-8"
