"""The errors of a study over all its paths, and their rates, with confidence intervals.

All levels share their paths, so their errors are correlated. The jackknife allows for that: the
paths are dealt into blocks, and each estimate is repeated without one block after the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..statistics import student_quantile
from .comparison import PathErrors
from .settings import FEWEST_LEVELS

_BLOCKS = 10  # more give narrower intervals, and each holds several fields
ROUNDING = 1e-9  # an error below this share of the quantity has no rate

SquaredNorms = Callable[[np.ndarray], np.ndarray]


class Rate(NamedTuple):
    """An order of convergence p, for errors that fall like h^p or τ^p.

    Attributes
    ----------
    value : float
        The fitted order. It is NaN if fewer than three errors stand out from sampling and rounding.
    low, high : float
        The ends of its 95% confidence interval. That allows for sampling, and for the scatter of
        the errors about a straight line.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(2), x0=1, lam=5, boundary="neumann")
    >>> rate = stvf.converge(problem, vary="time").rates["time"]["strong"]
    >>> round(rate.value, 1)
    1.0
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "none, as too few errors stand out from sampling and rounding"
        return f"{self.value:.2f} ± {self.high - self.value:.2f}"


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """A positive number for each level."""

    values: np.ndarray
    margins: np.ndarray  # half the width of their confidence intervals
    replicates: np.ndarray  # a row without each block; none after a single path

    def rate(self, *, size: float) -> Rate:
        """The levels halve h or τ. `size` is that of what these are the errors of."""
        is_clear = (self.values > self.margins) & (self.values > ROUNDING * size)
        levels = np.flatnonzero(is_clear & (self.replicates > 0).all(axis=0))
        if len(levels) < FEWEST_LEVELS:
            return Rate(math.nan, math.nan, math.nan)
        centred = levels - levels.mean()
        weights = -centred / (centred @ centred)
        logarithms = np.log2(self.values[levels])
        value = float(weights @ logarithms)

        misfits = logarithms - logarithms.mean() + value * centred
        freedom = len(levels) - 2
        of_scatter = math.sqrt(misfits @ misfits / freedom) * np.linalg.norm(weights)
        of_sampling = _margins(np.log2(self.replicates[:, levels]) @ weights)
        margin = math.hypot(student_quantile(freedom) * of_scatter, of_sampling)
        return Rate(value=value, low=value - margin, high=value + margin)


class ErrorSums:
    """The sums of the `PathErrors` of one study, by block."""

    def __init__(self) -> None:
        self.paths = 0
        self._counts: list[int] = []
        self._sums: dict[str, list[np.ndarray]] = {field.name: [] for field in fields(PathErrors)}

    def add(self, errors: PathErrors) -> None:
        block = self.paths % _BLOCKS
        if block == len(self._counts):
            self._counts.append(0)
            for name, sums in self._sums.items():
                sums.append(np.zeros_like(getattr(errors, name)))
        for name, sums in self._sums.items():
            sums[block] += getattr(errors, name)
        self._counts[block] += 1
        self.paths += 1

    def mean(self, name: str) -> np.ndarray:
        return np.sum(self._sums[name], axis=0) / self.paths

    def strong(self, name: str) -> Estimates:
        """The roots of the means of squared norms."""
        values = np.sqrt(self.mean(name))
        replicates = np.sqrt(self._means_without_each_block(name).clip(min=0))
        return Estimates(values=values, margins=_margins(replicates), replicates=replicates)

    def weak(self, name: str, squared_norms: SquaredNorms) -> Estimates:
        """The norms of the means of numbers or fields."""
        mean = self.mean(name)
        squares = squared_norms(mean)
        partial_means = self._means_without_each_block(name)
        blocks = len(partial_means)
        if blocks == 0:
            no_replicates = np.empty((0, len(mean)))
            return Estimates(values=np.sqrt(squares), margins=0 * squares, replicates=no_replicates)
        scatter = sum(squared_norms(partial - mean) for partial in partial_means)
        variances = scatter * (blocks - 1) / blocks
        # Sampling adds its variance to a squared norm. A single number keeps its own size.
        added = variances if mean.shape[1] > 1 else 0
        partial_squares = np.array([squared_norms(partial) for partial in partial_means])
        return Estimates(
            values=np.sqrt((squares - added).clip(min=0)),
            margins=student_quantile(blocks - 1) * np.sqrt(variances),
            replicates=np.sqrt((partial_squares - added).clip(min=0)),
        )

    def _means_without_each_block(self, name: str) -> np.ndarray:
        sums = np.array(self._sums[name])
        if len(sums) < 2:
            return sums[:0]
        others = self.paths - np.array(self._counts)
        return ((sums.sum(axis=0) - sums).T / others).T


def _margins(replicates: np.ndarray) -> np.ndarray:
    """Half the width of the confidence intervals, from the rows of the jackknife."""
    blocks = len(replicates)
    if blocks == 0:
        return np.zeros(replicates.shape[1:])
    return student_quantile(blocks - 1) * math.sqrt(blocks - 1) * replicates.std(axis=0)
