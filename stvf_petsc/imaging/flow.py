"""Implicit steps of the flow without noise. Each is one minimisation of the energy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from .energy import Minimiser, Minimum
from .settings import DEFAULT_STEPS

_MOST_STEPS = 10**6
_STEP_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Step:
    """From X, minimise with `share` times the weights for the data X + pull (g - X)."""

    share: float
    pull: float
    is_kept: bool = True  # whether its end is a result


STEADY_STATE = [Step(share=1, pull=1)]


def step_count(duration: float, dt: float) -> int:
    if duration > _MOST_STEPS * dt:
        raise InputError(f"-stvf_dt gives more than {_MOST_STEPS} steps. Raise it")
    return max(math.ceil(duration / dt - _STEP_ROUNDING), 1)


def steps_with_pull(t_end: float, *, dt: float | None, weight: float) -> list[Step]:
    """Those of dX = div(∇X / |∇X|) dt - (X - g) dt / weight."""
    count = step_count(t_end, dt) if dt else DEFAULT_STEPS
    share = 1 / (1 + weight * count / t_end)
    return _ending_in_a_result(Step(share=share, pull=share), count)


def steps_without_pull(times: Sequence[float], *, dt: float | None) -> list[Step]:
    """Those of dX = div(∇X / |∇X|) dt, for an energy whose weight is the last of the times."""
    steps = []
    for start, end in zip([0, *times], times, strict=False):
        if end == 0:
            steps.append(Step(share=0, pull=0))
            continue
        count = step_count(end - start, dt or end / DEFAULT_STEPS)
        step = Step(share=(end - start) / times[-1] / count, pull=0)
        steps += _ending_in_a_result(step, count)
    return steps


def _ending_in_a_result(step: Step, count: int) -> list[Step]:
    return [replace(step, is_kept=False)] * (count - 1) + [step]


def follow(
    minimiser: Minimiser, g: np.ndarray, steps: Sequence[Step], *, step_tol: float | None
) -> Iterator[Minimum]:
    """X after each step from g, on the slab, with a bound on its distance to that of exact steps.

    An exact step does not move two values of X further apart, so the steps' errors add up at most.
    """
    g = g[minimiser.slab.held]
    state = Minimum(u=g, bound=0.0)
    for step in steps:
        data = g if step.pull == 1 else state.u + step.pull * (g - state.u)
        found = minimiser.solve(data, share=step.share, tol=step_tol)
        state = Minimum(
            u=found.u,
            bound=(1 - step.pull) * state.bound + found.bound,
            is_converged=state.is_converged and found.is_converged,
        )
        yield state
