"""Ever finer discretisations of one problem, on which the same paths are solved."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..core.parallel import Comm, collective
from ..driver.coverage import is_additive
from ..driver.forecast import Forecast
from ..driver.run import Monitor
from ..driver.settings import PAPER_TOL_SPACE, Settings
from ..driver.setup import SolverSetup
from ..mesh.uniform import refined_cell_count
from ..model.problem import Problem
from .quantities import Quantities
from .sampler import Sampler

# The coarsest rung has this many times fewer steps than a path on a fixed mesh has by default,
_FEWER_STEPS = 8
# but at least one for so many cells across the domain.
_CELLS_A_STEP = 4
_FEWEST_ADAPTIVE_STEPS = 16
# From one rung to the next, a tolerance falls like the L² error at a jump, and the effort that sets
# the default tolerances gives twice the cells and twice the steps.
_TOLERANCE_RATIO = 2**-0.5
_EFFORT_RATIO = 4

_SPACE_TOLERANCES = ("tol", "tol_space", "tol_data")
_STEP_LIMITS = ("dt", "dt_min", "dt_max", "tol_time")


def coarsest_settings(problem: Problem, settings: Settings, *, given: Collection[str]) -> Settings:
    """The defaults of the first rung, for the options that are not `given`. Collective."""
    steers = any(getattr(settings, name) for name in ("tol", "tol_space", "tol_time", "marking"))
    if "adapt" not in given and not steers:
        settings = replace(settings, adapt="none")
    # Interpolation would miss a feature between the vertices, or catch it by chance, and so the
    # errors would not fall steadily. A σ that depends on X would be projected in every step.
    if "data" not in given and not settings.adapts_space:
        sigma_h = settings.sigma_h or ("project" if is_additive(problem) else "interpolate")
        settings = replace(settings, data="project", sigma_h=sigma_h)
    if settings.dt is None and not settings.adapts_time:
        settings = replace(settings, dt=problem.t_end / _coarsest_steps(problem, settings))
    # What stays the same from rung to rung would leave an error that no difference shows.
    if settings.adapts_time and settings.dt_max is None:
        longest = max(problem.t_end / _FEWEST_ADAPTIVE_STEPS, settings.dt_min or 0)
        settings = replace(settings, dt_max=longest)
    if settings.adapts_space and settings.follows_the_paper and settings.tol_space is None:
        settings = replace(settings, tol_space=PAPER_TOL_SPACE)
    return settings


def refined_settings(settings: Settings, *, space: int, time: int) -> Settings:
    """Those that are so many rungs finer. Where something adapts, the two must be the same."""
    changes = {}
    for name in _SPACE_TOLERANCES:
        if (tolerance := getattr(settings, name)) is not None:
            changes[name] = tolerance * _TOLERANCE_RATIO**space
    for name in _STEP_LIMITS:
        if (limit := getattr(settings, name)) is not None:
            changes[name] = limit / 2**time
    if settings.adapt != "none":
        changes["effort"] = settings.effort * _EFFORT_RATIO**space
    if not settings.adapts_space:
        changes["refine"] = settings.refine + space
    return replace(settings, **changes)


def _coarsest_steps(problem: Problem, settings: Settings) -> int:
    setup = SolverSetup(problem, settings, may_skip_snes=True)
    setup.destroy()
    assert setup.parameters.first_dt is not None
    usual_steps = problem.t_end / setup.parameters.first_dt
    cells_across = refined_cell_count(problem.mesh, settings.refine) ** (1 / problem.mesh.dim)
    steps = max(usual_steps / _FEWER_STEPS, cells_across / _CELLS_A_STEP, 1)
    return 2 ** math.ceil(math.log2(steps))


@dataclass(frozen=True, kw_only=True)
class Rung:
    """One discretisation, and what is wanted of its samples."""

    problem: Problem
    settings: Settings
    points: np.ndarray  # at which X is evaluated
    quantities: Quantities
    solves_closely: bool = False  # as in a `SolverSetup`


class SamplerPool:
    """The samplers of one group of ranks. Each is built when it is first needed."""

    def __init__(self, stack: ExitStack, comm: Comm, *, monitors: Sequence[Monitor]) -> None:
        """The `stack` destroys them."""
        self._stack = stack
        self._comm = comm
        self._monitors = monitors
        self._samplers: dict[Hashable, Sampler] = {}

    def sampler(self, key: Hashable, describe: Callable[[], Rung]) -> Sampler:
        """Collective over the group."""
        if key not in self._samplers:
            self._samplers[key] = self._build(describe())
        return self._samplers[key]

    def _build(self, rung: Rung) -> Sampler:
        with collective(self._comm):
            setup = SolverSetup(
                rung.problem.on(self._comm),
                rung.settings,
                may_skip_snes=True,
                solves_closely=rung.solves_closely,
            )
            self._stack.callback(setup.destroy)
        sampler = Sampler(
            setup,
            points=rung.points,
            quantities=rung.quantities,
            monitors=self._monitors,
            # One rung's paths say little about how long the whole job takes.
            forecast=Forecast(self._comm, rung.settings, warn=lambda message: None),
        )
        self._stack.callback(sampler.destroy)
        return sampler
