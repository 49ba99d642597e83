"""How much of an error is left at the times that count."""

import numpy as np

from ...model.noise.brownian import BrownianPath
from ...model.problem import Problem

_LARGEST_EXPONENT = 100  # keeps squares finite


class Effects:
    """An error at t has shrunk by exp(-λ (T - t)) at T. With σ = μ X, it also grows like M."""

    def __init__(self, problem: Problem, times: tuple[float, ...], path: BrownianPath) -> None:
        """Steps must end at the `times`, as this looks at W there."""
        self.times = np.array(times)
        self._factors = problem.data.sigma.linear_factors
        self._rate = problem.coefficients.decay_rate
        self._at_times = np.zeros(len(times))
        if self._factors is not None:
            self._rate += float(self._factors @ self._factors) / 2
            self._at_times = np.array([path(t) for t in times]) @ self._factors

    def of(self, t: float, w: np.ndarray) -> np.ndarray:
        """The factor for each of the `times`. It is zero for those before `t`."""
        exponents = self._at_times - self._rate * (self.times - t)
        if self._factors is not None:
            exponents -= self._factors @ w
        return np.exp(exponents.clip(max=_LARGEST_EXPONENT)) * (self.times >= t)
