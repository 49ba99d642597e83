"""The tolerances and limits of one pass over the path. `defaults.py` chooses the first ones."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..model.problem import Problem
from .plan import Plan
from .settings import Settings

# What has lasted up to t is expected to last up to this multiple of t.
_LASTING = 4


@dataclass(frozen=True, kw_only=True)
class ControlParameters:
    """What the controller aims at. A tolerance that is None is not in force."""

    eps: float  # the problem's, or a smaller one that `tol` needs
    marking: str
    bound: str | None  # which flow the bound refers to, if it is computed
    bound_holds: bool = True  # if not, it only steers, and is not reported
    noise_mesh: str = "macro"  # on which σ_h lives
    is_exponential: bool = False  # whether the steps integrate the linear terms exactly
    tol: float | None  # on the bound at the `times`
    plan: Plan | None = None  # by which this pass is to approach `tol`
    times: tuple[float, ...]  # at which steps must end, in order; the last is the end time
    decay_time: float  # ∫ exp(-λ t) dt up to the end time
    time_scale: float = math.inf  # of the first changes of the solution
    height: float = 1.0  # the unit of values in the fixed-point iteration's tolerance

    # The mesh.
    tol_space: float | None
    tol_initial: float | None  # on the error of x0
    tol_coarsening: float | None = None  # an L² error that goes with the paper's default TOL_h
    tol_sigma: float | None = None  # on Σ_k ‖σ_k - σ_k,h‖², as a root, beside the paper's rule
    vertex_budget: float  # near this, a tolerance that the user has not given gives way

    # The steps. `control/steps.py` says how the limits combine.
    tol_time: float | None  # on the paper's indicator in time, or with `step_aim` on the bound's
    step_aim: float | None  # the size that the bound is expected to have, if it steers the steps
    first_dt: float | None = None  # also the length of fixed steps
    dt_unit: float = 1.0  # the bound's steps are this times powers of a root of 2
    dt_max: float
    dt_min: float
    limits_paper_steps: bool = False  # whether `dt_min` holds for the paper's rule too
    early_dt_min: float = math.inf  # takes the place of `dt_min` at the start, if it is smaller
    noise_dt_max: float = math.inf  # longer steps would lose the variance of the noise
    output_dt_max: float = math.inf  # the same, just before each of the `times`
    cell_budget: float = math.inf  # on a larger mesh, the last four limits grow in proportion

    @property
    def t_end(self) -> float:
        return self.times[-1]

    def horizon(self, t: float) -> float:
        """Up to when the errors of the step at `t` are expected to go on being made."""
        return min(max(self.time_scale, _LASTING * t), self.t_end)

    def memory(self, t: float) -> float:
        """For how long errors like those at `t` add up."""
        return min(self.decay_time, self.horizon(t))


def resumed_parameters(
    stored: ControlParameters, problem: Problem, settings: Settings
) -> ControlParameters:
    """Those of a resumed path, whose end time or shortest step may have changed."""
    parameters = replace(
        stored,
        times=stopping_times([*stored.times, *settings.times], problem.t_end),
        decay_time=problem.coefficients.decay_time(problem.t_end),
        # Format 1 does not store the first step. It was a share of the old end time.
        first_dt=stored.first_dt or settings.first_dt(stored.t_end),
    )
    if settings.dt_min is None:
        return parameters
    return replace(parameters, dt_min=settings.dt_min, early_dt_min=settings.dt_min)


def stopping_times(times: Iterable[float], t_end: float) -> tuple[float, ...]:
    earlier = {t for t in times if t < t_end}
    return (*sorted(earlier), t_end)
