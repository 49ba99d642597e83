"""`resume`: going on from a job's newest checkpoint."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.files.access import writing
from ..core.options.database import given_names
from ..core.options.declaration import Option
from ..core.parallel import as_comm, collective
from ..driver.coverage import is_additive
from ..driver.result import Result
from ..driver.run import Monitor
from ..io.checkpoint.ensemble import StoredEnsemble
from ..io.checkpoint.job import StoredJob
from ..io.checkpoint.reading import newest_checkpoint
from ..io.lock import locked
from ..model.problem import Problem
from ..sampling.functionals import Functional
from ..sampling.result import EnsembleResult
from ..sampling.settings import EnsembleSettings
from ..solver.defaults import linear_route
from . import configure
from .ensemble import EnsembleJob
from .job import Job
from .multilevel import MultilevelJob
from .sampling_job import EachSample
from .solve import solve_path

_OF_JOBS = configure.PROBLEM_OPTIONS | configure.ENSEMBLE_OPTIONS | configure.SOLVE_OPTIONS
RESUMABLE_OPTIONS = {name: option for name, option in _OF_JOBS.items() if option.resumable}
_AIMS = ("rmse", "samples", "max_work")  # from which a multilevel job plans its rounds


@configure.under_its_prefix
def resume(
    folder: str | os.PathLike[str],
    *,
    t_end: float | None = None,
    samples: int | None = None,
    rmse: float | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    monitors: Sequence[Monitor] = (),
    problem: Problem | None = None,
    functionals: Mapping[str, str | Functional] | None = None,
    each_sample: EachSample | None = None,
    gather: bool = True,
    comm: Any = None,
) -> Result | EnsembleResult:
    """Go on with a path or an ensemble from its newest checkpoint. All ranks call it together.

    The number of ranks may differ from that of the first run.

    Parameters
    ----------
    folder : str or os.PathLike
        The job's output folder. The new results are added to it.
    t_end : float, optional
        A later end time for a path. Default: the job's own.
    samples : int, optional
        A larger number of samples for an ensemble. Default: the job's own.
    rmse : float, optional
        Another wanted error, for an ensemble that was given one. Default: the job's own.
    options : dict, optional
        PETSc's options, and those of ours that may change. `stvf resume -help` lists the latter.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    monitors : sequence of functions, default ()
        As in `solve` and `ensemble`. For a path, they first see the step that is restored.
    problem : Problem, optional
        A checkpoint holds no code. If fields were Python functions, they are taken from here.
    functionals : dict, optional
        Likewise for the functionals of an ensemble that were Python functions.
    each_sample : function, optional
        As in `ensemble`. It is called for the new samples.
    gather : bool, default True
        As in `solve`.
    comm : mpi4py or petsc4py communicator, optional
        The ranks that take part. Default: those of `problem`, or else all.

    Returns
    -------
    Result or EnsembleResult
        What `solve` or `ensemble` would have returned for the whole job.

    Raises
    ------
    InputError
        If the folder has no whole checkpoint or is in use, if an option cannot change, or if a
        Python function is missing.
    SolverError, IncompleteError, StoppedError
        As in `solve` and `ensemble`.

    Examples
    --------
    >>> problem = stvf.preset("paper", stvf.Mesh.interval(8), t_end=0.01)
    >>> first = stvf.solve(problem, adapt="none", dt=0.005, output="job", picture=False)
    >>> stvf.resume("job", t_end=0.02).history["t"].tolist()
    [0.005, 0.01, 0.015, 0.02]
    """
    if comm is None and problem is not None:
        comm = problem.mesh.comm
    comm = as_comm(comm)
    path = Path(folder)
    given = configure.read_options(options)
    if t_end is not None:
        given["stvf_t_end"] = t_end
    if samples is not None:
        given["stvf_samples"] = samples
    if rmse is not None:
        given["stvf_rmse"] = rmse

    with ExitStack() as stack:
        with collective(comm), writing(path):
            if comm.rank == 0 and (path / "checkpoints").is_dir():
                stack.enter_context(locked(path))
        checkpoint = newest_checkpoint(comm, path)
        stored = checkpoint.job
        _check_changes(given, kind=stored.kind)

        def changes(declarations: Mapping[str, Option]) -> dict[str, Any]:
            return _changed_values(declarations, given, kind=stored.kind)

        new_t_end = changes(configure.PROBLEM_OPTIONS).get("t_end")
        settings = replace(stored.settings, output=str(path), **changes(configure.SOLVE_OPTIONS))
        stored_problem = stored.problem(comm, t_end=new_t_end, original=problem)
        if not (stored.bounds_linear_noise or is_additive(stored_problem)):
            settings = replace(settings, bound=None)
        job = Job(
            problem=stored_problem,
            settings=settings,
            petsc_options=_earlier_petsc_options(stored) | configure.petsc_options(given),
            monitors=monitors,
            checkpoint=checkpoint,
        )
        if stored.kind == "path":
            return solve_path(job, path=stored.brownian_path(), gather=gather)

        earlier = stored.ensemble_settings(functionals or {})
        earlier = replace(earlier, group_size=math.gcd(earlier.group_size, comm.size))
        new_values = changes(configure.ENSEMBLE_OPTIONS)
        if earlier.rmse is not None:
            changed = replace(earlier, **new_values)
            has_new_aim = any(getattr(changed, name) != getattr(earlier, name) for name in _AIMS)
            multilevel = MultilevelJob(job, changed, has_new_aim=has_new_aim)
            return multilevel.solve(each_sample=each_sample)
        progress = StoredEnsemble(checkpoint)
        ensemble_settings = _changed_ensemble(
            earlier, new_values, is_precise_enough=progress.is_precise_enough
        )
        return EnsembleJob(job, ensemble_settings, progress).solve(each_sample=each_sample)


def _check_changes(given: Mapping[str, Any], *, kind: str) -> None:
    allowed = [name for name, option in RESUMABLE_OPTIONS.items() if kind in option.resumable]
    for name in sorted(given):
        if name in configure.ALL_OPTIONS and name not in allowed:
            raise InputError(
                f"-{name} cannot change when this {kind} is resumed. Drop it, or start a new job. "
                f"These can: -{', -'.join(allowed)}"
            )


def _changed_values(
    declarations: Mapping[str, Option], given: Mapping[str, Any], *, kind: str
) -> dict[str, Any]:
    """The new values of those of the declared options that may change in this kind of job."""
    allowed = {name: option for name, option in declarations.items() if kind in option.resumable}
    values = configure.given_values(allowed, given)
    return {
        option.attribute: option.parse(values[option.attribute])
        for option in allowed.values()
        if option.attribute in values
    }


def _changed_ensemble(
    settings: EnsembleSettings, changes: Mapping[str, Any], *, is_precise_enough: bool
) -> EnsembleSettings:
    if "rmse" in changes:
        raise InputError(
            "this ensemble has one level, and -stvf_rmse needs several. "
            "Give -stvf_standard_error, or start a new job"
        )
    if "samples" in changes and is_precise_enough:  # the old aim would stop it at once
        settings = replace(settings, standard_error=None)
    if "standard_error" in changes:  # the old number of samples is no limit for a new aim
        settings = replace(settings, samples=None)
    return replace(settings, **changes)


def _earlier_petsc_options(stored: StoredJob) -> dict[str, Any]:
    """Those of the first run that PETSc's database does not override."""
    # A viewer writes files, and a `python` option runs code. A stored job is to do neither.
    kept: dict[str, Any] = {
        name: value or None
        for name, value in stored.petsc_options.items()
        if not configure.VIEWER_OPTION.search(name) and "python" not in name
    }
    # A monitor alone may have selected PETSc's KSP, which rounds differently from ours. An option
    # that restates a default keeps it.
    if linear_route(kept) is not linear_route(stored.petsc_options):
        kept["ksp_initial_guess_nonzero"] = "false"
    in_database = given_names()
    return {name: value for name, value in kept.items() if name not in in_database}
