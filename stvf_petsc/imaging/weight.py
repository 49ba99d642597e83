"""The noise in a picture, and the weight that suits it."""

import math

import numpy as np

from .channels import Channels
from .energy import SPACE_AXES, Energy
from .signals import ExactSignal

_MEDIAN_OF_NORMAL = 0.6745  # the median of |Z| for a standard normal Z
_FEWEST_DETAILS = 0.1  # if a smaller share of the details differs from zero, they are edges
_ENOUGH_DETAILS = 2**21  # from a larger array, only some planes are taken

# The weight over the deviation of the noise that gives about the least error, by dimension.
_DIMENSIONS = 1, 2, 3
_WEIGHT_PER_NOISE = 1.5, 0.75, 0.5
# Coupled colours need more: the root of their number if they are all alike, and less in practice.
_COLOUR_POWER = 1 / 3

# For signals, these multiples of the noise are tried: from the first, by this factor each time,
# until the best so far is so many times smaller.
_FIRST_TRIAL = 0.25
_TRIAL_FACTOR = 2**0.5
_PAST_THE_BEST = 4
_ENOUGH_SIGNALS = 64


def noise_deviation(channels: Channels) -> float:
    """That of Gaussian noise, where white is 1, from the median of the finest Haar details.

    This is the estimator of Donoho and Johnstone (1994).
    """
    if not channels.shape:
        return 0.0
    first, *others = (axis + 1 for axis in SPACE_AXES if channels.values.shape[axis + 1] > 1)
    stride = math.ceil(channels.values.size / _ENOUGH_DETAILS)

    def planes(chosen: slice) -> np.ndarray:
        index = (*first * [slice(None)], chosen)
        values = channels.values[index].astype(float)
        if channels.holes is not None:
            values[channels.holes[index]] = np.nan
        return values

    details = planes(slice(1, None, stride)) - planes(slice(0, -1, stride))
    for axis in others:
        details = np.diff(details, axis=axis)
    details = details[~np.isnan(details)]
    sizes = np.abs(details[details != 0])  # flat parts, such as clipped ones, say nothing
    if len(sizes) <= _FEWEST_DETAILS * details.size:
        return 0.0
    median = float(np.median(sizes, overwrite_input=True)) / 2 ** (len(channels.shape) / 2)
    return median / _MEDIAN_OF_NORMAL / channels.white


def weight_for(channels: Channels, *, noise: float, spacing: tuple[float, ...]) -> float:
    """The weight that gives about the least error. `spacing` is that of the long axes."""
    if noise == 0:
        return 0.0
    finest = min(spacing)
    if len(channels.shape) == 1:
        per_noise = _least_risk(channels, noise=noise * channels.white)
    else:
        # An axis with a wide spacing counts as a part of a dimension.
        dimension = sum(finest / size for size in spacing)
        per_noise = float(np.interp(dimension, _DIMENSIONS, _WEIGHT_PER_NOISE))
    coupled_colours = channels.values.shape[2]
    return float(per_noise * noise * finest * coupled_colours**_COLOUR_POWER)


def _least_risk(channels: Channels, *, noise: float) -> float:
    """The weight over the noise that minimises Stein's unbiased estimate of the squared error.

    Up to a constant that is ‖u - g‖² + 2 s² n, if u has n constant pieces (Tibshirani and Taylor,
    2011). No one factor suits all signals: the longer their pieces, the larger is the best weight.
    """
    rows = channels.values.reshape(-1, channels.shape[0])
    holes = np.zeros(rows.shape, bool) if channels.holes is None else channels.holes
    are_known = ~holes.reshape(rows.shape)
    usable = np.flatnonzero(are_known.any(axis=1))
    signals = []
    for number in usable[:: math.ceil(len(usable) / _ENOUGH_SIGNALS)]:
        samples = rows[number][are_known[number]].astype(float)
        signals.append((samples - samples[0]) / noise)

    risks: dict[float, float] = {}
    best = weight = _FIRST_TRIAL
    while weight <= _PAST_THE_BEST * best:
        risks[weight] = sum(_risk(signal, weight) for signal in signals)
        if risks[weight] < risks[best]:
            best = weight
        weight *= _TRIAL_FACTOR
    return best


def _risk(signal: np.ndarray, weight: float) -> float:
    """For noise of deviation 1."""
    size = float(np.abs(signal).max()) or 1.0
    energy = Energy(shape=(1, 1, 1, len(signal)), weights=np.array(weight / size), slopes=(0, 0, 1))
    u = size * ExactSignal(energy).solve(signal / size, share=1, tol=None).u
    return float(np.square(u - signal).sum()) + 2 * np.count_nonzero(np.diff(u))
