"""Round numbers along an axis, and their labels."""

import math
from typing import NamedTuple

import numpy as np

from ..picture import Scale

_ROUND_STEPS = (1, 2, 2.5, 5, 10)  # times a power of ten
_ROUNDING = 1e-9  # of a step, by which a tick may lie beyond the end of its axis
# Labels have this many digits at most. Longer ones would run into their neighbours.
_MOST_DIGITS = 5


class Ticks(NamedTuple):
    values: np.ndarray
    labels: list[str]
    offset: str = ""  # a number to add to all labels


def ticks_of(scale: Scale, *, most_intervals: int) -> Ticks:
    if scale.counts:
        stride = math.ceil((scale.high - scale.low) / most_intervals)
        values = np.arange(math.ceil(scale.low), scale.high, stride)
        return Ticks(values, _labels(values, last_place=0))
    if not scale.log:
        return _linear_ticks(scale, most_intervals)
    first = math.floor(math.log10(scale.low))
    last = math.ceil(math.log10(scale.high))
    stride = math.ceil((last - first) / most_intervals)
    powers = 10.0 ** np.array([power for power in range(first, last + 1) if power % stride == 0])
    # A few decades get further ticks in between.
    choices = [([1], 3), ([1, 2, 5], 2)] if stride == 1 else [([1], 2)]
    for multiples, fewest in choices:
        values = np.outer(powers, multiples).ravel()
        values = values[(scale.low <= values) & (values <= scale.high)]
        if len(values) >= fewest:
            return Ticks(values, [_with_minus_signs(f"{value:.0e}") for value in values])
    return _linear_ticks(scale, most_intervals)


def _linear_ticks(scale: Scale, most_intervals: int) -> Ticks:
    shortest_step = (scale.high - scale.low) / most_intervals
    power = math.floor(math.log10(shortest_step))
    multiple = next(m for m in _ROUND_STEPS if m * 10.0**power >= shortest_step * (1 - _ROUNDING))
    step = multiple * 10.0**power
    first = math.ceil(scale.low / step - _ROUNDING)
    last = math.floor(scale.high / step + _ROUNDING)
    values = step * np.arange(first, last + 1)
    last_place = power + {2.5: -1, 10: 1}.get(multiple, 0)  # the power of ten of the last digit

    digits = _first_place(values) - last_place + 1
    if digits <= _MOST_DIGITS:
        return Ticks(values, _labels(values, last_place))
    offset = _with_minus_signs(f"{values[0]:+.{digits}g}")
    return Ticks(values, _labels(values - values[0], last_place), offset)


def _labels(values: np.ndarray, last_place: int) -> list[str]:
    """The values in decimals if those are short, and otherwise with an exponent."""
    first_place = _first_place(values)
    if last_place > -_MOST_DIGITS and first_place <= _MOST_DIGITS:
        labels = [f"{value:.{max(-last_place, 0)}f}" for value in values]
    else:
        decimals = max(first_place - last_place, 0)
        labels = [f"{value / 10.0**first_place:.{decimals}f}e{first_place}" for value in values]
        labels = [label if value else "0" for label, value in zip(labels, values, strict=True)]
    return [_with_minus_signs(label) for label in labels]


def _first_place(values: np.ndarray) -> int:
    """The power of ten of the first digit of the largest value."""
    return math.floor(math.log10(abs(values).max(initial=0) or 1) + _ROUNDING)


def _with_minus_signs(label: str) -> str:
    return label.replace("-", "−")
