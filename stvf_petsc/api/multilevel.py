"""The job of an ensemble that is given `-stvf_rmse`."""

import warnings
from functools import partial
from typing import Any

from ..core.errors import StoppedError, StvfError, StvfWarning
from ..core.parallel import Comm, collective
from ..driver.forecast import LONG_SECONDS, in_words
from ..driver.history import Stopwatch
from ..driver.parameters import stopping_times
from ..io.checkpoint.job import ensemble_job_tree
from ..io.checkpoint.multilevel import read_campaign
from ..io.multilevel_output import MultilevelOutput
from ..io.progress import Progress
from ..io.summary import Summary
from ..sampling.ladder import SamplerPool
from ..sampling.multilevel.guarantee import Guarantee, find_guarantee
from ..sampling.multilevel.hierarchy import Hierarchy
from ..sampling.multilevel.measured import measure
from ..sampling.multilevel.pairs import Pair, solve_pairs
from ..sampling.multilevel.queue import Campaign, LevelQueue
from ..sampling.multilevel.report import findings
from ..sampling.multilevel.result import MultilevelResult, multilevel_result
from ..sampling.quantities import Quantities, check_has_limit
from ..sampling.scheduling import work_through
from ..sampling.settings import EnsembleSettings
from .job import Job
from .sampling_job import EachSample, SamplingContext, describe, sampling_context, shared_result

_SHORTEST_TIMING = 5.0  # seconds: before that, building the levels has taken much of the time


class MultilevelJob:
    """What `ensemble` and `resume` share. All calls are collective."""

    def __init__(self, job: Job, settings: EnsembleSettings, *, has_new_aim: bool = False) -> None:
        """The `job` has the settings of the coarsest level. A resumed one may get a new aim."""
        check_has_limit(settings.quantity)
        problem = job.problem
        quantities = Quantities.read(
            problem, functionals=settings.functionals, quantity=settings.quantity
        )
        self._job = job
        self._settings = settings
        self._comm: Comm = problem.mesh.comm
        self._hierarchy = Hierarchy(problem, job.settings, ensemble=settings, quantities=quantities)
        self._campaign = Campaign()  # which only rank 0 keeps up to date
        earlier_timings = None
        if job.checkpoint is not None:
            self._campaign = read_campaign(job.checkpoint.progress)
            earlier_timings = {"total": job.checkpoint.progress["seconds"]}
        if has_new_aim:
            self._campaign.end_round()
        self._stopwatch = Stopwatch(earlier_timings)
        self._description: Summary = {}
        self._findings: Summary = {"status": "running"}
        self._output: MultilevelOutput | None = None  # on rank 0, if there is a folder
        self._has_warned_of_time = False

    def solve(self, *, each_sample: EachSample | None) -> MultilevelResult:
        comm = self._comm
        hierarchy = self._hierarchy
        group_size = self._settings.group_size
        with sampling_context(self._job, group_size=group_size, summary=self._summary) as context:
            groups = context.groups
            self._description = describe(self._job, self._settings)
            self._description["functionals"] = self._hierarchy.quantities.names
            queue = LevelQueue(hierarchy, self._campaign, groups=groups.count)
            self._open_output(context)
            self._add_listeners(queue, context, each_sample)
            pool = SamplerPool(context.stack, groups.own, monitors=context.monitors)
            try:
                work_through(groups, queue, partial(solve_pairs, hierarchy, pool))
                levels = comm.bcast(
                    measure(hierarchy, self._campaign.totals) if comm.rank == 0 else None
                )
                guarantee = find_guarantee(hierarchy, groups, pool, levels=levels)
            except StoppedError:
                self._save()
                raise
            self._save()
            result = self._finish(guarantee, remedy=queue.remedy)
        return shared_result(comm, result)

    def _summary(self) -> Summary:
        timings = {"total": self._stopwatch.timings()["total"]}
        return self._description | self._findings | {"timings": timings}

    def _open_output(self, context: SamplingContext) -> None:
        job = self._job
        with collective(self._comm):
            if context.folder is None or self._comm.rank > 0:
                return
            self._output = MultilevelOutput(
                context.folder,
                self._campaign,
                settings=job.settings,
                job=ensemble_job_tree(
                    job.problem,
                    job.settings,
                    ensemble=self._settings,
                    description=self._description,
                ),
                stopwatch=self._stopwatch,
                resumed=job.checkpoint,
            )

    def _add_listeners(
        self, queue: LevelQueue, context: SamplingContext, each_sample: EachSample | None
    ) -> None:
        campaign = self._campaign

        def tell_user(pair: Pair) -> None:
            if each_sample is not None and pair.fine.failure is None:
                each_sample(pair.fine.number, pair.fine.final)

        def report_progress(pair: Pair) -> None:
            counts = " + ".join(str(level.fine.taken) for level in campaign.totals)
            share = min(campaign.work / campaign.forecast, 1) if campaign.forecast > 0 else 0
            progress.report(share, f"{counts} samples")

        if self._output is not None:
            queue.listen(self._output.after_pair)
        queue.listen(tell_user)
        queue.listen(self._warn_if_slow)
        if self._job.settings.progress:
            progress = context.stack.enter_context(Progress(self._comm))
            queue.listen(report_progress)

    def _warn_if_slow(self, pair: Pair) -> None:
        campaign = self._campaign
        if self._has_warned_of_time or not campaign.is_round_over or campaign.work == 0:
            return
        so_far = self._stopwatch.timings()["total"]
        seconds = so_far * (campaign.forecast / campaign.work - 1)
        if so_far > _SHORTEST_TIMING and seconds > LONG_SECONDS:
            self._has_warned_of_time = True
            message = (
                f"at this rate the job takes about {in_words(seconds)}, for "
                f"{campaign.forecast:.0e} cell-steps. Raise -stvf_rmse, or use more ranks"
            )
            warnings.warn(message, StvfWarning, stacklevel=1)

    def _save(self) -> None:
        with collective(self._comm):
            if self._output is None:
                return
            if self._campaign.work == 0:
                raise StvfError("a signal stopped the job before its first sample. Start it again")
            self._output.save()

    def _finish(self, guarantee: Guarantee, *, remedy: str | None) -> Any:
        """Rank 0 gets the result, and writes it. The other ranks get None."""
        with collective(self._comm):
            if self._comm.rank > 0:
                return None
            hierarchy = self._hierarchy
            totals = self._campaign.totals
            self._findings = findings(hierarchy, self._campaign, guarantee=guarantee, remedy=remedy)
            times = stopping_times(self._job.settings.times, self._job.problem.t_end)
            result = multilevel_result(hierarchy, totals, times=times, summary=self._summary())
            if self._output is not None:
                self._output.write_results(result, hierarchy.mesh(len(totals) - 1))
            return result
