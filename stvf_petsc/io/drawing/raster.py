"""Fields on a grid of pixels, so that a picture costs the same for any mesh."""

from typing import Any

import numpy as np

from ... import kernels
from ...fem.solution import corners_of
from .picture import Scale

# More pixels show finer detail, and take longer.
_PIXELS_ON_LONGER_SIDE = 512
_PIXELS_IN_1D = 2048
# The height of the plane in 3D, as a share of the box. It is just off the middle, where a
# structured mesh has faces.
_PLANE_HEIGHT = 0.500001
# How far outside a cell a pixel's centre still counts as inside, in barycentric coordinates and in
# pixels. Without it, rounding could leave a centre on a face in neither of its cells.
_REACH = 1e-6


class Raster:
    """Pixels over a mesh's bounding box: a line in 1D, and the plane through the middle in 3D.

    With a `comm`, each rank gives its part of the mesh, and all calls are collective. An image is
    an array with the axes (y, x), or (x) in 1D. It is whole on rank 0 alone, and NaN off the mesh.

    `scales` has the box's range in x, and beyond 1D in y. `x` holds the centres of the pixels along
    the first axis. `z` is the height of the plane in 3D, and otherwise None.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, comm: Any = None) -> None:
        self.points = np.ascontiguousarray(points, float)
        self.cells = np.asarray(cells, np.intc)
        self._comm = comm
        dim = points.shape[1]
        low, high = corners_of(self.points, comm)
        lengths = (high - low)[:2]
        most_pixels = _PIXELS_IN_1D if dim == 1 else _PIXELS_ON_LONGER_SIDE
        self._counts = np.ceil(most_pixels * lengths / lengths.max()).astype(int)
        self._pitch = lengths / self._counts
        self._first_centre = low[:2] + self._pitch / 2
        self.scales = [Scale(low=low[axis], high=high[axis]) for axis in range(len(lengths))]
        self.x = self._first_centre[0] + self._pitch[0] * np.arange(self._counts[0])
        self.z = low[2] + _PLANE_HEIGHT * (high[2] - low[2]) if dim == 3 else None

        self._kernels = kernels.for_dimension(dim)
        self._shown_cells, first_rows, row_counts = self._cells_near_pixels()
        self._geometry = self._kernels.Geometry(self.points, self.cells.take(self._shown_cells, 0))

        # A run is the part of one row of pixels that lies in one cell.
        rows = _ranges(first_rows, row_counts)
        self._run_cells = np.repeat(np.arange(len(row_counts), dtype=np.intc), row_counts)
        self._row_starts = self._centres(column=0, rows=rows)
        self._row_seconds = self._centres(column=1, rows=rows)
        first_columns, self._run_lengths = self._columns_inside()
        self._columns = _ranges(first_columns, self._run_lengths)
        own_pixels = self._columns + self._along_runs(rows * self._counts[0])
        self._pixels = self.gathered(own_pixels)

    def of_vertices(self, values: np.ndarray) -> np.ndarray:
        """The image of the piecewise linear function with these values."""
        evaluate = self._kernels.evaluate
        values = np.ascontiguousarray(values, float)
        at_starts = evaluate(self._geometry, values, self._run_cells, self._row_starts)
        slopes = evaluate(self._geometry, values, self._run_cells, self._row_seconds) - at_starts
        return self._image(self._along_runs(at_starts) + self._along_runs(slopes) * self._columns)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """The image of the piecewise constant function with these values."""
        return self._image(self._along_runs(values[self._shown_cells[self._run_cells]]))

    def of_diameters(self) -> np.ndarray:
        """The image of the cells' diameters."""
        return self._image(self._along_runs(self._geometry.diameters[self._run_cells]))

    def of_cell_numbers(self) -> np.ndarray:
        """An image with a different number for each cell."""
        numbers = self._along_runs(self._run_cells).astype(float)
        if self._comm is not None:
            numbers = numbers * self._comm.size + self._comm.rank
        return self._image(numbers)

    def total_cells(self) -> int:
        return len(self.cells) if self._comm is None else self._comm.allreduce(len(self.cells))

    def gathered(self, own: np.ndarray) -> np.ndarray:
        """All ranks' arrays, joined on rank 0. The other ranks get their own back."""
        if self._comm is None or self._comm.size == 1:
            return own
        from ...core.parallel import gather  # a stored job is drawn without MPI

        parts = gather(self._comm, own)
        return np.concatenate(parts) if parts else own

    def _image(self, own_values: np.ndarray) -> np.ndarray:
        image = np.full(self._counts.prod(), np.nan)
        image[self._pixels] = self.gathered(own_values)
        return image.reshape(self._counts[::-1])

    def _along_runs(self, values: np.ndarray) -> np.ndarray:
        """A value for each pixel, from one for each run."""
        return np.repeat(values, self._run_lengths)

    def _cells_near_pixels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells whose bounding box holds a pixel's centre, their first rows, and how many."""
        near = np.arange(len(self.cells))
        if self.z is not None:
            corners_above = (self.points[:, 2] > self.z)[self.cells.T]
            near = np.flatnonzero(corners_above.any(axis=0) & ~corners_above.all(axis=0))
        for axis in range(len(self._counts)):
            places = (self.points[:, axis] - self._first_centre[axis]) / self._pitch[axis]
            corners = places[np.ascontiguousarray(self.cells[near].T)]
            first, counts = _whole_numbers_between(
                corners.min(axis=0) - _REACH, corners.max(axis=0) + _REACH
            )
            near = near[counts > 0]
        if len(self._counts) == 1:
            return near, np.zeros_like(near), np.ones_like(near)
        return near, first[counts > 0], counts[counts > 0]

    def _centres(self, *, column: int, rows: np.ndarray) -> np.ndarray:
        """The centres of the pixels in these rows of one column."""
        centres = np.empty((len(rows), self.points.shape[1]))
        centres[:, 0] = self._first_centre[0] + column * self._pitch[0]
        if len(self._counts) > 1:
            centres[:, 1] = self._first_centre[1] + rows * self._pitch[1]
        if self.z is not None:
            centres[:, 2] = self.z
        return centres

    def _columns_inside(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's first column, and its length.

        The barycentric coordinates are linear along a row. Each that rises gives a first column at
        which it is not negative, and each that falls gives a last one.
        """
        barycentric = self._kernels.barycentric_coordinates
        at_starts = barycentric(self._geometry, self._run_cells, self._row_starts)
        slopes = barycentric(self._geometry, self._run_cells, self._row_seconds) - at_starts
        left = np.zeros(len(slopes))
        right = np.full(len(slopes), self._counts[0] - 1.0)
        for at_start, slope in zip(at_starts.T.copy(), slopes.T.copy(), strict=True):
            # With a slope of zero the crossing is at -∞ if the whole row is inside, or else at +∞.
            with np.errstate(divide="ignore", invalid="ignore"):
                crossing = -(at_start + _REACH) / slope
            left = np.where(slope >= 0, np.fmax(left, crossing), left)
            right = np.where(slope < 0, np.fmin(right, crossing), right)
        return _whole_numbers_between(np.minimum(left, self._counts[0]), np.maximum(right, -1))


def _whole_numbers_between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first whole number in each interval, and how many there are."""
    first = np.ceil(low).astype(int)
    return first, np.maximum(np.floor(high).astype(int) - first + 1, 0)


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of whole numbers with these starts and lengths, one after the other."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())
