"""The monitor that fills the output folder of one path."""

from ..driver.loop import Record
from ..driver.state import State
from ..parallel import collective
from ..problem import Problem
from ..result import columns
from ..settings import Settings
from .folder import Folder
from .frames import write_frame
from .overview import draw_overview


class PathOutput:
    """Nothing is written, or removed, until the first step has succeeded."""

    def __init__(
        self, folder: Folder, problem: Problem, settings: Settings, record: Record
    ) -> None:
        self._folder, self._problem, self._settings = folder, problem, settings
        self._record = record

    def __call__(self, state: State) -> None:
        if state.step == 0:
            self._initial, self._frames_due = state, 0
            return
        with collective(state.comm):
            if state.comm.rank == 0:
                if state.step == 1:
                    self._folder.claim()
                self._folder.append_rows("history.csv", state.row)
        for frame in (self._initial, state) if state.step == 1 else (state,):
            if self._is_frame(frame):
                write_frame(self._folder.path, frame)
        record = self._record
        if state.t >= state.t_end and self._settings.picture and record.plan is not None:
            history = columns(record.rows)
            figure = draw_overview(
                record.plan.eps, self._problem.lam, self._initial, state, history
            )
            if figure is not None:
                self._folder.save("overview.png", figure)

    def _is_frame(self, state: State) -> bool:
        settings, before = self._settings, self._frames_due
        asked = state.t in (*settings.times, state.t_end)
        if settings.frame_every:
            return asked or state.step % settings.frame_every == 0
        self._frames_due = int(state.t / state.t_end * settings.frames + 1e-9) + 1
        return settings.frames > 0 and (asked or self._frames_due > before)
