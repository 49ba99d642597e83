"""The monitor that fills the output folder of one path."""

from time import monotonic
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..core.errors import StvfError
from ..core.files.access import writing
from ..core.parallel import collective
from ..driver.history import Stopwatch
from ..driver.run import PathRun
from ..driver.settings import CHECKPOINT_SECONDS, Settings
from ..driver.state import PathState, State
from ..fem.located import LocatedPoints
from ..fem.solution import Solution
from ..model.problem import Problem
from .checkpoint.job import JOB_FILE, PROGRESS_FILE, Tree
from .checkpoint.path import StoredPath, progress_tree
from .checkpoint.pieces import piece_file, piece_tree
from .checkpoint.signals import StopRequest
from .checkpoint.store import CheckpointStore
from .flushing import BackgroundFlush
from .folder import OutputFolder
from .frames import INDEX, cut_index, write_frame

_HISTORY = "history.csv"
_TIME_ROUNDING = 1e-9  # of the time between two frames


class _Requests(NamedTuple):
    """What all ranks do after a step, because one of them asks for it."""

    save: bool
    signal_number: int  # of the signal that stops the job, or 0


class PathOutput:
    """Writes history, frames, checkpoints and the picture. All calls are collective.

    Nothing is written, or removed, until the first step has succeeded.
    """

    def __init__(
        self,
        folder: OutputFolder,
        run: PathRun,
        *,
        problem: Problem,
        settings: Settings,
        job: Tree,
        stopwatch: Stopwatch,
        stop_request: StopRequest,
        resumed: StoredPath | None,
    ) -> None:
        """`job` is the content of the checkpoints' job.h5."""
        self._folder = folder
        self._run = run
        self._comm = run.comm
        self._problem = problem
        self._settings = settings
        self._job = job
        self._stopwatch = stopwatch
        self._stop_request = stop_request
        self._resumed = resumed  # until the first call
        started_from = None if resumed is None else resumed.checkpoint.path
        self._store = CheckpointStore(run.comm, folder.path, started_from=started_from)

        self._flush = BackgroundFlush()  # of the frames
        self._initial: State | None = None  # held back until the first step has succeeded
        self._frame_times_passed = 0
        self._unsaved: PathState | None = None  # the last state, once its output is written
        self._saved_at = monotonic()

    def __call__(self, state: State) -> None:
        resumed = self._resumed
        self._resumed = None
        self._unsaved = None
        if state.step == 0:
            self._initial = state
            self._frame_times_passed = 0
            return

        if resumed is None:
            requests = self._write_step(state)
        else:
            self._rewind(state, index_size=resumed.index_size)
            # A resumed job saves at once, as its settings may have changed.
            requests = self._agree()._replace(save=True)
        if self._settings.checkpoints:
            self._unsaved = state.path_state
            self._save_or_stop(state, requests)
        if self._is_finished(state):
            if self._settings.picture:
                self._draw(state)
            with collective(self._comm), writing(self._folder.path):
                self._flush.wait()

    def save(self) -> None:
        """Write a checkpoint of the last state, unless there is one."""
        if self._unsaved is not None and self._unsaved is self._run.state:
            self._write_checkpoint(self._unsaved)
            self._unsaved = None

    def _is_finished(self, state: State) -> bool:
        """With -stvf_tol, another pass may follow the end time."""
        return state.t >= state.t_end and self._run.next_parameters is None

    def _agree(self, error: StvfError | None = None) -> _Requests:
        """What any rank asks for, since clocks and signals differ. Raise any rank's `error`."""
        interval = self._settings.checkpoint_seconds or CHECKPOINT_SECONDS
        is_late = monotonic() - self._saved_at > interval
        wishes = [is_late, self._stop_request.signal_number, error is not None]
        if self._comm.size > 1:
            anywhere = np.array(wishes, np.intc)
            self._comm.Allreduce(MPI.IN_PLACE, anywhere, MPI.MAX)
            wishes = anywhere.tolist()
        save, signal_number, has_failed = wishes
        if has_failed:
            with collective(self._comm):
                if error is not None:
                    raise error
        return _Requests(save=bool(save), signal_number=signal_number)

    def _save_or_stop(self, state: State, requests: _Requests) -> None:
        is_last = state.t >= state.t_end
        every = self._settings.checkpoint_every
        is_due = every is not None and state.step % every == 0
        if is_last or is_due or requests.save or requests.signal_number:
            self.save()
        if requests.signal_number and not self._is_finished(state):
            raise self._stop_request.error(requests.signal_number, where=f" at t = {state.t:g}")

    def _write_checkpoint(self, state: PathState | None) -> None:
        index_size = 0
        with collective(self._comm), writing(self._folder.path):
            self._flush.wait()  # a checkpoint vouches for the frames before it
            if self._comm.rank == 0:
                index_size = self._folder.secured_size(INDEX)
        timings = self._stopwatch.timings()
        progress = progress_tree(self._run, state, timings=timings, index_size=index_size)
        files = {}
        if state is not None:
            files[piece_file(self._comm.rank)] = piece_tree(state)
        if self._comm.rank == 0:
            files[JOB_FILE] = self._job
            files[PROGRESS_FILE] = progress
        self._store.save(files)
        self._saved_at = monotonic()

    def _write_step(self, state: State) -> _Requests:
        if self._initial is not None:
            self._begin_pass(self._initial)
            self._initial = None
        error = None
        if self._comm.rank == 0:
            try:
                self._folder.append_rows(_HISTORY, state.row)
            except StvfError as raised:  # it travels in the one reduction of this step
                error = raised
        requests = self._agree(error)
        self._write_frame_if_due(state)
        return requests

    def _begin_pass(self, initial: State) -> None:
        with collective(self._comm):
            if self._comm.rank == 0:
                self._folder.claim()
        if self._settings.checkpoints:  # so that it can be resumed before it has any results
            self._write_checkpoint(None)
        with collective(self._comm):
            if self._comm.rank == 0:
                self._folder.begin()
        self._write_frame_if_due(initial)

    def _rewind(self, state: State, *, index_size: int) -> None:
        """Take back what was written after the checkpoint."""
        with collective(self._comm):
            if self._comm.rank == 0:
                self._folder.replace_rows(_HISTORY, self._run.history)
                cut_index(self._folder.path, index_size, state.step)
                self._folder.begin(keep=(_HISTORY, INDEX, "frames/*"))
        self._frame_times_passed = self._frame_times_up_to(state)

    def _write_frame_if_due(self, state: State) -> None:
        settings = self._settings
        is_chosen_time = state.t in (*settings.times, state.t_end)
        if settings.frame_every:
            is_due = is_chosen_time or state.step % settings.frame_every == 0
        else:
            passed_before = self._frame_times_passed
            self._frame_times_passed = self._frame_times_up_to(state)
            has_passed_one = self._frame_times_passed > passed_before
            is_due = settings.frames > 0 and (is_chosen_time or has_passed_one)
        if is_due:
            write_frame(self._folder.path, state, self._flush)

    def _frame_times_up_to(self, state: State) -> int:
        """How many of the evenly spaced times for frames it has reached. The first is 0."""
        return int(state.t / state.t_end * self._settings.frames + _TIME_ROUNDING) + 1

    def _draw(self, state: State) -> None:
        from .drawing.overview import Scene, overview

        problem = self._problem
        datum = state.g
        lam = problem.description()["lambda"]
        if lam == 0:
            with collective(self._comm):
                datum = problem.data.x0(LocatedPoints.vertices(state.mesh))
        picture = overview(
            eps=self._run.parameters.eps,
            lam=lam,
            datum=Solution(state.points, state.cells, datum, self._comm),
            final=Scene(
                x=state.solution,
                cell_values=state.cell_values,
                vertices=state.mesh.total_vertices,
                t=state.t,
                step=state.step,
            ),
            history=self._run.history.columns(),
        )
        if self._comm.rank == 0:
            self._folder.draw_overview(picture)
