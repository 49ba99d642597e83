"""The three forms of a step. All lead to the same kind of nonlinear system.

The paper's is the implicit Euler step. The other two integrate the linear terms exactly, and leave
the solver a step of the plain total variation flow. A is the discrete -div(∇X / |∇X|_ε) of X^n.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..estimate.clock import ClockStep
from ..estimate.gap import ComparedStep
from ..fem.transfer import OldSolution
from ..model.coefficients import Coefficients, decay_integral
from ..solver.equation import StepEquation
from ..solver.step import StepFailure

_SERIES_BELOW = 1e-4  # of λ τ: there, the closed form of the lag would lose its digits
LARGEST_EXPONENT = 100  # on μ² τ and on the change of ln M: it keeps the clock far from overflow


@dataclass(slots=True, kw_only=True)
class StepForm:
    """What the solver is to solve, and how the bound reads its result."""

    equation: StepEquation
    noise: np.ndarray  # what the step adds to the paper's Σ_h
    compared: ComparedStep
    duration: float  # a rate that lasts for the step counts this many times at its end
    clock_step: ClockStep | None = None


def implicit_step(
    coefficients: Coefficients, old: OldSolution, *, g: np.ndarray, noise: np.ndarray, tau: float
) -> StepForm:
    """X^n = X^(n-1) + N - τ (A + λ (X^n - g))."""
    lam = coefficients.lam
    duration = decay_integral(tau, rate=lam)
    if lam * tau < _SERIES_BELOW:
        lag = lam * (1 / 2 - lam * tau / 12)
    else:
        lag = lam + 1 / tau - 1 / duration
    return StepForm(
        equation=StepEquation(coefficients=coefficients, old=old, noise=noise, g=g, tau=tau),
        noise=noise,
        compared=ComparedStep(lam=lam, tau=tau, is_exponential=False, lag=lag),
        duration=duration,
    )


def exponential_step(
    coefficients: Coefficients, old: OldSolution, *, g: np.ndarray, noise: np.ndarray, tau: float
) -> StepForm:
    """X^n = exp(-λ τ) X^(n-1) + (N / τ + λ g - A) ∫ exp(-λ s) ds, for additive noise."""
    lam = coefficients.lam
    duration = decay_integral(tau, rate=lam)
    added = math.expm1(-lam * tau) * old.projection + duration * (noise / tau + lam * g)
    return StepForm(
        equation=_plain_flow(coefficients, old, g=g, added=added, duration=duration),
        noise=noise,
        compared=ComparedStep(lam=lam, tau=tau, is_exponential=True),
        duration=duration,
    )


def multiplicative_step(
    coefficients: Coefficients,
    old: OldSolution,
    *,
    g: np.ndarray,
    factors: np.ndarray,
    increment: np.ndarray,
    tau: float,
) -> StepForm:
    """X^n = exp(-λ τ) X^(n-1) M(t_n) / M(t_(n-1)) + S (λ g - A), for σ_k = `factors`_k X.

    S is the mean advance of the clock in `estimate/clock.py`. Raises `StepFailure` if the step is
    far too long.
    """
    lam = coefficients.lam
    variance = float(factors @ factors) * tau
    log_growth = float(factors @ increment) - variance / 2
    if max(variance, log_growth) > LARGEST_EXPONENT:
        raise StepFailure("σ = μ X changes X too much in one step")
    clock_step = ClockStep.of(log_growth=log_growth, variance=variance, lam=lam, tau=tau)
    duration = clock_step.duration
    added = (clock_step.scale - 1) * old.projection + duration * lam * g
    return StepForm(
        equation=_plain_flow(coefficients, old, g=g, added=added, duration=duration),
        noise=math.expm1(log_growth) * old.projection,
        compared=ComparedStep(lam=lam, tau=tau, is_exponential=True, scale=clock_step.scale),
        duration=duration,
        clock_step=clock_step,
    )


def _plain_flow(
    coefficients: Coefficients,
    old: OldSolution,
    *,
    g: np.ndarray,
    added: np.ndarray,
    duration: float,
) -> StepEquation:
    """X^n = X^(n-1) + `added` - `duration` A."""
    return StepEquation(
        coefficients=replace(coefficients, lam=0.0), old=old, noise=added, g=g, tau=duration
    )
