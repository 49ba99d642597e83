"""Which columns of a table are signals, and which gives their times or positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .cells import Kind
from .names import INDEX_NAME, POSITION_NAME, TIME_NAME
from .numbers import is_monotone
from .table import Column, Table

# Steps count as equal within this share of the usual one. Months and rounded times differ by less.
_STEP_TOLERANCE = 0.2
_CLOCK = re.compile(r"\d:\d\d")
_NAMES_LISTED = 8  # in a message


@dataclass(frozen=True)
class Signals:
    """The columns that are signals, and the `axis` that places their rows.

    The axis has no column, or one, or one of dates and one of clock times.
    """

    table: Table
    columns: list[Column]
    axis: list[Column]

    def positions(self) -> np.ndarray:
        """The axis as numbers, with times in seconds. It is NaN where a time cannot be read."""
        if self.axis[0].kind is Kind.TIME:
            return self.table.seconds(self.axis)
        return self.table.numbers(self.axis[0])


def find_signals(table: Table, choice: str | None) -> Signals:
    """The signals that `choice` names, or else all. Its forms are A, A,B, A@TIME and A@."""
    chosen_text, at, axis_text = _parts(choice or "", table)
    chosen = _named_columns(table, chosen_text) if chosen_text else []
    others = [column for column in table.value_columns if column not in chosen]
    if at:
        axis = _named_columns(table, axis_text) if axis_text else []
        not_signals = axis
    else:
        indices = _indices(table, others)
        placing = [column for column in others if column not in indices]
        axes = _axes(table, placing, indices=indices, has_signal=bool(chosen))
        axis = _best_axis(axes)
        not_signals = indices + axes
    rest = [column for column in others if column.kind is Kind.NUMBER and column not in not_signals]
    if not chosen and not rest:
        raise _no_signal(table)
    columns = chosen or rest
    if not at and not axis:
        _note_unread_times(table, signal=columns[0])
    return Signals(table, columns, axis)


def is_index(column: Column, table: Table) -> bool:
    """Whether the header calls the column an index, or leaves it unnamed as R and pandas do."""
    values = _any_reading(column) if INDEX_NAME.fullmatch(column.name) else None
    if values is None or not any(other.name for other in table.value_columns):
        return False
    if column is table.value_columns[0]:  # rows may have been dropped, or sorted
        return not (values % 1).any() and (not column.name or is_monotone(values))
    return bool(column.name) and _is_counter(column)


def first_uneven_step(positions: np.ndarray) -> int | None:
    """The first row that does not follow the one before it by the usual step, if there is one."""
    steps = np.diff(positions)
    if len(steps) == 0:
        return None
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0
    is_even = np.abs(steps - usual) < _STEP_TOLERANCE * abs(usual)
    return None if is_even.all() else int(is_even.argmin()) + 1


def listed(columns: Sequence[Column]) -> str:
    """The columns' names or numbers, for a message."""
    names = ", ".join(map(str, columns[:_NAMES_LISTED]))
    return names if len(columns) <= _NAMES_LISTED else f"{names}, ..."


def _parts(choice: str, table: Table) -> tuple[str, str, str]:
    """What is before an @, the @, and what is after it. A column's own name is left whole."""
    if "@" not in choice or any(column.name == choice for column in table.columns):
        return choice, "", ""
    return choice.rpartition("@")


def _named_columns(table: Table, text: str) -> list[Column]:
    """The one column of that name or number, or those in a list with commas."""
    names = [text] if _matches(table, text) else text.split(",")
    columns = []
    for name in names:
        matches = _matches(table, name.strip())
        if len(matches) != 1:
            raise InputError(
                f"'{table.path}' has {'several columns' if matches else 'no column'} {name!r}. "
                f"Give one of {listed(table.value_columns)}, or a number from 1 to "
                f"{len(table.columns)}"
            )
        columns += matches
    return list(dict.fromkeys(columns))


def _matches(table: Table, name: str) -> list[Column]:
    """The columns that go by this name, in the strictest sense in which any do."""
    senses = (
        lambda column: name == column.name,
        lambda column: name == str(column.index + 1),
        lambda column: name == column.bare_name,
        lambda column: name.casefold() in (column.name.casefold(), column.bare_name.casefold()),
        lambda column: [name] in _header_cells(table, column),
    )
    for sense in senses:
        if name and (found := list(filter(sense, table.columns))):
            return found
    return []


def _header_cells(table: Table, column: Column) -> list[list[str]]:
    """The column's cell in each line of the header, since any of them may be meant as its name."""
    lines = [] if table.transposed else table.layout.headers.values()
    return [cells[column.index : column.index + 1] for cells in lines]


def _indices(table: Table, candidates: list[Column]) -> list[Column]:
    """Those that only number the rows: by their names, or as a counter in front of the times."""
    indices = [column for column in candidates if is_index(column, table)]
    if indices or len(candidates) < 2 or candidates[0] is not table.value_columns[0]:
        return indices
    first, second, *_ = candidates
    later = _any_reading(second)
    is_even = later is not None and len(later) > 2 and first_uneven_step(later) is None
    has_times = _is_time(second) or (is_even and len(table.value_columns) > 2)
    return [first] if has_times and _is_counter(first) and not _is_time(first) else []


def _axes(
    table: Table, candidates: list[Column], *, indices: list[Column], has_signal: bool
) -> list[Column]:
    """Those of the candidates that place the rows."""
    if len(table.columns) == 1 or not candidates:
        return []
    times = [column for column in candidates if _is_time(column)]
    if times:
        return times
    first, *others = candidates
    leads = first is next(column for column in table.value_columns if column not in indices)
    if leads and (has_signal or others) and _is_position(table, first, others=len(others)):
        return [first]
    return []


def _is_time(column: Column) -> bool:
    return column.kind is Kind.TIME or bool(TIME_NAME.fullmatch(column.bare_name))


def _is_counter(column: Column) -> bool:
    values = _any_reading(column)
    return values is not None and bool((np.diff(values) == 1).all())


def _is_position(table: Table, column: Column, *, others: int) -> bool:
    """Whether the first column places the rows. A doubtful yes adds to the table's notes."""
    values = _any_reading(column)
    if POSITION_NAME.fullmatch(column.bare_name):
        return others <= 1 or values is None or is_monotone(values)
    if values is None or not is_monotone(values):
        return False
    if len(values) < 3 or first_uneven_step(values) is not None:
        number = column.index + 1
        table.notes.append(
            f"column {column} of '{table.path}' is in order, so it is taken to be the time or the "
            f"position. To confirm that, give '{table.path}:{number + 1}@{number}'. If it is a "
            f"signal, give '{table.path}:{number}' for it, or '{table.path}:{number + 1}@' for the "
            "next"
        )
    return True


def _best_axis(axes: list[Column]) -> list[Column]:
    """Among the columns that place the rows, the one or two that do it best."""
    for column in axes:
        values = _any_reading(column)
        if values is not None and is_monotone(values):
            return [column]
    times = [column for column in axes if column.kind is Kind.TIME]
    dates = [column for column in times if ":" not in column.texts[0]]
    clocks = [column for column in times if ":" in column.texts[0][:3]]
    if dates and clocks:
        return [dates[0], clocks[0]]
    return times[:1] or (axes if len(axes) == 1 else [])  # a year and a month place no row alone


def _any_reading(column: Column) -> np.ndarray | None:
    """The column's numbers with either decimal mark, or None if it has a cell that is no number."""
    return next(iter(column.readings.values()), None) if column.kind is Kind.NUMBER else None


def _note_unread_times(table: Table, *, signal: Column) -> None:
    for column in table.columns:
        if column is not signal and _may_be_time(column):
            table.notes.append(
                f"{table.describe_cell(column, 0)}, which is not read as a time, so the rows are "
                "taken as evenly spaced. Write times as 2024-12-31 23:59:59 or as numbers, or "
                f"give '{table.path}:{signal.index + 1}@'"
            )
            return


def _may_be_time(column: Column) -> bool:
    has_clock = column.kind is Kind.TEXT and _CLOCK.search(column.cells[0])
    return bool(has_clock) or _is_time(column)


def _no_signal(table: Table) -> InputError:
    *_, last = (column for column in table.columns if column.name or column.kind is not Kind.EMPTY)
    return InputError(
        f"'{table.path}' has no signal beside its times: {table.describe_cell(last, 0)}. Write "
        f"the signal as plain numbers, or name its column, as in '{table.path}:{last.index + 1}'"
    )
