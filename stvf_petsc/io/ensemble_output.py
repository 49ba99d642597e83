"""The output folder of an ensemble. Rank 0 alone writes it."""

import os
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.access import writing
from ..driver.history import Stopwatch
from ..driver.parameters import ControlParameters
from ..driver.settings import Settings
from ..mesh.local import LocalMesh
from ..sampling.accumulator import Accumulator
from ..sampling.result import EnsembleResult
from ..sampling.sampler import Sample
from .checkpoint.ensemble import StoredEnsemble, progress_tree
from .checkpoint.job import Tree
from .checkpoint.sampling import SamplingCheckpoints
from .folder import OutputFolder
from .statistics_files import write_bands, write_statistics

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
        self._stopwatch = stopwatch
        checkpoint = None if resumed is None else resumed.checkpoint
        self._checkpoints = SamplingCheckpoints(folder.path, settings, job=job, resumed=checkpoint)
        self._columns: list[str] = []
        self._unwritten: list[Sample] = []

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
        if self._checkpoints.is_due(samples=self._accumulator.totals.taken):
            self.save()

    def save(self) -> None:
        """Write a checkpoint."""
        self._write_checkpoint(self._accumulator)

    def write_results(self, result: EnsembleResult, mesh: LocalMesh) -> None:
        """The tables, the fields on the common `mesh`, and the picture."""
        write_statistics(self._folder, result, mesh)
        write_bands(self._folder, result)
        if self._settings.picture:
            from .drawing.statistics import statistics_picture

            self._folder.draw_overview(statistics_picture(result))

    def _write_checkpoint(self, accumulator: Accumulator | None) -> None:
        def progress() -> Tree:
            return progress_tree(
                accumulator,
                parameters=self._parameters,
                columns=self._columns,
                table_size=self._folder.secured_size(_SAMPLES),
                seconds=self._stopwatch.timings()["total"],
            )

        self._checkpoints.save(progress)

    def _row(self, sample: Sample) -> dict[str, Any]:
        values = {name: sample.final.get(name, np.nan) for name in self._columns}
        return {"sample": sample.number, **values, "failed": int(sample.failure is not None)}
