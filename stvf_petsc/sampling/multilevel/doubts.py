"""Warnings that the estimated error may be too small."""

import math
from collections.abc import Sequence

from .hierarchy import Hierarchy
from .measured import Level
from .plan import corrections_grow
from .rates import Rates
from .telescope import sampling_error
from .totals import LevelTotals

_SLOW_RATE = 0.3  # of the corrections; a jump gives them 1/2
_SLOW_BETA = 0.2
# Giles's limit on the kurtosis. It cannot pass the number of samples, which it nears if one of them
# makes most of the variance.
_HIGH_KURTOSIS = 100
_OUTLIER = 0.5
_NOTICEABLE_KURTOSIS = 10
_MATTERS = 0.1  # an error counts from this share of the wanted one on
# The data are unresolved if the levels have left this share of their squared error, and the error
# is above the second share of the norm of X.
_UNRESOLVED = 0.5
_NOTICEABLE = 0.01


def doubts(
    hierarchy: Hierarchy, totals: Sequence[LevelTotals], levels: Sequence[Level], rates: Rates
) -> list[str]:
    assert hierarchy.ensemble.rmse is not None
    smallest = _MATTERS * hierarchy.ensemble.rmse
    found = [
        _slow_corrections(levels, rates, smallest=smallest),
        _slow_variances(levels, rates, smallest=smallest),
        _heavy_tails(levels, smallest=smallest),
        _no_variance(hierarchy, levels),
        _stalled_mesh(levels),
        _unresolved_data(hierarchy, totals),
        _surviving_paths(hierarchy, totals[-1]),
    ]
    return [message for message in found if message is not None]


def _slow_corrections(levels: Sequence[Level], rates: Rates, *, smallest: float) -> str | None:
    is_slow = corrections_grow(levels) or rates.alpha + rates.alpha_error < _SLOW_RATE
    if not is_slow or abs(levels[-1].mean) < smallest:
        return None
    return (
        f"the corrections hardly fall from level to level (α = {rates.alpha:.2f}), so the bias may "
        "be larger than estimated. Check that the quantity has a limit, or give -stvf_refine 1"
    )


def _slow_variances(levels: Sequence[Level], rates: Rates, *, smallest: float) -> str | None:
    doubt = math.log2(1 + math.hypot(levels[-1].variance_error, levels[-2].variance_error))
    if not rates.beta + doubt < _SLOW_BETA or levels[-1].standard_error < smallest:
        return None
    return (
        f"the variances of the corrections do not fall (β = {rates.beta:.2f}), so the levels save "
        "little work. The quantity may be rough, or the levels too coarse: try -stvf_refine 1"
    )


def _heavy_tails(levels: Sequence[Level], *, smallest: float) -> str | None:
    for number, level in enumerate(levels):
        has_outlier = level.kurtosis > max(_OUTLIER * level.samples, _NOTICEABLE_KURTOSIS)
        is_heavy = level.kurtosis > _HIGH_KURTOSIS or has_outlier
        if is_heavy and level.standard_error >= smallest:
            return (
                f"level {number} has the kurtosis {level.kurtosis:.0f} in {level.samples} samples. "
                "A few of them decide its variance, so the sampling error is unreliable. "
                "To check it, go on with a smaller -stvf_rmse"
            )
    return None


def _no_variance(hierarchy: Hierarchy, levels: Sequence[Level]) -> str | None:
    if not hierarchy.problem.is_random or sampling_error(levels) > 0:
        return None
    samples = sum(level.samples for level in levels)
    return (
        f"{hierarchy.ensemble.quantity} has not varied in {samples} samples. If it depends on a "
        "rare event, they have missed that. Solve more with -stvf_samples, without -stvf_rmse"
    )


def _stalled_mesh(levels: Sequence[Level]) -> str | None:
    if not levels[-1].mesh_has_stalled:
        return None
    return (
        "the last level's meshes are no finer than those before, so the estimated bias lacks their "
        "error. Raise the limits on the mesh, or give -stvf_adapt none"
    )


def _unresolved_data(hierarchy: Hierarchy, totals: Sequence[LevelTotals]) -> str | None:
    """A feature that is far smaller than the cells does not show in the corrections."""
    first = _squared_data_errors(hierarchy, totals[0])
    last = _squared_data_errors(hierarchy, totals[-1])
    noticeable = _NOTICEABLE * totals[-1].fine.mean_history()["l2_norm"].max()
    for name, squared_error in last.items():
        if squared_error > max(_UNRESOLVED * first[name], noticeable**2):
            return (
                f"the last level resolves {name} hardly better than the first: its L² error is "
                f"{squared_error**0.5:.2g}. The estimated bias lacks the effect of that. "
                "If it matters, give a finer -stvf_mesh"
            )
    return None


def _squared_data_errors(hierarchy: Hierarchy, totals: LevelTotals) -> dict[str, float]:
    errors = {"x0": totals.fine.mean_theorem_sums().initial}
    if hierarchy.problem.coefficients.largest_lam > 0:
        errors["g"] = totals.fine.final_means()["eta_data"]
    return errors


def _surviving_paths(hierarchy: Hierarchy, finest: LevelTotals) -> str | None:
    quantity = hierarchy.ensemble.quantity
    extinction = hierarchy.quantities.of_history.get(quantity)
    if extinction is None or finest.fine.final_means()["l2_norm"] <= extinction.threshold:
        return None
    return (
        "some paths have not vanished by the end time, and count with that time. "
        "Raise -stvf_t_end, or the norm that counts as zero, as in extinction_time(0.01)"
    )
