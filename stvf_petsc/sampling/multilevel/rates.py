"""How fast the corrections fall from level to level, and the bias that follows from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .measured import Level

_FITTED_LEVELS = 3  # the last ones; earlier ones may be too coarse to follow the rate
_VAGUE_RATE = 0.15  # a weak rate with a larger standard error takes in earlier levels after all
_MISFIT = 0.15  # by so many doublings a correction may leave the line, whatever its samples
# What is expected of the weak rate before any sample is seen, and how far it may be from that.
_USUAL_RATE = 0.85
_SPREAD_OF_RATES = 0.5

# The rate with which the bias is extrapolated. The numbers were chosen on hundreds of problems
# with exact solutions, where coarse levels often converge faster than the later ones, by chance.
_SLOWEST_RATE = 0.25
_MOST_CAUTION = 0.25  # the fitted rate is lowered by its standard error, but by no more than this
_STRAIGHT = 0.5  # corrections are regular if their two rates differ by less, and have one sign
_FASTEST_REGULAR_RATE = 2.0
# That for irregular corrections, and in any case for those to come: an error of second order in h
# may hide one of first order in τ.
_FASTEST_RATE = 1.0
# A field is taken to have a jump, unless its corrections are regular and have the second rate.
RATE_AT_A_JUMP = 0.5
_RATE_WITHOUT_A_JUMP = 0.8


@dataclass(frozen=True, kw_only=True)
class Rates:
    """On level l, the mean is like 2^(-α l), the variance like 2^(-β l), the work like 2^(γ l)."""

    alpha: float
    alpha_error: float
    beta: float
    gamma: float

    @classmethod
    def fitted_to(cls, levels: Sequence[Level]) -> "Rates":
        """To the corrections of the last levels. There must be two of them."""
        corrections = levels[1:][-_FITTED_LEVELS:]
        alpha, alpha_error = _weak_rate(corrections)
        for count in range(_FITTED_LEVELS + 1, len(levels)):
            if alpha_error > _VAGUE_RATE:
                alpha, alpha_error = _weak_rate(levels[-count:])
        return cls(
            alpha=alpha,
            alpha_error=alpha_error,
            beta=-_slope(
                [level.variance for level in corrections],
                weights=[1 / math.hypot(_MISFIT, level.variance_error) for level in corrections],
            ),
            gamma=_slope([level.work for level in corrections], weights=None),
        )


def estimated_bias(levels: Sequence[Level], rates: Rates, *, errors: float = 0) -> float:
    """The sum of the corrections that would follow, if they went on falling at the rate α.

    The last is taken to be no smaller than those before suggest, as it may be small by chance.
    Each is raised by so many of its standard `errors`.
    """
    last = max(
        share * max(abs(levels[number].mean) + errors * levels[number].standard_error, 0)
        for number, share in shares_left(levels, rates).items()
    )
    ratio = 2 ** -min(_cautious_rate(levels, rates), _FASTEST_RATE)
    # For numbers, this is the sum of the geometric series. Fields need not point the same way.
    aligned = ratio * levels[-1].alignment
    return last * ratio * math.sqrt((1 + aligned) / (1 - aligned) / (1 - ratio**2))


def shares_left(levels: Sequence[Level], rates: Rates) -> dict[int, float]:
    """By level, the share of its correction that the last should have, for the last three."""
    last = len(levels) - 1
    rate = _cautious_rate(levels, rates)
    numbers = range(1, len(levels))[-_FITTED_LEVELS:]
    return {number: 2 ** (-rate * (last - number)) for number in numbers}


def _cautious_rate(levels: Sequence[Level], rates: Rates) -> float:
    rate = max(rates.alpha - min(rates.alpha_error, _MOST_CAUTION), _SLOWEST_RATE)
    is_regular = _is_regular(levels[1:][-_FITTED_LEVELS:])
    if levels[-1].is_field and not (is_regular and rate > _RATE_WITHOUT_A_JUMP):
        return min(rate, RATE_AT_A_JUMP)
    return min(rate, _FASTEST_REGULAR_RATE if is_regular else _FASTEST_RATE)


def _is_regular(corrections: Sequence[Level]) -> bool:
    if len(corrections) < _FITTED_LEVELS or not all(level.is_significant for level in corrections):
        return False
    first, second, third = (level.mean for level in corrections)
    if first / second < 0 or second / third < 0:
        return False
    return abs(math.log2(first / second) - math.log2(second / third)) < _STRAIGHT


def _weak_rate(corrections: Sequence[Level]) -> tuple[float, float]:
    """α and its standard error, by least squares. Corrections that sampling blurs count little."""
    rows = [[0.0, 1 / _SPREAD_OF_RATES]]
    right_sides = [_USUAL_RATE / _SPREAD_OF_RATES]
    for number, level in enumerate(corrections):
        size = math.hypot(level.mean, level.standard_error)
        if level.mean != 0:
            error = math.hypot(_MISFIT, level.standard_error / abs(level.mean) / math.log(2))
            rows.append([1 / error, -number / error])
            right_sides.append(math.log2(size) / error)
    inverse = np.linalg.pinv(np.array(rows))
    return float(inverse[1] @ right_sides), float(np.linalg.norm(inverse[1]))


def _slope(values: Sequence[float], *, weights: Sequence[float] | None) -> float:
    """That of their binary logarithms. It is NaN unless all are positive."""
    if min(values) <= 0:
        return math.nan
    return float(np.polyfit(np.arange(len(values)), np.log2(values), 1, w=weights)[0])
