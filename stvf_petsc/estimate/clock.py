"""The random clock that turns the flow with σ_k = μ_k X into one without noise.

With M = exp(Σ_k μ_k W_k - μ_k² t / 2), the solution is X(t) = M(t) exp(-λ t) u(s(t)). Here u solves
u' = λ g - A, with A in ∂J(u), and the clock is s(t) = ∫ exp(λ t) / M dt. The solver follows u to
the mean of s, given W at the ends of the steps. docs/derivation.md bounds what the rest can cost.

u and s may be multiplied by the same number. Each step does that, so that u is X at its end.
"""

import math
from dataclasses import dataclass

import numpy as np

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANEL_EXPONENT = 2  # if an exponent changes by no more on a panel, the rule is exact to rounding
_LOST_IN_ROUNDING = 40  # an exponential whose exponent is so far below the largest
_MOST_PANELS = 100_000
# The largest ratio of sin(-ln r) to 1 - r, for r from exp(-π/2) to 1.
_EARLY_CLOCK_FACTOR = 1.34


@dataclass(frozen=True, kw_only=True)
class ClockStep:
    """One step, in the units of its end."""

    scale: float  # the factor by which M exp(-λ t) changes
    duration: float  # the mean of the clock's advance
    deviation: float  # at least its standard deviation

    @classmethod
    def of(cls, *, log_growth: float, variance: float, lam: float, tau: float) -> "ClockStep":
        """`log_growth` is the change of ln M in the step, and `variance` is Σ_k μ_k² τ.

        With the share r of the step left, the clock runs at the rate exp(a r - b), where a is the
        logarithm of the `scale`, and b is a Brownian bridge with the variance r (1 - r) `variance`.
        """
        a = log_growth - lam * tau
        reach = min((_LOST_IN_ROUNDING + variance) / -a, 1) if a < 0 else 1
        panels = math.ceil(reach * (abs(a) + 2 * variance) / _PANEL_EXPONENT)
        panels = min(max(panels, 1), _MOST_PANELS)
        left = (np.arange(panels)[:, None] + (_GAUSS_POINTS + 1) / 2) * (reach / panels)
        weights = _GAUSS_WEIGHTS * (tau * reach / (2 * panels))
        bridge_variance = variance * left * (1 - left)
        log_means = a * left + bridge_variance / 2
        duration = float((np.exp(log_means) @ weights).sum())
        # By Cauchy's inequality, with the mean rate as the weight.
        spread = np.exp(log_means + bridge_variance) * -np.expm1(-bridge_variance)
        deviation = math.sqrt(duration * (spread @ weights).sum())
        return cls(scale=math.exp(a), duration=duration, deviation=deviation)


@dataclass(frozen=True, kw_only=True)
class Clock:
    """The clock at the end of a step."""

    mean: float = 0.0
    deviation: float = 0.0  # the bridges of different steps are independent, so squares add up
    travel: float  # at least the distance from the exact x0 to the computed u

    def after(self, step: ClockStep, *, loss: float, change: float) -> "Clock":
        """u has moved by `loss` through coarsening before the step, and by `change` in it."""
        return Clock(
            mean=step.scale * self.mean + step.duration,
            deviation=math.hypot(step.scale * self.deviation, step.deviation),
            travel=step.scale * (self.travel + loss) + change,
        )

    def error_per_deviation(self, bound: float) -> float:
        """`bound` is that on the error at the clock's mean."""
        return _EARLY_CLOCK_FACTOR * (self.travel + bound) / self.mean if self.mean else 0.0
