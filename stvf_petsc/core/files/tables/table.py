"""A table's columns, and the numbers or times in them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...errors import InputError
from . import numbers, times
from .cells import VALUE_KINDS, Kind, content, contents, kind_of
from .dialect import sample
from .layout import Layout, read_layout
from .lines import quoted
from .names import NO_NAME, without_unit
from .numbers import COMMA, POINT

SUFFIXES = ".csv", ".tsv", ".txt", ".dat"
# A table with at most this many columns is a list, such as of x, y, z and a value, and no matrix.
MOST_LIST_COLUMNS = 4
# What else goes by those suffixes: a mesh of Gmsh or Tecplot, an array, or a picture.
_OTHER_CONTENT = re.compile(
    rb"(?m:^\$MeshFormat|^\s*(?i:zone\s.*\b(n|nodes|e|elements|f|zonetype)\s*=))"
    rb"|\A(\x93NUMPY|\x89PNG|II[*+]\0|MM\0[*+]|\xff\xd8\xff)"
)
_HEAD_BYTES = 4096
_FIRST_ROWS = 20  # some oscilloscopes list their settings beside so many
_MARK_NAMES = {POINT: "point", COMMA: "comma"}


def is_table(path: Path) -> bool:
    """Whether the file has the suffix of a table, and no sign of being something else."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    try:
        with path.open("rb") as file:
            return not _OTHER_CONTENT.search(file.read(_HEAD_BYTES))
    except OSError:  # the reader says what is wrong
        return True


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table. Users count them from 1, and `index` counts from 0."""

    index: int
    name: str
    cells: np.ndarray

    def __str__(self) -> str:
        return quoted(self.name) if self.name else str(self.index + 1)

    @property
    def bare_name(self) -> str:
        return without_unit(self.name)

    @cached_property
    def kind(self) -> Kind:
        """That of most cells. Missing values count as numbers, which they stand in for."""
        counts = Counter(
            map(kind_of, [*self.cells[:_FIRST_ROWS], *self.cells[sample(range(len(self.cells)))]])
        )
        if counts[Kind.NUMBER]:
            counts[Kind.NUMBER] += counts.pop(Kind.MISSING, 0)
            if self.name or not counts[Kind.TEXT]:
                counts[Kind.NUMBER] += counts.pop(Kind.EMPTY, 0)
        return max(Kind, key=counts.__getitem__)

    @cached_property
    def texts(self) -> list[str]:
        return contents(self.cells.tolist())

    @cached_property
    def readings(self) -> dict[str, np.ndarray]:
        """The numbers with each decimal mark that fits all cells."""
        return numbers.readings(self.texts)


def has_names(columns: Sequence[Column]) -> bool:
    """Whether the header does more than number these columns."""
    return not all(NO_NAME.fullmatch(column.name) for column in columns)


class Table:
    """The columns of a file, or if it is `transposed`, its rows as columns.

    `notes` gathers what has been assumed in reading it. The caller shows them to the user.
    """

    def __init__(self, layout: Layout, notes: list[str], *, transposed: bool = False) -> None:
        self.layout = layout
        self.path = layout.lines.path
        self.notes = notes
        self.transposed = transposed
        # Rows that serve as columns may start with their names, and end in separators.
        self.first_cell = int(transposed and kind_of(layout.cells[0, 0]) is Kind.TEXT)

    @classmethod
    def read(cls, path: Path) -> "Table":
        notes: list[str] = []
        return cls(read_layout(path, notes), notes)

    def upright(self) -> "Table":
        """The table with its signals in columns: itself, unless they lie along a few long rows."""
        rows, width = self.layout.cells.shape
        has_long_rows = rows <= min(MOST_LIST_COLUMNS, width - 2) and not self.layout.headers
        if has_long_rows or rows == 1 < width:
            return Table(self.layout, self.notes, transposed=True)
        return self

    @cached_property
    def columns(self) -> list[Column]:
        cells = self.layout.cells
        if self.transposed:
            names = contents(cells[:, 0].tolist()) if self.first_cell else []
            width = cells.shape[1]
            while not any(map(content, cells[:, width - 1])):
                width -= 1
            cells = cells[:, self.first_cell : width].T
        else:
            names = next(iter(self.layout.headers.values()), [])
        names = names + [""] * cells.shape[1]
        return [Column(index, names[index], column) for index, column in enumerate(cells.T)]

    @cached_property
    def value_columns(self) -> list[Column]:
        """Those of numbers or times."""
        found = [column for column in self.columns if column.kind in VALUE_KINDS]
        if not found:
            raise self._not_a_number(self.columns[-1])
        return found

    def numbers(self, column: Column) -> np.ndarray:
        """The column's numbers. A cell that has none is refused with its line."""
        readings = column.readings
        if not readings:
            raise self._not_a_number(column)
        mark = self.decimal_mark(column)
        if len(readings) > 1:
            self._note_guessed_mark(column, mark)
        return readings[mark]

    def decimal_mark(self, column: Column) -> str:
        """The mark that the column shows, or else the table's, or else the likelier one."""
        if len(column.readings) == 1:
            return next(iter(column.readings))
        if self._proven_mark is not None:
            return self._proven_mark
        joined = "".join(column.texts)
        separator = self.layout.separator
        if separator == COMMA or (POINT in joined and separator != ";"):
            return POINT
        for mark, other in (POINT, COMMA), (COMMA, POINT):
            if mark in joined:  # three decimals are seldom written for only some of the numbers
                return mark if joined.count(mark) == len(column.texts) else other
        return COMMA if separator == ";" else POINT

    def seconds(self, columns: Sequence[Column]) -> np.ndarray:
        """The times in a column, or in one of dates and one of clock times. NaN marks bad ones."""
        texts = [" ".join(parts) for parts in zip(*(c.texts for c in columns), strict=True)]
        day_first = times.to_seconds(texts, day_first=True)
        if not times.may_swap_day_and_month(texts[0]):
            return day_first
        month_first = times.to_seconds(texts, day_first=False)
        likelier, other = sorted([day_first, month_first], key=_unlikeliness)
        if numbers.is_monotone(other) and not np.allclose(np.diff(likelier), np.diff(other)):
            self.notes.append(
                f"dates in '{self.path}' such as {quoted(texts[-1])} are taken to start with the "
                f"{'day' if likelier is day_first else 'month'}. If not, write them as 2024-12-31"
            )
        return likelier

    def describe_cell(self, column: Column, row: int) -> str:
        """The start of a message on a cell: its line, its text and its column."""
        line, place = (
            (column.index, row + self.first_cell + 1) if self.transposed else (row, column)
        )
        text = column.texts[row]
        where = self.layout.lines.where(self.layout.rows[line])
        return f"{where} has {quoted(text) if text else 'no value'} in column {place}"

    @cached_property
    def _proven_mark(self) -> str | None:
        """The decimal mark of the columns that leave no doubt of theirs, if they agree."""
        columns = [column for column in self.value_columns if column.kind is Kind.NUMBER]
        marks = {
            mark for column in columns if len(column.readings) == 1 for mark in column.readings
        }
        return marks.pop() if len(marks) == 1 else None

    def _note_guessed_mark(self, column: Column, mark: str) -> None:
        """Say how a number such as 1,234 is read, unless the rest of the file leaves no doubt."""
        differs = column.readings[POINT] != column.readings[COMMA]
        row = int(differs.argmax())
        text = column.texts[row]
        is_proven = mark == self._proven_mark and (mark in text or mark == POINT)
        is_usual = mark == POINT and POINT in text and self.layout.separator != ";"
        if not differs.any() or is_proven or is_usual:
            return
        other = COMMA if mark == POINT else POINT
        unmistakable = f"{text}0" if other in text else f"{text}{other}0"
        self.notes.append(
            f"{self.describe_cell(column, row)}, which is read as {column.readings[mark][row]:.15g}"
            f". If this column has a decimal {_MARK_NAMES[other]}, write {unmistakable} there"
        )

    def _not_a_number(self, column: Column) -> InputError:
        row = max(numbers.count_readable(column.texts, mark) for mark in (POINT, COMMA))
        if numbers.readings(column.texts[row : row + 1]):
            fix = "The numbers before it have another decimal mark. Write them all alike"
        elif kind_of(column.cells[row]) in (Kind.EMPTY, Kind.MISSING):
            fix = "Fill in the missing value, or remove its row"
        else:
            fix = "Write a plain number there, or start the line with # if it is no row"
        return InputError(f"{self.describe_cell(column, row)}. {fix}")


def _unlikeliness(seconds: np.ndarray) -> tuple[int, bool, float]:
    """A reading of dates is the likelier if they exist, are in order, and lie close together."""
    return int(np.isnan(seconds).sum()), not numbers.is_monotone(seconds), float(np.ptp(seconds))
