"""A start from a coarser grid, and the constant that minimises the energy if the weight is huge.

An iteration carries news one pixel far. So wide flat parts and holes are found on coarser grids.
"""

import math
from dataclasses import replace

import numpy as np

from .energy import SPACE_AXES, Energy

_SHORTEST_HALVED = 8  # pixels along an axis
_FEWEST_PIXELS = 1000  # below which an iteration costs less than its call
# Flat parts are wide if the weight is this many times the mean step between neighbours in the data.
_WIDE_WEIGHT = 1.0
_SAMPLED_PLANES = 16
_ROUNDING_MARGIN = 1 + 1e-6  # for running sums of up to 2^27 numbers


def has_wide_parts(energy: Energy, data: np.ndarray, *, share: float) -> bool:
    if energy.has_holes:
        return True
    sample = data[:: max(len(data) // _SAMPLED_PLANES, 1)]
    roughness = np.abs(np.diff(sample)).mean()
    return bool(share * energy.weights.mean() * max(energy.slopes) > _WIDE_WEIGHT * roughness)


def is_flattened(energy: Energy, data: np.ndarray, *, share: float) -> bool:
    """Whether the mean is sure to be the minimiser, as a p with |p| ≤ w has div p = c (mean - g).

    Running sums give such a p: of the planes' means, of the rows' means, and along the rows.
    """
    if energy.eps > 0:
        return False
    rest = energy.mean(data) - data
    if energy.fidelity is not None:
        rest *= energy.fidelity
    squared_length = 0.0
    for number, (axis, slope) in enumerate(zip(SPACE_AXES, energy.slopes, strict=True)):
        if data.shape[axis] == 1:
            continue
        means = rest.mean(axis=SPACE_AXES[number + 1 :], keepdims=True)
        largest = np.abs(means.cumsum(axis=axis)).max(axis=SPACE_AXES) / slope
        squared_length += largest @ largest
        if _ROUNDING_MARGIN * math.sqrt(squared_length) > share * energy.weights.min():
            return False
        rest -= means
    return True


class CoarseGrid:
    """Pairs of pixels are merged along the `axes`. There are none if the grid is small."""

    def __init__(self, fine: Energy) -> None:
        self._fine = fine
        long_axes = {
            axis: slope
            for axis, slope in zip(SPACE_AXES, fine.slopes, strict=True)
            if fine.shape[axis] >= _SHORTEST_HALVED and math.prod(fine.shape) >= _FEWEST_PIXELS
        }
        # An axis with a wide spacing waits until the others have caught up.
        steepest = max(long_axes.values(), default=0)
        self.axes = [axis for axis, slope in long_axes.items() if 2 * slope > steepest]

    def problem(self, data: np.ndarray) -> tuple[Energy, np.ndarray]:
        """The energy and the data on this grid."""
        fine = self._fine
        coarse_data = self._restricted(data)
        fidelity = None
        if fine.fidelity is not None:
            fidelity = self._restricted(fine.fidelity.astype(np.float32))
            known_part = self._restricted(fine.fidelity * data)
            np.divide(known_part, fidelity, out=coarse_data, where=fidelity > 0)
        slopes = zip(SPACE_AXES, fine.slopes, strict=True)
        energy = replace(
            fine,
            shape=coarse_data.shape,
            weights=self._restricted(fine.weights) if fine.weights.ndim else fine.weights,
            slopes=tuple(slope / 2 if axis in self.axes else slope for axis, slope in slopes),
            fidelity=fidelity,
        )
        return energy, coarse_data

    def prolonged(self, values: np.ndarray, *, flux_axis: int | None = None) -> np.ndarray:
        """On the fine grid. A flux lies after its pixel, and is linear along its own axis."""
        for axis in reversed(self.axes):
            coarse = np.moveaxis(values, axis, 0)
            shape = list(values.shape)
            shape[axis] = self._fine.shape[axis]
            values = np.empty(shape, values.dtype)
            fine = np.moveaxis(values, axis, 0)
            fine[::2] = coarse
            fine[1::2] = coarse[: len(fine) // 2]
            if axis == flux_axis:
                fine[2::2] += coarse[:-1]
                fine[::2] /= 2
                fine[-1] = 0
        return values

    def _restricted(self, values: np.ndarray) -> np.ndarray:
        """The means of pairs. An odd pixel at the end stays alone."""
        for axis in self.axes:
            fine = np.moveaxis(values, axis, 0)
            coarse = fine[::2].copy(order="K")
            pairs = coarse[: len(fine) // 2]
            pairs += fine[1::2]
            pairs /= 2
            values = np.moveaxis(coarse, 0, axis)
        return np.ascontiguousarray(values)
