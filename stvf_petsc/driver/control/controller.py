"""What the time stepper asks of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import SolverError
from ...core.parallel import total
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..parameters import ControlParameters
from ..settings import Settings
from ..state import PathState
from ..trial import TrialStep
from .steps import TimeGrid, longest_step, shortest_step

# The step rule of Baňas and Wilke.
SHRINK = 0.5
GROW = 1.5

_SHORTEST_STEP = 1e-10  # of the problem's time scale, unless the user gives -stvf_dt_min

# A new mesh costs about as much as this many steps on it.
_COST_OF_A_MESH = 1.5
# While refinement waits, coarsening is tried only once in so many steps, and is done only if it
# saves this share of the vertices.
_STEPS_BETWEEN_COARSENINGS = 4
_LEAST_SAVING = 0.1


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """How far to follow the cells' marks before a step. The defaults are the paper's rule."""

    bisections: int = 1  # of a marked cell, at most
    merges: int = 1  # likewise
    least_saving: float = 0.0  # the share of the vertices that a coarsening must remove
    keeps_to_budget: bool = True  # of vertices, which is ours and does not bind a user's marks


_RARE_MERGES = 8  # so that a mesh that changes seldom still leaves a vanished edge soon

# For a mesh that changes seldom. More bisections would cut many children that a jump does not pass
# through. Coarsening needs no new mesh of its own here, but must repay the projection of X.
RARE_REFINEMENT = Adaptation(bisections=2, merges=_RARE_MERGES, least_saving=0.02)


class Controller(ABC):
    """Turns a step's indicators into decisions. It keeps nothing from step to step.

    All methods that take a step or a mesh are collective.
    """

    def __init__(self, parameters: ControlParameters, settings: Settings) -> None:
        self._parameters = parameters
        self._settings = settings
        assert parameters.first_dt is not None
        self.first_dt = min(parameters.first_dt, longest_step(parameters, t=0, cells=0))
        self.grid = TimeGrid(
            times=parameters.times, fixed_dt=None if settings.adapts_time else self.first_dt
        )
        time_scale = parameters.horizon(0)
        self._dt_floor = min(settings.dt_min or _SHORTEST_STEP * time_scale, self.first_dt)

    # What is to be measured of a step.

    @property
    def steers_by_fidelity(self) -> bool:
        """Whether the cells' residual is λ (g - X) alone."""
        return False

    @property
    def expected_bound(self) -> float | None:
        """The size of the bound at which its cells' parts are taken. None is its present size."""
        return None

    # The mesh.

    @abstractmethod
    def initial_excess(
        self, errors: np.ndarray, mesh: LocalMesh, w: np.ndarray
    ) -> np.ndarray | None:
        """The excess of the first mesh, from the squared `errors` of x0. None if it will do."""

    def datum_excess(
        self, errors: Callable[[], np.ndarray], mesh: LocalMesh, *, lam: float
    ) -> np.ndarray | None:
        """The same for g, whose squared `errors` are found only if they are needed."""
        return None

    @abstractmethod
    def cell_excess(self, step: TrialStep) -> np.ndarray:
        """Each cell's indicator as a multiple of its share of the tolerance."""

    def adaptation(self, state: PathState) -> Adaptation:
        """For the step from this state."""
        return Adaptation()

    def _without_refinement(self, state: PathState) -> Adaptation:
        """For a step whose marked cells are too few to repay a new mesh."""
        steps_left = (self._parameters.t_end - state.t) / state.dt_next
        if steps_left <= 1:
            return replace(RARE_REFINEMENT, bisections=0)  # the result is to have no idle cells
        return Adaptation(
            bisections=0,
            merges=_RARE_MERGES if state.step % _STEPS_BETWEEN_COARSENINGS == 0 else 0,
            least_saving=max(_LEAST_SAVING, _COST_OF_A_MESH / steps_left),
        )

    @property
    @abstractmethod
    def may_refine_and_repeat(self) -> bool:
        """Whether `must_refine` can ever hold."""

    @abstractmethod
    def must_refine(self, step: TrialStep) -> bool:
        """Whether to repeat the step on a finer mesh."""

    @abstractmethod
    def loses_too_much(self, mesh: LocalMesh, lost: Remainder, state: PathState) -> np.ndarray:
        """Flag the pieces of what the state's X would lose by coarsening to `mesh`."""

    def _loses_more_than(self, allowed: float, mesh: LocalMesh, lost: Remainder) -> np.ndarray:
        """The pieces that lose more than their share, if all together lose more than `allowed`."""
        squared_loss, pieces = total(mesh.comm, lost.square.sum(), len(lost.square))
        if squared_loss <= allowed**2:
            return np.zeros(len(lost.square), bool)
        return lost.square * pieces > allowed**2

    # The steps.

    @abstractmethod
    def must_shorten(self, step: TrialStep) -> bool:
        """Whether to repeat the step with a shorter length."""

    def shortened_dt(self, t: float, tau: float, *, failure: str | None = None) -> float:
        """The length with which to repeat a step from `t`. `failure` is why its solve failed."""
        return self._checked_dt(t, SHRINK * tau, failure)

    def next_dt(self, step: TrialStep, dt: float) -> float:
        """The length of the step after an accepted one, for which `dt` had been asked."""
        if step.t == self._parameters.t_end:
            return dt
        if self._settings.adapts_time:
            proposed = self._adapted_dt(step, dt)
            if self._limits_steps:
                proposed = max(proposed, min(self._shortest_step(step.t, step), GROW * dt))
            proposed = min(proposed, self._longest_step(step.t, step))
        else:
            proposed = min(self.first_dt, dt / SHRINK)  # back towards it, after a failed solve
        return self._checked_dt(step.t, proposed, failure=None)

    @property
    @abstractmethod
    def _limits_steps(self) -> bool:
        """Whether there is a shortest step, at which the tolerance in time gives way."""

    @abstractmethod
    def _adapted_dt(self, step: TrialStep, dt: float) -> float:
        """The length that the next step should have, before any limit."""

    def _shortest_step(self, t: float, step: TrialStep) -> float:
        return shortest_step(self._parameters, t=t, cells=step.mesh.total_cells)

    def _longest_step(self, t: float, step: TrialStep) -> float:
        return longest_step(self._parameters, t=t, cells=step.mesh.total_cells)

    def _checked_dt(self, t: float, dt: float, failure: str | None) -> float:
        if dt >= self._dt_floor:
            return dt
        if failure:
            cause = f"the solver fails: {failure}. Check the -snes, -ksp and -pc options"
        else:
            option = "-stvf_tol" if self._parameters.tol else "-stvf_tol_time"
            cause = f"the time indicator is above its tolerance. Raise {option}"
        raise SolverError(
            f"at t = {t:g} the step has reached its floor of {self._dt_floor:g}, and {cause}, "
            "or lower -stvf_dt_min"
        )
