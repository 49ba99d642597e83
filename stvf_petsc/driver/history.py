"""The rows of a path."""

from array import array

import numpy as np


class History:
    """A column for each name, at eight bytes a number."""

    def __init__(self, columns: dict[str, np.ndarray] | None = None) -> None:
        self._columns = {
            name: array("q" if values.dtype.kind == "i" else "d", values.tolist())
            for name, values in (columns or {}).items()
        }

    def __len__(self) -> int:
        return len(self._columns.get("t", ()))

    def __getitem__(self, index: int) -> dict[str, float]:
        return {name: column[index] for name, column in self._columns.items()}

    def append(self, row: dict[str, float]) -> None:
        if not self._columns:
            self._columns = {n: array("q" if isinstance(v, int) else "d") for n, v in row.items()}
        for name, column in self._columns.items():
            column.append(row[name])  # type: ignore[arg-type]

    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.array(column) for name, column in self._columns.items()}
