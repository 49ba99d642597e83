"""The time loop, and its repetition until a wanted error is reached."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.errors import InputError
from ..core.events import event
from ..core.parallel import collective, warn
from ..estimate.theorem import Estimate
from ..model.exact import exact_on_path
from ..model.noise.brownian import BrownianPath
from .advice import Advice, closing_advice
from .checks import unresolved_on_adapted_mesh
from .forecast import Forecast
from .history import History
from .parameters import ControlParameters
from .planning import FinishedPass, work_of
from .setup import SolverSetup
from .shared_start import SharedStart
from .state import PathState, State
from .steady import SettlingTest
from .stepper import TimeStepper

# One whose attribute `sees_every_step` is False is content with step 0, the steps that end at the
# chosen times, and some in between.
Monitor = Callable[[State], object]


@dataclass(frozen=True, kw_only=True)
class Restart:
    """From where a run goes on. The defaults are those of a new run."""

    state: PathState | None = None  # None at the start of a pass
    history: History = field(default_factory=History)
    finished_passes: int = 0
    may_repeat: bool = True  # whether a further pass is allowed
    warnings: tuple[str, ...] = ()


class PathRun:
    """Solves one path, in several passes if `-stvf_tol` needs them.

    Its attributes say how far it has got, also after a failure. All calls are collective.
    """

    def __init__(
        self,
        setup: SolverSetup,
        *,
        sample: int,
        path: BrownianPath,
        restart: Restart | None = None,
        quiet: bool = False,
        forecast: Forecast | None = None,
        shared: SharedStart | None = None,
        report: Callable[[str], None] | None = None,
        between_steps: Callable[[], object] | None = None,
    ) -> None:
        """If it is `quiet`, it keeps its warnings and does not show them.

        The paths of an ensemble share a `forecast` and their start. `report` is told what each
        pilot forecasts. `between_steps` is called after every step, and must not fail.
        """
        restart = restart or Restart()
        self._setup = setup
        self._sample = sample
        self._path = path
        self._quiet = quiet
        self._report = report
        self._shared = shared
        self._between_steps = between_steps
        self._limits_met: set[str] = set()  # with -stvf_tol, they matter only if that is missed
        self.comm = setup.base_mesh.comm
        self._forecast = forecast or Forecast(self.comm, setup.settings, warn=self._warn)
        self.parameters = setup.parameters
        self.state = restart.state
        self.history = restart.history
        self.finished_passes = restart.finished_passes
        self.next_parameters: ControlParameters | None = (
            None  # at the end of a pass, if any follows
        )
        self.may_repeat = restart.may_repeat
        self.warnings = list(restart.warnings)
        self.l2_error: float | None = None  # at the end, if the problem has an exact solution
        self.shortfall: str | None = None  # why the wanted error or steady state was not reached

    @property
    def final_row(self) -> dict[str, float]:
        """The last line of the history, and the true error if it is known."""
        row = self.history[-1]
        if self.l2_error is not None:
            row["l2_error"] = self.l2_error
        return row

    @property
    def work(self) -> float:
        """The cell-steps of all passes so far."""
        plan = self.parameters.plan
        return work_of(self.history.columns()) + (0 if plan is None else plan.earlier_work)

    def estimate(self) -> Estimate:
        """The theorem's, at the time reached. This is not collective."""
        assert self.state is not None
        problem = self._setup.problem
        coefficients = replace(problem.coefficients, eps=self.parameters.eps)
        sums = self.state.theorem_sums
        return sums.estimate(coefficients, t=self.state.t, volume=problem.mesh.volume)

    def advice(self) -> Advice:
        """How to lower the error at the time reached. This is not collective."""
        assert self.state is not None
        return closing_advice(
            self._setup.problem,
            self._setup.settings,
            self.parameters,
            final=self.state.row,
            history=self.history.columns(),
            estimate=self.estimate(),
            limit_reached=self.state.mesh_limit_reached,
        )

    def solve(self, monitors: Sequence[Monitor]) -> State:
        """Return the last state. The monitors see step 0 again in each pass."""
        self._check_input()
        last = self._solve_pass(monitors)
        while self.next_parameters is not None:
            self._begin_another_pass(self.next_parameters)
            last = self._solve_pass(monitors)
        problem = self._setup.problem
        if problem.data.exact is not None:
            self.l2_error = last.distance(exact_on_path(problem.data.exact, problem.mesh, w=last.w))
        return last

    def _solve_pass(self, monitors: Sequence[Monitor]) -> State:
        stepper = TimeStepper(
            self._setup,
            self.parameters,
            sample=self._sample,
            path=self._path,
            warn=self._warn,
            warn_of_limit=self._warn if self.parameters.tol is None else self._limits_met.add,
            forecast=self._forecast,
            resumed=self.state,
            shared=self._shared,
            shows_every_step=need_every_step(monitors),
        )
        setup = self._setup
        settling = SettlingTest(setup.problem, setup.settings) if setup.settings.steady else None
        try:
            self.state = stepper.begin()
            while True:
                view = stepper.view(self.state)
                is_finished = view.t >= view.t_end
                if settling is not None and settling.may_stop(self.history):
                    view = replace(view, t_end=view.t)
                    is_finished = True
                elif is_finished:
                    self._review_pass(self.state)
                    self._check_spectrum(self.state)
                    if settling is not None and self.next_parameters is None:
                        self.shortfall = self.shortfall or settling.shortfall(self.history)
                self._show(view, monitors)
                marks = view.mark_sheet.close()
                if is_finished:
                    return view
                self.state = self._next_state(stepper, self.state, marks=marks)
                self._forecast.after_step(self.state, self.parameters)
        finally:
            stepper.destroy()

    def _next_state(
        self, stepper: TimeStepper, state: PathState, *, marks: np.ndarray | None
    ) -> PathState:
        """Take a step, or several at once, and add them to the history."""
        taken = stepper.skip_ahead(state, between_steps=self._between_steps)
        if taken is None:
            after = stepper.advance(state, marks=marks)
            self.history.append(after.row)
            if self._between_steps is not None:
                self._between_steps()
            return after
        after, columns = taken
        self.history.extend(columns)
        skipped_time = after.t - after.row["dt"] - state.t
        self._forecast.count_steps(after.step - 1 - state.step, duration=skipped_time)
        return after

    @event("Monitors")
    def _show(self, view: State, monitors: Sequence[Monitor]) -> None:
        for monitor in monitors:
            with collective(self.comm):
                monitor(view)

    def _review_pass(self, state: PathState) -> None:
        """If `-stvf_tol` is missed, plan another pass, or else say why none can help."""
        tol = self.parameters.tol
        if tol is None:
            return
        history = self.history.columns()
        finished = FinishedPass(
            self._setup.problem,
            self._setup.settings,
            self.parameters,
            history,
            limit_reached=state.mesh_limit_reached,
        )
        if finished.meets_tol:
            return
        remedy: str | None
        if not self.may_repeat:
            remedy = "A path that is extended gets no further pass. Start a new job with this end"
        elif finished.has_stalled(passes=self.finished_passes + 1):
            remedy = self.advice().text
        elif (remedy := finished.why_hopeless()) is None:
            seen_times = tuple(history["t"].tolist()) if self._path.modes else ()
            self.next_parameters = finished.next_parameters(seen_times=seen_times)
            if finished.has_measured_powers:
                self._forecast.check_pass(finished.final_forecast, dim=state.fields.mesh.dim)
            if self._report is not None:
                self._report(f"The bound is {finished.size.bound:.2g}. {finished.outlook()}")
            return
        for limit in sorted(self._limits_met):
            self._warn(limit)
        when = "" if finished.worst_time == state.t else f" at t = {finished.worst_time:g}"
        message = (
            f"the error bound reached {finished.size.bound:.3g}{when}, and not -stvf_tol {tol:g}. "
            f"{remedy}"
        )
        if state.row["error_bound"] <= tol:
            self._warn(message)
        else:
            self.shortfall = message

    def _check_spectrum(self, state: PathState) -> None:
        """If σ_h follows the mesh, only the last mesh shows whether it has resolved the modes."""
        follows_mesh = self.parameters.noise_mesh == "current" and self._setup.settings.adapts_space
        norms = self._setup.noise.last_norms
        if follows_mesh and norms is not None and self.next_parameters is None:
            message = unresolved_on_adapted_mesh(self._setup.problem, state, norms)
            if message is not None:
                self._warn(message)

    def _begin_another_pass(self, parameters: ControlParameters) -> None:
        self.parameters = parameters
        self.next_parameters = None
        self.finished_passes += 1
        self.state = None
        self.history = History()

    def _warn(self, message: str) -> None:
        """Each message is given once."""
        if message in self.warnings:
            return
        self.warnings.append(message)
        if not self._quiet:
            warn(self.comm, message)

    def _check_input(self) -> None:
        problem = self._setup.problem
        path = self._path
        if path.modes != problem.data.sigma.count or path.end < problem.t_end:
            raise InputError(
                f"the path has {path.modes} modes up to t = {path.end:g}, but the problem has "
                f"{problem.data.sigma.count} up to {problem.t_end:g}. Give a path that covers it"
            )
        for message in self._setup.warnings:
            self._warn(message)


def need_every_step(monitors: Iterable[Monitor]) -> bool:
    return any(getattr(monitor, "sees_every_step", True) for monitor in monitors)


def as_monitors(given: Monitor | Sequence[Monitor]) -> list[Monitor]:
    """The user's `monitors` argument as a list. A single function will do too."""
    is_several = isinstance(given, Iterable) and not callable(given)
    monitors: list = list(given) if is_several else [given]  # type: ignore[arg-type]
    if not all(callable(monitor) for monitor in monitors):
        raise InputError(f"monitors must be functions of the state, not {given!r}")
    return monitors
