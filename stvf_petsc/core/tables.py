"""Small tables, given as a dictionary for each row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Rows = Sequence[Mapping[str, Any]]


def as_columns(rows: Rows) -> dict[str, np.ndarray]:
    """None, which stands for a missing number in JSON, becomes NaN."""
    return {
        name: np.array([np.nan if row[name] is None else row[name] for row in rows])
        for name in rows[0]
    }


def text_table(rows: Rows, formats: Mapping[str, str]) -> str:
    """The columns that have a format, aligned under their names."""
    columns = []
    for name, spec in formats.items():
        entries = [name, *(format(row[name], spec) for row in rows)]
        width = max(map(len, entries))
        columns.append([entry.rjust(width) for entry in entries])
    return "\n".join("  " + "  ".join(line) for line in zip(*columns, strict=True))
