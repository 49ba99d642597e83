"""One pass over a path, step by step: adapt the mesh, try the step, accept it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.errors import SolverError
from ..core.events import event
from ..estimate.bound import ErrorBound
from ..estimate.noise import NO_NORMS, noise_indicators
from ..estimate.theorem import TheoremSums
from ..fem.transfer import OldSolution, Remainder
from ..mesh.local import LocalMesh
from ..model.noise.brownian import BrownianPath
from ..model.terms import MeshTerms
from ..solver.step import StepFailure
from .control.choice import make_controller
from .control.given_marks import with_given_marks
from .discretisation import Datum, Discretisation, datum_noise, discretise_datum
from .fixed_steps import has_plain_steps
from .forecast import Forecast
from .history import step_row
from .initial import InitialValue, initial_value
from .marks import MarkSheet
from .mesh_fields import MeshFields
from .parameters import ControlParameters
from .remesh import Remesher
from .setup import SolverSetup
from .shared_start import FirstMesh, SharedStart
from .skipper import Skipper
from .state import PathState, State
from .trial import StepStart, TrialStep


class TimeStepper:
    """Takes the steps of one pass. Every call is collective. Destroy it after use."""

    def __init__(
        self,
        setup: SolverSetup,
        parameters: ControlParameters,
        *,
        sample: int,
        path: BrownianPath,
        warn: Callable[[str], None],
        warn_of_limit: Callable[[str], None],
        forecast: Forecast,
        resumed: PathState | None = None,
        shared: SharedStart | None = None,
        shows_every_step: bool = True,
    ) -> None:
        self._setup = setup
        self._settings = setup.settings
        self._parameters = parameters
        self._coefficients = replace(setup.problem.coefficients, eps=parameters.eps)
        self._sample = sample
        self._path = path
        self._warn = warn
        self._forecast = forecast
        self._resumed = resumed
        self._controller = make_controller(
            parameters, setup.settings, problem=setup.problem, path=path
        )
        grid = self._controller.grid
        self._grid = replace(grid, times=setup.data_times.added_to(grid.times))
        self._shared = shared if parameters.plan is None else None  # a plan depends on the path
        earlier = resumed if self._shared is None else self._shared.first_mesh
        self._remesher = Remesher(
            setup.base_mesh.dim,
            setup.settings,
            warn=warn_of_limit,
            limit_reached=earlier is not None and earlier.mesh_limit_reached,
        )
        self._discretisation: Discretisation | None = None
        self._first_failure: str | None = None
        self._skipper = None
        if has_plain_steps(setup, parameters):
            self._skipper = Skipper(
                setup,
                self._grid,
                coefficients=self._coefficients,
                path=path,
                shared=self._shared,
                shows_every_step=shows_every_step,
            )

    def destroy(self) -> None:
        first_mesh = None if self._shared is None else self._shared.first_mesh
        is_shared = first_mesh is not None and first_mesh.discretisation is self._discretisation
        if self._discretisation is not None and not is_shared:
            self._setup.solver.detach()
            self._discretisation.destroy()
        self._discretisation = None

    def begin(self) -> PathState:
        """The initial state, or the one that is resumed."""
        state = self._initial_state() if self._resumed is None else self._restore(self._resumed)
        self._resumed = None  # its arrays are not to outlive the next step
        return state

    def view(self, state: PathState) -> State:
        """The latest state, for the monitors."""
        assert self._discretisation is not None
        return State(
            path_state=state,
            t_end=self._parameters.t_end,
            xi=self._discretisation.datum.xi,
            space=self._discretisation.space,
            mark_sheet=MarkSheet(state.fields.mesh, mesh_adapts=self._settings.adapts_space),
        )

    def advance(self, state: PathState, *, marks: np.ndarray | None = None) -> PathState:
        """Adapt the mesh, also by the monitors' `marks`, and take a step.

        A step that is repeated meets the same Brownian path.
        """
        self._check_step_limit(state)
        controller = self._controller
        fine, start = self._adapted_start(state, marks)
        dt = state.dt_next
        rejected_ends = state.rejected_ends
        rejections = 0
        while True:
            latest = min(rejected_ends, default=math.inf)
            t, tau = self._grid.end_of_step(state.t, dt, latest=latest)
            try:
                step = self._try(start, t=t, tau=tau)
            except StepFailure as failure:
                dt = controller.shortened_dt(state.t, tau, failure=str(failure))
                rejected_ends = (t, *rejected_ends)
                self._first_failure = self._first_failure or str(failure)
            else:
                if controller.must_shorten(step):
                    dt = controller.shortened_dt(state.t, tau)
                    rejected_ends = (t, *rejected_ends)
                elif not controller.must_refine(step):
                    break
                elif start.old.remainder is not None:  # first try it without the coarsening
                    start = self._start(state, fine=fine, fields=fine)
                else:
                    finer = self._refined(start.fields.marked_by(controller.cell_excess(step)))
                    if finer.mesh is step.mesh:  # a limit or the budget binds
                        break
                    fine = finer
                    start = self._start(state, fine=fine, fields=fine)
                del step  # its arrays are not to outlast the next try
            rejections += 1
        if self._first_failure:
            self._warn(
                f"a solve failed ({self._first_failure}). Such steps are halved and repeated"
            )
        return self._accepted(step, dt=dt, rejected_ends=rejected_ends, rejections=rejections)

    def skip_ahead(
        self, state: PathState, *, between_steps: Callable[[], object] | None
    ) -> tuple[PathState, dict[str, np.ndarray]] | None:
        """Take a stretch of fixed steps if there is one, and return it as `state_after` does.

        It passes over none of the chosen times. No checkpoint can be made of its state.
        """
        is_regular = state.dt_next == self._controller.first_dt and not state.rejected_ends
        if self._skipper is None or not is_regular or not self._skipper.can_go_on(state):
            return None
        self._check_step_limit(state)
        start = self._start(state, fine=state.fields, fields=state.fields)
        return self._skipper.skip(start, between_steps=between_steps)

    def _initial_value(self, w: np.ndarray) -> InitialValue:
        """In an ensemble, this also takes up the first mesh that all paths share."""
        shared = self._shared
        if shared is None or shared.first_mesh is None:
            initial = initial_value(
                self._setup,
                self._parameters,
                self._remesher,
                self._forecast,
                excess_of_x0=partial(self._controller.initial_excess, w=w),
                excess_of_g=partial(self._controller.datum_excess, lam=self._coefficients.lam),
            )
            if shared is None:
                return initial
            mesh = initial.fields.mesh
            datum = self._datum(initial.fields, xi=np.zeros(len(mesh.points)))
            shared.first_mesh = FirstMesh(
                initial=initial,
                discretisation=Discretisation(mesh, datum, self._terms(initial.fields)),
                datum=datum,
                mesh_limit_reached=self._remesher.limit_reached,
            )
        first = shared.first_mesh
        xi = self._xi(first.discretisation.mesh)
        self._discretisation = first.discretisation
        self._discretisation.set_datum(replace(first.datum, values=first.datum.values + xi, xi=xi))
        self._setup.solver.forget_steps()
        return first.initial

    def _initial_state(self) -> PathState:
        w = self._path(0.0)
        initial = self._initial_value(w)
        fields = initial.fields
        datum = self._discretisation_for(fields).datum
        zeros = np.zeros(len(fields.mesh.cells))
        cell_values = {"eta_space_1": zeros, "eta_space_2": zeros}
        bound = None
        if self._parameters.bound:
            is_linear = self._setup.problem.data.sigma.linear_factors is not None
            has_clock = is_linear and self._parameters.is_exponential
            bound = ErrorBound.initial(initial.error_bound, has_clock=has_clock)
            cell_values["gap"] = zeros
        return PathState(
            step=0,
            t=0.0,
            w=w,
            row={},
            fields=replace(fields, g_fit=datum.fit),
            g=datum.values,
            cell_values=cell_values,
            dt_next=self._controller.first_dt,
            rejected_ends=(),
            noise_error_integral=NO_NORMS,
            theorem_sums=TheoremSums(initial=initial.squared_error),
            bound=bound,
            sampled_fields=frozenset(["x0"] if initial.rests_on_sampling else []),
            mesh_limit_reached=self._remesher.limit_reached,
        )

    def _restore(self, state: PathState) -> PathState:
        mesh = state.fields.mesh
        # Found anew, the datum could differ in its last bits.
        datum = Datum(
            values=state.g,
            xi=self._xi(mesh),
            squared_error=state.row["eta_data"],
            fit=state.fields.g_fit,
        )
        self._discretisation = Discretisation(mesh, datum, self._terms(state.fields))
        self._setup.noise.restore(state.constant_mode_norms)
        self._setup.solver.restore(self._discretisation.space, state.multigrid)
        return state

    def _check_step_limit(self, state: PathState) -> None:
        if state.step >= self._settings.max_steps:
            raise SolverError(
                f"{state.step} steps reached only t = {state.t:g}. "
                "Raise -stvf_max_steps, or the tolerance or -stvf_dt"
            )

    def _adapted_start(
        self, state: PathState, marks: np.ndarray | None
    ) -> tuple[MeshFields, StepStart]:
        """The fields from which to repeat the step on a finer mesh, and the start of the step."""
        fine = fields = state.fields
        lost: Remainder | None = None
        if self._settings.adapts_space:
            adaptation = self._controller.adaptation(state)
            if marks is not None:
                excess, adaptation = with_given_marks(
                    marks, excess=fine.excess, adaptation=adaptation, comm=fine.mesh.comm
                )
                fine = fine.marked_by(excess)
            if adaptation.bisections == 0:
                fine = fields = self._remesher.balanced_as_it_is(fine)
            for _ in range(adaptation.bisections):
                fine = self._remesher.balanced(fine)
                fine = fields = self._refined(fine, keeps_to_budget=adaptation.keeps_to_budget)
                self._leave_for(fine.mesh)
            if adaptation.merges:
                fine = self._remesher.reunited(fine, merges=adaptation.merges)
                fields, lost = self._remesher.coarsened(
                    fine,
                    partial(self._controller.loses_too_much, state=state),
                    least_saving=adaptation.least_saving,
                    merges=adaptation.merges,
                )
        if lost is not None and self._controller.may_refine_and_repeat:
            return fine, self._start(state, fine=fine, fields=fields, lost=lost)
        # σ needs only its X.
        fine = replace(fine, g_fit=None, sigma_fits=(), term_fits={}, dual_guess=None)
        start = self._start(state, fine=fine, fields=fields, lost=lost)
        return start.fields, start

    def _leave_for(self, mesh: LocalMesh) -> None:
        """Free the memory of all that belongs to another mesh."""
        if self._discretisation is not None and self._discretisation.mesh is not mesh:
            self.destroy()

    def _refined(self, fields: MeshFields, *, keeps_to_budget: bool = True) -> MeshFields:
        budget = self._parameters.vertex_budget if keeps_to_budget else math.inf
        return self._remesher.refined(fields, vertex_budget=budget)

    def _start(
        self,
        state: PathState,
        *,
        fine: MeshFields,
        fields: MeshFields,
        lost: Remainder | None = None,
    ) -> StepStart:
        """On the mesh of `fields`, which is that of `fine` unless coarsening has `lost` some X."""
        discretisation = self._discretisation_for(fields)
        t = self._setup.data_times.just_after(state.t)
        noise = self._setup.noise.freeze(fine=fine, fields=fields, t=t, w=state.w)
        terms = discretisation.terms
        x = fields.x
        if terms is not None and terms.boundary is not None:
            x = terms.boundary.imposed_on(x, t)  # at new vertices, and after a jump of b
        return StepStart(
            state=state,
            discretisation=discretisation,
            fields=replace(
                fields,
                g_fit=discretisation.datum.fit,
                sigma_fits=noise.fits,
                term_fits={} if terms is None else terms.fits,
            ),
            old=OldSolution(discretisation.space, x, lost),
            noise=noise,
        )

    def _discretisation_for(self, fields: MeshFields) -> Discretisation:
        mesh = fields.mesh
        self._leave_for(mesh)
        if self._discretisation is None:
            self._setup.solver.detach()
            datum = self._datum(fields, xi=self._xi(mesh))
            self._discretisation = Discretisation(mesh, datum, self._terms(fields))
        return self._discretisation

    def _terms(self, fields: MeshFields) -> MeshTerms | None:
        data = self._setup.problem.data
        if not data.have_further_terms:
            return None
        with event("Data"):
            return MeshTerms(data, fields.mesh, known_fits=fields.term_fits)

    @event("Data")
    def _datum(self, fields: MeshFields, *, xi: np.ndarray) -> Datum:
        datum = discretise_datum(
            self._setup.problem.data.first_g,
            fields.mesh,
            method=self._settings.data,
            xi=xi,
            known_fit=fields.g_fit,
            is_for_bound=self._parameters.bound is not None,
        )
        if self._parameters.bound or self._settings.adapts_space:
            return datum
        return replace(datum, fit=None)

    def _xi(self, mesh: LocalMesh) -> np.ndarray:
        amplitude = self._setup.problem.g_noise
        return datum_noise(mesh, amplitude=amplitude, seed=self._settings.seed, sample=self._sample)

    def _try(self, start: StepStart, *, t: float, tau: float) -> TrialStep:
        return TrialStep(
            start,
            t=t,
            tau=tau,
            path=self._path,
            solver=self._setup.solver,
            coefficients=self._coefficients,
            parameters=self._parameters,
            data_method=self._settings.data,
            steers_by_fidelity=self._controller.steers_by_fidelity,
            expected_bound=self._controller.expected_bound,
        )

    def _sampled_fields(self, step: TrialStep) -> set[str]:
        """The names of the fields of which this step's bound knows only values at points."""
        if step.bound is None:
            return set()
        data = self._setup.problem.data
        names = set(step.noise_bounds.sampled_fields) | step.sampled_terms
        g_fit = step.datum.fit
        assert g_fit is not None
        if self._coefficients.lam > 0 and g_fit.rests_on_sampling(step.mesh):
            names.add(data.g.name)
        return names

    def _accepted(
        self, step: TrialStep, *, dt: float, rejected_ends: tuple[float, ...], rejections: int
    ) -> PathState:
        start = step.start
        before = start.state
        datum = step.datum
        noise_columns, noise_error_integral = noise_indicators(
            error_integral=before.noise_error_integral,
            at_start=start.noise.norms,
            over_step=step.step_norms,
            tau=step.tau,
        )
        row = step_row(
            step=before.step + 1,
            t=step.t,
            tau=step.tau,
            vertices=step.mesh.total_vertices,
            cells=step.mesh.total_cells,
            nonlinear_its=step.solution.nonlinear_its,
            linear_its=step.solution.linear_its,
            rejections=rejections,
            indicators=step.indicators.columns,
            noise=noise_columns,
            squared_data_error=datum.squared_error,
        )
        if step.bound is not None and self._parameters.bound_holds:
            row |= step.bound.columns()

        cell_values = {
            "eta_space_1": step.indicators.cell_residuals,
            "eta_space_2": step.indicators.cell_jumps,
        }
        if step.bound_cells is not None:
            cell_values["gap"] = step.bound_cells

        fields = MeshFields(
            mesh=step.mesh,
            x=step.solution.x,
            drift_rate=step.drift * (1 / step.form.equation.tau),
            dual=step.solution.dual,
            excess=self._controller.cell_excess(step),
            noise_sum=start.fields.noise_sum + step.form.noise,
            g_fit=start.fields.g_fit,
            sigma_fits=start.noise.fits,
            term_fits=start.fields.term_fits,
            dual_guess=None if step.gap is None else step.gap.next_guess,
        )
        return PathState(
            step=before.step + 1,
            t=step.t,
            w=step.w,
            row=row,
            fields=fields,
            g=datum.values,
            cell_values=cell_values,
            dt_next=self._controller.next_dt(step, dt),
            rejected_ends=tuple(t for t in rejected_ends if t > step.t),
            noise_error_integral=noise_error_integral,
            theorem_sums=before.theorem_sums.after(row),
            bound=step.bound,
            sampled_fields=before.sampled_fields | self._sampled_fields(step),
            mesh_limit_reached=self._remesher.limit_reached,
            constant_mode_norms=self._setup.noise.constant_norms,
            multigrid=self._setup.solver.saved_state(),
        )
