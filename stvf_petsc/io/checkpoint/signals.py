"""Requests to stop, which a job answers between two steps."""

import shlex
import signal
import threading
from pathlib import Path
from types import FrameType
from typing import Any

from ...core.errors import StoppedError

_STOPPING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


class StopRequest:
    """A context in which a signal is only noted, so that the job can save itself before it stops.

    `signal_number` is the last signal that this rank has received, or 0 if there has been none.
    A second Ctrl-C interrupts at once. If the request is not `active`, signals act as usual.
    `folder` is the job's output folder, which the message names.
    """

    sees_every_step = False

    def __init__(self, active: bool, folder: Path) -> None:
        self.signal_number = 0
        self._active = active
        self._folder = folder
        self._previous_handlers: dict[int, Any] = {}

    def __enter__(self) -> "StopRequest":
        # Python lets only the main thread set handlers.
        if self._active and threading.current_thread() is threading.main_thread():
            for number in _STOPPING_SIGNALS:
                self._previous_handlers[number] = signal.signal(number, self._note_signal)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous_handlers.items():
            # None stands for a handler that was set outside Python, and cannot be put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def __call__(self, state: object) -> None:
        """As a monitor, abandon the path after a signal. A resumed ensemble solves it again."""
        if self.signal_number:
            raise self.error(self.signal_number)

    def error(self, signal_number: int, where: str = "") -> StoppedError:
        """The error to raise once the job is saved. `where` is text such as " at t = 0.1"."""
        name = signal.Signals(signal_number).name
        return StoppedError(
            f"{name} stopped the job{where}, and it is saved. "
            f"To go on: stvf resume {shlex.quote(str(self._folder))}"
        )

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and self.signal_number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal_number = number
