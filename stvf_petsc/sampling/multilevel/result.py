"""What `ensemble` returns if it is given `rmse`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.tables import as_columns, text_table
from ...fem.solution import Solution, on_refinement_of
from ..result import EnsembleResult
from ..sampler import band_times
from ..statistics import Expectation
from .hierarchy import Hierarchy
from .telescope import column_expectations, mean_fields, variance_fields
from .totals import LevelTotals

_TABLE_FORMATS = {
    "level": "d",
    "cells": ".0f",
    "steps": ".0f",
    "samples": "d",
    "mean": ".3e",
    "variance": ".2e",
    "kurtosis": ".1f",
    "work": ".1e",
}


class MultilevelResult(EnsembleResult):
    """The `EnsembleResult` of multilevel Monte Carlo.

    Its means, variances and expectations are sums over all levels, and the interval of each
    expectation holds its estimated bias too. Only the error of the `quantity` at the end time is
    controlled. `bands` and `estimate` are those of the finest level's own paths.

    Attributes
    ----------
    quantity : str
        The name of the answer in `expectations`. For X, the answer is the field `mean`, errors are
        L² norms, and `expectations["X"]` describes the norm of that field.
    sampling_error : float
        The standard error of the answer.
    bias : float
        An estimate of the error that the finest level leaves.
    guaranteed_bias : float or None
        A limit on that error which follows from the bound, if the bound covers the problem and
        limits the quantity.
    levels : dict of numpy.ndarray
        The columns of levels.csv, with a row for each level.
    rates : dict of float
        The fitted `alpha`, `beta` and `gamma`. From one level to the next, the mean correction
        falls by 2^alpha and its variance by 2^beta, and the work grows by 2^gamma.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(2), x0=1, lam=5, sigma=1, boundary="neumann")
    >>> result = stvf.ensemble(problem, rmse=0.02, quantity="X(0.5)")
    >>> bool(abs(result.expectations["X(0.5)"].mean - np.exp(-5 * 0.05)) < 0.05)
    True
    >>> result.sampling_error**2 + result.bias**2 < 0.02**2
    True
    """

    @property
    def quantity(self) -> str:
        return self.summary["settings"]["quantity"]

    @property
    def sampling_error(self) -> float:
        return self.summary["standard_error"]

    @property
    def bias(self) -> float:
        return self.summary["bias"]

    @property
    def guaranteed_bias(self) -> float | None:
        return self.summary["guaranteed_bias"]

    @property
    def levels(self) -> dict[str, np.ndarray]:
        return as_columns(self.summary["levels"])

    @property
    def rates(self) -> dict[str, float]:
        return {
            name: np.nan if rate is None else rate for name, rate in self.summary["rates"].items()
        }

    def __repr__(self) -> str:
        return f"<MultilevelResult: {self._answer()}>"

    def __str__(self) -> str:
        summary = self.summary
        rates = self.rates
        eps = "ε = 0" if summary["flow"] == "exact" else f"ε = {summary['problem']['eps']:g}"
        if self.guaranteed_bias is None:
            guarantee = f"none, as {summary['why_no_guarantee']}"
        else:
            guarantee = f"at most {self.guaranteed_bias:.2g}"
        if sampled := self.bound_rests_on_sampling:
            guarantee += f", which rests on sampling {' and '.join(sampled)}"
        lines = [
            f"{self.samples} samples on {len(summary['levels'])} levels in "
            f"{summary['timings']['total']:.2f} s. From level 1 on, they are corrections:",
            text_table(summary["levels"], _TABLE_FORMATS),
            f"Fitted rates: α = {rates['alpha']:.2f} for the mean, β = {rates['beta']:.2f} for the "
            f"variance, γ = {rates['gamma']:.2f} for the work",
            f"At t = {self.times[-1]:g}, for the flow with {eps}: {self._answer()}",
            f"  sampling error: {self.sampling_error:.2g}",
            f"  bias: {self.bias:.2g}, which is an estimate from the last corrections",
            f"  guaranteed bias: {guarantee}",
        ]
        return "\n".join(lines)

    def _answer(self) -> str:
        name = "‖E[X]‖" if self.quantity == "X" else f"E[{self.quantity}]"
        error = np.hypot(self.sampling_error, self.bias)
        mean = self.expectations[self.quantity].mean
        return f"{name} = {mean:.6g}, with a root mean square error of about {error:.2g}"


def multilevel_result(
    hierarchy: Hierarchy,
    totals: Sequence[LevelTotals],
    *,
    times: tuple[float, ...],
    summary: dict[str, Any],
) -> MultilevelResult:
    mesh = hierarchy.mesh(len(totals) - 1)

    def function(values: np.ndarray) -> Solution:
        return on_refinement_of(mesh.macro_mesh, Solution(mesh.points, mesh.cells, values))

    earlier = [column_expectations(totals, time_index=index) for index in range(len(times) - 1)]
    final = {name: Expectation(**values) for name, values in summary["expectations"].items()}
    return MultilevelResult(
        samples=summary["samples"],
        times=times,
        means=[function(values) for values in mean_fields(hierarchy, totals)],
        variances=[function(values) for values in variance_fields(hierarchy, totals)],
        expectations_at=[*earlier, final],
        bands=totals[-1].fine.band_expectations(),
        band_times=band_times(times[-1]),
        summary=summary,
    )
