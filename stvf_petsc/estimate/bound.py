"""The guaranteed bound z on the L² error, from y' / 2 <= -λ y + G + R sqrt(y) for y = z².

G is the duality gap, and R the norm of the residual ρ. docs/derivation.md derives the inequality.
Within a step, θ runs from 0 to 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..model.coefficients import decay_integral
from .clock import Clock, ClockStep
from .noise_bounds import StepBounds

SHARES = ("space", "time", "data", "noise", "eps")
_SPACE, _TIME, _DATA, _NOISE, _EPS = range(len(SHARES))

# A step is split into intervals, on each of which G is replaced by its maximum. More intervals
# give a sharper bound, and cost a Python loop. There are this many to a step, or to the time 1 / λ
# if that is shorter.
_INTERVALS = 64
_MOST_INTERVALS = 1024
_TINY = 1e-300  # in the place of a sum that is zero


@dataclass(frozen=True, kw_only=True)
class BoundIntegrals:
    """The integrals of one step. ρ is what the scheme leaves, plus a lag that falls with τ."""

    gaps: np.ndarray  # G at evenly spaced points, from the start of the step to its end
    bridge_gaps: np.ndarray  # what the Brownian bridge adds there, if its variance is τ / 4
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
        """The bound at the end of a step.

        On an interval of length Δ on which G and R are at most constants,

            z(Δ) <= sqrt(z(0)² e^(-2λΔ) + 2 G ∫ e^(-2λs) ds) + R ∫ e^(-λs) ds.
        """
        count = min(max(math.ceil(_INTERVALS * lam * tau), _INTERVALS), _MOST_INTERVALS)
        theta = np.linspace(0, 1, count + 1)
        length = tau / count
        decay = math.exp(-lam * length)
        start = self.shares.copy()
        start[_SPACE] += step.loss

        squares = _squared_residual_shares(step)
        bridge = _BridgeTerm(noise, theta, tau=tau, lam=lam)
        as_gap, as_residual = bridge.cheaper_way(bound=start.sum(), squared_residual=squares.sum())
        # Each of these has a row for each interval, and a column for each share.
        gaps = _gap_shares(step, theta, decay_exponent=lam * tau)
        step_gap = gaps[:, _TIME].mean() + gaps[:, _NOISE].mean() + bridge.of_pull * as_gap.mean()
        gaps[:, _NOISE] += as_gap + noise.error**2 / 2
        residuals = _residual_shares(squares, bridge_squares=as_residual**2)
        step_residual = residuals[:, _TIME].mean() + noise.by_time / tau
        sigma_residual = residuals[:, _NOISE].mean()
        by_pull = bridge.of_pull * sigma_residual * _share(as_residual**2, squares[_NOISE])
        unplaced = step.sigma_in_uncertainty + noise.by_mesh / tau
        residuals[:, _NOISE] += unplaced + noise.by_time / tau
        residuals[:, _DATA] += step.uncertainty - step.sigma_in_uncertainty

        added_by_residuals = residuals * decay_integral(length, rate=lam)
        rises, bound = _rises_by_gaps(
            float(start.sum()),
            decay=decay,
            added_to_square=2 * decay_integral(length, rate=2 * lam) * gaps.sum(axis=1),
            added=added_by_residuals.sum(axis=1),
        )
        added = rises[:, None] * _fractions(gaps) + added_by_residuals
        decay_until_the_end = decay ** np.arange(count)[::-1]

        typical_residual = squares.sum() ** 0.5
        gap_weight = math.inf
        if typical_residual:
            gap_weight = typical_residual / (bound + tau * typical_residual)
        return ErrorBound(
            shares=decay**count * start + decay_until_the_end @ added,
            gap_weight=gap_weight,
            step_gap=step_gap,
            step_residual=step_residual + by_pull,
            sigma_residual=sigma_residual - by_pull + unplaced,
        )


class _BridgeTerm:
    """The mean of (v β, e), with the bridge β, the error e, and v = λ σ_h + δ / ((1 - θ) τ).

    Cauchy's inequality makes it a part of R, and Stein's lemma a part of G. Each array has the
    largest value on each interval.
    """

    def __init__(self, noise: StepBounds, theta: np.ndarray, *, tau: float, lam: float) -> None:
        variance = tau * _bridge_variances(theta)
        pull = lam * noise.discrete_size
        lipschitz_constant = 2 * noise.discrete_size + noise.error
        self._as_gap = lipschitz_constant * (pull * variance + noise.error * theta[1:])
        self._as_residual = pull * np.sqrt(variance)
        self._as_residual[:-1] += noise.error * np.sqrt(theta[1:-1] / ((1 - theta[1:-1]) * tau))
        self._has_pole = noise.error > 0
        # About the share of the term that comes from λ, and so falls with τ.
        self.of_pull = pull * tau / max(pull * tau + 3 * noise.error, _TINY)

    def cheaper_way(
        self, *, bound: float, squared_residual: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its parts of G and of R. On each interval, the one that would add more is zero."""
        added_to_residual = np.sqrt(squared_residual + self._as_residual**2) - squared_residual**0.5
        is_gap = self._as_gap < bound * added_to_residual
        is_gap[-1] |= self._has_pole
        return self._as_gap * is_gap, self._as_residual * ~is_gap


def _bridge_variances(theta: np.ndarray) -> np.ndarray:
    """The largest θ (1 - θ) on each interval."""
    nearest_to_half = np.clip(0.5, theta[:-1], theta[1:])
    return nearest_to_half * (1 - nearest_to_half)


def _rises_by_gaps(
    bound: float, *, decay: float, added_to_square: np.ndarray, added: np.ndarray
) -> tuple[np.ndarray, float]:
    """Follow the bound through the intervals. Return what G adds in each, and the last bound."""
    rises = []
    for by_gap, by_residual in zip(added_to_square.tolist(), added.tolist(), strict=True):
        bound *= decay
        rise = math.sqrt(bound * bound + by_gap) - bound
        rises.append(rise)
        bound += rise + by_residual
    return np.array(rises), bound


def _interval_maxima(values: np.ndarray) -> np.ndarray:
    """From a convex function's values at the ends of the intervals."""
    return np.maximum(values[:-1], values[1:])


def _fractions(parts: np.ndarray) -> np.ndarray:
    """Each entry as a share of its row."""
    return parts / np.maximum(parts.sum(axis=1, keepdims=True), _TINY)


def _share(parts: np.ndarray, other: float) -> float:
    """Of the mean of the `parts` in its sum with the `other`."""
    mean = parts.mean()
    return mean / max(mean + other, _TINY)


def _gap_shares(step: BoundIntegrals, theta: np.ndarray, *, decay_exponent: float) -> np.ndarray:
    """The shares of G on each interval.

    G is convex in the share ω of the step's change that U has made, and in the bridge's deviation.
    So it lies below the linear interpolant in each.
    """
    omega = theta
    if decay_exponent > _TINY:
        omega = np.expm1(-decay_exponent * theta) / math.expm1(-decay_exponent)
    points = np.linspace(0, 1, len(step.gaps))
    without_bridge = np.interp(omega, points, step.gaps)
    by_largest_bridge = np.interp(omega, points, step.bridge_gaps)
    bridge_share = 2 * np.sqrt(_bridge_variances(theta))
    whole = np.maximum(
        without_bridge[:-1] + bridge_share * by_largest_bridge[:-1],
        without_bridge[1:] + bridge_share * by_largest_bridge[1:],
    )
    plain = _interval_maxima(without_bridge)
    at_end = step.gaps[-1]
    shares = np.zeros((len(plain), len(SHARES)))
    shares[:, _EPS] = np.minimum(step.regularisation_gap, plain)
    shares[:, _SPACE] = np.minimum(at_end, plain) - shares[:, _EPS]
    shares[:, _TIME] = plain - at_end
    shares[:, _NOISE] = whole - plain
    return np.maximum(shares, 0)


def _squared_residual_shares(step: BoundIntegrals) -> np.ndarray:
    """The shares of ‖ρ‖²."""
    linear = step.squared_lagging_residual
    without_lag = min(linear, step.squared_residual)
    by_sigma = min(without_lag, step.sigma_in_residual)
    squares = np.zeros(len(SHARES))
    squares[_SPACE] = without_lag - by_sigma
    squares[_TIME] = linear - without_lag
    squares[_DATA] = step.squared_oscillation - step.sigma_in_oscillation
    squares[_NOISE] = by_sigma + step.sigma_in_oscillation
    return squares.clip(min=0)


def _residual_shares(squares: np.ndarray, *, bridge_squares: np.ndarray) -> np.ndarray:
    """The shares of R on each interval. The parts under its root share it as their squares do."""
    by_interval = np.tile(squares, (len(bridge_squares), 1))
    by_interval[:, _NOISE] += bridge_squares
    return np.sqrt(by_interval.sum(axis=1, keepdims=True)) * _fractions(by_interval)
