"""`converge`: the errors in h and τ on coupled paths, and their rates."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.errors import InputError
from ..core.options.docstrings import documents_options
from ..core.parallel import collective
from ..driver.history import Stopwatch
from ..driver.run import Monitor
from ..driver.settings import Settings
from ..io.convergence_output import write_convergence
from ..io.progress import Progress
from ..io.summary import Summary
from ..model.problem import Problem
from ..sampling.convergence.comparison import ComparedPath, Comparison
from ..sampling.convergence.result import Convergence
from ..sampling.convergence.settings import ConvergenceSettings
from ..sampling.convergence.studies import check_size, studies_of, with_defaults
from ..sampling.convergence.tally import Tally
from ..sampling.functionals import Functional
from ..sampling.ladder import SamplerPool
from ..sampling.quantities import Quantities, check_has_limit
from ..sampling.queues import FixedQueue
from ..sampling.scheduling import work_through
from ..solver.batch import BATCH_SIZE
from . import configure
from .job import Job
from .sampling_job import (
    SamplingContext,
    check_common_end,
    describe,
    on_coarsest_level,
    sampling_context,
    shared_result,
)

_ADAPTIVE_OPTIONS = ("tol", "tol_space", "tol_time", "tol_data", "marking")


@documents_options(ConvergenceSettings, Settings)
@configure.under_its_prefix
def converge(
    problem: Problem,
    *,
    vary: str | Sequence[str] | None = None,
    levels: int | None = None,
    reference: str | None = None,
    samples: int | None = None,
    quantity: str | None = None,
    functionals: Mapping[str, str | Functional] | None = None,
    output: str | os.PathLike[str] | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    monitors: Sequence[Monitor] = (),
    **keywords: Any,
) -> Convergence:
    """Measure the strong and the weak error in h and τ. All ranks call it together.

    The problem's mesh and `dt` are the coarsest level, and each further one halves h, τ or both.
    All levels solve the same paths. Keywords and options work as in `solve`.

    Parameters
    ----------
    problem : Problem
        The equation, its data and the macro mesh.
    <options>
    functionals : dict, optional
        Further quantities, as in `ensemble`.
    options : dict, optional
        Our options and PETSc's, by their names on the command line. They hold for this call alone.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    monitors : sequence of functions, default ()
        Each is called with the `State` at every step of the paths that this rank's group solves.
    **keywords
        Any of the other parameters below.

    Returns
    -------
    Convergence
        The same on all ranks.

    Other Parameters
    ----------------
    <other options>

    Raises
    ------
    InputError
        If an option, a datum or the output folder cannot be used, or a level would be too large.
    SolverError
        If fewer than two paths succeed.
    IncompleteError
        If some paths fail. The exception carries the result.

    Examples
    --------
    The mean of this solution is an Ornstein-Uhlenbeck process, for which the steps have order 1.

    >>> problem = stvf.Problem(stvf.Mesh.interval(2), lam=20, sigma=1, boundary="neumann")
    >>> rate = stvf.converge(problem, vary="time", samples=100).rates["time"]["strong"]
    >>> rate.low < 1 < rate.high
    True
    """
    keywords.update(
        vary=vary,
        levels=levels,
        reference=reference,
        samples=samples,
        quantity=quantity,
        functionals=functionals,
        output=output,
    )
    given = configure.with_keywords(
        configure.read_options(options), keywords, takes=[Settings, ConvergenceSettings]
    )
    settings = configure.settings_from(Settings, given)
    check_common_end(settings)
    job = Job(
        problem=problem,
        settings=replace(settings, checkpoints=False),
        petsc_options=configure.petsc_options(given),
        monitors=monitors,
    )
    for name in _ADAPTIVE_OPTIONS:
        if getattr(settings, name) is not None:
            raise InputError(f"a study in h and τ has fixed meshes and steps. Drop -stvf_{name}")
    job = on_coarsest_level(job, given)
    if job.settings.adapt != "none":
        raise InputError("a study in h and τ has fixed meshes and steps. Drop -stvf_adapt")
    convergence = configure.settings_from(ConvergenceSettings, given)
    return _ConvergenceJob(job, with_defaults(problem, job.settings, convergence)).solve()


class _ConvergenceJob:
    """All calls are collective."""

    def __init__(self, job: Job, settings: ConvergenceSettings) -> None:
        problem = job.problem
        check_has_limit(settings.quantity)
        studies = studies_of(problem, settings)
        for study in studies:
            check_size(study, problem, job.settings)
        quantities = Quantities.read(
            problem, functionals=settings.functionals, quantity=settings.quantity
        )
        self._job = job
        self._settings = settings
        self._comm = problem.mesh.comm
        self._stopwatch = Stopwatch()
        self._comparison = Comparison(
            problem,
            job.settings,
            studies=studies,
            quantities=quantities,
            quantity=settings.quantity,
        )
        self._summary: Summary = {}

    def solve(self) -> Convergence:
        group_size = self._settings.group_size
        with sampling_context(
            self._job, group_size=group_size, summary=self._summary.copy
        ) as context:
            self._summary |= describe(self._job, self._settings)
            tally = self._compare_paths(context)
            result = None
            with collective(self._comm):
                if self._comm.rank == 0:
                    self._summary |= tally.findings()
                    self._summary["timings"] = {"total": self._stopwatch.timings()["total"]}
                    result = Convergence(self._summary)
                    if context.folder is not None:
                        write_convergence(context.folder, self._summary)
        return shared_result(self._comm, result)

    def _compare_paths(self, context: SamplingContext) -> Tally:
        """The tally is that of rank 0."""
        samples = self._settings.samples
        assert samples is not None
        groups = context.groups
        tally = Tally(self._comparison)
        progress = None
        if self._job.settings.progress:
            progress = context.stack.enter_context(Progress(self._comm))

        def count(path: ComparedPath) -> None:
            tally.count(path)
            if progress is not None:
                progress.report(tally.taken / samples, f"{tally.taken} samples")

        first = self._job.settings.sample
        queue = FixedQueue(
            range(first, first + samples),
            task_size=min(BATCH_SIZE, math.ceil(samples / groups.count)),
            count=count,
        )
        pool = SamplerPool(context.stack, groups.own, monitors=context.monitors)
        work_through(groups, queue, partial(self._comparison.solve, pool))
        return tally
