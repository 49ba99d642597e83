"""The phases of a run, as events of `-log_view` and as timings."""

from contextlib import ContextDecorator
from functools import cache
from time import perf_counter

from petsc4py import PETSc

PHASES = ("Adapt", "Rebuild", "Transfer", "Data", "Noise", "Solve", "Estimate", "Bound", "Monitors")
# These happen inside the phases, so their time is counted there too.
_SUBPHASES = ("Plex", "AdaptLabel", "Migrate", "Residual", "Jacobian")

# The wall time that this rank has spent in each event since the program started.
seconds = dict.fromkeys(PHASES + _SUBPHASES, 0.0)


class event(ContextDecorator):
    """Count the time of the block, or of the decorated function, towards the event `name`.

    A step has dozens of these, and a generator would cost several times as much.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._starts: list[float] = []  # a decorated function may call itself through a monitor

    def __enter__(self) -> None:
        self._starts.append(perf_counter())
        _log_events()[self._name].begin()

    def __exit__(self, *exception: object) -> None:
        _log_events()[self._name].end()
        seconds[self._name] += perf_counter() - self._starts.pop()


@cache
def _log_events() -> dict[str, PETSc.LogEvent]:
    """Register all events at once: `-log_view` needs them in the same order on every rank."""
    return {name: PETSc.Log.Event(f"Stvf{name}") for name in seconds}
