"""`ensemble`: many paths, and their statistics."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from ..core.errors import StoppedError, StvfError, StvfWarning
from ..core.options.docstrings import documents_options
from ..core.parallel import Comm, collective, warn
from ..driver.advice import Advice, closing_advice
from ..driver.forecast import Forecast
from ..driver.history import Stopwatch
from ..driver.parameters import ControlParameters, resumed_parameters
from ..driver.run import Monitor
from ..driver.settings import Settings
from ..driver.setup import SolverSetup
from ..fem.projection import own_lumped_mass
from ..io.checkpoint.ensemble import StoredEnsemble
from ..io.checkpoint.job import ensemble_job_tree
from ..io.ensemble_output import EnsembleOutput
from ..io.folder import OutputFolder
from ..io.progress import Progress
from ..io.summary import Summary, ensemble_summary
from ..model.problem import Problem
from ..sampling.accumulator import Accumulator
from ..sampling.common_mesh import common_mesh
from ..sampling.functionals import Functional
from ..sampling.quantities import Quantities
from ..sampling.queues import EnsembleQueue
from ..sampling.result import EnsembleResult, ensemble_result
from ..sampling.sampler import Sample, Sampler
from ..sampling.scheduling import Groups, work_through
from ..sampling.settings import EnsembleSettings
from . import configure
from .job import Job
from .multilevel import MultilevelJob
from .sampling_job import (
    EachSample,
    check_common_end,
    describe,
    on_coarsest_level,
    sampling_context,
    shared_result,
)

_NEAR_THE_LIMIT = 0.9  # if the mean mesh has this share of -stvf_max_vertices, that has bound


@documents_options(EnsembleSettings, Settings)
@configure.under_its_prefix
def ensemble(
    problem: Problem,
    *,
    samples: int | None = None,
    standard_error: float | None = None,
    rmse: float | None = None,
    quantity: str | None = None,
    functionals: Mapping[str, str | Functional] | None = None,
    group_size: int | None = None,
    output: str | os.PathLike[str] | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    monitors: Sequence[Monitor] = (),
    each_sample: EachSample | None = None,
    **keywords: Any,
) -> EnsembleResult:
    """Solve many paths of a problem, and return their statistics. All ranks call it together.

    The ranks of the problem's mesh form groups, each of which solves one path at a time. The
    samples are numbered from `sample` on. Keywords and options work as in `solve`.

    With `rmse`, it chooses ever finer meshes and steps too, and the samples on each, until the
    sampling error and the bias of `expectations[quantity]` together are that small.

    Parameters
    ----------
    problem : Problem
        The equation, its data and the macro mesh.
    <options>
    functionals : dict, optional
        Further quantities, by name. Each is a formula in x, y, z, t and X, which is integrated over
        the domain, or a function that all ranks of a group call with the `State`.
    options : dict, optional
        Our options and PETSc's, by their names on the command line. They hold for this call alone.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    monitors : sequence of functions, default ()
        Each is called with the `State` at every step of the samples that this rank's group solves.
    each_sample : function, optional
        Called on rank 0 with the number and the final values of each sample that succeeds, in the
        order of the numbers. With `rmse`, they are those of its finer path, in order on each level.
    **keywords
        Any of the other parameters below.

    Returns
    -------
    EnsembleResult
        The same on all ranks. With `rmse`, it is a `MultilevelResult`.

    Other Parameters
    ----------------
    <other options>

    Raises
    ------
    InputError
        If an option, a datum, a functional or the output folder cannot be used.
    SolverError
        If the first eight samples all fail.
    IncompleteError
        If some samples fail, or the wanted error is not reached. The exception carries the result.
    StoppedError
        If a signal has stopped a job with an `output` folder. `resume` goes on with it.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x", sigma=0.1, boundary="neumann")
    >>> mass = {"mass": "X"}
    >>> result = stvf.ensemble(problem, samples=8, functionals=mass, adapt="none", dt=0.025)
    >>> round(result.expectations["mass"].mean, 1)
    0.5
    """
    keywords.update(
        samples=samples,
        standard_error=standard_error,
        rmse=rmse,
        quantity=quantity,
        functionals=functionals,
        group_size=group_size,
        output=output,
    )
    given = configure.with_keywords(
        configure.read_options(options), keywords, takes=[Settings, EnsembleSettings]
    )
    settings = configure.settings_from(Settings, given)
    ensemble_settings = configure.settings_from(EnsembleSettings, given)
    check_common_end(settings)
    job = Job(
        problem=problem,
        settings=settings,
        petsc_options=configure.petsc_options(given),
        monitors=monitors,
    )
    if ensemble_settings.rmse is not None:
        job = on_coarsest_level(job, given)
        return MultilevelJob(job, ensemble_settings).solve(each_sample=each_sample)
    if settings.sample and not (ensemble_settings.samples or ensemble_settings.standard_error):
        warn(
            problem.mesh.comm,
            "-stvf_sample is the first sample's number. For how many, set -stvf_samples",
        )
    return EnsembleJob(job, ensemble_settings).solve(each_sample=each_sample)


class EnsembleJob:
    """What `ensemble` and `resume` share. All calls are collective."""

    def __init__(
        self, job: Job, settings: EnsembleSettings, stored: StoredEnsemble | None = None
    ) -> None:
        macro_mesh = job.problem.mesh
        self._job = job
        self._settings = settings
        self._stored = stored
        self._comm: Comm = macro_mesh.comm
        self._stopwatch = Stopwatch(None if stored is None else {"total": stored.seconds})
        self._quantities = Quantities.read(
            job.problem, functionals=settings.functionals, quantity=settings.quantity
        )
        self._mesh = common_mesh(macro_mesh, job.settings, depth=settings.common_depth)
        self._accumulator = Accumulator(
            settings, first=job.settings.sample, lumped=own_lumped_mass(self._mesh)
        )
        self._description: Summary = {}
        self._advice: Advice | None = None  # on rank 0, at the end
        self._output: EnsembleOutput | None = None  # on rank 0, if there is a folder

    def solve(self, *, each_sample: EachSample | None) -> EnsembleResult:
        comm = self._comm
        group_size = self._settings.group_size
        with sampling_context(self._job, group_size=group_size, summary=self._summary) as context:
            stack = context.stack
            groups = context.groups
            self._description = describe(self._job, self._settings)
            self._description["functionals"] = self._quantities.names
            parameters = self._stored_parameters()
            with collective(comm):
                setup = SolverSetup(
                    self._job.problem.on(groups.own),
                    self._job.settings,
                    parameters,
                    may_skip_snes=True,
                )
                stack.callback(setup.destroy)
            if context.folder is not None and comm.rank == 0:
                self._open_output(context.folder, setup.parameters)
            self._add_listeners(stack, each_sample)
            self._restore()
            sampler = Sampler(
                setup,
                points=self._mesh.points,
                quantities=self._quantities,
                monitors=context.monitors,
                forecast=self._forecast(groups),
            )
            stack.callback(sampler.destroy)
            queue = EnsembleQueue(
                self._accumulator, batch_size=sampler.batch_size, groups=groups.count
            )
            try:
                work_through(groups, queue, sampler.solve)
            except StoppedError:
                self._save()
                raise
            self._save()
            result = self._finish(setup.parameters)
        return shared_result(comm, result)

    def _summary(self) -> Summary:
        return ensemble_summary(
            self._description,
            self._accumulator,
            problem=self._job.problem,
            settings=self._settings,
            advice=self._advice,
            seconds=self._stopwatch.timings()["total"],
        )

    def _stored_parameters(self) -> ControlParameters | None:
        """Those with which the earlier samples were solved, if the checkpoint has them."""
        job = self._job
        if self._stored is None:
            return None
        if self._stored.parameters is not None:
            return resumed_parameters(self._stored.parameters, job.problem, job.settings)
        has_fixed_steps = job.settings.adapt == "none" and job.settings.dt is not None
        if not (job.settings.follows_the_paper or has_fixed_steps):
            warn(
                self._comm,
                "the samples so far have the default meshes and steps of an earlier release, and "
                "the new ones get those of this one. To have all alike, start a new job",
            )
        return None

    def _open_output(self, folder: OutputFolder, parameters: ControlParameters) -> None:
        job = self._job
        self._output = EnsembleOutput(
            folder,
            self._accumulator,
            settings=job.settings,
            parameters=parameters,
            job=ensemble_job_tree(
                job.problem, job.settings, ensemble=self._settings, description=self._description
            ),
            stopwatch=self._stopwatch,
            resumed=self._stored,
        )
        self._accumulator.listen(self._output.write_sample)

    def _add_listeners(self, stack: ExitStack, each_sample: EachSample | None) -> None:
        accumulator = self._accumulator

        def tell_user(sample: Sample) -> None:
            if each_sample is not None and sample.failure is None:
                each_sample(sample.number, sample.final)

        def report_progress(sample: Sample) -> None:
            taken = accumulator.totals.taken
            progress.report(taken / accumulator.samples_needed(), f"{taken} samples")

        accumulator.listen(tell_user)
        if self._job.settings.progress:
            progress = stack.enter_context(Progress(self._comm))
            accumulator.listen(report_progress)

    def _restore(self) -> None:
        stored = self._stored
        with collective(self._comm):
            if self._output is not None and stored is not None and stored.totals is not None:
                self._accumulator.restore(stored.totals, stored.waiting)
                self._output.rewind(stored)

    def _save(self) -> None:
        with collective(self._comm):
            if self._output is None:
                return
            if self._accumulator.totals.succeeded == 0:
                raise StvfError("a signal stopped the job before its first sample. Start it again")
            self._output.save()

    def _forecast(self, groups: Groups) -> Forecast:
        """Rank 0's group makes it for all, and gives it at once."""
        accumulator = self._accumulator

        def further_paths() -> float:
            return max(
                (accumulator.samples_needed() - accumulator.totals.taken) / groups.count - 1, 0
            )

        def announce(message: str) -> None:
            with collective(groups.own):
                if groups.everyone.rank == 0:
                    warnings.warn(message, StvfWarning, stacklevel=1)

        return Forecast(groups.own, self._job.settings, warn=announce, further_paths=further_paths)

    def _closing_advice(self, parameters: ControlParameters) -> Advice:
        totals = self._accumulator.totals
        history = totals.mean_history()
        settings = self._job.settings
        return closing_advice(
            self._job.problem,
            settings,
            parameters,
            final=totals.final_means(),
            history=history,
            estimate=totals.estimate(self._job.problem),
            limit_reached=history["vertices"].max() > _NEAR_THE_LIMIT * settings.max_vertices,
        )

    def _finish(self, parameters: ControlParameters) -> Any:
        """Rank 0 gets the result, and writes it. The other ranks get None."""
        with collective(self._comm):
            if self._comm.rank > 0:
                return None
            self._advice = self._closing_advice(parameters)
            result = ensemble_result(
                self._accumulator.totals,
                mesh=self._mesh,
                times=parameters.times,
                summary=self._summary(),
            )
            if self._output is not None:
                self._output.write_results(result, self._mesh)
            return result
