"""What the controllers share that hold their indicators to tolerances."""

import math
from abc import abstractmethod

import numpy as np

from ...core.parallel import total
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..state import PathState
from ..trial import TrialStep
from .controller import GROW, SHRINK, Controller
from .marking import UNMARKED, equidistribution_excess

# The step rule of Baňas and Wilke.
_GROW_BELOW = 0.3  # of the tolerance
_MANY_ITERATIONS = 30  # of the fixed-point iteration
_FEW_ITERATIONS = 15

# The share of a tolerance that coarsening may use up. With less, cells that a front has left stay
# fine for longer. With more, resolved jumps are blurred and then refined again.
COARSENING_SHARE = 0.05


class ToleranceController(Controller):
    """A subclass says how the mesh adapts. The steps follow the paper's rule, unless it says so."""

    # The mesh.

    def initial_excess(
        self, errors: np.ndarray, mesh: LocalMesh, w: np.ndarray
    ) -> np.ndarray | None:
        tolerance = self._parameters.tol_initial
        if tolerance is None or total(mesh.comm, errors.sum())[0] <= tolerance**2:
            return None
        budget = self._parameters.vertex_budget
        return equidistribution_excess(errors, mesh, tolerance=tolerance, vertex_budget=budget)

    def cell_excess(self, step: TrialStep) -> np.ndarray:
        if self._parameters.tol_space is None:
            return np.broadcast_to(UNMARKED, len(step.mesh.cells))
        return self._cell_excess(step, self._parameters.tol_space)

    @property
    def may_refine_and_repeat(self) -> bool:
        return self._settings.strict

    def must_refine(self, step: TrialStep) -> bool:
        tolerance = self._parameters.tol_space
        if tolerance is None or not self.may_refine_and_repeat:
            return False
        return self._misses(step, tolerance) or self._coarsening_misses_in_time(step)

    @abstractmethod
    def _cell_excess(self, step: TrialStep, tolerance: float) -> np.ndarray:
        """In strict mode, it must be above 1 somewhere if the step `_misses` the tolerance."""

    @abstractmethod
    def _misses(self, step: TrialStep, tolerance: float) -> bool:
        """Whether the whole mesh misses the tolerance, as strict mode understands it."""

    def _loses_too_much_in_l2(
        self, mesh: LocalMesh, lost: Remainder, state: PathState, *, tolerance: float
    ) -> np.ndarray:
        """The loss adds to the error, and so do those of all steps for as long as errors last."""
        share_of_memory = min(state.dt_next / self._parameters.memory(state.t), 1)
        return self._loses_more_than(COARSENING_SHARE * tolerance * share_of_memory, mesh, lost)

    def _coarsening_misses_in_time(self, step: TrialStep) -> bool:
        """The step is not too long, so only coarsening can have raised the reported indicator."""
        return step.indicators.eta_time_2 > self._tol_time

    # The steps.

    def must_shorten(self, step: TrialStep) -> bool:
        if not self._settings.strict:
            return False
        t = step.start.state.t
        if self._limits_steps and step.tau <= self._shortest_step(t, step):
            return False
        return self._time_excess(step) > 1

    @property
    def _tol_time(self) -> float:
        return self._parameters.tol_time or math.inf

    @property
    def _limits_steps(self) -> bool:
        return self._parameters.limits_paper_steps

    def _time_excess(self, step: TrialStep) -> float:
        """The indicator in time as a multiple of its tolerance."""
        return step.indicators.steering_time / self._tol_time

    def _adapted_dt(self, step: TrialStep, dt: float) -> float:
        excess = self._time_excess(step)
        iterations = step.solution.nonlinear_its if self._settings.scheme == "fix" else 0
        if excess > 1 or iterations > _MANY_ITERATIONS:
            return SHRINK * step.tau
        was_whole = step.tau == dt  # one that was cut short says little of a longer one
        if was_whole and excess < _GROW_BELOW and iterations < _FEW_ITERATIONS:
            return GROW * dt
        return dt
