"""Many fixed steps on a fixed mesh at once, with no state built in between.

On a small mesh, a step's arithmetic costs less than the objects that describe it. The results are
those of `TimeStepper.advance`, to the last bit.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.events import event
from ..estimate.indicators import IndicatorSums
from ..estimate.noise import GAUSS_SHARES, noise_indicators
from ..fem.fields import FieldArguments
from ..kernels.results import SquaredNorms
from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath, values_at
from ..model.noise.discrete import DiscreteModes
from ..solver.step import MeshSolver, StepFailure
from .control.steps import TimeGrid
from .coverage import is_additive
from .history import step_row
from .parameters import ControlParameters
from .setup import SolverSetup
from .state import PathState
from .trial import StepStart

# Signals and forecasts are attended to between two stretches, so each is to take under a second.
_MOST_CELL_STEPS = 1_000_000
_MOST_STEPS = 1000


def has_plain_steps(setup: SolverSetup, parameters: ControlParameters) -> bool:
    """Whether a step needs nothing from the last but X and W, and one rank takes them all."""
    problem = setup.problem
    return (
        setup.settings.adapt == "none"
        and setup.settings.scheme == "newton"
        and parameters.bound is None
        and not problem.data.have_further_terms
        and (is_additive(problem) or problem.data.sigma.linear_factors is not None)
        and setup.base_mesh.comm.size == 1
    )


@dataclass(frozen=True, kw_only=True)
class NoiseColumns:
    """The noise indicators of some steps, and ∫ ‖σ - σ_h‖² dt after each."""

    columns: dict[str, np.ndarray]
    error_integrals: np.ndarray  # a row of `SquaredNorms` for each step


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Some steps to come, with what is the same on every path."""

    times: np.ndarray  # that of the start, and the end of each step
    lengths: np.ndarray
    # For additive noise: σ_h in each step, and the indicators.
    modes: list[DiscreteModes]
    noise: NoiseColumns | None

    @property
    def ends(self) -> np.ndarray:
        return self.times[1:]

    @classmethod
    def ahead_of(
        cls, start: StepStart, setup: SolverSetup, grid: TimeGrid, *, stop: float, is_single: bool
    ) -> "Stretch":
        """It goes no further than the time `stop`, and the limit on the steps."""
        state = start.state
        affordable = 1 if is_single else max(_MOST_CELL_STEPS // cost_of_step(start), 1)
        most_steps = min(affordable, _MOST_STEPS, setup.settings.max_steps - state.step)
        times = [state.t]
        lengths: list[float] = []
        while times[-1] < stop and len(lengths) < most_steps:
            t, tau = grid.end_of_step(times[-1], state.dt_next, latest=math.inf)
            times.append(t)
            lengths.append(tau)

        modes: list[DiscreteModes] = []
        noise = None
        if is_additive(setup.problem):
            modes, noise = _additive_noise(start, setup, starts=times[:-1], lengths=lengths)
        return cls(times=np.array(times), lengths=np.array(lengths), modes=modes, noise=noise)


def cost_of_step(start: StepStart) -> int:
    """In cells. A σ that changes with time is kept for each step, and counts with all its modes."""
    sigma = start.noise.modes.modes
    return start.fields.mesh.total_cells * (sigma.count if "t" in sigma.variables else 1)


def _additive_noise(
    start: StepStart, setup: SolverSetup, *, starts: list[float], lengths: list[float]
) -> tuple[list[DiscreteModes], NoiseColumns]:
    fields = start.fields
    w = start.state.w  # on which σ does not depend, as little as on X
    frozen = start.noise
    integral = start.state.noise_error_integral

    def arguments_in_step() -> list[FieldArguments]:
        times = [frozen.modes.t, *(t + share * tau for share in GAUSS_SHARES)]
        return [FieldArguments(mesh=fields.mesh, x=fields.x, t=time, w=w) for time in times]

    modes: list[DiscreteModes] = []
    rows = []
    integrals = []
    for t, tau in zip(starts, lengths, strict=True):
        if modes and frozen.modes.modes.variables:
            just_after = setup.data_times.just_after(t)
            frozen = setup.noise.freeze(fine=fields, fields=fields, t=just_after, w=w)
        row, integral = noise_indicators(
            error_integral=integral,
            at_start=frozen.norms,
            over_step=frozen.over_step(arguments_in_step, start=t, tau=tau),
            tau=tau,
        )
        modes.append(frozen.modes)
        rows.append(row)
        integrals.append(integral)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return modes, NoiseColumns(columns=columns, error_integrals=np.array(integrals))


@dataclass(frozen=True, kw_only=True)
class TakenSteps:
    """The first steps of a stretch, or all."""

    # These have a row for each step.
    nonlinear_its: np.ndarray
    linear_its: np.ndarray
    sums: IndicatorSums
    noise: NoiseColumns  # which may go on beyond them

    # And these belong to the last.
    w: np.ndarray
    x: np.ndarray
    drift_rate: np.ndarray
    noise_sum: np.ndarray
    dual: np.ndarray
    cell_residuals: np.ndarray  # of `MeshIntegrals`
    cell_jumps: np.ndarray


def sums_of_steps(table: np.ndarray, flux_errors: Sequence[float]) -> IndicatorSums:
    """From a row of the `MeshIntegrals` for each step. A mesh that stays loses nothing."""
    return IndicatorSums._make([*table.T, np.array(flux_errors), np.zeros(len(table))])


def take_stretch(
    stretch: Stretch,
    start: StepStart,
    *,
    solver: MeshSolver,
    coefficients: Coefficients,
    path: BrownianPath,
    between_steps: Callable[[], object] | None,
) -> TakenSteps | None:
    """For additive noise. It ends before a solve that fails, with None if that is the first."""
    assert stretch.noise is not None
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
    integrals = start.discretisation.integrals()
    lengths = stretch.lengths.tolist()
    iterations = []
    sums = []
    flux_errors = []
    with event("Solve"), suppress(StepFailure):
        for tau, modes, increment in zip(lengths, stretch.modes, increments, strict=True):
            noise[:] = modes.combined(increment, fields.mesh)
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
        sums=sums_of_steps(np.array(sums), flux_errors),
        noise=stretch.noise,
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
    count = len(taken.nonlinear_its)
    lengths = stretch.lengths[:count]
    columns = step_row(
        step=np.arange(state.step + 1, state.step + 1 + count),
        t=stretch.ends[:count],
        tau=lengths,
        vertices=np.full(count, mesh.total_vertices),
        cells=np.full(count, mesh.total_cells),
        nonlinear_its=taken.nonlinear_its,
        linear_its=taken.linear_its,
        rejections=np.zeros(count, int),
        indicators=taken.sums.columns(coefficients, tau=lengths, root=np.sqrt),
        noise={name: column[:count] for name, column in taken.noise.columns.items()},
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
        noise_error_integral=SquaredNorms(*taken.noise.error_integrals[count - 1].tolist()),
        theorem_sums=state.theorem_sums.after_all(columns),
    )
    return after, columns
