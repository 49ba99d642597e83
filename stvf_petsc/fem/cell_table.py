"""Numbers for each cell that depend on that cell alone, and so can outlast a change of mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels import graph
from ..mesh.local import LocalMesh


@dataclass(frozen=True, kw_only=True)
class CellTable:
    """A row for each cell of one mesh. It does not keep that mesh alive."""

    keys: np.ndarray
    rows: np.ndarray

    @classmethod
    def on(
        cls,
        mesh: LocalMesh,
        rows_of: Callable[[np.ndarray | None], np.ndarray],
        *,
        known: "CellTable | None",
    ) -> "CellTable":
        """`rows_of` gets the cells that the `known` table lacks, or None for all."""
        keys = mesh.cell_keys
        if known is None or len(known.keys) == 0:
            return cls(keys=keys, rows=rows_of(None))
        if known.keys is keys:
            return known
        places = graph.places_of_keys(keys, known.keys)
        new_cells = np.flatnonzero(places < 0)
        rows = known.rows.take(places, axis=0)
        if len(new_cells) > 0:
            rows[new_cells] = rows_of(new_cells)
        return cls(keys=keys, rows=rows)
