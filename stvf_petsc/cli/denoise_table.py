"""`stvf denoise` and `stvf scale-space` from a table, or to one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError
from ..core.files.access import replacing, writing
from ..core.files.pictures import Picture, read_picture
from ..core.files.saving import check_destination, check_holds_floats, check_target, write_picture
from ..core.files.tables.cells import Kind
from ..core.files.tables.signals import Signals, find_signals, first_uneven_step, is_index, listed
from ..core.files.tables.table import MOST_LIST_COLUMNS, SUFFIXES, Table, has_names, is_table
from ..core.files.tables.writing import new_table, with_columns
from ..core.parallel import broadcast, collective, warn
from ..fem.sources import split_name
from ..imaging.settings import PixelSettings
from .pixel_tasks import Task


@dataclass(frozen=True, kw_only=True)
class _Source:
    """The arrays that are denoised, each on its own, and the `signals` if they are a table's."""

    arrays: list[np.ndarray]
    signals: Signals | None = None
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # for the report


def involves_table(source: str, target: Path) -> bool:
    """Whether `source`, which may be FILE:NAME, or `target` is a table. Collective."""
    comm = MPI.COMM_WORLD
    from_table = comm.bcast(is_table(split_name(source)[0]) if comm.rank == 0 else None)
    return from_table or target.suffix.lower() in SUFFIXES


def denoise_table(source: str, task: Task) -> str:
    """Rank 0 reads and writes, and all ranks solve. Return a report."""
    comm = MPI.COMM_WORLD
    settings = task.settings

    read = _Source(arrays=[])
    with collective(comm):
        if comm.rank == 0:
            read = _read(*split_name(source), settings)
            losses = [_check_target(path, read, settings) for path in task.targets]
            for note in dict.fromkeys(filter(None, [*read.warnings, losses[0]])):
                warn(MPI.COMM_SELF, note)
    arrays = broadcast(comm, read.arrays)

    results = [task.run(array) for array in arrays]
    with collective(comm):
        if comm.rank == 0:
            for path in task.targets:
                _write(path, [result[path] for result in results], like=read)
    return "\n".join([*read.remarks, task.summary()])


def _read(path: Path, choice: str | None, settings: PixelSettings) -> _Source:
    if not is_table(path):
        return _read_array(path if choice is None else Path(f"{path}:{choice}"))
    table = Table.read(path)
    has_given_axes = settings.channel_axis != "auto" or settings.axes is not None
    if has_given_axes and not choice:
        numbers = [column for column in table.value_columns if column.kind is Kind.NUMBER]
        signals = Signals(table, [c for c in numbers if not is_index(c, table)], axis=[])
    else:
        table = table.upright()
        signals = find_signals(table, choice)
    arrays = [table.numbers(column) for column in signals.columns]
    is_matrix = has_given_axes or (not choice and _looks_like_matrix(signals))
    if is_matrix and len(arrays) > 1:
        arrays = [np.column_stack(arrays)]
        remarks = []
    else:
        remarks = [_on_columns(signals)] if len(table.value_columns) > 1 else []
    if not has_given_axes and not choice:
        table.notes += _on_guess(signals, is_matrix=is_matrix)
    table.notes += _on_spacing(signals)
    return _Source(arrays=arrays, signals=signals, warnings=table.notes, remarks=remarks)


def _read_array(path: Path) -> _Source:
    picture = read_picture(path)
    if picture.pixels.ndim > 2 or picture.alpha is not None or picture.holes().any():
        raise InputError(
            f"a table holds a signal or a grey picture, with no alpha and no missing values, and "
            f"'{path}' is neither. Write .npy or .tif"
        )
    return _Source(arrays=[picture.pixels], warnings=list(picture.notes))


def _looks_like_matrix(signals: Signals) -> bool:
    is_wide = len(signals.columns) > MOST_LIST_COLUMNS
    return is_wide and not signals.axis and not has_names(signals.columns)


def _on_columns(signals: Signals) -> str:
    """Which columns are taken as what."""
    word = "row" if signals.table.transposed else "column"
    if len(signals.columns) == 1:
        remark = f"The signal is {word} {listed(signals.columns)}"
    else:
        remark = f"The signals are the {word}s {listed(signals.columns)}, each denoised on its own"
    if signals.axis:
        remark += f", and the time or position is {word} {listed(signals.axis)}"
    return f"{remark}. FILE:NAME or FILE:NUMBER chooses a {word}."


def _on_guess(signals: Signals, *, is_matrix: bool) -> list[str]:
    """A warning if nothing in the file says what its several columns are."""
    path = signals.table.path
    if is_matrix:
        return [
            f"'{path}' has many columns, and no names or times, so it is denoised as a picture. "
            "Give -stvf_axes YX to confirm that, or -stvf_axes XC for a signal in each column"
        ]
    if len(signals.columns) == 1 or signals.axis or has_names(signals.columns):
        return []
    word = "row" if signals.table.transposed else "column"
    return [
        f"'{path}' has no names or times, so each {word} is denoised as a signal. Choose some, as "
        f"in '{path}:2' or '{path}:1,2', or give -stvf_axes YX for a picture"
    ]


def _on_spacing(signals: Signals) -> list[str]:
    """A warning if the rows are not evenly spaced, as `denoise` takes them to be."""
    if not signals.axis:
        return []
    row = first_uneven_step(signals.positions())
    if row is None:
        return []
    table = signals.table
    return [
        f"{table.describe_cell(signals.axis[-1], row)}, so the rows are not evenly spaced. They "
        "are denoised in their order, as if they were. `stvf run` with this file as -stvf_g uses "
        "their positions"
    ]


def _check_target(path: Path, source: _Source, settings: PixelSettings) -> str | None:
    """Refuse a path that cannot be written. Return what its format loses, if anything."""
    if path.suffix.lower() in SUFFIXES:
        check_destination(path, settings.overwrite)
        return None
    if settings.dtype != "same":
        check_holds_floats(path)
    return check_target(path, _as_picture(source.arrays, like=source), settings.overwrite)


def _as_picture(arrays: Sequence[np.ndarray], *, like: _Source) -> Picture:
    """The signals in one array, in which they lie as they do in the table."""
    is_in_rows = like.signals is not None and like.signals.table.transposed
    pixels = arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=0 if is_in_rows else 1)
    return Picture(pixels, colour=False, axes="YX"[-pixels.ndim :])


def _write(path: Path, arrays: Sequence[np.ndarray], *, like: _Source) -> None:
    if path.suffix.lower() not in SUFFIXES:
        write_picture(path, _as_picture(arrays, like=like))
        return
    if like.signals is None:
        content = new_table(arrays[0], path.suffix)
    else:
        new_values = dict(zip(like.signals.columns, np.column_stack(arrays).T, strict=True))
        content = with_columns(like.signals.table, new_values, path.suffix)
    with writing(path), replacing(path) as draft:
        draft.write_bytes(content)
