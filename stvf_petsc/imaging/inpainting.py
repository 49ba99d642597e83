"""What the iteration needs to know of the values in holes, which no datum holds in place."""

import numpy as np

from .energy import SPACE_AXES, Energy

_ENOUGH_PIXELS = 20_000
_OUTLIERS = 0.01  # the share of the pixels at either end of their range


def range_in_holes(energy: Energy, data: np.ndarray, *, share: float) -> tuple[float, float]:
    """Some minimiser lies between these values in all holes.

    Cutting values off lengthens no gradient. So it stays within the range of the data, and in holes
    within its own range on their rim. There it differs from the data by div p / c.
    """
    assert energy.fidelity is not None
    is_hole = energy.fidelity == 0
    is_rim = np.zeros_like(is_hole)
    for axis in SPACE_AXES:
        rim = np.moveaxis(is_rim, axis, 0)
        holes = np.moveaxis(is_hole, axis, 0)
        rim[1:] |= holes[:-1]
        rim[:-1] |= holes[1:]
    is_rim &= ~is_hole
    if not is_rim.any():  # the holes are whole channels, which may be any constant
        return 0.0, 0.0
    largest_divergence = 2 * sum(energy.slopes) * share * energy.weights.max()
    reach = largest_divergence / float(energy.fidelity[is_rim].min())
    on_rim = data[is_rim]
    return max(on_rim.min() - reach, data.min()), min(on_rim.max() + reach, data.max())


def usual_contrast(data: np.ndarray) -> float:
    """The range of the values, without a few outliers such as stars or hot pixels."""
    count = min(data.size, _ENOUGH_PIXELS)
    sample = data.ravel()[np.linspace(0, data.size - 1, count).astype(int)]
    low, high = np.quantile(sample, [_OUTLIERS, 1 - _OUTLIERS])
    return float(high - low or np.ptp(data))
