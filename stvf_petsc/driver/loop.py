"""The time loop, and its repetition until a wanted accuracy is reached."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import perf_counter

from .. import events
from ..errors import InputError
from ..noise.brownian import BrownianPath
from ..parallel import Comm, collective, warn
from .flow import Flow
from .plan import Plan, tightened, why_no_bound
from .state import State
from .stepper import Stepper

Monitor = Callable[[State], object]
MOST_PASSES = 8
_PROGRESS = 0.98  # a pass must bring the bound below this share of the last


@dataclass
class Record:
    """What a run has produced so far. It is of use after a failure too."""

    comm: Comm
    quiet: bool = False  # keep the warnings, but do not show them
    plan: Plan | None = None
    passes: int = 0
    state: State | None = None
    rows: list[dict[str, float]] = field(default_factory=list)
    extras: dict[str, float] = field(default_factory=dict)  # known at the end alone
    warnings: list[str] = field(default_factory=list)
    shortfall: str | None = None  # why the wanted accuracy was not reached
    _started: float = field(default_factory=perf_counter)
    _before: dict[str, float] = field(default_factory=events.seconds.copy)

    def notify(self, message: str) -> None:
        """Warn, once for each message. Collective."""
        if message not in self.warnings:
            self.warnings.append(message)
            if not self.quiet:
                warn(self.comm, message)

    def timings(self) -> dict[str, float]:
        """This rank's seconds so far, in all and by phase."""
        phases = {name.lower(): events.seconds[name] - self._before[name] for name in events.PHASES}
        return {"total": perf_counter() - self._started, **phases}


def run_path(
    flow: Flow, sample: int, path: BrownianPath, monitors: Sequence[Monitor], record: Record
) -> State:
    """Solve one path, and return its last state. The monitors see step 0 again in each pass."""
    _check(flow, path, record)
    plan, before = flow.plan, float("inf")
    while True:
        stepper = Stepper(flow, plan, sample, path, record.notify)
        state = _one_pass(stepper, plan, monitors, record)
        bound = state.ledger.bound
        if plan.target is None or bound is None or bound.value <= plan.target:
            break
        # A pass takes the shortest steps that help, so no other can lower the noise's share.
        hopeless = bound.columns()["bound_noise"] > plan.target or bound.value > _PROGRESS * before
        if stepper.limited or hopeless or record.passes == MOST_PASSES:
            cause = "Raise the limit in the warning" if stepper.limited else bound.advice()
            record.shortfall = (
                f"the error bound reached {bound.value:.3g}, and not -stvf_tol {plan.target:g}. "
                f"{cause}"
            )
            break
        seen = tuple(row["t"] for row in record.rows) if path.modes else ()
        plan, before = tightened(plan, bound, seen), bound.value
    if flow.problem.data.exact is not None:
        record.extras["l2_error"] = state.distance(flow.problem.data.exact)
    return state


def _one_pass(stepper: Stepper, plan: Plan, monitors: Sequence[Monitor], record: Record) -> State:
    record.plan, record.passes, record.rows = plan, record.passes + 1, []
    try:
        state = stepper.first()
        while True:
            record.state = state
            with events.event("Monitors"):
                for monitor in monitors:
                    with collective(record.comm):
                        monitor(state)
            if state.t >= state.t_end:
                return state
            state = stepper.advance(state)
            record.rows.append(state.row)
    finally:
        stepper.destroy()


def _check(flow: Flow, path: BrownianPath, record: Record) -> None:
    problem = flow.problem
    if path.modes != problem.data.sigma.count or path.end < problem.t_end:
        raise InputError(
            f"the path has {path.modes} modes up to t = {path.end:g}, but the problem has "
            f"{problem.data.sigma.count} up to {problem.t_end:g}. Give a path that covers it"
        )
    if problem.lam == 0 and (problem.data.g.constant != 0 or problem.g_noise):
        record.notify("g has no effect while λ is 0. Set -stvf_lambda (lam= in Python)")
    settings = flow.settings
    for name in settings.without_effect():
        record.notify(f"-stvf_{name} has no effect with -stvf_adapt {settings.adapt}")
    if late := [t for t in settings.times if t > problem.t_end]:
        record.notify(f"-stvf_times {late[0]:g} is after the end time. Raise -stvf_t_end")
    if settings.bound and (obstacle := why_no_bound(problem)):
        record.notify(f"{obstacle}. No error_bound is given")
