"""The time loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import perf_counter

from .. import events
from ..noise.brownian import BrownianPath
from ..parallel import Comm, collective, warn
from .flow import Flow
from .state import State
from .stepper import Stepper

Monitor = Callable[[State], object]


@dataclass
class Record:
    """What a run has produced so far. It is of use after a failure too."""

    comm: Comm
    petsc_options: dict[str, str] = field(default_factory=dict)  # those that the user gave
    rows: list[dict[str, float]] = field(default_factory=list)
    extras: dict[str, float] = field(default_factory=dict)  # known at the end alone
    warnings: list[str] = field(default_factory=list)
    _started: float = field(default_factory=perf_counter)
    _before: dict[str, float] = field(default_factory=events.seconds.copy)

    def notify(self, message: str) -> None:
        """Warn, once for each message."""
        if message not in self.warnings:
            self.warnings.append(message)
            warn(self.comm, message)

    def timings(self) -> dict[str, float]:
        """This rank's seconds so far, in all and by phase."""
        phases = {name.lower(): events.seconds[name] - self._before[name] for name in events.PHASES}
        return {"total": perf_counter() - self._started, **phases}


def run_path(
    flow: Flow, sample: int, path: BrownianPath, monitors: Sequence[Monitor], record: Record
) -> State:
    """Go from t = 0 to the end time, show each state to the monitors, and return the last."""
    stepper = Stepper(flow, sample, path, record.notify)
    try:
        state = stepper.first()
        while True:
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
