"""Means, variances and confidence intervals, from one sample at a time."""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


class Expectation(NamedTuple):
    """A Monte Carlo mean. `low` and `high` are its 95% confidence interval (Student's)."""

    mean: float
    deviation: float
    standard_error: float
    low: float
    high: float

    def __str__(self) -> str:
        margin = "?" if np.isnan(self.high) else f"{self.high - self.mean:.2g}"
        return f"{self.mean:.6g} ± {margin}"


class Moments:
    """Welford's running mean and variance of arrays of one shape."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: np.ndarray = np.zeros(())
        self.squares: np.ndarray = np.zeros(())

    def add(self, values: np.ndarray) -> None:
        self.count += 1
        step = values - self.mean
        self.mean = self.mean + step / self.count
        self.squares = self.squares + step * (values - self.mean)

    @property
    def variance(self) -> np.ndarray:
        """The unbiased one; NaN after a single sample."""
        return self.squares / (self.count - 1 or np.nan)

    def expectation(self, index: tuple[int, ...]) -> Expectation:
        mean, deviation = float(self.mean[index]), float(self.variance[index]) ** 0.5
        error = deviation / self.count**0.5
        margin = student_quantile(self.count - 1) * error
        return Expectation(mean, deviation, error, mean - margin, mean + margin)


@lru_cache(maxsize=4)
def student_quantile(freedom: int) -> float:
    """The t for which |T| <= t has the probability CONFIDENCE."""
    if freedom < 1:
        return np.nan
    if freedom > 1000:  # the first correction to the normal law; the next is 3e-6
        z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
        return z + (z**3 + z) / (4 * freedom)
    # With T = sqrt(freedom) tan(a), the angle a has a density proportional to cos^(freedom - 1).
    angles = np.linspace(0, min(np.pi / 2, 10 / freedom**0.5), 4001)
    mass = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return float(freedom**0.5 * np.tan(np.interp(CONFIDENCE * mass[-1], mass, angles[1:])))
