"""The guaranteed bound z on the L² error, from y' / 2 <= -λ y + G + R sqrt(y) for y = z².

G is the duality gap, and R the norm of the residual ρ. docs/derivation.md derives the inequality.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import line
from ..model.coefficients import decay_integral
from .clock import Clock, ClockStep
from .noise_bounds import StepBounds

SHARES = ("space", "time", "data", "noise", "eps")
_SPACE, _TIME, _DATA, _NOISE, _EPS = range(len(SHARES))

# A step is split into intervals, on each of which G is replaced by its maximum. More intervals
# give a sharper bound, and take longer. There are this many to a step, or to the time 1 / λ if that
# is shorter.
_INTERVALS = 64
_MOST_INTERVALS = 1024
_TINY = 1e-300  # in the place of a sum that is zero


@dataclass(slots=True, kw_only=True)
class BoundIntegrals:
    """The integrals of one step. ρ is what the scheme leaves, plus a lag that falls with τ."""

    gaps: list[float]  # G at evenly spaced points, from the start of the step to its end
    bridge_gaps: list[float]  # what the Brownian bridge adds there, if its variance is τ / 4
    regularisation_gap: float  # the part of the last G that the regularised flux itself has
    squared_residual: float  # of the piecewise linear part of ρ, without the lag
    squared_lagging_residual: float  # and with it
    squared_oscillation: float  # of the part of ρ that is orthogonal to linear functions
    uncertainty: float  # what the uncertainty of the fits may add to ‖ρ‖
    # The parts of three of these that come from σ - σ_h.
    sigma_in_residual: float = 0.0
    sigma_in_oscillation: float = 0.0
    sigma_in_uncertainty: float = 0.0
    loss: float  # ‖X^(n-1) - Z‖
    change: float  # the distance from the start of the step to its end


@dataclass(frozen=True, kw_only=True)
class ErrorBound:
    """The bound after a step, and what that step says about the next."""

    shares: np.ndarray  # in the order of SHARES; with the clock's error, they add up to the bound
    clock: Clock | None = None  # for σ = μ X
    gap_weight: float = math.inf  # R / z: with it, the search for q lowers the bound the most
    step_gap: float = 0.0  # the mean of the part of G that shorter steps would lower
    step_residual: float = 0.0  # likewise for R
    sigma_residual: float = 0.0  # the part of R from σ - σ_h, which shorter steps would raise

    @classmethod
    def initial(cls, error: float, *, has_clock: bool = False) -> "ErrorBound":
        """From ‖x0 - X⁰‖."""
        shares = np.zeros(len(SHARES))
        shares[_DATA] = error
        return cls(shares=shares, clock=Clock(travel=error) if has_clock else None)

    @property
    def error_per_clock_deviation(self) -> float:
        return 0.0 if self.clock is None else self.clock.error_per_deviation(self.shares.sum())

    @property
    def named_shares(self) -> dict[str, float]:
        named = dict(zip(SHARES, self.shares.tolist(), strict=True))
        if self.clock is not None:
            named["noise"] += float(self.error_per_clock_deviation * self.clock.deviation)
        return named

    @property
    def value(self) -> float:
        return sum(self.named_shares.values())

    def columns(self) -> dict[str, float]:
        """The bound and its shares, as the history names them."""
        shares = {f"bound_{name}": share for name, share in self.named_shares.items()}
        return {"error_bound": self.value, **shares}

    def after_clock_step(self, step: BoundIntegrals, clock_step: ClockStep) -> "ErrorBound":
        """The bound after a step with σ = μ X. For u, there is no noise and no decay."""
        assert self.clock is not None
        scale = clock_step.scale
        scaled = ErrorBound(shares=scale * self.shares)
        bound = scaled.after(
            replace(step, loss=scale * step.loss), StepBounds(), tau=clock_step.duration, lam=0
        )
        clock = self.clock.after(clock_step, loss=step.loss, change=step.change)
        return replace(bound, clock=clock)

    def after(
        self, step: BoundIntegrals, noise: StepBounds, *, tau: float, lam: float
    ) -> "ErrorBound":
        """The bound at the end of a step."""
        intervals = min(max(math.ceil(_INTERVALS * lam * tau), _INTERVALS), _MOST_INTERVALS)
        start = self.shares.tolist()
        start[_SPACE] += step.loss
        squares = _squared_residual_shares(step)
        unplaced = step.sigma_in_uncertainty + noise.by_mesh / tau
        added = [0.0] * len(SHARES)  # to R, outside its root
        added[_NOISE] = unplaced + noise.by_time / tau
        added[_DATA] = step.uncertainty - step.sigma_in_uncertainty
        course = line.follow_bound(
            start,
            gaps=step.gaps,
            bridge_gaps=step.bridge_gaps,
            regularisation_gap=step.regularisation_gap,
            squared_residuals=squares,
            added_residuals=added,
            sigma_size=noise.discrete_size,
            sigma_error=noise.error,
            tau=tau,
            lam=lam,
            intervals=intervals,
            gap_duration=decay_integral(tau / intervals, rate=2 * lam),
            residual_duration=decay_integral(tau / intervals, rate=lam),
        )

        # About this share of the bridge's term comes from λ, and so falls with τ.
        of_pull = _share(lam * noise.discrete_size * tau, 3 * noise.error)
        by_pull = of_pull * course.noise_residual * _share(course.bridge_square, squares[_NOISE])
        typical_residual = sum(squares) ** 0.5
        gap_weight = math.inf
        if typical_residual:
            gap_weight = typical_residual / (sum(course.shares) + tau * typical_residual)
        return ErrorBound(
            shares=np.array(course.shares),
            gap_weight=gap_weight,
            step_gap=course.step_gap + of_pull * course.bridge_gap,
            step_residual=course.time_residual + noise.by_time / tau + by_pull,
            sigma_residual=course.noise_residual - by_pull + unplaced,
        )


def _share(part: float, other: float) -> float:
    """Of the `part` in its sum with the `other`."""
    return part / max(part + other, _TINY)


def _squared_residual_shares(step: BoundIntegrals) -> list[float]:
    """The shares of ‖ρ‖²."""
    linear = step.squared_lagging_residual
    without_lag = min(linear, step.squared_residual)
    by_sigma = min(without_lag, step.sigma_in_residual)
    squares = [0.0] * len(SHARES)
    squares[_SPACE] = without_lag - by_sigma
    squares[_TIME] = linear - without_lag
    squares[_DATA] = max(step.squared_oscillation - step.sigma_in_oscillation, 0.0)
    squares[_NOISE] = max(by_sigma + step.sigma_in_oscillation, 0.0)
    return squares
