"""The samples of the next round, from the statistics of the levels so far.

The squared error is the squared bias plus Σ V_l / N_l. The numbers N_l that make this sum cheapest
are proportional to sqrt(V_l / C_l), where V_l is a level's variance and C_l the work of one sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...solver.batch import BATCH_SIZE
from .measured import SIGNIFICANT, Level
from .rates import RATE_AT_A_JUMP, Rates, estimated_bias, shares_left

FIRST_LEVELS = 3  # two corrections are the fewest that show a rate

# Shares of the wanted error. The bias may take up to the first. Since it is only estimated, the
# second is kept free for it in any case.
_MOST_BIAS = 0.8
_LEAST_BIAS = 0.5
_VAGUE_BIAS = 0.2  # a bias near its limit must be known to within this
_NEGLIGIBLE = 0.05  # a correction below this may grow without calling for another level
_SHARE_OF_A_LARGER_BIAS = 0.3  # if the bias cannot be lowered, sampling goes down to this of it

# The first levels start with so many samples. Cheap ones then get up to the most, for that much
# work, so that rare events show.
_FIRST_SAMPLES = (32, 12, 2)
_MOST_PILOT_SAMPLES = 200
_PILOT_WORK = 1e6
# A later level has the fewest if, with half the variance of the level before, its standard error is
# this share of the wanted error. Otherwise it gets up to the second number, to find its variance.
_FEWEST_SAMPLES = 2
_SAMPLES_FOR_A_VARIANCE = 12
_HARMLESS = 0.15
_BATCHED_WORK = 1e6  # samples that cost less are likely to be solved in batches
_MOST_GROWTH = 8  # of a level's samples in one round, after which its variance is known better
_SPARE = 1.02  # a round takes this many times what seems needed, so that it may be the last
_MOST_LEVELS_FOR_A_STALLED_MESH = 7
# Coarse levels may not show the rate yet. So no job is given up for the sake of the levels to come
# while a sample costs less than this share of the most work.
_CHEAP_LEVEL = 1e-4
_HOPELESS = 1e100  # a ratio of deviation to error, beyond which its square would overflow
_USUAL_BETA = 1.0
_LARGEST_BETA = 3.0  # on which a plan relies


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What the user has asked for, and within which limits."""

    rmse: float
    max_work: float
    max_samples: int | None
    is_random: bool


@dataclass(frozen=True, kw_only=True)
class Round:
    """Without any samples, the job is over."""

    samples: list[int] = field(default_factory=list)  # further ones for each level
    forecast: float = 0.0  # of the whole job's work
    remedy: str | None = None  # why it ends short of the aim, and what to do


def first_round(aim: Aim) -> Round:
    return Round(
        samples=list(_FIRST_SAMPLES) if aim.is_random else [_FEWEST_SAMPLES] * FIRST_LEVELS
    )


def next_round(levels: Sequence[Level], aim: Aim, *, obstacle: str | None) -> Round:
    """An `obstacle` forbids a further level."""
    rates = Rates.fitted_to(levels)
    bias = estimated_bias(levels, rates)
    needs_level = _needs_level(levels, rates, aim)
    pilots = [_pilot_samples(levels[: number + 1], aim) for number in range(len(levels))]
    if needs_level and obstacle is not None:
        sampling_error = max(_sampling_error(aim, bias=bias), _SHARE_OF_A_LARGER_BIAS * bias)
    else:
        sampling_error = _sampling_error(aim, bias=bias)
    counts = np.array([level.samples for level in levels])
    works = np.array([level.work for level in levels])
    best = _best_numbers(_cautious_variances(levels, rates), works, counts, error=sampling_error)

    is_piloted = all(counts >= pilots)
    if not is_piloted:
        wanted = np.maximum(counts, pilots)
    elif needs_level and obstacle is None:
        wanted = np.append(counts, _FEWEST_SAMPLES)
    elif any(best > counts):
        wanted = np.where(best > counts, np.minimum(_SPARE * best, _MOST_GROWTH * counts), counts)
    elif needs_level:
        return Round(remedy=obstacle)
    elif (vaguest := _level_that_blurs_the_bias(levels, rates, aim)) is not None:
        wanted = counts.copy()
        wanted[vaguest] *= 2
    else:
        return Round()

    samples = [math.ceil(count) for count in wanted]
    for number, level in enumerate(levels):
        if samples[number] > level.samples and level.work < _BATCHED_WORK:
            samples[number] += (level.samples - samples[number]) % BATCH_SIZE
        samples[number] -= level.samples
    forecast = least_work = float(best @ works)
    if needs_level and obstacle is None:
        forecast = _forecast(levels, rates, aim, bias=bias, alpha=rates.alpha)
        if works[-1] > _CHEAP_LEVEL * aim.max_work:
            least_bias = estimated_bias(levels, rates, errors=-1)
            fastest = rates.alpha + rates.alpha_error
            least_work = _forecast(levels, rates, aim, bias=least_bias, alpha=fastest)
    if is_piloted and least_work > aim.max_work:
        return Round(
            remedy=f"That would take about {forecast:.0e} cell-steps. "
            f"Raise -stvf_rmse, or -stvf_max_work from {aim.max_work:g}"
        )
    return _within_sample_limit(samples, aim, taken=int(counts.sum()), forecast=forecast)


def _pilot_samples(levels: Sequence[Level], aim: Aim) -> int:
    """The fewest on whose statistics the last of these levels may be judged."""
    if not aim.is_random:
        return _FEWEST_SAMPLES
    affordable = min(int(_PILOT_WORK / levels[-1].work), _MOST_PILOT_SAMPLES)
    expected_variance = levels[-2].variance / 2 if len(levels) > 2 else 0
    deviation = math.sqrt(max(levels[-1].variance, expected_variance))
    for_harmless_error = min(deviation / (_HARMLESS * aim.rmse), _SAMPLES_FOR_A_VARIANCE) ** 2
    return max(affordable, min(math.ceil(for_harmless_error), _SAMPLES_FOR_A_VARIANCE))


def _sampling_error(aim: Aim, *, bias: float) -> float:
    """The one that the bias leaves room for."""
    share = min(max(bias / aim.rmse, _LEAST_BIAS), _MOST_BIAS)
    return aim.rmse * math.sqrt(1 - share**2)


def _needs_level(levels: Sequence[Level], rates: Rates, aim: Aim) -> bool:
    last = levels[-1]
    if last.mesh_has_stalled and len(levels) < _MOST_LEVELS_FOR_A_STALLED_MESH:
        return True
    if corrections_grow(levels) and abs(last.mean) > _NEGLIGIBLE * aim.rmse:
        return True
    limit = _MOST_BIAS * aim.rmse
    bias = estimated_bias(levels, rates)
    least = estimated_bias(levels, rates, errors=-1)
    most = estimated_bias(levels, rates, errors=1)
    return least > limit or (bias > limit and most - bias <= _VAGUE_BIAS * aim.rmse)


def corrections_grow(levels: Sequence[Level]) -> bool:
    """Whether the last is clearly larger than the two before. One alone may be small by chance."""
    last = levels[-1]
    return all(
        abs(last.mean) - abs(before.mean)
        > SIGNIFICANT * math.hypot(last.standard_error, before.standard_error)
        for before in levels[1:-1][-2:]
    )


def _level_that_blurs_the_bias(levels: Sequence[Level], rates: Rates, aim: Aim) -> int | None:
    """None if the bias is known well enough to be within its limit."""
    bias = estimated_bias(levels, rates)
    most = estimated_bias(levels, rates, errors=1)
    if most <= _MOST_BIAS * aim.rmse or most - bias <= _VAGUE_BIAS * aim.rmse:
        return None
    shares = shares_left(levels, rates)
    return max(shares, key=lambda number: shares[number] * levels[number].standard_error)


def _beta(rates: Rates) -> float:
    return _USUAL_BETA if math.isnan(rates.beta) else min(max(rates.beta, 0), _LARGEST_BETA)


def _cautious_variances(levels: Sequence[Level], rates: Rates) -> np.ndarray:
    """Each raised by its standard error, and at least half of what the level before suggests."""
    variances = np.array([level.variance * (1 + level.variance_error) for level in levels])
    for number in range(2, len(levels)):
        variances[number] = max(variances[number], variances[number - 1] / 2 ** (1 + _beta(rates)))
    return variances


def _best_numbers(
    variances: np.ndarray, works: np.ndarray, counts: np.ndarray, *, error: float
) -> np.ndarray:
    """The cheapest numbers of samples for this sampling error that are at least the `counts`."""
    variances = (np.sqrt(variances).clip(max=_HOPELESS * error) / error) ** 2
    numbers = counts.astype(float)
    is_open = np.ones(len(counts), bool)
    while is_open.any():
        room = 1 - (variances[~is_open] / counts[~is_open]).sum()
        best = np.sqrt(variances / works) * np.sqrt(variances * works)[is_open].sum() / room
        has_enough = is_open & (best <= counts)
        if not has_enough.any():
            numbers[is_open] = best[is_open]
            break
        is_open &= ~has_enough
    return numbers


def _forecast(
    levels: Sequence[Level], rates: Rates, aim: Aim, *, bias: float, alpha: float
) -> float:
    """The work of the whole job, with the further levels that this bias and rate call for.

    A rate below that at a jump is taken for a passing one.
    """
    excess = max(bias / (_MOST_BIAS * aim.rmse), 1)
    further = np.arange(1, max(math.ceil(math.log2(excess) / max(alpha, RATE_AT_A_JUMP)), 1) + 1)
    variances = _cautious_variances(levels, rates)
    works = np.array([level.work for level in levels])
    counts = [level.samples for level in levels] + [_FEWEST_SAMPLES] * len(further)
    with np.errstate(all="ignore"):  # a hopeless aim may take more than a number can hold
        variances = np.append(variances, variances[-1] * 2.0 ** (-_beta(rates) * further))
        works = np.append(works, works[-1] * 2.0 ** (max(rates.gamma, 0) * further))
        error = _sampling_error(aim, bias=aim.rmse)
        work = float(_best_numbers(variances, works, np.array(counts), error=error) @ works)
    return math.inf if math.isnan(work) else work


def _within_sample_limit(samples: list[int], aim: Aim, *, taken: int, forecast: float) -> Round:
    if aim.max_samples is not None and taken + sum(samples) > aim.max_samples:
        return Round(remedy=f"That takes more than {aim.max_samples} samples. Raise -stvf_samples")
    return Round(samples=samples, forecast=forecast)
