"""One try at a step: its solve, and all that is measured of it."""

from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..estimate.bound import ErrorBound, Rates
from ..estimate.dual_field import Search
from ..estimate.gap import DualityGap, GapNoise, measure_gap
from ..estimate.indicators import measure_indicators
from ..estimate.noise import GAUSS_SHARES, StepNorms
from ..estimate.noise_bounds import StepBounds
from ..fem.fields import FieldArguments
from ..fem.transfer import OldSolution
from ..model.coefficients import Coefficients, decay_integral
from ..model.noise.brownian import BrownianPath, values_at
from ..model.times import inside_of_step
from ..solver.step import StepSolver
from .discretisation import Discretisation
from .frozen_noise import FrozenNoise
from .mesh_fields import MeshFields
from .parameters import ControlParameters
from .state import PathState
from .step_forms import StepForm, exponential_step, implicit_step, multiplicative_step
from .terms_in_bound import TermsInBound

# The least weight of G against ‖ρ‖² in the search for q, times the decay time. With a smaller
# one the search would neglect G, which the next steps then pay for.
_LEAST_GAP_WEIGHT = 0.1


@dataclass(slots=True, kw_only=True)
class StepStart:
    """The last state on the mesh of the coming step. Tries of different lengths share it."""

    state: PathState
    discretisation: Discretisation
    fields: MeshFields
    old: OldSolution
    noise: FrozenNoise


class TrialStep:
    """A step from `start` to the time `t`, which the controller may still reject."""

    def __init__(
        self,
        start: StepStart,
        *,
        t: float,
        tau: float,
        path: BrownianPath,
        solver: StepSolver,
        coefficients: Coefficients,
        parameters: ControlParameters,
        data_method: str,
        steers_by_fidelity: bool,
        expected_bound: float | None,
    ) -> None:
        """Solve and estimate. Collective. Raises `StepFailure` if the solver does not converge."""
        self.start = start
        self.mesh = start.discretisation.mesh
        self.t = t
        self.tau = tau
        self._path = path
        self._coefficients = coefficients
        self._parameters = parameters

        # Data that jump at `t` count with the values that they have had in the step.
        self._times = inside_of_step(start.state.t, t)
        self.datum = start.discretisation.datum_at(self._times[1], method=data_method)
        with event("Noise"):
            self.w = path(t)
            self._increment = self.w - start.state.w
            self._paper_noise = start.noise.modes.combined(self._increment, self.mesh)
            self.form = self._choose_form()
        equation = self.form.equation
        if (terms := start.discretisation.terms) is not None:
            with event("Data"):
                equation.terms = terms.at(self._times[1], g=self.datum.values, xi=self.datum.xi)
        self.solution = solver.solve(
            equation, drift_rate=start.fields.drift_rate, dual=start.fields.dual
        )
        self.drift = self.solution.x - start.old.projection
        self.drift -= equation.noise

        self.indicators = measure_indicators(
            equation,
            self.solution,
            start.discretisation.integrals(),
            coefficients=coefficients,
            steer_by_fidelity=steers_by_fidelity,
        )
        self.step_norms = self._measure_noise()

        self.gap: DualityGap | None = None
        self.bound: ErrorBound | None = None
        self.bound_cells: np.ndarray | None = None
        self.noise_bounds = StepBounds()
        self._terms_in_bound: TermsInBound | None = None
        if (bound_before := start.state.bound) is not None:
            if equation.terms is not None:
                self._terms_in_bound = TermsInBound(
                    start.discretisation,
                    equation,
                    before=start.fields.x,
                    after=self.solution.x,
                    lam=coefficients.lam,
                    times=self._times,
                    tau=tau,
                )
            self.noise_bounds = self._bound_noise()
            self.gap = self._measure_gap(bound_before)
            self.bound = self._bound_after(bound_before, self.gap)
            self.bound_cells = self._parts_of_bound(self.gap, expected_bound or self.bound.value)

    @property
    def sampled_terms(self) -> set[str]:
        """The names of the further terms of which the bound knows only values at points."""
        return set() if self._terms_in_bound is None else self._terms_in_bound.sampled_fields

    def _choose_form(self) -> StepForm:
        start = self.start
        g = self.datum.values
        factors = start.noise.modes.modes.linear_factors
        is_exponential = self._parameters.is_exponential
        if is_exponential and factors is not None:
            return multiplicative_step(
                self._coefficients,
                start.old,
                g=g,
                factors=factors,
                increment=self._increment,
                tau=self.tau,
            )
        form = exponential_step if is_exponential else implicit_step
        return form(self._coefficients, start.old, g=g, noise=self._paper_noise, tau=self.tau)

    def _arguments_in_step(self) -> list[FieldArguments]:
        """t, W and X at the start and at the Gauss points. The drift is taken to be constant."""
        start = self.start
        modes = start.noise.modes
        old = start.old.projection
        drift = self.solution.x - old - self._paper_noise
        times = [start.state.t + share * self.tau for share in GAUSS_SHARES]
        path_values = values_at(self._path, np.array(times))
        # At a jump of σ, the step begins with the value that follows it.
        arguments = [FieldArguments(mesh=self.mesh, x=old, t=modes.t, w=start.state.w)]
        for share, t, w in zip(GAUSS_SHARES, times, path_values, strict=True):
            x = old + share * drift + modes.combined(w - start.state.w, self.mesh)
            arguments.append(FieldArguments(mesh=self.mesh, x=x, t=t, w=w))
        return arguments

    @event("Noise")
    def _measure_noise(self) -> StepNorms:
        start = self.start
        return start.noise.over_step(self._arguments_in_step, start=start.state.t, tau=self.tau)

    @event("Noise")
    def _bound_noise(self) -> StepBounds:
        noise = self.start.noise
        if noise.bounds is not None:
            return noise.bounds.during(
                self.mesh, start=self.start.state.t, end=self.t, increment=self._increment
            )
        if self.form.clock_step is not None:
            return StepBounds()
        # A bound that only steers takes σ for additive, and for exact.
        return StepBounds(discrete_size=noise.norms.size.function**0.5)

    def _measure_gap(self, bound_before: ErrorBound) -> DualityGap:
        start = self.start
        datum = self.datum
        assert datum.fit is not None
        memory = self._parameters.memory(self.t)
        search = Search(
            gap_weight=max(min(bound_before.gap_weight, 1 / self.tau), _LEAST_GAP_WEIGHT / memory),
            guess=start.fields.dual_guess,
            # The bridge's gap lasts from step to step. That of the flow may vanish at once.
            other_gaps=bound_before.step_gap if self._path.modes else 0.0,
        )
        noise = self._gap_noise()
        forcing = None
        if (terms := self._terms_in_bound) is not None:
            forcing = terms.prepare(search, datum, misfits=() if noise is None else noise.misfits)
        return measure_gap(
            start.discretisation.dual_space(),
            self.form.equation,
            self.solution,
            self.form.compared,
            drift=self.drift,
            g_fit=datum.fit,
            xi=datum.xi,
            noise=noise,
            search=search,
            regularised=self._parameters.bound == "regularised",
            forcing=forcing,
        )

    def _gap_noise(self) -> GapNoise | None:
        if self._path.modes == 0 or self.form.clock_step is not None:
            return None
        noise = self.start.noise
        # The first steps are short, and the mesh is to suit those that follow.
        usual_tau = max(self.tau, self._parameters.dt_min)
        return GapNoise(
            mode_count=self._path.modes,
            squared_gradients=noise.modes.squared_gradients(self.mesh),
            misfits=self.noise_bounds.on_cells,
            cell_errors=noise.cell_errors,
            error_rate=0.0 if noise.bounds is None else 1 / usual_tau,
        )

    def _bound_after(self, before: ErrorBound, gap: DualityGap) -> ErrorBound:
        if self.form.clock_step is not None:
            return before.after_clock_step(gap.integrals, self.form.clock_step)
        rates = Rates(lam=self._coefficients.lam)
        boundary = None
        if (terms := self._terms_in_bound) is not None:
            rates = terms.rates
            boundary = terms.boundary_error(before, gap, memory=self._parameters.memory(self.t))
        return before.after(
            gap.integrals, self.noise_bounds, tau=self.tau, rates=rates, boundary=boundary
        )

    def _parts_of_bound(self, gap: DualityGap, bound: float) -> np.ndarray:
        """Each cell's part of the squared final bound, if all steps were like this one.

        The first steps count for less, as they mostly see the data settle on the mesh.
        """
        horizon = self._parameters.horizon(self.t)
        duration = 2 * decay_integral(horizon, rate=2 * self._coefficients.decay_rate)
        effective_duration = (duration * min(3 * self.t, duration)) ** 0.5
        return effective_duration * (gap.cell_gaps + bound * gap.cell_residuals)
