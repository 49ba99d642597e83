"""A table as data on a mesh: a function of its positions, values at vertices, or a matrix."""

import numpy as np

from ..core.errors import InputError
from ..core.files.tables.cells import Kind
from ..core.files.tables.signals import Signals, find_signals, is_index, listed
from ..core.files.tables.table import MOST_LIST_COLUMNS, Column, Table, has_names
from ..mesh.macro import Mesh
from .grid import Grid
from .solution import Solution

# Coordinates count as equal within these shares of the mesh's size: first as doubles, and then as
# the six digits that most programs print.
_EXACT = 1e-12
_ROUNDED = 1e-5
_COORDINATE_NAMES = (
    ("x", "y", "z"),
    ("points:0", "points:1", "points:2"),
)  # the second as in ParaView


def from_table(table: Table, choice: str | None, mesh: Mesh) -> np.ndarray | Grid | Solution:
    """The data in a table. An array is a bare one, of values at the vertices or on a grid."""
    if mesh.dim == 1:
        return _on_line(find_signals(table.upright(), choice), mesh)
    if len(table.layout.rows) == 1:
        table = table.upright()
    columns = [column for column in table.value_columns if not is_index(column, table)]
    coordinates = _coordinate_columns(table, columns, mesh)
    rest = [column for column in columns if column not in coordinates]
    if choice:
        rest = find_signals(table, f"{choice}@").columns
    if coordinates and rest:
        points = np.column_stack([table.numbers(column) for column in coordinates])
        return _at_points(points, table.numbers(_one_column(table, rest)), table, mesh)
    if _is_matrix(table, rest, mesh):
        return np.column_stack([table.numbers(column) for column in rest])
    return table.numbers(_one_column(table, rest or table.value_columns))


def _one_column(table: Table, columns: list[Column]) -> Column:
    if len(columns) > 1:
        last = columns[-1]
        raise InputError(
            f"'{table.path}' has the columns {listed(columns)}. Name one, as in "
            f"'{table.path}:{last.name if last.name.isidentifier() else last.index + 1}'"
        )
    return columns[0]


def _on_line(signals: Signals, mesh: Mesh) -> np.ndarray | Solution:
    """The piecewise linear function of the positions, or the bare values if there are none."""
    table = signals.table
    values = table.numbers(_one_column(table, signals.columns))
    if not signals.axis:
        return values
    positions, values = _in_order(signals, values)
    if _are_centres(positions, mesh):
        positions = np.concatenate([[mesh.points.min()], positions, [mesh.points.max()]])
        values = np.pad(values, 1, mode="edge")
    else:
        positions = _spanning_mesh(positions, signals, mesh)
    vertices = _matching_rows(positions[:, None], mesh)
    if vertices is not None:
        return values[vertices]
    starts = np.arange(len(positions) - 1, dtype=np.intc)
    return Solution(positions[:, None].copy(), np.column_stack([starts, starts + 1]), values)


def _in_order(signals: Signals, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions in ascending order, and their values. A row that is there twice counts once."""
    table = signals.table
    axis = signals.axis[-1]
    positions = signals.positions()
    evenly = (
        f"or take the rows as evenly spaced, with '{table.path}:{signals.columns[0].index + 1}@'"
    )
    if np.isnan(positions).any():
        cell = table.describe_cell(axis, int(np.isnan(positions).argmax()))
        raise InputError(f"{cell}, which gives no time. Write it as the others are, {evenly}")
    distinct, first_rows, places = np.unique(positions, return_index=True, return_inverse=True)
    conflicts = values != values[first_rows][places]
    if conflicts.any() or len(distinct) == 1:
        cell = table.describe_cell(axis, int(conflicts.argmax()))
        trouble = "as an earlier row has" if conflicts.any() else "and there is no other position"
        raise InputError(f"{cell}, {trouble}. Give each row a position of its own, {evenly}")
    steps = np.diff(positions)
    if steps.min() < 0 < steps.max() and axis.bare_name != "x":  # vertices come in any order
        row = int((steps * np.median(np.sign(steps)) < 0).argmax()) + 1
        table.notes.append(
            f"{table.describe_cell(axis, row)}, which is out of order, so the rows are sorted. "
            f"Sort them in the file, {evenly}"
        )
    return distinct, values[first_rows]


def _are_centres(positions: np.ndarray, mesh: Mesh) -> bool:
    """Whether the positions are the centres of some cells or pixels that fill the mesh."""
    low = mesh.points.min()
    high = mesh.points.max()
    if positions[0] <= low or positions[-1] >= high:
        return False
    # Each cell ends as far after its centre as it starts before it.
    signs = (-1.0) ** np.arange(len(positions))
    last_end = signs[-1] * (2 * signs @ positions - low)
    return bool(abs(last_end - high) <= _ROUNDED * (high - low))


def _spanning_mesh(positions: np.ndarray, signals: Signals, mesh: Mesh) -> np.ndarray:
    """The positions, moved and stretched so that their ends are the mesh's."""
    low = float(mesh.points.min())
    high = float(mesh.points.max())
    first = positions[0]
    last = positions[-1]
    if first == low and last == high:
        return positions
    axis = signals.axis[0]
    is_time = axis.kind is Kind.TIME
    shift = 0 if is_time else abs(first - low)  # dates have no origin to keep
    if max(shift, abs(last - first - (high - low))) > _ROUNDED * (high - low):
        span = f"spans {last - first:g} s" if is_time else f"goes from {first:.12g} to {last:.12g}"
        corners = f"{last - first:.12g}" if is_time else f"{first:.12g}:{last:.12g}"
        signals.table.notes.append(
            f"column {axis} of '{signals.table.path}' {span}, and is stretched over the mesh, from "
            f"{low:g} to {high:g}. To keep its unit, give the mesh box:{len(mesh.cells)}:{corners}"
        )
    return np.interp(positions, [first, last], [low, high])


def _coordinate_columns(table: Table, columns: list[Column], mesh: Mesh) -> list[Column]:
    """Those that the header calls x, y and z, or else the first ones if they list the vertices."""
    by_name = {column.bare_name.lower(): column for column in reversed(columns)}
    for names in _COORDINATE_NAMES:
        if all(name in by_name for name in names[: mesh.dim]):
            return [by_name[name] for name in names[: mesh.dim]]
    first = columns[: mesh.dim]
    if len(table.layout.rows) == len(mesh.points) and len(columns) > mesh.dim:
        points = np.column_stack([table.numbers(column) for column in first])
        if _matching_rows(points, mesh) is not None:
            return first
    return []


def _at_points(
    points: np.ndarray, values: np.ndarray, table: Table, mesh: Mesh
) -> np.ndarray | Grid:
    """Values at points, which must be the mesh's vertices or a regular grid that covers it."""
    vertices = _matching_rows(points, mesh)
    if vertices is not None:
        return values[vertices]
    grid = _as_grid(points, values, mesh)
    if grid is None:
        raise InputError(
            f"the {len(points)} points in '{table.path}' are neither the mesh's "
            f"{len(mesh.points)} vertices, nor a regular grid that covers it. Give the values "
            "with their cells, as in a .vtu file or the output folder of a run"
        )
    return grid


def _matching_rows(points: np.ndarray, mesh: Mesh) -> np.ndarray | None:
    """The row of `points` for each vertex, or None unless they are the vertices in some order."""
    count = len(mesh.points)
    if len(points) != count:
        return None
    size = mesh.bounding_box[1].max()
    both = np.concatenate([mesh.points, points])
    rows = np.arange(count)
    for tolerance in (_EXACT, _ROUNDED):
        if np.abs(points[rows] - mesh.points).max() <= _ROUNDED * size:
            break
        levels = np.array([_levels(along, tolerance * size) for along in both.T])
        rows[np.lexsort(levels[:, :count])] = np.lexsort(levels[:, count:])
    return rows if np.abs(points[rows] - mesh.points).max() <= _ROUNDED * size else None


def _levels(coordinates: np.ndarray, tolerance: float) -> np.ndarray:
    """The rank of each coordinate among the distinct ones. Those within `tolerance` tie."""
    distinct, places = np.unique(coordinates, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > tolerance)[places]


def _as_grid(points: np.ndarray, values: np.ndarray, mesh: Mesh) -> Grid | None:
    """The grid whose pixels have their centres at the points, if there is one over all the mesh."""
    mesh_low, mesh_extent = mesh.bounding_box
    tolerance = _ROUNDED * mesh_extent.max()
    levels = np.column_stack([_levels(along, tolerance) for along in points.T])
    counts = levels.max(axis=0) + 1
    if counts.min() < 2 or np.prod(counts, dtype=float) != len(points):
        return None
    spacing = np.ptp(points, axis=0) / (counts - 1)
    low = points.min(axis=0) - spacing / 2
    extent = counts * spacing
    is_regular = np.abs(low + (levels + 0.5) * spacing - points).max() <= tolerance
    overhang = np.minimum(mesh_low - low, low + extent - mesh_low - mesh_extent)
    pixels = np.full(counts[::-1], np.nan)
    pixels[tuple(levels.T[::-1])] = values
    if not is_regular or overhang.min() < -tolerance or np.isnan(pixels).any():
        return None
    return Grid(np.flip(pixels, axis=-2), low, extent)  # a grid's first row is at the top


def _is_matrix(table: Table, columns: list[Column], mesh: Mesh) -> bool:
    """Whether the columns are those of a grid. A few that have names are a list of fields."""
    has_times = any(column.kind is Kind.TIME for column in columns)
    is_narrow = len(columns) <= MOST_LIST_COLUMNS
    is_list = has_names(columns) or len(table.layout.rows) == len(mesh.points)
    if len(columns) < 2 or mesh.dim != 2 or has_times or (is_narrow and is_list):
        return False
    if has_names(columns) or (is_narrow and len(table.layout.rows) > 2 * MOST_LIST_COLUMNS):
        table.notes.append(
            f"'{table.path}' is taken to be a grid of {len(table.layout.rows)} × {len(columns)} "
            f"values. If it lists points, head its columns x, y and u; for a column of values at "
            f"the vertices, give its number, as in '{table.path}:{columns[-1].index + 1}'"
        )
    return True
