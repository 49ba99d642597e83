"""Where in a file its table is: the rows, and the header among the lines above them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from .cells import BLANKS, Kind, content, contents, kind_of, split
from .dialect import DECLARATION, Dialect, find_dialect, kinds_in, sample
from .lines import COMMENT_MARK, END_COMMENT, Lines, quoted, read_lines
from .names import likeness_to_names

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d")
_DECIMAL = re.compile(r"(?<![\w.])\d+\.\d+(?![.\d])")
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
    if not headers:
        _note_short_header(lines, dialect, first_row=rows[0], notes=notes)
    if len(dialect.kinds) == 1:
        _note_empty_rows(lines, rows, notes)
    layout = Layout(lines, dialect.separator, rows=rows, cells=cells, headers=headers)
    _check_row_lengths(layout)
    return layout


def _rows(lines: Lines, filled: list[int], dialect: Dialect, notes: list[str]) -> list[int]:
    """All from the first whole row to the last line like one, so that no bad row is skipped."""

    def fits(place: int) -> bool:
        return _looks_like_row(lines.texts[filled[place]], dialect)

    places = range(len(filled))
    start = next(place for place in places if _is_whole_row(lines.texts[filled[place]], dialect))
    while start > 0 and fits(start - 1) and not _is_title(lines.texts[filled[start - 1]], dialect):
        start -= 1
    stop = next(place for place in reversed(places) if fits(place)) + 1
    first = filled[start]
    if start > 0 and _may_be_row(lines.texts[filled[start - 1]], lines.texts[first], dialect):
        notes.append(_not_a_row(lines, filled[start - 1], "above"))
    if stop < len(filled):
        notes.append(_not_a_row(lines, filled[stop], "below"))
    return filled[start:stop]


def _value_kinds(text: str, dialect: Dialect) -> list[Kind]:
    """What the line has in the columns where rows have their values."""
    kinds = kinds_in(END_COMMENT.sub("", text), dialect.separator)
    padded = kinds + (Kind.EMPTY,) * len(dialect.kinds)
    return [padded[column] for column in dialect.value_columns]


def _is_whole_row(text: str, dialect: Dialect) -> bool:
    expected = [dialect.kinds[column] for column in dialect.value_columns]
    return _value_kinds(text, dialect) == expected


def _looks_like_row(text: str, dialect: Dialect) -> bool:
    """Whether the line starts as a row does, or has missing values and no text in their place."""
    kinds = _value_kinds(text, dialect)
    if kinds[0] is dialect.kinds[dialect.value_columns[0]]:
        return True
    has_word = any(letter.isalpha() for letter in text)  # dashes alone are a rule, or no units
    return Kind.TEXT not in kinds and (Kind.NUMBER in kinds or (Kind.MISSING in kinds and has_word))


def _is_title(text: str, dialect: Dialect) -> bool:
    """Whether the line has too few cells for a row, as a year or a count above the table has."""
    return len(split(text, dialect.separator)) <= dialect.value_columns[-1]


def _may_be_row(text: str, first_row: str, dialect: Dialect) -> bool:
    """Whether the line above the first row may be a row too, with a bad or a missing value."""
    kinds = kinds_in(text, dialect.separator)
    has_numbers = Kind.NUMBER in kinds or bool(_DECIMAL.search(text))
    is_as_long = len(kinds) == len(kinds_in(first_row, dialect.separator))
    if not kinds or _STARTS_AS_NUMBER.match(content(text)):
        return True
    return is_as_long and has_numbers and kinds[0] is not Kind.EMPTY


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
    if len(cells) < 2 or not numbers or numbers != [str(number) for number in range(len(numbers))]:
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
        elif not comment and len(split(text, dialect.separator)) > len(first_cells):
            break  # prose, above which no header is looked for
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


def _note_short_header(lines: Lines, dialect: Dialect, *, first_row: int, notes: list[str]) -> None:
    """Too few names are a sign that commas serve as both separators and decimal marks."""
    above = lines.texts[first_row - 1] if first_row else ""
    kinds = kinds_in(above, dialect.separator)
    is_prose = ", " in above or COMMENT_MARK.match(above)
    if dialect.separator == "," and len(kinds) > 1 and set(kinds) == {Kind.TEXT} and not is_prose:
        notes.append(
            f"{lines.where(first_row - 1)} has fewer names than the rows have cells, and is not "
            "used. Name each column; or if the numbers have decimal commas, save with semicolons"
        )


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
    """Refuse rows whose numbers may have slipped into other columns.

    These are rows with a number past the end of most and of the header, and between blanks, which
    leave no gap for a missing value, rows with too few.
    """
    names = next(iter(layout.headers.values()), [])
    first_column = 0 if layout.separator == BLANKS else len(names)
    for cells in layout.cells.T[first_column:][::-1]:
        is_filled = cells != ""
        if 2 * np.count_nonzero(is_filled) > len(cells):
            is_numbers = kind_of(cells[is_filled.argmax()]) is Kind.NUMBER
            if layout.separator == BLANKS and is_numbers and not is_filled.all():
                raise _odd_length(layout, int(is_filled.argmin()), "fewer")
            return
        for row in np.flatnonzero(is_filled):
            if kind_of(cells[row]) is Kind.NUMBER:
                raise _odd_length(layout, row, "more")


def _odd_length(layout: Layout, row: int, comparison: str) -> InputError:
    index = layout.rows[row]
    return InputError(
        f"{layout.lines.where(index)}, {quoted(layout.lines.texts[index])}, has {comparison} "
        "numbers than most rows. Give all rows the same columns"
    )
