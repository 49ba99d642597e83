"""The phases of a run, as events of `-log_view` and as timings."""

from collections.abc import Callable
from functools import cache, wraps
from time import perf_counter
from typing import ParamSpec, TypeVar

from petsc4py import PETSc

PHASES = ("Adapt", "Rebuild", "Transfer", "Data", "Noise", "Solve", "Estimate", "Bound", "Monitors")
# These happen inside the phases, so their time is counted there too.
_SUBPHASES = ("Plex", "AdaptLabel", "Migrate", "Residual", "Jacobian")

# The wall time that this rank has spent in each event since the program started.
seconds = dict.fromkeys(PHASES + _SUBPHASES, 0.0)

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class event:
    """Count the time of the block, or of the decorated function, towards the event `name`.

    A step has dozens of these, and a generator would cost several times as much.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._start = 0.0

    def __enter__(self) -> None:
        self._start = perf_counter()
        _log_events()[self._name].begin()

    def __exit__(self, *exception: object) -> None:
        _log_events()[self._name].end()
        seconds[self._name] += perf_counter() - self._start

    def __call__(self, function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
        name = self._name

        @wraps(function)
        def timed(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
            log_event = _log_events()[name]
            start = perf_counter()
            log_event.begin()
            try:
                return function(*arguments, **keywords)
            finally:
                log_event.end()
                seconds[name] += perf_counter() - start

        return timed


@cache
def _log_events() -> dict[str, PETSc.LogEvent]:
    """Register all events at once: `-log_view` needs them in the same order on every rank."""
    return {name: PETSc.Log.Event(f"Stvf{name}") for name in seconds}
