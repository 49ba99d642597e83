"""What the text in a table's cell is, and how to split a line into cells."""

import re
from collections.abc import Sequence
from enum import Enum

from .numbers import NUMBER, SPACES
from .times import is_time

BLANKS = " "  # as a separator, stands for any run of spaces and tabs
NO_SEPARATOR = "\n"  # that of a table with one column, since no line holds it

# Between quotes, separators and line ends are swapped for control characters, which no text has.
# After that, lines and cells are found by plain splitting.
_SPECIAL = ",;|\t \n"
_STAND_INS = "\x01\x02\x03\x04\x05\x06"
HIDDEN_LINE_END = _STAND_INS[-1]
_HIDE = str.maketrans(_SPECIAL, _STAND_INS)
_SHOW = str.maketrans(_STAND_INS, _SPECIAL)
_QUOTED_CELL = re.compile(r'(?<![^,;|\t \n])"[^"]*(?:""[^"]*)*"(?![^,;|\t \n])')
_WORD = re.compile(r"\S+", re.ASCII)
_PADDING = f"\t{SPACES}"

# As spreadsheets, R, pandas and C's printf write them
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|[-–—?.]+|#[a-z/0]+[!?]?", re.I)
# With a unit or a currency it cannot be read, but it must not pass for a label either.
_NUMBER_LIKE = re.compile(rf"[-(<>$€£]{{0,2}} ?(?:{NUMBER})\s?(?:[^\W\d_]|[%°$€£)]){{0,3}}")


class Kind(Enum):
    """What a cell holds, or most cells of a column."""

    NUMBER = "number"
    TIME = "time"  # a date, a time of day, or both
    MISSING = "missing"  # a word such as NaN
    EMPTY = "empty"
    TEXT = "text"


VALUE_KINDS = Kind.NUMBER, Kind.TIME


def hide_quoted(text: str) -> str:
    """The text with stand-ins for the separators and line ends in its quoted cells."""
    if '"' not in text:
        return text
    return _QUOTED_CELL.sub(lambda cell: cell[0].translate(_HIDE), text)


def show_quoted(text: str) -> str:
    """The inverse of `hide_quoted`."""
    return text.translate(_SHOW) if '"' in text else text


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, with their quotes and padding."""
    if separator != BLANKS:
        return line.split(separator)
    return line.split() if line.isascii() else _WORD.findall(line)  # which keeps a no-break space


def content(cell: str) -> str:
    """The cell's text without quotes and padding, on one line."""
    text = cell.strip(_PADDING)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        inside = show_quoted(text)[1:-1]
        return inside.replace('""', '"').replace("\n", " ").strip(_PADDING)
    return text


def contents(cells: Sequence[str]) -> list[str]:
    """The `content` of each cell, which is quick if none has quotes."""
    joined = "".join(cells)
    if '"' in joined or "'" in joined:
        return [content(cell) for cell in cells]
    return [cell.strip(_PADDING) for cell in cells]


def kind_of(cell: str) -> Kind:
    text = content(cell)
    if not text:
        return Kind.EMPTY
    if _NUMBER_LIKE.fullmatch(text):
        return Kind.NUMBER
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    return Kind.TIME if is_time(text) else Kind.TEXT
