"""The lines of a table's file."""

import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ..access import damaged, reading
from ..text import Encoding, decode
from .cells import HIDDEN_LINE_END, hide_quoted, show_quoted

_LINE_END = re.compile(r"\r+\n|\r|\n")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a]")
_END_OF_FILE = "\x1a\0"  # the mark of DOS, and what a logger fills its last block with
_WORKBOOK_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A spreadsheet's #N/A and #DIV/0! are missing values, and no comments.
COMMENT_MARK = re.compile(r'[ \t]*(?:"(?!."))?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|@)+')
_NO_DATA = re.compile(rf"[\s,;|]*$|{COMMENT_MARK.pattern}|\"\"(?:[,;\t]\"\")+$")
END_COMMENT = re.compile(r"(?<=\d)[ \t]+#\s.*")
_QUOTED_LETTERS = 40  # of a line or a cell, in a message


@dataclass(frozen=True)
class Lines:
    """A file's lines, which have been through `hide_quoted`, and what it takes to write them."""

    path: Path
    texts: list[str]
    line_end: str
    encoding: Encoding

    def filled(self) -> list[int]:
        """The indices of the lines that are neither empty rows nor comments."""
        return [
            index
            for index, text in enumerate(self.texts)
            if text[:1].isdigit() or not _NO_DATA.match(text)
        ]

    def where(self, index: int) -> str:
        """The place of a line for a message, numbered as an editor would."""
        within_cells = "".join(self.texts[:index]).count(HIDDEN_LINE_END)
        return f"line {index + within_cells + 1} of '{self.path}'"

    def to_bytes(self) -> bytes:
        text = show_quoted("\n".join(self.texts))
        return self.encoding.encode(text.replace("\n", self.line_end))


def read_lines(path: Path) -> Lines:
    with reading(path, "table"):
        raw = path.read_bytes()
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"'{path}' is a workbook or an archive, and not text. Save a sheet as CSV")
    try:
        text, encoding = decode(raw)
    except UnicodeError:
        raise damaged(path, "table", "a character of its UTF-16 or UTF-32 is broken") from None
    text = text.rstrip(_END_OF_FILE)
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"'{path}' holds binary data, and not text. Save it as CSV or as .npy")
    first_end = _LINE_END.search(text)
    if first_end and first_end[0] != "\r":
        text = text.replace(first_end[0], "\n")
    if "\r" in text:
        text = _LINE_END.sub("\n", text)
    return Lines(
        path=path,
        texts=hide_quoted(text).split("\n"),
        line_end=first_end[0] if first_end else "\n",
        encoding=encoding,
    )


def quoted(text: str) -> str:
    """A user's text for a message, which stays short and on one line."""
    shown = show_quoted(text).strip()
    return repr(shown if len(shown) <= _QUOTED_LETTERS else f"{shown[:_QUOTED_LETTERS]}...")
