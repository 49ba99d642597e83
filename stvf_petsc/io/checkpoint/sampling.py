"""The checkpoints of a job of many paths, and when they are due. Rank 0 alone writes them."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic

from mpi4py import MPI

from ...driver.settings import ENSEMBLE_CHECKPOINT_SHARE, Settings
from .job import JOB_FILE, PROGRESS_FILE, Tree
from .reading import Checkpoint
from .store import CheckpointStore


class SamplingCheckpoints:
    def __init__(
        self, folder: Path, settings: Settings, *, job: Tree, resumed: Checkpoint | None
    ) -> None:
        """`job` is the content of job.h5."""
        self._settings = settings
        self._job = job
        started_from = None if resumed is None else resumed.path
        self._store = CheckpointStore(MPI.COMM_SELF, folder, started_from=started_from)
        self._saved_at = monotonic()
        self._seconds_to_save = 0.0

    def is_due(self, *, samples: int) -> bool:
        """After so many samples in all."""
        every = self._settings.checkpoint_every
        if every is not None and samples % every == 0:
            return True
        interval = self._settings.checkpoint_seconds
        if interval is None and every is None:
            interval = self._seconds_to_save / ENSEMBLE_CHECKPOINT_SHARE
        return interval is not None and monotonic() > self._saved_at + interval

    def save(self, progress: Callable[[], Tree]) -> None:
        """`progress` gives the content of progress.h5, if the job writes checkpoints."""
        if not self._settings.checkpoints:
            return
        started = monotonic()
        self._store.save({JOB_FILE: self._job, PROGRESS_FILE: progress()})
        self._saved_at = monotonic()
        self._seconds_to_save = self._saved_at - started
