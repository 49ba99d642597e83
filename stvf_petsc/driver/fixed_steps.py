"""Many fixed steps on a fixed mesh at once, with no state built in between.

On a small mesh, a step's arithmetic costs less than the objects that describe it. The results are
those of `TimeStepper.advance`, to the last bit.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.events import event
from ..estimate.indicators import IndicatorSums
from ..estimate.noise import ModeNorms, StepNorms, noise_indicators
from ..kernels.results import SquaredNorms
from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath, values_at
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
    """Some steps to come, with what is the same on every path."""

    times: np.ndarray  # that of the start, and the end of each step
    lengths: np.ndarray
    noise_columns: dict[str, np.ndarray]
    noise_error_integrals: list[SquaredNorms]

    @property
    def ends(self) -> np.ndarray:
        return self.times[1:]

    @classmethod
    def ahead_of(
        cls, state: PathState, grid: TimeGrid, norms: ModeNorms, *, stop: float, last_step: int
    ) -> "Stretch":
        """It goes no further than the time `stop`, and the step with the number `last_step`."""
        affordable = max(_MOST_CELL_STEPS // state.fields.mesh.total_cells, 1)
        most_steps = min(affordable, _MOST_STEPS, last_step - state.step)
        times = [state.t]
        lengths: list[float] = []
        rows = []
        integrals = []
        integral = state.noise_error_integral
        while times[-1] < stop and len(lengths) < most_steps:
            t, tau = grid.end_of_step(times[-1], state.dt_next, latest=math.inf)
            row, integral = noise_indicators(
                error_integral=integral,
                at_start=norms,
                over_step=StepNorms.of_constant_modes(norms, tau=tau),
                tau=tau,
            )
            times.append(t)
            lengths.append(tau)
            rows.append(row)
            integrals.append(integral)
        return cls(
            times=np.array(times),
            lengths=np.array(lengths),
            noise_columns={name: np.array([row[name] for row in rows]) for name in rows[0]},
            noise_error_integrals=integrals,
        )


@dataclass(frozen=True, kw_only=True)
class TakenSteps:
    """The first steps of a stretch, or all."""

    # These have a row for each step.
    nonlinear_its: np.ndarray
    linear_its: np.ndarray
    sums: np.ndarray  # of `MeshIntegrals`
    flux_errors: np.ndarray

    # And these belong to the last.
    w: np.ndarray
    x: np.ndarray
    drift_rate: np.ndarray
    noise_sum: np.ndarray
    dual: np.ndarray
    cell_residuals: np.ndarray  # of `MeshIntegrals`
    cell_jumps: np.ndarray


def take_stretch(
    stretch: Stretch,
    start: StepStart,
    *,
    solver: MeshSolver,
    coefficients: Coefficients,
    path: BrownianPath,
    between_steps: Callable[[], object] | None,
) -> TakenSteps | None:
    """It ends before a step whose solve fails, and returns None if that is the first."""
    fields = start.fields
    with event("Noise"):
        w = values_at(path, stretch.times)
        increments = np.diff(w, axis=0)

    # The kernels read these arrays in each step, and `accept` writes over them.
    x = fields.x.copy()
    drift_rate = fields.drift_rate.copy()
    noise_sum = fields.noise_sum.copy()
    dual = fields.dual.copy()
    noise = np.empty_like(x)
    g = start.discretisation.datum.values
    solver.system.bind_arrays(coefficients, x=x, noise=noise, g=g, drift_rate=drift_rate, dual=dual)

    iterate = solver.system.iterate
    combined = start.noise.modes.combined
    integrals = start.discretisation.integrals()
    iterations = []
    sums = []
    flux_errors = []
    with event("Solve"), suppress(StepFailure):
        for tau, increment in zip(stretch.lengths.tolist(), increments, strict=True):
            noise[:] = combined(increment, fields.mesh)
            iterations.append(solver.step(tau))
            sums.append(integrals.own_sums(iterate))
            flux_errors.append(iterate.flux_error)
            iterate.accept(noise_sum)
            if between_steps is not None:
                between_steps()

    if not iterations:
        return None
    nonlinear_its, linear_its = np.array(iterations).T
    return TakenSteps(
        nonlinear_its=nonlinear_its,
        linear_its=linear_its,
        sums=np.array(sums),
        flux_errors=np.array(flux_errors),
        w=w[len(iterations)],
        x=x,
        drift_rate=drift_rate,
        noise_sum=noise_sum,
        dual=dual,
        cell_residuals=integrals.kernel.cell_residuals,
        cell_jumps=integrals.kernel.jumps_by_cell(0),
    )


def state_after(
    taken: TakenSteps, stretch: Stretch, start: StepStart, *, coefficients: Coefficients
) -> tuple[PathState, dict[str, np.ndarray]]:
    """The state, and the history's columns up to there. What the solver remembers is left out."""
    state = start.state
    mesh = start.fields.mesh
    count = len(taken.sums)
    lengths = stretch.lengths[:count]
    indicators = IndicatorSums._make([*taken.sums.T, taken.flux_errors, np.zeros(count)])
    columns = step_row(
        step=np.arange(state.step + 1, state.step + 1 + count),
        t=stretch.ends[:count],
        tau=lengths,
        vertices=np.full(count, mesh.total_vertices),
        cells=np.full(count, mesh.total_cells),
        nonlinear_its=taken.nonlinear_its,
        linear_its=taken.linear_its,
        rejections=np.zeros(count, int),
        indicators=indicators.columns(coefficients, tau=lengths, root=np.sqrt),
        noise={name: column[:count] for name, column in stretch.noise_columns.items()},
        squared_data_error=np.full(count, start.discretisation.datum.squared_error),
    )
    row = {name: column.item(-1) for name, column in columns.items()}
    fields = replace(
        state.fields,
        x=taken.x,
        drift_rate=taken.drift_rate,
        noise_sum=taken.noise_sum,
        dual=taken.dual,
    )
    after = replace(
        state,
        step=row["step"],
        t=row["t"],
        w=taken.w,
        row=row,
        fields=fields,
        cell_values={
            "eta_space_1": taken.cell_residuals * row["dt"] ** -2,
            "eta_space_2": taken.cell_jumps,
        },
        noise_error_integral=stretch.noise_error_integrals[count - 1],
        theorem_sums=state.theorem_sums.after_all(columns),
    )
    return after, columns
