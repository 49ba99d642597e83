"""The monitor that fills a run's output folder."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from ..driver.loop import Record
from ..driver.state import State
from ..errors import StvfError
from ..parallel import collective
from ..problem import Problem
from ..result import columns
from ..settings import Settings
from .folder import Folder, writing
from .frames import write_frame


class Output:
    """Nothing is written, or removed, until the first step has succeeded.

    As a context, it records in summary.json how the run ended.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        record: Record,
        summary: Callable[[str], dict[str, Any]],
    ) -> None:
        self._problem, self._settings = problem, settings
        self._record, self._summary = record, summary
        self._path = Path(settings.output or "")
        self._folder: Folder | None = None
        self._claimed, self._frames_due = False, 0
        with collective(record.comm):
            if record.comm.rank == 0:
                self._folder = Folder(str(self._path), settings.overwrite)

    def __enter__(self) -> "Output":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            with collective(self._record.comm):
                self._write_summary("finished")
        elif self._claimed:
            with suppress(StvfError):  # the first failure is the one to report
                status = "failed" if isinstance(error, Exception) else "interrupted"
                self._write_summary(status, message=str(error))

    def __call__(self, state: State) -> None:
        if state.step == 0:
            self._initial = state
            return
        with collective(state.comm):
            if self._folder is not None:
                if state.step == 1:
                    self._folder.claim()
                    self._claimed = True
                    self._write_summary("running")
                self._folder.append_row("history.csv", state.row)
        for frame in (self._initial, state) if state.step == 1 else (state,):
            if self._is_frame(frame):
                write_frame(self._path, frame)
        if state.t >= state.t_end and self._settings.picture:
            from .overview import draw_overview

            history = columns(self._record.rows)
            figure = draw_overview(self._problem, self._initial, state, history)
            if figure is not None:
                with writing(self._path):
                    figure.savefig(self._path / "overview.png")

    def _is_frame(self, state: State) -> bool:
        settings, before = self._settings, self._frames_due
        if settings.frame_every:
            return state.step % settings.frame_every == 0 or self._is_stop(state)
        self._frames_due = int(state.t / state.t_end * settings.frames + 1e-9) + 1
        return settings.frames > 0 and (self._frames_due > before or self._is_stop(state))

    def _is_stop(self, state: State) -> bool:
        return state.t in (*self._settings.times, state.t_end)

    def _write_summary(self, status: str, **more: str) -> None:
        if self._folder is not None:
            self._folder.write_json("summary.json", self._summary(status) | more)
