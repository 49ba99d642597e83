"""The output folder of a multilevel job. Rank 0 alone writes it."""

from ..driver.history import Stopwatch
from ..driver.settings import Settings
from ..mesh.local import LocalMesh
from ..sampling.multilevel.pairs import Pair
from ..sampling.multilevel.queue import Campaign
from ..sampling.multilevel.result import MultilevelResult
from .checkpoint.job import Tree
from .checkpoint.multilevel import campaign_tree
from .checkpoint.reading import Checkpoint
from .checkpoint.sampling import SamplingCheckpoints
from .folder import OutputFolder
from .statistics_files import write_statistics


class MultilevelOutput:
    """Writes checkpoints as the samples are counted, and then the results.

    Nothing is written until a sample has succeeded, so that a mistake in the input costs no files.
    """

    def __init__(
        self,
        folder: OutputFolder,
        campaign: Campaign,
        *,
        settings: Settings,
        job: Tree,
        stopwatch: Stopwatch,
        resumed: Checkpoint | None,
    ) -> None:
        """`job` is the content of the checkpoints' job.h5."""
        self._folder = folder
        self._campaign = campaign
        self._settings = settings
        self._stopwatch = stopwatch
        self._checkpoints = SamplingCheckpoints(folder.path, settings, job=job, resumed=resumed)
        self._has_begun = False
        if resumed is not None:
            self._begin()

    def after_pair(self, pair: Pair) -> None:
        if not self._has_begun:
            if pair.fine.failure is None:
                self._begin()
        elif self._checkpoints.is_due(samples=self._campaign.taken):
            self.save()

    def save(self) -> None:
        """Write a checkpoint."""
        seconds = self._stopwatch.timings()["total"]
        self._checkpoints.save(lambda: campaign_tree(self._campaign, seconds=seconds))

    def write_results(self, result: MultilevelResult, mesh: LocalMesh) -> None:
        """The tables, the fields on the finest level's `mesh`, and the picture."""
        self._folder.replace_rows("levels.csv", result.summary["levels"])
        write_statistics(self._folder, result, mesh)
        if self._settings.picture:
            from .drawing.levels import levels_picture

            picture = levels_picture(result.summary, mean=result.mean, variance=result.variance)
            self._folder.draw_overview(picture)

    def _begin(self) -> None:
        self._folder.claim()
        self.save()
        self._folder.begin()
        self._has_begun = True
