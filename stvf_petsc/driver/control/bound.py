"""The controller that steers by the guaranteed bound: the marking `gap`."""

import numpy as np

from ...core.parallel import total
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..state import PathState
from ..trial import TrialStep
from .controller import GROW, SHRINK
from .marking import REFINE_ABOVE, equidistribution_excess, with_margins
from .steps import on_ladder
from .tolerance import ToleranceController

# A new mesh costs about as much as a step on it. So once the mesh has settled, and while the steps
# are short, refinement waits until the marked cells have this share of the error. In 1D a front
# crosses too many cells in a step for that.
_LEAST_MARKED_SHARE = 0.1
_SETTLING_STEPS = 50
_SHORT_STEP = 0.03  # of the time so far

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

    def _space_error(self, step: TrialStep) -> float:
        return total(step.mesh.comm, _parts_of_bound(step).sum())[0]

    def mesh_can_wait(self, state: PathState) -> bool:
        fields = state.fields
        has_many_steps = state.step > _SETTLING_STEPS and state.dt_next < _SHORT_STEP * state.t
        if self._settings.strict or fields.mesh.dim == 1 or not has_many_steps:
            return False
        parts = fields.excess**2
        is_marked = fields.excess > REFINE_ABOVE
        of_marked, of_all = total(fields.mesh.comm, parts.sum(where=is_marked), parts.sum())
        return of_marked < _LEAST_MARKED_SHARE * of_all

    def loses_too_much(self, mesh: LocalMesh, lost: Remainder, state: PathState) -> np.ndarray:
        tolerance = self._parameters.tol_space
        assert tolerance is not None
        return self._loses_too_much_in_l2(mesh, lost, state, tolerance=tolerance)

    def _cell_excess(self, step: TrialStep, tolerance: float) -> np.ndarray:
        mesh = step.mesh
        cells = _parts_of_bound(step)
        if self._settings.strict:
            return (cells * mesh.total_cells) ** 0.5 / tolerance
        excess = equidistribution_excess(cells, tolerance=tolerance, comm=mesh.comm)
        return with_margins(excess, mesh)

    def _misses(self, step: TrialStep, tolerance: float) -> bool:
        return self._space_error(step) ** 0.5 > tolerance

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
        # Shorter steps raise the part that comes from σ - σ_h. It does not pay to go below it.
        return added / max(self._tol_time, memory * bound.sigma_residual)

    def _adapted_dt(self, step: TrialStep, dt: float) -> float:
        if not self._steers_steps:
            return super()._adapted_dt(step, dt)
        excess = min(max(self._time_excess(step), _SMALLEST_EXCESS), _LARGEST_EXCESS)
        ideal = _STEP_SAFETY * step.tau / excess
        unit = self._parameters.dt_unit
        rounded = unit * on_ladder(ideal / unit)
        return min(max(rounded, SHRINK * step.tau), GROW * dt)


def _parts_of_bound(step: TrialStep) -> np.ndarray:
    assert step.bound_cells is not None
    return step.bound_cells
