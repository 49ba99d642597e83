"""Products of sines or of cosines on a box: the shapes of a spectrum's modes."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...core.sines import cos, sin
from ...fem.quadrature import gauss_rule, quadratic_basis, quadratic_nodes
from ...kernels import enclosure
from ...kernels.results import WaveBounds
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh

# The bound takes the fewest Gauss points a direction that leave this share of the error of the
# interpolant in doubt. Past the usual number, it stops short of so many values of all modes.
_DOUBT = 0.02
_GAUSS_POINTS = range(4, 41)
_USUAL_GAUSS_POINTS = 5
_MOST_VALUES = 2 * 10**8
# Smaller cells need fewer points. A rule is chosen for each of these shares of the largest width.
_RULE_WIDTHS = np.array([1 / 8, 1 / 4, 1 / 2, 1])
_WIDTH_ROUNDING = 1e-6
_GRID_POINTS = 8  # in a period of the shortest wave, at which the maximum of Σ_k e_k² is sought
_INTERPOLATION_ERROR = 0.02  # its mean square is about this times the reach of the phase to the 4th


@dataclass(frozen=True, kw_only=True, eq=False)
class Waves:
    """e_k = amplitude_k Π_i wave(number_ki angle_i). Each angle runs from 0 to π across the box."""

    mesh: Mesh  # whose bounding box that is
    numbers: np.ndarray
    amplitudes: np.ndarray
    are_cosines: bool

    def times(self, factor: np.ndarray | float, points: np.ndarray) -> np.ndarray:
        """A row for each e_k, times the factor's values at the points."""
        values = np.outer(self.amplitudes, factor)
        for numbers, table in zip(self.numbers.T, self.tables(points), strict=True):
            waves = table.take(numbers, axis=0)
            values = np.multiply(waves, values, out=waves)
        return values

    def tables(self, points: np.ndarray) -> list[np.ndarray]:
        """For each axis, a row for each wave number. Many modes share a wave along one axis."""
        return [
            self._wave(np.outer(np.arange(highest + 1), angles))
            for highest, angles in zip(
                self.numbers.max(axis=0), self._angles(points).T, strict=True
            )
        ]

    def combined(self, weights: np.ndarray, tables: list[np.ndarray]) -> np.ndarray:
        """Σ_k weights_k e_k at the points of the `tables`."""
        coefficients = np.zeros([len(table) for table in tables])
        coefficients[tuple(self.numbers.T)] = weights * self.amplitudes
        values = coefficients @ tables[-1]
        for table in tables[-2::-1]:
            values = np.einsum("...np,np->...p", values, table)
        return values

    def bounds(
        self, mesh: LocalMesh, cells: np.ndarray | None, *, factor: np.ndarray, discrete: np.ndarray
    ) -> np.ndarray:
        """A row of `WaveBounds` for each of these cells, or of all, for p e_k and `discrete`.

        `factor` has p's corner values.
        """
        if cells is None:
            cells = np.arange(len(mesh.cells))
        angles = self._angles(mesh.points)
        corners = angles.take(mesh.cells.take(cells, axis=0).T, axis=0)
        widths = (np.ptp(corners, axis=0) / self._largest_angle_changes).max(axis=1)
        counts = self._point_counts[np.searchsorted(_RULE_WIDTHS[:-1], widths - _WIDTH_ROUNDING)]
        table = np.empty((len(WaveBounds._fields), len(cells)))
        for count in np.unique(counts).tolist():
            is_chosen = counts == count
            rule = _wave_rule(mesh.dim, count)
            table[:, is_chosen] = enclosure.wave_distances(
                angles,
                mesh.cells.take(cells[is_chosen], axis=0),
                factor.take(cells[is_chosen], axis=0),
                np.ascontiguousarray(discrete),
                wave_numbers=np.ascontiguousarray(self.numbers, np.intc),
                amplitudes=self.amplitudes,
                is_cosine=self.are_cosines,
                barycentric=rule.barycentric,
                weights=rule.weights,
                degree=count - 1,
                quadratic_basis=rule.quadratic_basis,
            )
        return np.ascontiguousarray(table.T)

    def phase_changes(self, widths: np.ndarray) -> np.ndarray:
        """For each mode and axis, by how much the phase changes across a cell of these widths."""
        _, extent = self.mesh.bounding_box
        return self.numbers * (np.pi * widths / extent)

    @cached_property
    def largest_squares(self) -> float:
        """An upper bound on Σ_k e_k² in the whole box.

        Along each axis it is a trigonometric polynomial, whose maximum is at most that at m points
        in its shortest period over cos(π / m) (Ehlich and Zeller). Half the box holds all values.
        """
        squares = self.amplitudes**2
        sizes = _GRID_POINTS // 2 * self.numbers.max(axis=0) + 1
        if len(squares) * sizes.prod() > _MOST_VALUES // _GRID_POINTS:
            return squares.sum()
        tables = [
            self._wave(np.outer(numbers, np.linspace(0, np.pi / 2, size))) ** 2
            for numbers, size in zip(self.numbers.T, sizes, strict=True)
        ]
        axes = "xyz"[: len(tables)]
        on_grid = np.einsum(f"k,k{',k'.join(axes)}->{axes}", squares, *tables)
        return on_grid.max() / math.cos(math.pi / _GRID_POINTS) ** len(axes)

    @cached_property
    def _largest_angle_changes(self) -> np.ndarray:
        """Across a cell of the whole macro mesh, so that all ranks choose the same rules."""
        return largest_widths(self._angles(self.mesh.points), self.mesh.cells)

    @cached_property
    def _point_counts(self) -> np.ndarray:
        """The Gauss points a direction for each of the `_RULE_WIDTHS`."""
        reach = self.numbers @ self._largest_angle_changes / 2
        return np.array([self._points_a_direction(width * reach) for width in _RULE_WIDTHS])

    def _points_a_direction(self, reach: np.ndarray) -> int:
        """For a cell on which each mode's phase stays within its `reach` of a centre."""
        mesh = self.mesh
        squares = self.amplitudes**2
        error = squares @ np.minimum(_INTERPOLATION_ERROR * reach**4, 1)
        for count in _GAUSS_POINTS:
            with np.errstate(over="ignore"):
                missed = 4 * (reach / 2) ** count / float(math.factorial(count))
            doubt = squares @ np.minimum(missed, 1) ** 2
            next_values = (count + 1) ** mesh.dim * len(mesh.cells) * len(squares)
            is_too_slow = count >= _USUAL_GAUSS_POINTS and next_values > _MOST_VALUES
            if doubt <= _DOUBT**2 * error or is_too_slow:
                break
        return count

    def _wave(self, angles: np.ndarray) -> np.ndarray:
        return cos(angles) if self.are_cosines else sin(angles)

    def _angles(self, points: np.ndarray) -> np.ndarray:
        low, extent = self.mesh.bounding_box
        # NumPy is slow along a short last axis.
        return np.column_stack(
            [np.pi * (axis - low[k]) / extent[k] for k, axis in enumerate(points.T)]
        )


class _WaveRule(NamedTuple):
    """A Gauss rule and the quadratic's nodes, as the kernel takes them."""

    weights: np.ndarray
    barycentric: np.ndarray
    quadratic_basis: np.ndarray


@cache
def _wave_rule(dim: int, points_a_direction: int) -> _WaveRule:
    def padded(array: np.ndarray) -> np.ndarray:
        """To a multiple of four columns, and in the kernel's layout."""
        return np.ascontiguousarray(np.pad(array, [(0, 0), (0, -array.shape[1] % 4)]))

    rule = gauss_rule(dim, points_a_direction)
    columns = np.hstack([padded(rule.barycentric.T), padded(quadratic_nodes(dim).T)])
    return _WaveRule(
        weights=padded(rule.weights[None])[0],
        barycentric=np.pad(columns, [(0, 3 - dim), (0, 0)]),
        quadratic_basis=padded(quadratic_basis(rule.barycentric)),
    )


def largest_widths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The most that one of the cells spans along each axis."""
    return np.array([np.ptp(axis.take(cells.T), axis=0).max(initial=0) for axis in points.T])
