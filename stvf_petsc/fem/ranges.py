"""Bounds on a field's values at all points of some simplices, however small its features are."""

from dataclasses import dataclass
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from ..kernels import enclosure
from ..kernels.results import SimplexRanges
from ..mesh.local import LocalMesh
from .fields import Field
from .grid import Grid
from .located import LocatedPoints
from .quadrature import gauss_rule
from .solution import Solution, overlaps_with

_POINTS_A_DIRECTION = 3  # at which a Python function is sampled, beside the corners
_INSIDE = 1e-9  # the share by which a corner is moved inwards, past a jump that runs through it
_SAMPLED_SHARES = (0, 0.25, 0.5, 0.75, 1)  # of an interval of time
_BLOCKS = 3  # of a pyramid's level, along each axis, that cover a box

_pyramids: WeakKeyDictionary[Grid, list[tuple[np.ndarray, np.ndarray]]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Simplices:
    """Cells of a mesh, or parts or faces of them."""

    mesh: LocalMesh
    cell: np.ndarray  # that holds each
    corners: np.ndarray  # their coordinates

    @classmethod
    def of_cells(cls, mesh: LocalMesh, cells: np.ndarray | None = None) -> "Simplices":
        """These cells, or else all."""
        cell = (np.arange(len(mesh.cells)) if cells is None else cells).astype(np.intc)
        return cls(mesh=mesh, cell=cell, corners=mesh.points[mesh.cells[cell]])

    def __getitem__(self, rows: np.ndarray) -> "Simplices":
        return Simplices(mesh=self.mesh, cell=self.cell[rows], corners=self.corners[rows])

    def points(self, barycentric: np.ndarray) -> LocatedPoints:
        """All the `barycentric` points of the first simplex, then of the second, and so on."""
        return LocatedPoints(
            mesh=self.mesh,
            cell=self.cell.repeat(len(barycentric)),
            points=(barycentric @ self.corners).reshape(-1, self.mesh.dim),
        )

    def halved(self) -> "Simplices":
        """The halves into which the midpoints of their longest edges cut them."""
        count, corner_count, _ = self.corners.shape
        lengths = np.linalg.norm(self.corners[:, :, None] - self.corners[:, None], axis=3)
        ends = np.divmod(lengths.reshape(count, corner_count**2).argmax(axis=1), corner_count)
        rows = np.arange(count)
        midpoints = (self.corners[rows, ends[0]] + self.corners[rows, ends[1]]) / 2
        halves = np.stack([self.corners, self.corners])
        for half, end in zip(halves, ends, strict=True):
            half[rows, end] = midpoints
        return Simplices(mesh=self.mesh, cell=np.tile(self.cell, 2), corners=np.concatenate(halves))


def ranges_on(
    field: Field,
    simplices: Simplices,
    *,
    linear: np.ndarray | None = None,
    t: float = 0.0,
) -> tuple[SimplexRanges, bool]:
    """The ranges at the time `t`, and whether any rests on sampling.

    `linear` has the corner values of the function that the excess refers to. This may fail on one
    rank alone.
    """
    if linear is None:
        linear = np.zeros(simplices.corners.shape[:2])
    if len(linear) == 0:
        return SimplexRanges(*np.empty((4, 0))), False
    if field.constant is not None:
        return _of_values(np.full(linear.shape, field.constant), linear), False
    if field.program is not None:
        times = np.full(linear.shape[1], t)
        ranges = _of_formula(field, simplices.corners, linear, times)
        return _with_samples_where_infinite(ranges, field, simplices, linear, t)
    if field.is_nodal:
        values = field(simplices.points(np.eye(linear.shape[1])))
        return _of_values(values.reshape(linear.shape), linear), False
    if isinstance(field.given, Grid):
        return _of_grid(field.given, simplices, linear), False
    if isinstance(field.given, Solution) and not field.is_sampled:
        return _of_solution(field, field.given, simplices, linear)
    return _by_sampling(field, simplices, linear, t), True


def distances_during(
    field: Field,
    faces: Simplices,
    *,
    first: np.ndarray,
    last: np.ndarray,
    times: tuple[float, float],
) -> tuple[np.ndarray, bool]:
    """The most by which a field differs on each face from a function that is linear in time.

    That has the corner values `first` and `last` at the two `times`. The flag is as in `ranges_on`.
    """
    if field.program is not None and field.variables:
        # A face and an interval make a prism. On each of its simplices, the function is within a
        # quarter of its rise's range from its interpolant.
        count = first.shape[1]
        distances = np.zeros(len(first))
        for split in range(count):
            corners = np.r_[0 : split + 1, split:count]
            is_first = np.arange(count + 1) <= split
            linear = np.where(is_first, first[:, corners], last[:, corners])
            ranges = _of_formula(
                field, faces.corners[:, corners], linear, np.where(is_first, *times)
            )
            distances = np.maximum(distances, largest_distances(ranges))
        if np.isfinite(distances).all():
            return distances + np.ptp(last - first, axis=1) / 4, False

    distances = np.zeros(len(first))
    is_sampled = bool(field.variables) and len(first) > 0
    for share in _SAMPLED_SHARES if field.variables else (0, 1):
        t = times[0] + share * (times[1] - times[0])
        ranges, has_samples = ranges_on(field, faces, linear=first + share * (last - first), t=t)
        distances = np.maximum(distances, largest_distances(ranges))
        is_sampled |= has_samples
    return distances, is_sampled


def largest_distances(ranges: SimplexRanges) -> np.ndarray:
    """From the linear function, on each simplex."""
    return np.maximum(ranges.most_excess, -ranges.least_excess)


def sample_points(corner_count: int) -> np.ndarray:
    """Barycentric coordinates: those of Gauss points, and of points just inside the corners."""
    near_corners = (1 - _INSIDE) * np.eye(corner_count) + _INSIDE / corner_count
    return np.vstack([gauss_rule(corner_count - 1, _POINTS_A_DIRECTION).barycentric, near_corners])


def _of_values(values: np.ndarray, linear: np.ndarray) -> SimplexRanges:
    """From a row of values for each simplex."""
    excess = values - linear
    return SimplexRanges(
        low=values.min(axis=1),
        high=values.max(axis=1),
        least_excess=excess.min(axis=1),
        most_excess=excess.max(axis=1),
    )


def _by_sampling(field: Field, simplices: Simplices, linear: np.ndarray, t: float) -> SimplexRanges:
    barycentric = sample_points(linear.shape[1])
    values = field(simplices.points(barycentric), {"t": t}).reshape(len(linear), -1)
    return _of_values(values, linear @ barycentric.T)


def _with_samples_where_infinite(
    ranges: SimplexRanges, field: Field, simplices: Simplices, linear: np.ndarray, t: float
) -> tuple[SimplexRanges, bool]:
    table = np.array(ranges)
    rows = np.flatnonzero(~np.isfinite(table).all(axis=0))
    if len(rows) > 0:
        table[:, rows] = _by_sampling(field, simplices[rows], linear[rows], t)
    return SimplexRanges(*table), len(rows) > 0


def _of_formula(
    field: Field, corners: np.ndarray, linear: np.ndarray, times: np.ndarray
) -> SimplexRanges:
    assert field.program is not None
    return enclosure.ranges_on_simplices(
        field.program.kernel(),
        np.ascontiguousarray(corners),
        np.ascontiguousarray(linear),
        times.astype(float),
    )


def _of_solution(
    field: Field, solution: Solution, simplices: Simplices, linear: np.ndarray
) -> tuple[SimplexRanges, bool]:
    """Each of the solution's cells that meets a simplex has a linear function to bound there."""
    mesh = simplices.mesh
    kernels = mesh.kernels
    corner_count = linear.shape[1]
    ours, theirs = overlaps_with(
        solution, kernels.Geometry(mesh.points, mesh.cells[simplices.cell])
    ).T
    pieces = kernels.Geometry(solution.points, solution.cells[theirs])
    extended = kernels.evaluate(
        pieces,
        solution.values,
        np.arange(len(theirs), dtype=np.intc).repeat(corner_count),
        simplices.corners[ours].reshape(-1, mesh.dim),
    )
    on_ours = _of_values(extended.reshape(-1, corner_count), linear[ours])
    on_theirs = solution.values[solution.cells[theirs]]
    low = np.maximum(on_ours.low, on_theirs.min(axis=1))
    high = np.minimum(on_ours.high, on_theirs.max(axis=1))
    least_excess = np.maximum(on_ours.least_excess, low - linear.max(axis=1)[ours])
    most_excess = np.minimum(on_ours.most_excess, high - linear.min(axis=1)[ours])

    def over_pieces(extreme: np.ufunc, values: np.ndarray, start: float) -> np.ndarray:
        found = np.full(len(linear), start)
        extreme.at(found, ours, values)
        return found

    ranges = SimplexRanges(
        low=over_pieces(np.minimum, low, np.inf),
        high=over_pieces(np.maximum, high, -np.inf),
        least_excess=over_pieces(np.minimum, least_excess, np.inf),
        most_excess=over_pieces(np.maximum, most_excess, -np.inf),
    )
    return _with_samples_where_infinite(ranges, field, simplices, linear, 0.0)


def _of_grid(grid: Grid, simplices: Simplices, linear: np.ndarray) -> SimplexRanges:
    """From the simplices' bounding boxes."""
    last = np.array(grid.values.shape[::-1]) - 1
    positions = grid.positions(simplices.corners).clip(0, last)
    lower = positions.min(axis=1)
    upper = positions.max(axis=1)
    first_pixel = np.floor(lower).astype(int)
    last_pixel = np.ceil(upper).astype(int)
    spans = (last_pixel - first_pixel).max(axis=1)
    # Blocks of 2^level pixels cover so long a span in `_BLOCKS` of them.
    levels = np.ceil(np.log2(spans.clip(min=1) / (_BLOCKS - 1))).astype(int).clip(min=0)
    low = np.empty(len(linear))
    high = np.empty(len(linear))
    for level in np.unique(levels).tolist():
        rows = np.flatnonzero(levels == level)
        if level == 0:
            low[rows], high[rows] = _on_small_boxes(grid, lower[rows], upper[rows])
        else:
            low[rows], high[rows] = _on_blocks(grid, level, first_pixel[rows], last_pixel[rows])
    return SimplexRanges(
        low=low,
        high=high,
        least_excess=low - linear.max(axis=1),
        most_excess=high - linear.min(axis=1),
    )


def _on_small_boxes(
    grid: Grid, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At most one plane of pixel centres cuts each box along an axis, so its range is exact."""
    cut = np.minimum(np.floor(lower) + 1, upper)
    along_axes = zip(lower.T, cut.T, upper.T, strict=True)
    values = np.array([grid.at_positions(np.column_stack(at)) for at in product(*along_axes)])
    return values.min(axis=0), values.max(axis=0)


def _on_blocks(
    grid: Grid, level: int, first_pixel: np.ndarray, last_pixel: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    least, greatest = _pyramid_level(grid, level)
    blocks = [
        tuple(np.minimum((first_pixel >> level) + shift, last_pixel >> level).T[::-1])
        for shift in product(range(_BLOCKS), repeat=least.ndim)
    ]
    low = np.min([least[block] for block in blocks], axis=0)
    high = np.max([greatest[block] for block in blocks], axis=0)
    return low, high


def _pyramid_level(grid: Grid, level: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value in each block that is 2^level pixels wide."""
    pyramid = _pyramids.setdefault(grid, [(grid.values, grid.values)])
    while len(pyramid) <= level:
        least, greatest = pyramid[-1]
        for axis, length in enumerate(least.shape):
            least = np.minimum.reduceat(least, range(0, length, 2), axis=axis)
            greatest = np.maximum.reduceat(greatest, range(0, length, 2), axis=axis)
        pyramid.append((least, greatest))
    return pyramid[level]
