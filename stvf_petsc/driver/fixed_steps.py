"""Many fixed steps on a fixed mesh at once, with no state built in between.

On a small mesh, a step's arithmetic costs less than the objects that describe it. The results are
those of `TimeStepper.advance`, to the last bit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.events import event
from ..estimate.indicators import IndicatorSums
from ..estimate.noise import ModeNorms, StepNorms, noise_indicators
from ..fem.transfer import OldSolution
from ..kernels.results import SquaredNorms
from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath, values_at
from ..solver.equation import StepEquation
from ..solver.step import MeshSolver, StepFailure
from .control.steps import TimeGrid
from .history import step_row
from .parameters import ControlParameters
from .setup import SolverSetup
from .state import PathState
from .trial import StepStart

# Signals and forecasts are attended to between two stretches, so each is to take under a second.
_MOST_CELL_STEPS = 1_000_000
_MOST_STEPS = 1000


def has_plain_steps(setup: SolverSetup, parameters: ControlParameters) -> bool:
    """Whether nothing but X and W changes from step to step, and one rank takes them."""
    return (
        setup.settings.adapt == "none"
        and setup.settings.scheme == "newton"
        and parameters.bound is None
        and not setup.problem.data.sigma.variables
        and setup.macro.comm.size == 1
    )


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Some steps to come, with what is the same on every path. Each array has a row a step."""

    ends: np.ndarray
    lengths: np.ndarray
    noise_columns: dict[str, np.ndarray]
    noise_error_integrals: list[SquaredNorms]

    @classmethod
    def ahead_of(
        cls, state: PathState, grid: TimeGrid, norms: ModeNorms, *, stop: float, last_step: int
    ) -> "Stretch":
        """It leaves out the step that ends at `stop`, and that with the number `last_step`."""
        affordable = _MOST_CELL_STEPS // state.fields.mesh.total_cells
        ends = []
        lengths = []
        rows = []
        integrals = []
        t = state.t
        integral = state.noise_error_integral
        for _ in range(min(affordable, _MOST_STEPS, last_step - state.step - 1)):
            t, tau = grid.end_of_step(t, state.dt_next, latest=math.inf)
            if t >= stop:
                break
            row, integral = noise_indicators(
                error_integral=integral,
                at_start=norms,
                over_step=StepNorms.of_constant_modes(norms, tau=tau),
                tau=tau,
            )
            ends.append(t)
            lengths.append(tau)
            rows.append(row)
            integrals.append(integral)
        names = rows[0] if rows else ()
        return cls(
            ends=np.array(ends),
            lengths=np.array(lengths),
            noise_columns={name: np.array([row[name] for row in rows]) for name in names},
            noise_error_integrals=integrals,
        )


def take_stretch(
    stretch: Stretch,
    start: StepStart,
    *,
    solver: MeshSolver,
    coefficients: Coefficients,
    path: BrownianPath,
    between_steps: Callable[[], object] | None,
) -> tuple[PathState, dict[str, np.ndarray]] | None:
    """The state from which the next step starts, and the history's columns up to there.

    It ends before a step whose solve fails, and returns None if that is the first. The state's
    `row` and `cell_values` are out of date.
    """
    state = start.state
    mesh = start.fields.mesh
    datum = start.discretisation.datum
    with event("Noise"):
        w = values_at(path, stretch.ends)
        increments = np.diff(w, axis=0, prepend=[state.w])

    # The kernels read these arrays in each step, and `accept` writes over them.
    x = start.fields.x.copy()
    drift_rate = start.fields.drift_rate.copy()
    noise_sum = start.fields.noise_sum.copy()
    dual = start.fields.dual.copy()
    noise = np.empty_like(x)
    equation = StepEquation(
        coefficients=coefficients,
        old=OldSolution(start.old.space, x),
        noise=noise,
        g=datum.values,
        tau=state.dt_next,
    )
    solver.system.bind(equation, drift_rate=drift_rate, dual=dual)

    iterate = solver.system.iterate
    combined = start.noise.modes.combined
    own_sums = start.discretisation.integrals().own_sums
    solving = event("Solve")
    estimating = event("Estimate")
    iterations = []
    sums = []
    for tau, increment in zip(stretch.lengths.tolist(), increments, strict=True):
        noise[:] = combined(increment, mesh)
        try:
            with solving:
                iterations.append(solver.step(tau))
        except StepFailure:
            break
        with estimating:
            sums.append((*own_sums(iterate), iterate.flux_error, 0.0))
        iterate.accept(x, drift_rate, noise_sum, dual)
        if between_steps is not None:
            between_steps()

    count = len(sums)
    if count == 0:
        return None
    lengths = stretch.lengths[:count]
    nonlinear_its, linear_its = np.array(iterations).T
    indicators = IndicatorSums._make(np.array(sums).T)
    columns = step_row(
        step=state.step + 1 + np.arange(count),
        t=stretch.ends[:count],
        tau=lengths,
        vertices=np.full(count, mesh.total_vertices),
        cells=np.full(count, mesh.total_cells),
        nonlinear_its=nonlinear_its,
        linear_its=linear_its,
        rejections=np.zeros(count, int),
        indicators=indicators.columns(coefficients, tau=lengths, root=np.sqrt),
        noise={name: column[:count] for name, column in stretch.noise_columns.items()},
        squared_data_error=np.full(count, datum.squared_error),
    )
    after = replace(
        state,
        step=state.step + count,
        t=float(stretch.ends[count - 1]),
        w=w[count - 1],
        fields=replace(state.fields, x=x, drift_rate=drift_rate, noise_sum=noise_sum, dual=dual),
        noise_error_integral=stretch.noise_error_integrals[count - 1],
        theorem_sums=state.theorem_sums.after_all(columns),
    )
    return after, columns
