"""The guaranteed bound z on the L² error, from y' / 2 <= -λ y + G + R sqrt(y) for y = z².

G is the duality gap, and R the norm of the residual ρ. docs/derivation.md derives the inequality.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels import line
from ..model.coefficients import decay_integral
from .boundary_error import BoundaryError
from .clock import Clock, ClockStep
from .damping import AbsorbedGaps
from .noise_bounds import StepBounds

SHARES = ("space", "time", "data", "noise", "eps")
_SPACE, _TIME, _DATA, _NOISE, _EPS = range(len(SHARES))

# A step is split into intervals, on each of which G is replaced by its maximum. More intervals
# give a sharper bound, and take longer. There are this many to a step, or to the time 1 / λ if that
# is shorter.
_INTERVALS = 64
_MOST_INTERVALS = 1024
# With viscosity, a level of the boundary's error joins the part of the bound that decays once the
# steps need no more than this share of it.
_OUTGROWN_LEVEL = 0.25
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
    drift: float = 0.0  # what the data's change in the step, and a field λ, may add to ‖ρ‖
    absorbed: AbsorbedGaps = field(default_factory=AbsorbedGaps)


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Those of the linear terms in one step."""

    lam: float = 0.0  # if λ is a number
    least_lam: float = 0.0  # if it is a field
    largest_lam: float = 0.0
    viscous: float = 0.0  # what Friedrichs' inequality adds to the decay


@dataclass(frozen=True, kw_only=True)
class ErrorBound:
    """The bound after a step, and what that step says about the next."""

    shares: np.ndarray  # in the order of SHARES; with the next two, they add up to the bound
    boundary_shares: np.ndarray | None = None  # those of the level in boundary_error.py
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
        shares = self.shares if self.boundary_shares is None else self.shares + self.boundary_shares
        named = dict(zip(SHARES, shares.tolist(), strict=True))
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
            replace(step, loss=scale * step.loss),
            StepBounds(),
            tau=clock_step.duration,
            rates=Rates(),
        )
        clock = self.clock.after(clock_step, loss=step.loss, change=step.change)
        return replace(bound, clock=clock)

    def boundary_size_after(self, tau: float, rates: Rates) -> float:
        """What is left of the level's error after a step. λ damps it in the maximum norm too."""
        if self.boundary_shares is None:
            return 0.0
        return float(self.boundary_shares.sum()) * math.exp(-(rates.lam + rates.least_lam) * tau)

    def after(
        self,
        step: BoundIntegrals,
        noise: StepBounds,
        *,
        tau: float,
        rates: Rates,
        boundary: BoundaryError | None = None,
    ) -> "ErrorBound":
        """The bound at the end of a step."""
        lam = rates.lam + rates.largest_lam
        rate = rates.lam + rates.least_lam + rates.viscous
        intervals = min(max(math.ceil(_INTERVALS * rate * tau), _INTERVALS), _MOST_INTERVALS)
        start = self.shares.tolist()
        added_gaps = [0.0] * len(SHARES)
        added_gaps[_SPACE] = step.absorbed.space
        added_gaps[_TIME] = step.absorbed.time
        added_gaps[_DATA] = step.absorbed.data
        boundary_shares = None
        if boundary is not None:
            released, boundary_shares = self._boundary_shares_after(boundary, tau=tau, rates=rates)
            start = (self.shares + released).tolist()
            added_gaps[_TIME] += boundary.gap_by_time
            added_gaps[_DATA] += boundary.gap - boundary.gap_by_time
        start[_SPACE] += step.loss
        squares = _squared_residual_shares(step)
        unplaced = step.sigma_in_uncertainty + noise.by_mesh / tau
        added = [0.0] * len(SHARES)  # to R, outside its root
        added[_NOISE] = unplaced + noise.by_time / tau
        added[_DATA] = step.uncertainty - step.sigma_in_uncertainty
        added[_TIME] = step.drift
        course = line.follow_bound(
            start,
            gaps=step.gaps,
            bridge_gaps=step.bridge_gaps,
            regularisation_gap=step.regularisation_gap,
            squared_residuals=squares,
            added_residuals=added,
            added_gaps=added_gaps,
            sigma_size=noise.discrete_size,
            sigma_error=noise.error,
            tau=tau,
            lam=rates.lam,
            largest_lam=lam,
            rate=rate,
            intervals=intervals,
            gap_duration=decay_integral(tau / intervals, rate=2 * rate),
            residual_duration=decay_integral(tau / intervals, rate=rate),
        )

        # About this share of the bridge's term comes from λ, and so falls with τ.
        of_pull = _share(lam * noise.discrete_size * tau, 3 * noise.error)
        by_pull = of_pull * course.noise_residual * _share(course.bridge_square, squares[_NOISE])
        typical_residual = sum(squares) ** 0.5
        gap_weight = math.inf
        if typical_residual:
            gap_weight = typical_residual / (sum(course.shares) + tau * typical_residual)
        step_residual = course.time_residual + noise.by_time / tau + by_pull + step.drift
        return ErrorBound(
            shares=np.array(course.shares),
            boundary_shares=boundary_shares,
            gap_weight=gap_weight,
            step_gap=course.step_gap + of_pull * course.bridge_gap,
            step_residual=step_residual + (0 if boundary is None else boundary.rate_by_time),
            sigma_residual=course.noise_residual - by_pull + unplaced,
        )

    def _boundary_shares_after(
        self, boundary: BoundaryError, *, tau: float, rates: Rates
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those that join the other shares before the step, and those at its end."""
        nothing = np.zeros(len(SHARES))
        needed = nothing.copy()
        needed[_TIME] = boundary.size_by_time
        needed[_DATA] = boundary.size - boundary.size_by_time
        left = self.boundary_size_after(tau, rates)
        if self.boundary_shares is None or boundary.size >= left:
            return nothing, needed
        if rates.viscous > 0 and boundary.size < _OUTGROWN_LEVEL * left:
            return self.boundary_shares, needed
        return nothing, self.boundary_shares * (left / self.boundary_shares.sum())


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
