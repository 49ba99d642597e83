"""A snapshot as a CSV file, with a row for each point."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files.access import replacing
from ...fem.grid import pixel_centres
from .snapshot import Snapshot

# So many rows are turned into text at a time. More would need more memory.
_ROWS_AT_ONCE = 2**16


def write_table(path: Path, snapshot: Snapshot, *, shape: Sequence[int] | None) -> int:
    """Write the coordinates and the fields, in the order of x, y and z. Return the rows' number.

    The points are the pixels of a grid of that `shape`, or else the vertices or the cells' centres.
    """
    points, fields = _own_points(snapshot) if shape is None else _pixels(snapshot, shape)
    order = np.lexsort(points.T[::-1])
    columns = [*points.T, *fields.values()]
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*"xyz"[: snapshot.dim], *fields])
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            writer.writerows(zip(*(column[rows].tolist() for column in columns), strict=True))
    return len(order)


def _own_points(snapshot: Snapshot) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if not snapshot.on_cells:
        return snapshot.points, snapshot.fields
    if snapshot.at_vertices:
        raise InputError(
            f"{min(snapshot.at_vertices)} has values at the vertices, and {min(snapshot.on_cells)} "
            "on the cells. Export them one by one, or give -stvf_shape to sample both on a grid"
        )
    return snapshot.points[snapshot.cells].mean(axis=1), snapshot.fields


def _pixels(snapshot: Snapshot, shape: Sequence[int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The centres of the pixels that lie in the mesh, and the fields there."""
    rasters = {name: snapshot.on_grid(name, shape) for name in snapshot.fields}
    first, *_ = rasters.values()
    inside = np.flatnonzero(~np.isnan(first))
    centres = pixel_centres(
        inside,
        shape=first.shape,
        low=snapshot.points.min(axis=0),
        extent=np.ptp(snapshot.points, axis=0),
    )
    return centres, {name: raster.ravel()[inside] for name, raster in rasters.items()}
