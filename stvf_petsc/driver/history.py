"""The rows of a path, and the time that it took."""

from array import array
from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from ..core import events


def step_row(
    *,
    step: Any,
    t: Any,
    tau: Any,
    vertices: Any,
    cells: Any,
    nonlinear_its: Any,
    linear_its: Any,
    rejections: Any,
    indicators: Mapping[str, Any],
    noise: Mapping[str, Any],
    squared_data_error: Any,
) -> dict[str, Any]:
    """A line of the history without the bound. With arrays for the numbers, it is several."""
    return {
        "step": step,
        "t": t,
        "dt": tau,
        "vertices": vertices,
        "cells": cells,
        "nonlinear_its": nonlinear_its,
        "linear_its": linear_its,
        "rejected": rejections,
        **indicators,
        **noise,
        "eta_data": squared_data_error,
    }


class History:
    """A table with a row for each step. It is kept by columns, at eight bytes a number."""

    def __init__(self, columns: Mapping[str, np.ndarray] | None = None) -> None:
        self._columns: dict[str, array] = {}
        self.extend(columns or {})

    def __len__(self) -> int:
        return len(self._columns.get("t", ()))

    def __getitem__(self, index: int) -> dict[str, float]:
        return {name: column[index] for name, column in self._columns.items()}

    def __iter__(self) -> Iterator[dict[str, float]]:
        return (self[index] for index in range(len(self)))

    def append(self, row: Mapping[str, float]) -> None:
        """The first row sets the columns."""
        if not self._columns:
            for name, value in row.items():
                self._columns[name] = _empty_column(of_integers=isinstance(value, int))
        for name, column in self._columns.items():
            column.append(row[name])

    def extend(self, columns: Mapping[str, np.ndarray]) -> None:
        """Append several rows."""
        for name, values in columns.items():
            if name not in self._columns:
                self._columns[name] = _empty_column(of_integers=values.dtype.kind == "i")
            column = self._columns[name]
            column.frombytes(values.astype(column.typecode, copy=False).tobytes())

    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.array(column) for name, column in self._columns.items()}


def _empty_column(*, of_integers: bool) -> array:
    return array("q" if of_integers else "d")


class Stopwatch:
    """This rank's seconds since it was made, in all and by phase."""

    def __init__(self, earlier: Mapping[str, float] | None = None) -> None:
        """The `earlier` timings of a job that is resumed are added."""
        self._earlier = earlier or {}
        self._started = perf_counter()
        self._phases_at_start = events.seconds.copy()

    def timings(self) -> dict[str, float]:
        seconds = {"total": perf_counter() - self._started}
        for phase in events.PHASES:
            seconds[phase.lower()] = events.seconds[phase] - self._phases_at_start[phase]
        return {name: value + self._earlier.get(name, 0) for name, value in seconds.items()}
