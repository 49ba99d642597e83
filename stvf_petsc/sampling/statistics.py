"""Means, variances and confidence intervals, from one sample at a time."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95
NORMAL_QUANTILE = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)

# Past this many degrees of freedom, Student's law is the normal one with its first correction.
# The second would be 3e-6.
_NEARLY_NORMAL = 1000
_QUANTILE_POINTS = 4001
_TAIL_DEVIATIONS = 10  # beyond which the density counts as zero


class Expectation(NamedTuple):
    """A Monte Carlo estimate of an expectation.

    Attributes
    ----------
    mean : float
        The mean over the samples.
    deviation : float
        The standard deviation of one sample. It is NaN if there is only one.
    standard_error : float
        The standard deviation of the mean.
    low, high : float
        The ends of Student's 95% confidence interval for the expectation. It holds the error of
        sampling, and leaves out the bias of the discretisation. In a `MultilevelResult`, it is
        widened by the estimated bias.

    Examples
    --------
    >>> problem = stvf.preset("paper", stvf.Mesh.interval(8), t_end=0.01)
    >>> energy = stvf.ensemble(problem, samples=4, adapt="none", dt=0.005).expectations["energy"]
    >>> energy.low < energy.mean < energy.high
    True
    """

    mean: float
    deviation: float
    standard_error: float
    low: float
    high: float

    def __str__(self) -> str:
        margin = "?" if np.isnan(self.high) else f"{self.high - self.mean:.2g}"
        return f"{self.mean:.6g} ± {margin}"


@dataclass(frozen=True, kw_only=True)
class Moments:
    """The running mean and variance of arrays of one shape (Welford, 1962)."""

    count: int = 0
    mean: np.ndarray = field(default_factory=lambda: np.zeros(()))
    squared_deviations: np.ndarray = field(default_factory=lambda: np.zeros(()))  # their sum

    def including(self, values: np.ndarray) -> "Moments":
        count = self.count + 1
        deviation = values - self.mean
        mean = self.mean + deviation / count
        return Moments(
            count=count,
            mean=mean,
            squared_deviations=self.squared_deviations + deviation * (values - mean),
        )

    @cached_property
    def variance(self) -> np.ndarray:
        """The unbiased one. It is NaN after a single sample."""
        return self.squared_deviations / (self.count - 1 or np.nan)

    def expectation(self, index: tuple[int, ...]) -> Expectation:
        mean = float(self.mean[index])
        deviation = float(self.variance[index]) ** 0.5
        standard_error = deviation / self.count**0.5
        margin = student_quantile(self.count - 1) * standard_error
        return Expectation(
            mean=mean,
            deviation=deviation,
            standard_error=standard_error,
            low=mean - margin,
            high=mean + margin,
        )


@lru_cache(maxsize=4)
def student_quantile(freedom: int) -> float:
    """The t for which Student's |T| <= t has the probability CONFIDENCE."""
    if freedom < 1:
        return np.nan
    if freedom > _NEARLY_NORMAL:
        z = NORMAL_QUANTILE
        return z + (z**3 + z) / (4 * freedom)
    # With T = sqrt(freedom) tan(a), the angle a has a density proportional to cos^(freedom - 1).
    largest_angle = min(np.pi / 2, _TAIL_DEVIATIONS / freedom**0.5)
    angles = np.linspace(0, largest_angle, _QUANTILE_POINTS)
    midpoints = (angles[1:] + angles[:-1]) / 2
    mass = np.cumsum(np.cos(midpoints) ** (freedom - 1))
    angle = np.interp(CONFIDENCE * mass[-1], mass, angles[1:])
    return float(freedom**0.5 * np.tan(angle))
