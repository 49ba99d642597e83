"""The controller of `-stvf_tol`, which spends work where that lowers the final bound the most.

If an error at t is left with the factor D at the end, the final bound is at most

    sqrt(D² z(0)² + 2 ∫ D² G dt) + ∫ D R dt.

So each cell and each step has a part of it. The least work for a given bound is reached when one
more cell gains as much anywhere, and as much as it would gain in shorter steps. The plan's price
sets that gain, and a feedback keeps the bound on the planned course.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ...core.parallel import total
from ...estimate.bound import ErrorBound
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..parameters import ControlParameters
from ..plan import CELLS_OF_A_STEP
from ..settings import Settings
from ..state import PathState
from ..trial import TrialStep
from .controller import RARE_REFINEMENT, SHRINK, Adaptation, Controller
from .effects import Effects
from .marking import REFINE_ABOVE, UNMARKED, equidistribution_excess, with_margins
from .steps import on_ladder

# The share of a cell's part that one more cell removes, by dimension.
_GAIN_OF_A_CELL = {1: 0.5, 2: 0.2, 3: 0.08}
# A cell's excess is this power of its gain over its cost. With a larger power, cells are merged
# sooner, and more of them are then cut again.
_EXCESS_POWER = {1: 0.5, 2: 0.7, 3: 0.8}
# The rates that shorter steps lower go about like this power of τ, and that of σ - σ_h like -1/2.
_ORDER_IN_TIME = 0.75
_CLOCK_SHARE = 0.2  # of the bound, which the clock is expected to take with σ = μ X
_MOST_INITIAL_SHARE = 0.8  # of the bound, for the error of x0

# A step is repeated if a finer mesh, or a shorter length, gains this many times what it has cost.
_REPEAT_TO_REFINE = 3
_REPEAT_TO_SHORTEN = 6
# A new mesh costs about as much as a step on it. So refinement waits until the marked cells' gains
# add up to this share of a step's cost.
_LEAST_GAIN = 0.1
_GROWTH = 2  # of a step over the last, at most
_COARSENING_SHARE = 0.05  # of a step's cost, which the loss through coarsening may be worth

# The feedback aims at the plan's forecast at first, and at this share of the tolerance in the end.
_FINAL_SHARE = 0.985
_TRUST = 0.2  # the plan counts like this share of the course, against what has been seen
_RESERVE = 0.005  # of the tolerance: keeps the feedback calm just before the end
_MOST_CORRECTION = 32
# A pass that misses is repeated, which costs more than one that ends too low. So a lead is spent
# with only this power of the correction that it would allow.
_CAUTION = 0.5
_TINY = 1e-100


@dataclass(frozen=True, kw_only=True)
class _Gains:
    """What more work on a step would gain, over what it would cost."""

    of_cells: np.ndarray  # by one more cell there
    of_shorter_steps: float


class PriceController(Controller):
    """Steers the mesh and the steps by the plan's price."""

    def __init__(self, parameters: ControlParameters, settings: Settings, effects: Effects) -> None:
        super().__init__(parameters, settings)
        assert parameters.plan is not None
        self._plan = parameters.plan
        self._effects = effects
        self._gains_of_step: WeakKeyDictionary[TrialStep, _Gains] = WeakKeyDictionary()
        self.grid = replace(
            self.grid,
            times=sorted({*parameters.times, *self._plan.seen_times}),
            evens_out=settings.adapts_time,
        )

    def initial_excess(
        self, errors: np.ndarray, mesh: LocalMesh, w: np.ndarray
    ) -> np.ndarray | None:
        """Each cell of the first mesh costs in many steps."""
        if not self._settings.adapts_space:
            return None
        forecast = self._plan.forecast
        effect = self._effects.of(0, w).max()
        squares = effect**2 * errors
        parts = squares / (2 * forecast.bound)
        excess = _excess(_GAIN_OF_A_CELL[mesh.dim] * forecast.price * parts / forecast.steps, mesh)
        # No feedback can make up for the first mesh, so a pass that is to meet the tolerance must
        # leave room for its steps. A pilot must stay cheap instead.
        allowed = _MOST_INITIAL_SHARE * forecast.bound
        if self._plan.course is None or total(mesh.comm, squares.sum())[0] <= allowed**2:
            return excess
        needed = equidistribution_excess(squares, mesh, tolerance=allowed)
        return np.maximum(excess, needed)

    def cell_excess(self, step: TrialStep) -> np.ndarray:
        if not self._settings.adapts_space:
            return np.broadcast_to(UNMARKED, len(step.mesh.cells))
        # This step may have been cut short, and the mesh is for the next.
        longer = self._adapted_dt(step, step.start.state.dt_next) / step.tau
        longer = min(longer, self._longest_step(step.start.state.t, step) / step.tau)
        if not self._settings.adapts_time:
            longer = self.first_dt / step.tau
        gains = self._gains(step).of_cells * max(longer, 1)
        return with_margins(_excess(gains, step.mesh), step.mesh)

    def adaptation(self, state: PathState) -> Adaptation:
        mesh = state.fields.mesh
        excess = state.fields.excess
        gains = (excess[excess > REFINE_ABOVE] / REFINE_ABOVE) ** (1 / _EXCESS_POWER[mesh.dim])
        if total(mesh.comm, gains.sum())[0] < _LEAST_GAIN * _cost(mesh):
            return self._without_refinement(state)
        return Adaptation() if mesh.dim == 1 else RARE_REFINEMENT

    @property
    def may_refine_and_repeat(self) -> bool:
        return self._settings.adapts_space

    def must_refine(self, step: TrialStep) -> bool:
        if not self.may_refine_and_repeat:
            return False
        net_gain = total(step.mesh.comm, (self._gains(step).of_cells - 1).clip(min=0).sum())[0]
        return net_gain > (1 if self._settings.strict else _REPEAT_TO_REFINE) * _cost(step.mesh)

    def loses_too_much(self, mesh: LocalMesh, lost: Remainder, state: PathState) -> np.ndarray:
        assert state.bound is not None
        worth, _ = self._worths(state.t, state.w, state.bound)
        allowed = _COARSENING_SHARE * _cost(mesh) / max(worth, _TINY)
        return self._loses_more_than(allowed, mesh, lost)

    def must_shorten(self, step: TrialStep) -> bool:
        if not self._settings.adapts_time or SHRINK * step.tau < self._parameters.dt_min:
            return False
        gain = self._gains(step).of_shorter_steps
        return gain > (2 if self._settings.strict else _REPEAT_TO_SHORTEN)

    @property
    def _limits_steps(self) -> bool:
        return True

    def _adapted_dt(self, step: TrialStep, dt: float) -> float:
        gain = max(self._gains(step).of_shorter_steps, _TINY)
        ideal = step.tau / gain ** (1 / (1 + _ORDER_IN_TIME))
        unit = self._parameters.dt_unit
        return min(max(unit * on_ladder(ideal / unit), SHRINK * step.tau), _GROWTH * dt)

    def _gains(self, step: TrialStep) -> _Gains:
        """Several decisions rest on them, so they are kept for as long as the step is."""
        if step not in self._gains_of_step:
            assert step.bound is not None
            of_residual, of_gap = self._worths(step.t, step.w, step.bound)
            self._gains_of_step[step] = _Gains(
                of_cells=_cell_gains(step, of_residual=of_residual, of_gap=of_gap),
                of_shorter_steps=_time_gain(step, of_residual=of_residual, of_gap=of_gap),
            )
        return self._gains_of_step[step]

    def _worths(self, t: float, w: np.ndarray, bound: ErrorBound) -> tuple[float, float]:
        """The work that it is worth to lower ∫ R dt, and ∫ G dt, by 1 at this time."""
        effects = self._effects.of(t, w)
        effect = float(effects.max())
        price = self._plan.forecast.price * self._correction(t, effects, bound.value)
        return price * effect, price * effect**2 / self._plan.forecast.bound

    def _correction(self, t: float, effects: np.ndarray, bound: float) -> float:
        """The factor on the price with which the bound would just meet the tolerance."""
        plan = self._plan
        tol = self._parameters.tol
        if tol is None or plan.course is None or plan.course_times is None:
            return 1.0
        is_ahead = (t <= self._effects.times) & (self._effects.times <= plan.course_times[-1])
        if not is_ahead.any():
            return 1.0
        effects = effects[is_ahead]
        planned = np.interp(self._effects.times[is_ahead], plan.course_times, plan.course)
        planned_so_far = effects * np.interp(t, plan.course_times, plan.course)
        so_far = effects * bound
        # What is left of the tolerance, over what the rest would add if it went as it has so far.
        progress = (planned_so_far / planned.clip(min=_TINY)).clip(max=1)
        aim = plan.forecast.bound + (_FINAL_SHARE * tol - plan.forecast.bound) * progress**4
        left = aim + _RESERVE * tol - so_far
        to_come = (planned - planned_so_far).clip(min=0)
        to_come *= (so_far + _TRUST * tol) / (planned_so_far + _TRUST * tol)
        wanted = max(float((left / (to_come + _RESERVE * tol)).min()), 1 / _MOST_CORRECTION)
        correction = wanted ** -(plan.price_power * (_CAUTION if wanted > 1 else 1))
        return on_ladder(min(max(correction, 1 / _MOST_CORRECTION), _MOST_CORRECTION))


def _cell_gains(step: TrialStep, *, of_residual: float, of_gap: float) -> np.ndarray:
    assert step.gap is not None
    factor = _GAIN_OF_A_CELL[step.mesh.dim] * step.form.duration
    return factor * of_gap * step.gap.cell_gaps + factor * of_residual * step.gap.cell_residuals


def _time_gain(step: TrialStep, *, of_residual: float, of_gap: float) -> float:
    bound = step.bound
    assert bound is not None
    gain = _ORDER_IN_TIME * (of_gap * bound.step_gap + of_residual * bound.step_residual)
    gain -= of_residual * bound.sigma_residual / 2
    gain *= step.form.duration
    if (clock_step := step.form.clock_step) is not None:
        by_clock = bound.error_per_clock_deviation * clock_step.deviation
        gain += of_gap * by_clock**2 / _CLOCK_SHARE
    return gain / _cost(step.mesh)


def _cost(mesh: LocalMesh) -> float:
    """Of one step."""
    return mesh.total_cells + CELLS_OF_A_STEP


def _excess(gains: np.ndarray, mesh: LocalMesh) -> np.ndarray:
    return REFINE_ABOVE * gains ** _EXCESS_POWER[mesh.dim]
