"""The controller that steers by the guaranteed bound: the marking `gap`."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.parallel import total
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..state import PathState
from ..trial import TrialStep
from .controller import GROW, RARE_REFINEMENT, SHRINK, Adaptation
from .marking import equidistribution_excess, marks_repay_a_mesh, with_margins, within_budget
from .steps import on_ladder
from .tolerance import ToleranceController


@dataclass(frozen=True, kw_only=True)
class _Slack:
    """Factors on the tolerances."""

    mesh: float = 1.0
    steps: float = 1.0


# What follows holds where the controller `_saves_meshes`.

# Before an output, lower tolerances make up for the waiting of the mesh. An earlier error has
# mostly decayed by then, so it may be larger. More slack would show in the frames.
_BEFORE_OUTPUT = {2: _Slack(mesh=0.91, steps=0.8), 3: _Slack(mesh=0.93, steps=0.8)}
_EARLIER = {2: _Slack(mesh=1.05, steps=2), 3: _Slack(mesh=1.12, steps=2)}
_DECAY_TIMES_BEFORE_OUTPUT = 3
_STEPS_BEFORE_OUTPUT = 2  # in addition, for the mesh to follow
# The first mesh fits g up to this share of the tolerance. A round of that costs far less than a
# step, but knows nothing of X. With less, it refines cells that the steps would have left.
_DATUM_SHARE = 0.7
_GROWTH = 3  # of a step over the last, at most

# A step is repeated if it alone uses up this share of the tolerance in time, and is several times
# too long. That happens where two plateaus merge, which no earlier step announces.
_SHARE_OF_ONE_STEP = 0.1
_FAR_TOO_LONG = 4

_STEP_SAFETY = 0.9  # the share of its tolerance that the next step aims at
_SMALLEST_EXCESS = 1e-12  # these two keep the logarithm finite
_LARGEST_EXCESS = 1e3


class BoundController(ToleranceController):
    """Steers the mesh by the cells' parts of the bound, and the steps by its share in time.

    If the user gives the paper's tolerance in time, the paper's rule steers the steps.
    """

    @property
    def expected_bound(self) -> float | None:
        return self._parameters.tol_space

    def datum_excess(
        self, errors: Callable[[], np.ndarray], mesh: LocalMesh, *, lam: float
    ) -> np.ndarray | None:
        """λ (g - g_h) is a part of the residual in every step."""
        parameters = self._parameters
        if lam == 0 or parameters.tol_space is None or not self._saves_meshes(mesh):
            return None
        pull = lam * parameters.decay_time  # the share of g that reaches X
        squares = pull**2 * errors()
        tolerance = _DATUM_SHARE * self._slack(mesh, t=0, tau=0).mesh * parameters.tol_space
        if total(mesh.comm, squares.sum())[0] <= tolerance**2:
            return None
        excess = equidistribution_excess(
            squares, mesh, tolerance=tolerance, vertex_budget=parameters.vertex_budget
        )
        return excess if marks_repay_a_mesh(excess, mesh) else None

    def adaptation(self, state: PathState) -> Adaptation:
        mesh = state.fields.mesh
        if not self._saves_meshes(mesh):
            return Adaptation()
        if state.step == 1 and self._steers_steps:  # that step has mostly seen x0 settle
            return self._without_refinement(state)
        parameters = self._parameters
        # Shortly before the end, most of the final error has been made.
        share_to_come = min((parameters.t_end - state.t) / parameters.memory(state.t), 1)
        if marks_repay_a_mesh(state.fields.excess, mesh, share_to_come=share_to_come):
            return RARE_REFINEMENT
        return self._without_refinement(state)

    def _saves_meshes(self, mesh: LocalMesh) -> bool:
        """In 1D, a front crosses too many cells in a step for the mesh to wait."""
        return mesh.dim > 1 and not self._settings.strict

    def _slack(self, mesh: LocalMesh, *, t: float, tau: float) -> _Slack:
        """At the end `t` of a step of length `tau`."""
        if not self._saves_meshes(mesh):
            return _Slack()
        parameters = self._parameters
        next_output = parameters.times[bisect_left(parameters.times, t)]
        lead = _DECAY_TIMES_BEFORE_OUTPUT * parameters.decay_time + _STEPS_BEFORE_OUTPUT * tau
        return (_EARLIER if next_output - t > lead else _BEFORE_OUTPUT)[mesh.dim]

    def loses_too_much(self, mesh: LocalMesh, lost: Remainder, state: PathState) -> np.ndarray:
        tolerance = self._parameters.tol_space
        assert tolerance is not None
        return self._loses_too_much_in_l2(mesh, lost, state, tolerance=tolerance)

    def _cell_excess(self, step: TrialStep, tolerance: float) -> np.ndarray:
        mesh = step.mesh
        cells = _parts_of_bound(step)
        budget = self._parameters.vertex_budget
        if self._settings.strict:
            excess = (cells * mesh.total_cells) ** 0.5 / tolerance
            return within_budget(excess, mesh, vertex_budget=budget)
        tolerance *= self._slack(mesh, t=step.t, tau=step.tau).mesh
        excess = equidistribution_excess(cells, mesh, tolerance=tolerance, vertex_budget=budget)
        return with_margins(excess, mesh)

    def _misses(self, step: TrialStep, tolerance: float) -> bool:
        return total(step.mesh.comm, _parts_of_bound(step).sum())[0] ** 0.5 > tolerance

    def _coarsening_misses_in_time(self, step: TrialStep) -> bool:
        return not self._steers_steps and super()._coarsening_misses_in_time(step)

    def must_shorten(self, step: TrialStep) -> bool:
        if self._settings.strict or not self._steers_steps:
            return super().must_shorten(step)
        shortest = max(self._shortest_step(step.start.state.t, step), self._dt_floor)
        if SHRINK * step.tau < shortest:
            return False
        excess = self._time_excess(step)
        own_share = excess * step.tau / self._parameters.memory(step.t)
        return excess > _FAR_TOO_LONG and own_share > _SHARE_OF_ONE_STEP

    @property
    def _limits_steps(self) -> bool:
        return self._steers_steps or super()._limits_steps

    @property
    def _steers_steps(self) -> bool:
        return self._parameters.step_aim is not None

    def _time_excess(self, step: TrialStep) -> float:
        """What steps like this one add to the final bound, over what they may add."""
        parameters = self._parameters
        if parameters.step_aim is None:
            return super()._time_excess(step)
        bound = step.bound
        assert bound is not None
        memory = parameters.memory(step.t)
        added = memory * (bound.step_gap / parameters.step_aim + bound.step_residual)
        allowed = self._slack(step.mesh, t=step.t, tau=step.tau).steps * self._tol_time
        # Shorter steps raise the part that comes from σ - σ_h. It does not pay to go below it.
        return added / max(allowed, memory * bound.sigma_residual)

    def _adapted_dt(self, step: TrialStep, dt: float) -> float:
        if not self._steers_steps:
            return super()._adapted_dt(step, dt)
        excess = min(max(self._time_excess(step), _SMALLEST_EXCESS), _LARGEST_EXCESS)
        ideal = _STEP_SAFETY * step.tau / excess
        unit = self._parameters.dt_unit
        rounded = unit * on_ladder(ideal / unit)
        growth = _GROWTH if self._saves_meshes(step.mesh) else GROW
        return min(max(rounded, SHRINK * step.tau), growth * dt)


def _parts_of_bound(step: TrialStep) -> np.ndarray:
    assert step.bound_cells is not None
    return step.bound_cells
