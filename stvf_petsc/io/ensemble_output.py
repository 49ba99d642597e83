"""The output folder of an ensemble. Rank 0 alone writes it."""

import os
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError
from ..core.files.access import writing
from ..driver.history import Stopwatch
from ..driver.parameters import ControlParameters
from ..driver.settings import ENSEMBLE_CHECKPOINT_SHARE, Settings
from ..mesh.local import LocalMesh
from ..sampling.accumulator import Accumulator
from ..sampling.result import EnsembleResult
from ..sampling.sampler import Sample
from ..sampling.statistics import Expectation
from .checkpoint.ensemble import StoredEnsemble, progress_tree
from .checkpoint.job import JOB_FILE, PROGRESS_FILE, Tree
from .checkpoint.store import CheckpointStore
from .flushing import BackgroundFlush
from .folder import OutputFolder
from .frames import write_fields

_SAMPLES = "samples.csv"


class EnsembleOutput:
    """Writes samples.csv and the checkpoints as the samples are counted, and then the statistics.

    Nothing is written until a sample has succeeded, since that sets the columns.
    """

    def __init__(
        self,
        folder: OutputFolder,
        accumulator: Accumulator,
        *,
        settings: Settings,
        parameters: ControlParameters,
        job: Tree,
        stopwatch: Stopwatch,
        resumed: StoredEnsemble | None,
    ) -> None:
        """`job` is the content of the checkpoints' job.h5."""
        self._folder = folder
        self._accumulator = accumulator
        self._settings = settings
        self._parameters = parameters
        self._job = job
        self._stopwatch = stopwatch
        started_from = None if resumed is None else resumed.checkpoint.path
        self._store = CheckpointStore(MPI.COMM_SELF, folder.path, started_from=started_from)
        self._columns: list[str] = []
        self._unwritten: list[Sample] = []
        self._saved_at = monotonic()
        self._seconds_to_save = 0.0

    def rewind(self, stored: StoredEnsemble) -> None:
        """Take back the rows that were written after a checkpoint."""
        folder = self._folder
        self._columns = stored.columns
        if folder.secured_size(_SAMPLES) < stored.table_size:
            raise InputError(f"{_SAMPLES} in '{folder.path}' has lost rows. Put the whole one back")
        with writing(folder.path):
            os.truncate(folder.path / _SAMPLES, stored.table_size)
        folder.begin(keep=[_SAMPLES])
        self.save()  # its settings may have changed

    def write_sample(self, sample: Sample) -> None:
        self._unwritten.append(sample)
        if not self._columns:
            if sample.failure is not None:
                return
            self._columns = list(sample.final)
            self._folder.claim()
            self._write_checkpoint(None)  # so that it can be resumed before it has any results
            self._folder.begin()
        self._folder.append_rows(_SAMPLES, *map(self._row, self._unwritten))
        self._unwritten.clear()
        if self._checkpoint_is_due():
            self.save()

    def save(self) -> None:
        """Write a checkpoint."""
        self._write_checkpoint(self._accumulator)

    def write_statistics(self, result: EnsembleResult, mesh: LocalMesh) -> None:
        """The tables, the fields on the common `mesh`, and the picture."""
        folder = self._folder
        flush = BackgroundFlush()
        for index, t in enumerate(result.times):
            expectations = result.expectations_at[index]
            rows = [_expectation_row(t, name, value) for name, value in expectations.items()]
            folder.append_rows("expectations.csv", *rows)
            fields = {
                "mean": result.means[index].values,
                "variance": result.variances[index].values,
            }
            write_fields(
                folder.path / "statistics.xdmf",
                step=index,
                t=t,
                mesh=mesh,
                at_vertices=fields,
                on_cells={},
                flush=flush,
            )
        for name, band in result.bands.items():
            by_time = zip(result.band_times.tolist(), band.tolist(), strict=True)
            rows = [_expectation_row(t, name, Expectation(*values)) for t, values in by_time]
            folder.append_rows("bands.csv", *rows)
        if self._settings.picture:
            self._draw(result)
        with writing(folder.path):
            flush.wait()

    def _draw(self, result: EnsembleResult) -> None:
        from .drawing.pillow.files import write_png
        from .drawing.statistics import statistics_picture

        with self._folder.new_file("overview.png") as draft:
            write_png(statistics_picture(result), draft)

    def _checkpoint_is_due(self) -> bool:
        every = self._settings.checkpoint_every
        if every is not None and self._accumulator.totals.taken % every == 0:
            return True
        interval = self._settings.checkpoint_seconds
        if interval is None and every is None:
            interval = self._seconds_to_save / ENSEMBLE_CHECKPOINT_SHARE
        return interval is not None and monotonic() > self._saved_at + interval

    def _write_checkpoint(self, accumulator: Accumulator | None) -> None:
        if not self._settings.checkpoints:
            return
        started = monotonic()
        progress = progress_tree(
            accumulator,
            parameters=self._parameters,
            columns=self._columns,
            table_size=self._folder.secured_size(_SAMPLES),
            seconds=self._stopwatch.timings()["total"],
        )
        self._store.save({JOB_FILE: self._job, PROGRESS_FILE: progress})
        self._saved_at = monotonic()
        self._seconds_to_save = self._saved_at - started

    def _row(self, sample: Sample) -> dict[str, Any]:
        values = {name: sample.final.get(name, np.nan) for name in self._columns}
        return {"sample": sample.number, **values, "failed": int(sample.failure is not None)}


def _expectation_row(t: float, name: str, expectation: Expectation) -> dict[str, Any]:
    return {"t": t, "name": name, **expectation._asdict()}
