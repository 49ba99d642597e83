"""The mean and the deviation of the stochastic flow, by the implicit midpoint rule.

In units of the weight, the flow is dX = -∂E(X) dt + s √2 dW, and its invariant law has the density
exp(-E / s²). A step of length τ is

    M = the minimiser of ‖M - X - s √(τ / 2) Z‖² / τ + E(M),    X' = 2 M - X,

with standard normal Z. Unlike an implicit Euler step, it damps no fluctuation: for a quadratic E
the invariant law is exact at any τ.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import philox
from ..sampling.statistics import Moments
from .energy import Energy, Minimiser
from .flow import step_count
from .settings import DEFAULT_STEPS, DenoiseSettings

# The pull towards g forgets a state within one unit of time. Without an end time, a path first
# forgets its start, and is then averaged.
_FORGETTING_TIME = 2.5
_AVERAGING_TIME = 10.0

# The default step is at most the longest. It is shorter for a strong total variation, whose pull
# in one step must be small beside the noise: τ (w |slopes| / s)² is at most the second number. The
# bias grows with both, and the work with their reciprocals.
_LONGEST_STEP = 0.1
_STEP_AGAINST_VARIATION = 0.15
_SHORTEST_DEFAULT_STEP = 1e-3
_TOLERANCE = 0.05  # of a solve, as a share of the noise in its data


def default_step(*, strength: float) -> float:
    """`strength` is w |slopes| / s."""
    return _STEP_AGAINST_VARIATION / max(
        strength * strength, _STEP_AGAINST_VARIATION / _LONGEST_STEP
    )


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What each path does. Times are in units of the weight."""

    samples: int
    seed: int
    deviation: float  # s, where white is 1
    tau: float
    steps: int
    averaged_steps: int  # at the end
    wanted_tau: float  # less than `tau` if the default step would be too short to afford

    @classmethod
    def of(cls, settings: DenoiseSettings, *, weight: float, noise: float, slope: float) -> "Plan":
        """`slope` is the length of the vector of reciprocal spacings."""
        deviation = noise if settings.sigma is None else settings.sigma * (weight / 2) ** 0.5
        duration = settings.t_end / weight if settings.t_end else _FORGETTING_TIME + _AVERAGING_TIME
        if settings.dt:
            wanted = longest = settings.dt / weight
        else:
            strength = weight * slope / deviation if deviation else 0.0
            wanted = min(default_step(strength=strength), duration / DEFAULT_STEPS)
            longest = max(wanted, min(_SHORTEST_DEFAULT_STEP, duration / DEFAULT_STEPS))
        steps = step_count(duration, longest)
        averaged = 1 if settings.t_end else math.ceil(steps * _AVERAGING_TIME / duration)
        return cls(
            samples=settings.samples or 0,
            seed=settings.seed,
            deviation=deviation,
            tau=duration / steps,
            steps=steps,
            averaged_steps=averaged,
            wanted_tau=wanted,
        )

    def step_energy(self, energy: Energy) -> Energy:
        """That of M, divided by 1 + τ / 2. Holes have no pull, but move like all other pixels."""
        if energy.fidelity is None:
            return energy
        return replace(energy, fidelity=(2 + self.tau * energy.fidelity) / (2 + self.tau))


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """Those of one picture, at each pixel."""

    mean: np.ndarray
    variance: np.ndarray
    variance_of_mean: np.ndarray


class Paths:
    """The stochastic paths of one picture. All calls are collective."""

    def __init__(self, plan: Plan, energy: Energy, g: np.ndarray, *, number: int, unit: float):
        """`number` tells the pictures of an array apart, and `unit` is white in scaled values."""
        self._plan = plan
        self._g = g
        self._known = energy.fidelity
        self._number = number
        self._noise = unit * plan.deviation * (plan.tau / 2) ** 0.5

    def statistics(
        self, minimiser: Minimiser, start: np.ndarray, *, after_a_step: Callable[[], None]
    ) -> Statistics:
        """The `minimiser` is one of the plan's `step_energy`.

        The variance is that along a path plus that between the paths' means. Their sum has no bias,
        however the steps of a path are correlated.
        """
        plan = self._plan
        slab = minimiser.slab
        start = start[slab.held]
        means = Moments()
        along_paths = np.zeros_like(start)
        for sample in range(plan.samples):
            total = np.zeros_like(start)
            squares = np.zeros_like(start)
            for step, x in enumerate(self._path(minimiser, start, sample=sample)):
                if step >= plan.steps - plan.averaged_steps:
                    change = x - start  # which is small, so that its squares lose no digits
                    total += change
                    squares += np.square(change, out=change)
                after_a_step()
            mean = total / plan.averaged_steps
            along_paths += np.maximum(squares / plan.averaged_steps - mean**2, 0)
            means = means.including(mean)
        return Statistics(
            mean=slab.gather(start + means.mean),
            variance=slab.gather(along_paths / plan.samples + means.variance),
            variance_of_mean=slab.gather(means.variance / plan.samples),
        )

    def _path(self, minimiser: Minimiser, x: np.ndarray, *, sample: int) -> Iterator[np.ndarray]:
        plan = self._plan
        held = minimiser.slab.held
        half = plan.tau / 2
        pull = half if self._known is None else half * self._known[held]
        pulled = pull * self._g[held]
        for step in range(plan.steps):
            data = philox.pixel_normals(
                seed=plan.seed,
                sample=sample,
                picture=self._number,
                step=step,
                first=held.start * x[0].size,
                count=x.size,
            ).reshape(x.shape)
            data *= self._noise
            data += x
            data += pulled
            data /= 1 + pull
            found = minimiser.solve(data, share=half / (1 + half), tol=_TOLERANCE * self._noise)
            x = 2 * found.u - x
            yield x
