"""What a multilevel job has found, in the plain values of summary.json."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..statistics import Expectation
from .doubts import doubts
from .guarantee import Guarantee
from .hierarchy import Hierarchy
from .measured import Level, measure
from .queue import Campaign
from .rates import Rates, estimated_bias
from .telescope import (
    column_expectations,
    expectation,
    mean_fields,
    sampling_error,
    variance_fields,
)
from .totals import LevelTotals


def _final_expectations(
    hierarchy: Hierarchy, totals: Sequence[LevelTotals], levels: Sequence[Level]
) -> dict[str, Expectation]:
    """Those at the end time. If X is the quantity, its entry is for the norm of its mean."""
    expectations = column_expectations(totals, time_index=-1)
    if hierarchy.ensemble.quantity == "X":
        finest = len(totals) - 1
        mean = mean_fields(hierarchy, totals)[-1]
        expectations["X"] = expectation(
            levels,
            mean=math.sqrt(hierarchy.inner_product(mean, mean, level=finest)),
            variance=hierarchy.integral(variance_fields(hierarchy, totals)[-1], level=finest),
        )
    return expectations


def findings(
    hierarchy: Hierarchy, campaign: Campaign, *, guarantee: Guarantee, remedy: str | None
) -> dict[str, Any]:
    """Those of a job that has ended. It has a `remedy` if that was short of the aim."""
    assert hierarchy.ensemble.rmse is not None
    totals = campaign.totals
    levels = measure(hierarchy, totals)
    rates = Rates.fitted_to(levels)
    bias = estimated_bias(levels, rates)
    error = math.hypot(bias, sampling_error(levels))
    failures = {
        str(number): reason for level in totals for number, reason in level.fine.failures.items()
    }
    expectations = _final_expectations(hierarchy, totals, levels)
    finest = totals[-1].fine
    found = {
        "status": "finished",
        "samples": sum(level.samples for level in levels),
        "failed": sum(level.fine.failed for level in totals),
        "failures": failures,
        "standard_error": sampling_error(levels),
        "bias": bias,
        "guaranteed_bias": guarantee.bias,
        "why_no_guarantee": guarantee.why_none,
        "bound_rests_on_sampling": list(guarantee.rests_on_sampling),
        "flow": hierarchy.flow,
        "work": campaign.work,
        "rates": {name: None if math.isnan(rate) else rate for name, rate in asdict(rates).items()},
        "levels": [
            _level_row(hierarchy, number, level, totals[number])
            for number, level in enumerate(levels)
        ],
        "expectations": {name: value._asdict() for name, value in expectations.items()},
        "estimate": finest.estimate(hierarchy.problem).terms,
        # The coarser levels are meant to be too coarse, so their warnings do not count.
        "warnings": [*finest.warnings, *doubts(hierarchy, totals, levels, rates)],
        "advice": _advice(hierarchy),
    }
    if failures:
        found["status"] = "unmet"
        found["message"] = (
            f"{found['failed']} of {campaign.taken} samples failed, and the statistics lack them. "
            f"The first is number {next(iter(failures))}: {next(iter(failures.values()))}"
        )
    elif remedy is not None and error > hierarchy.ensemble.rmse:
        found["status"] = "unmet"
        found["message"] = (
            f"the levels do not establish -stvf_rmse {hierarchy.ensemble.rmse:g}: the estimated "
            f"error of {hierarchy.ensemble.quantity} is {error:.2g}. {remedy}"
        )
    return found


def _level_row(
    hierarchy: Hierarchy, number: int, level: Level, totals: LevelTotals
) -> dict[str, float]:
    """A line of levels.csv. The plain mean and variance are those of the level's own paths."""
    fine = totals.fine
    quantity = hierarchy.ensemble.quantity
    if quantity == "X":
        mean = fine.fields.mean[-1]
        plain_mean = math.sqrt(hierarchy.inner_product(mean, mean, level=number))
        plain_variance = hierarchy.integral(fine.fields.variance[-1], level=number)
    else:
        plain = fine.expectations(-1)[quantity]
        plain_mean = plain.mean
        plain_variance = plain.deviation**2
    return {
        "level": number,
        "cells": float(fine.mean_history()["cells"].mean()),
        "steps": fine.final_means()["step"],
        "eps": float(fine.eps.mean),
        "samples": level.samples,
        "mean": level.mean,
        "standard_error": level.standard_error,
        "variance": level.variance,
        "kurtosis": level.kurtosis,
        "work": level.work,
        "plain_mean": plain_mean,
        "plain_variance": plain_variance,
    }


def _advice(hierarchy: Hierarchy) -> dict[str, Any]:
    assert hierarchy.ensemble.rmse is not None
    halved = hierarchy.ensemble.rmse / 2
    how = "resume the job" if hierarchy.settings.output else "solve again"
    return {
        "text": f"To halve the error, {how} with -stvf_rmse {halved:g}.",
        "options": {"stvf_rmse": halved},
    }
