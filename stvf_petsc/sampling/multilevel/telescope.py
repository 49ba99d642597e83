"""The estimates of a multilevel job: the mean on level 0, plus the mean corrections."""

import math
from collections.abc import Sequence

import numpy as np

from ..quantities import COUNTING_COLUMNS
from ..statistics import NORMAL_QUANTILE, Expectation
from .hierarchy import Hierarchy
from .measured import Level
from .rates import Rates, estimated_bias
from .totals import LevelTotals


def sampling_error(levels: Sequence[Level]) -> float:
    return math.hypot(*(level.standard_error for level in levels))


def mean_fields(hierarchy: Hierarchy, totals: Sequence[LevelTotals]) -> np.ndarray:
    """The mean of X on the last level's mesh, with a row for each of the chosen times."""
    means = totals[0].field_corrections.mean
    for level in range(1, len(totals)):
        means = hierarchy.prolonged(means, level=level) + totals[level].field_corrections.mean
    return means


def variance_fields(hierarchy: Hierarchy, totals: Sequence[LevelTotals]) -> np.ndarray:
    """Likewise its variance."""
    variances = totals[0].fine.fields.variance
    for level in range(1, len(totals)):
        remainder = hierarchy.prolonged(
            variances - totals[level].coarse_fields.variance, level=level
        )
        variances = remainder + totals[level].fine.fields.variance
    return variances.clip(min=0)


def column_expectations(
    totals: Sequence[LevelTotals], *, time_index: int
) -> dict[str, Expectation]:
    """Those of the history's columns and of the functionals, at one of the chosen times."""
    variances = totals[0].fine.values.variance[time_index].copy()
    for of_level in totals[1:]:
        variances += (of_level.fine.values.variance - of_level.coarse_values.variance)[time_index]

    expectations = {}
    for column, name in enumerate(totals[0].fine.names):
        if name in COUNTING_COLUMNS:
            continue
        levels = [
            Level(
                samples=of_level.fine.succeeded,
                mean=float(of_level.value_corrections.mean[time_index, column]),
                variance=float(of_level.value_corrections.variance[time_index, column]),
                work=of_level.work,
            )
            for of_level in totals
        ]
        mean = sum(level.mean for level in levels)
        expectations[name] = expectation(levels, mean=mean, variance=variances[column])
    return expectations


def expectation(levels: Sequence[Level], *, mean: float, variance: float) -> Expectation:
    """Its interval holds the estimated bias too."""
    standard_error = sampling_error(levels)
    margin = NORMAL_QUANTILE * standard_error + estimated_bias(levels, Rates.fitted_to(levels))
    return Expectation(
        mean=mean,
        deviation=math.sqrt(max(variance, 0)),
        standard_error=standard_error,
        low=mean - margin,
        high=mean + margin,
    )
