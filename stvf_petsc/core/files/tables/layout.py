"""Where in a file its table is: the rows, and the header among the lines above them."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from .cells import BLANKS, VALUE_KINDS, Kind, content, contents, kind_of, split
from .dialect import DECLARATION, Dialect, find_dialect, kinds_in, sample
from .lines import COMMENT_MARK, END_COMMENT, Lines, quoted, read_lines
from .names import likeness_to_names

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d")
# Between blanks, a name keeps the unit that follows it in brackets.
_NAME_WITH_UNIT = re.compile(r"[^ \t]+(?: ?[(\[][^)\]]*[)\]])?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_HEADER_LINES = 4  # the most that a header has: names, units and the like
_FULL_PRECISION = re.compile(r"[1-9](\.?\d){15}")  # more digits than a spreadsheet writes


@dataclass(frozen=True)
class Layout:
    """A file's table as text.

    `cells` has a row for each of the `rows`, which are indices of lines. `headers` has the cells of
    the lines that name the columns, by those lines' indices, with the names themselves first.
    """

    lines: Lines
    separator: str
    rows: Sequence[int]
    cells: np.ndarray
    headers: dict[int, list[str]]


def read_layout(path: Path, notes: list[str]) -> Layout:
    """Find the table in a file. What is assumed on the way is added to the `notes`."""
    lines = read_lines(path)
    filled = lines.filled()
    dialect = find_dialect(lines, filled, notes)
    rows = _rows(lines, filled, dialect, notes)
    cells = _cells([lines.texts[index] for index in rows], dialect.separator)
    if _starts_with_column_numbers(cells, place=lines.where(rows[0]), notes=notes):
        headers = {rows[0]: contents(cells[0].tolist())}
        rows = rows[1:]
        cells = cells[1:]
    else:
        headers = _headers(lines, dialect, first_row=rows[0], first_cells=cells[0].tolist())
    if len(dialect.kinds) == 1:
        _note_empty_rows(lines, rows, notes)
    layout = Layout(lines, dialect.separator, rows=rows, cells=cells, headers=headers)
    _check_row_lengths(layout)
    return layout


def _rows(lines: Lines, filled: list[int], dialect: Dialect, notes: list[str]) -> list[int]:
    """All from the first line that looks like a row to the last, so that no bad row is skipped."""
    values = [column for column, kind in enumerate(dialect.kinds) if kind in VALUE_KINDS]

    def looks_like_row(index: int, *, may_be_cut: bool) -> bool:
        kinds = kinds_in(END_COMMENT.sub("", lines.texts[index]), dialect.separator)
        padded = kinds + (Kind.EMPTY,) * len(dialect.kinds)
        leading = padded[values[0]]
        if leading is dialect.kinds[values[0]]:
            cells = split(lines.texts[index], dialect.separator)
            return may_be_cut or len(cells) > values[-1]
        found = {padded[column] for column in values}
        if leading is Kind.EMPTY:
            return Kind.TEXT not in found and (Kind.NUMBER in found or not kinds)
        return leading is Kind.MISSING and Kind.TEXT not in found and not _is_rule(lines, index)

    first = next(index for index in filled if looks_like_row(index, may_be_cut=False))
    last = next(index for index in reversed(filled) if looks_like_row(index, may_be_cut=True))
    start = bisect_left(filled, first)
    stop = bisect_left(filled, last) + 1
    if start > 0 and _STARTS_AS_NUMBER.match(content(lines.texts[filled[start - 1]])):
        notes.append(_not_a_row(lines, filled[start - 1], "above"))
    if stop < len(filled):
        notes.append(_not_a_row(lines, filled[stop], "below"))
    return filled[start:stop]


def _is_rule(lines: Lines, index: int) -> bool:
    """Whether the line is drawn with dashes, or is a row of units that has only dashes."""
    return not any(letter.isalnum() for letter in lines.texts[index])


def _not_a_row(lines: Lines, index: int, side: str) -> str:
    return (
        f"{lines.where(index)}, {quoted(lines.texts[index])}, is taken to be text {side} the "
        "table. If it is a row, correct it; if not, start it with #"
    )


def _cells(texts: list[str], separator: str) -> np.ndarray:
    """The cells of the rows. Short rows are filled up with empty ones."""
    if "#" in "".join(texts):
        texts = [END_COMMENT.sub("", text) for text in texts]
    if separator == BLANKS:
        texts = ["\t".join(split(text, BLANKS)) for text in texts]
        separator = "\t"
    counts = [text.count(separator) for text in texts]
    most = max(counts)
    if min(counts) < most:
        texts = [text + separator * (most - n) for text, n in zip(texts, counts, strict=True)]
    return np.array(separator.join(texts).split(separator), object).reshape(len(texts), -1)


def _starts_with_column_numbers(cells: np.ndarray, *, place: str, notes: list[str]) -> bool:
    """Whether the first row is 0, 1, ..., as pandas writes it above columns that have no names."""
    first = contents(cells[0].tolist())
    has_index = first[0] == ""
    numbers = first[1:] if has_index else first
    if len(cells) < 2 or numbers != [str(number) for number in range(len(numbers))]:
        return False
    if has_index:
        return True
    below = cells[sample(range(1, len(cells)))].ravel().tolist()
    if not all("." in cell for cell in below):
        return False
    if any(cell.endswith(".0") for cell in below):  # so in a row, 0 would be 0.0
        return True
    is_header = all(map(_is_as_in_python, below)) and any(map(_FULL_PRECISION.search, below))
    if is_header or len(numbers) > 2:
        notes.append(
            f"{place} is taken to be {'a header' if is_header else 'a row'}. If it numbers the "
            "columns, as pandas does, start it with #; if it is a row, write its 0 as 0.0"
        )
    return is_header


def _is_as_in_python(cell: str) -> bool:
    try:
        return repr(float(cell)) == cell
    except ValueError:
        return False


def _headers(
    lines: Lines, dialect: Dialect, *, first_row: int, first_cells: list[str]
) -> dict[int, list[str]]:
    """The lines just above the rows that have a cell for each column. Comments count too."""
    found: dict[int, list[str]] = {}
    above = [index for index in range(first_row) if re.search(r"[^-=#\s,;|]", lines.texts[index])]
    for index in reversed(above[-_HEADER_LINES:]):
        text = lines.texts[index]
        comment = COMMENT_MARK.match(text)
        if comment and not text[comment.end() :].startswith(dialect.separator.strip() or "\t"):
            text = text[comment.end() :].strip()
        names = None if DECLARATION.fullmatch(text) else _names(text, dialect, first_cells)
        if names is not None:
            found[index] = names
        if found and (names is None or not lines.texts[index - 1].strip()):
            break
    order = sorted(found, key=lambda index: likeness_to_names(found[index]), reverse=True)
    return {index: found[index] for index in order}


def _names(text: str, dialect: Dialect, first_cells: list[str]) -> list[str] | None:
    """A name for each column, or None if the line has too few or too many."""
    width = len(np.trim_zeros([bool(cell.strip()) for cell in first_cells], "b"))
    names = contents(split(text, dialect.separator))
    if len(names) == width - 1 and _has_unnamed_first_column(dialect, first_cells[0]):
        return ["", *names]
    if dialect.separator == BLANKS:
        ways = (names, _NAME_WITH_UNIT.findall(text), _WIDE_GAP.split(text), text.split(","))
        return next((contents(way) for way in ways if len(way) == width), None)
    is_title = width > 1 and not any(names[1:])
    return names if len(names) >= width and not is_title else None


def _has_unnamed_first_column(dialect: Dialect, first_cell: str) -> bool:
    """R gives its row names no header, and blanks part a date from its time of day."""
    is_row_name = first_cell == '"1"' or (first_cell == "1" and dialect.separator != ",")
    return is_row_name or dialect.kinds[:2] == (Kind.TIME, Kind.TIME)


def _note_empty_rows(lines: Lines, rows: Sequence[int], notes: list[str]) -> None:
    """In a single column, an empty row may be how a spreadsheet has saved a missing value."""
    steps = np.diff(rows)
    if len(steps) == 0 or steps.min() > 1:  # the whole file is double-spaced
        return
    for before in np.flatnonzero(steps > 1):
        index = rows[before] + 1
        if not COMMENT_MARK.match(lines.texts[index]):
            notes.append(
                f"{lines.where(index)} is empty, and such lines are skipped. If a value is "
                "missing there, fill it in; if not, remove the line"
            )
            return


def _check_row_lengths(layout: Layout) -> None:
    """Refuse a number past the end of most rows and of the header: it may be half of another."""
    names = next(iter(layout.headers.values()), [])
    for column in reversed(range(len(names), layout.cells.shape[1])):
        cells = layout.cells[:, column]
        filled = np.flatnonzero(cells != "")
        if 2 * len(filled) > len(cells):
            return
        for row in filled:
            if kind_of(cells[row]) is Kind.NUMBER:
                index = layout.rows[row]
                raise InputError(
                    f"{layout.lines.where(index)}, {quoted(layout.lines.texts[index])}, has more "
                    "numbers than most rows. Give all rows the same columns"
                )
