"""How long a step may be, and where it ends."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from ..parameters import ControlParameters

_STRETCH = 1e-9  # a step grows by this share of its length rather than leave a sliver of time
_RUNGS_PER_OCTAVE = 8

# After the first changes of the solution, the shortest step is this share of the time so far.
GROWTH_WITH_TIME = 0.02
# Before an output, the longest step is `output_dt_max` and this share of the time that is left.
# What the noise added earlier has mostly decayed by then, so that may be less exact.
SHRINKAGE_TO_OUTPUT = 0.06


def on_ladder(ratio: float) -> float:
    """The nearest power of 2^(1/8).

    A change of δ in a time changes W by √δ. So a step that followed some computed number smoothly
    would blow up its rounding errors within a few steps.
    """
    return 2 ** (round(_RUNGS_PER_OCTAVE * math.log2(ratio)) / _RUNGS_PER_OCTAVE)


def shortest_step(parameters: ControlParameters, *, t: float, cells: int) -> float:
    """The shortest step from `t` that a controller may ask for."""
    early = max(parameters.early_dt_min, GROWTH_WITH_TIME * t)
    return _budget_factor(parameters, cells) * min(early, parameters.dt_min)


def longest_step(parameters: ControlParameters, *, t: float, cells: int) -> float:
    """The longest step from `t`, which must be before the end. It beats `shortest_step`."""
    next_output = parameters.times[bisect_right(parameters.times, t)]
    before_output = parameters.output_dt_max + SHRINKAGE_TO_OUTPUT * (next_output - t)
    for_the_noise = _budget_factor(parameters, cells) * min(parameters.noise_dt_max, before_output)
    return min(for_the_noise, parameters.dt_max)


def _budget_factor(parameters: ControlParameters, cells: int) -> float:
    """A larger mesh gets longer steps, so that the work stays the same."""
    return on_ladder(cells / parameters.cell_budget) if cells > parameters.cell_budget else 1


@dataclass(frozen=True, kw_only=True)
class TimeGrid:
    """The times that no step may pass over."""

    times: Sequence[float]  # in order; the last is the end time
    fixed_dt: float | None  # if the steps do not adapt, its multiples are such times too
    evens_out: bool = False  # whether the steps up to the next time get equal lengths

    def end_of_step(self, t: float, dt: float, *, latest: float) -> tuple[float, float]:
        """The end and the length of a step from `t` that is at most `dt` long."""
        limit = min(self.times[bisect_right(self.times, t)], latest)
        if self.fixed_dt is not None:
            multiple = _next_multiple(t, self.fixed_dt)
            if multiple < limit - _STRETCH * self.fixed_dt:
                limit = multiple
        if self.evens_out:
            dt = (limit - t) / max(math.ceil((limit - t) / dt - _STRETCH), 1)
        end = t + dt
        if end >= limit - _STRETCH * dt:
            end = limit
        is_whole = abs(end - t - dt) <= _STRETCH * dt
        return end, dt if is_whole else end - t


def _next_multiple(t: float, dt: float) -> float:
    """In decimal arithmetic, so that runs with dt and with dt / 10 meet the same values of W."""
    count = math.floor(t / dt + _STRETCH) + 1
    numerator, denominator = _as_typed(dt)
    return count * numerator / denominator


@lru_cache(maxsize=4)
def _as_typed(number: float) -> tuple[int, int]:
    """The shortest decimal that gives this float, as a fraction."""
    return Fraction(repr(number)).as_integer_ratio()
