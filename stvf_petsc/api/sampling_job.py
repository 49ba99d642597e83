"""What the jobs that solve many paths have in common. All calls are collective."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ..core.errors import IncompleteError, InputError
from ..core.options.declaration import option_values
from ..core.parallel import Comm, broadcast, warn
from ..driver.run import Monitor
from ..driver.settings import Settings
from ..io.checkpoint.signals import StopRequest
from ..io.folder import OutputFolder
from ..io.summary import Summary
from ..sampling.convergence.settings import ConvergenceSettings
from ..sampling.ladder import coarsest_settings
from ..sampling.scheduling import Groups, split_into_groups
from ..sampling.settings import EnsembleSettings
from . import configure
from .job import Job, solver_context

EachSample = Callable[[int, dict[str, float]], object]


@dataclass(frozen=True, kw_only=True)
class SamplingContext:
    stack: ExitStack  # what is put on it ends before the groups and the folder do
    groups: Groups
    monitors: list[Monitor]
    folder: OutputFolder | None


@contextmanager
def sampling_context(
    job: Job, *, group_size: int, summary: Callable[[], Summary]
) -> Iterator[SamplingContext]:
    """`summary` is called whenever summary.json is written."""
    with solver_context(job.petsc_options) as stack:
        monitors = job.first_monitors()
        # A folder that cannot be used is refused before any work is done.
        folder = job.output_folder(summary)
        if folder is not None:
            stack.enter_context(folder)
            stop_request = StopRequest(job.settings.checkpoints, folder.path)
            monitors.append(stack.enter_context(stop_request))
        groups = stack.enter_context(split_into_groups(job.problem.mesh.comm, group_size))
        yield SamplingContext(stack=stack, groups=groups, monitors=monitors, folder=folder)


def describe(job: Job, settings: EnsembleSettings | ConvergenceSettings) -> Summary:
    """The job's part of summary.json, with these further settings. Call it in the context."""
    description = job.description()
    description["settings"] |= option_values(replace(settings, functionals=None))
    return description


def on_coarsest_level(job: Job, options: Mapping[str, Any]) -> Job:
    """The job with the defaults of the first of several levels. `options` are the user's."""
    given = configure.given_values(configure.SOLVE_OPTIONS, options)
    with solver_context(job.petsc_options):
        return replace(job, settings=coarsest_settings(job.problem, job.settings, given=given))


def check_common_end(settings: Settings) -> None:
    if settings.steady:
        raise InputError(
            "the samples of an ensemble all end at -stvf_t_end. Leave out -stvf_steady"
        )


def shared_result(comm: Comm, result: Any) -> Any:
    """Rank 0's, after its warnings. If it has fallen short, it comes with an exception."""
    result = broadcast(comm, result)
    for message in result.summary["warnings"]:
        warn(comm, message)
    if "message" in result.summary:
        raise IncompleteError(result.summary["message"], result)
    return result
