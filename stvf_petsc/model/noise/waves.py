"""Products of sines or of cosines on a box: the shapes of a spectrum's modes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.sines import cos, sin
from ...fem.quadrature import gauss_rule, quadratic_element
from ...kernels import enclosure
from ...kernels.results import WaveBounds
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh

# The bound takes the fewest Gauss points a direction that leave this share of the squared error of
# the interpolant in doubt. Past the usual number, it stops short of so many values of all modes.
_DOUBT = 0.01
_GAUSS_POINTS = range(4, 41)
_USUAL_GAUSS_POINTS = 5
_MOST_VALUES = 2 * 10**8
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
        self, mesh: LocalMesh, cells: np.ndarray, *, factor: np.ndarray, discrete: np.ndarray
    ) -> WaveBounds:
        """On these cells, for p e_k and the rows of `discrete`. `factor` has p's corner values."""
        points_a_direction = self._points_a_direction
        rule = gauss_rule(mesh.dim, points_a_direction)
        element = quadratic_element(mesh.dim)
        return enclosure.wave_distances(
            self._angles(mesh.points),
            mesh.cells.take(cells, axis=0),
            factor.take(cells, axis=0),
            np.ascontiguousarray(discrete),
            wave_numbers=np.ascontiguousarray(self.numbers, np.intc),
            amplitudes=self.amplitudes,
            is_cosine=self.are_cosines,
            barycentric=np.ascontiguousarray(rule.barycentric),
            weights=rule.weights,
            degree=2 * points_a_direction - 1,
            nodes=element.nodes,
            quadratic_basis=element.basis_at(rule.barycentric),
        )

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
    def _points_a_direction(self) -> int:
        """For the largest cells of the whole macro mesh, so that all ranks choose alike."""
        mesh = self.mesh
        reach = self.phase_changes(largest_widths(mesh.points, mesh.cells)).sum(axis=1) / 2
        squares = self.amplitudes**2
        error = squares @ np.minimum(_INTERPOLATION_ERROR * reach**4, 1)
        for count in _GAUSS_POINTS:
            order = 2 * count - 2
            with np.errstate(over="ignore"):
                doubt = squares @ np.minimum((2 * reach) ** order / float(math.factorial(order)), 1)
            next_values = (count + 1) ** mesh.dim * len(mesh.cells) * len(squares)
            is_too_slow = count >= _USUAL_GAUSS_POINTS and next_values > _MOST_VALUES
            if doubt <= _DOUBT * error or is_too_slow:
                break
        return count

    def _wave(self, angles: np.ndarray) -> np.ndarray:
        return cos(angles) if self.are_cosines else sin(angles)

    def _angles(self, points: np.ndarray) -> np.ndarray:
        low, extent = self.mesh.bounding_box
        return np.pi * (points - low) / extent


def largest_widths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The most that one of the cells spans along each axis."""
    return np.array([np.ptp(axis[cells], axis=1).max(initial=0) for axis in points.T])
