"""`solve`: one path."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..core.errors import IncompleteError, SolverError, StvfError
from ..core.options.docstrings import documents_options
from ..core.parallel import collective
from ..driver.history import Stopwatch
from ..driver.parameters import resumed_parameters
from ..driver.result import Result
from ..driver.run import Monitor, PathRun
from ..driver.settings import Settings
from ..driver.setup import SolverSetup
from ..driver.state import State
from ..driver.steady import for_steady_state
from ..fem.solution import Solution, on_refinement_of
from ..io.checkpoint.job import path_job_tree
from ..io.checkpoint.path import StoredPath
from ..io.checkpoint.signals import StopRequest
from ..io.path_output import PathOutput
from ..io.progress import Progress
from ..io.summary import Summary, path_summary
from ..model.noise.brownian import BrownianPath
from ..model.problem import Problem
from . import configure
from .job import Job, solver_context


@documents_options(Settings)
@configure.under_its_prefix
def solve(
    problem: Problem,
    *,
    seed: int | None = None,
    sample: int | None = None,
    dt: float | None = None,
    adapt: str | None = None,
    tol: float | None = None,
    tol_space: float | None = None,
    tol_time: float | None = None,
    scheme: str | None = None,
    marking: str | None = None,
    adaptor: str | None = None,
    strict: bool | None = None,
    bound: bool | str | None = None,
    output: str | os.PathLike[str] | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    monitors: Sequence[Monitor] = (),
    path: BrownianPath | None = None,
    gather: bool = True,
    **keywords: Any,
) -> Result:
    """Solve one path of a problem. All ranks of its mesh call it together.

    Each `-stvf_` option of the command line is a keyword here, without the prefix. A keyword beats
    `options`, which beats PETSc's options database. A keyword that is None counts as not given.

    Parameters
    ----------
    problem : Problem
        The equation, its data and the macro mesh.
    <options>
    options : dict, optional
        Our options and PETSc's, by their names on the command line, such as
        `{"stvf_max_depth": 8, "pc_type": "gamg"}`. They hold for this call alone.
    options_prefix : str, optional
        With "flow_", the call reads `-flow_stvf_dt`, `-flow_ksp_rtol` and so on from PETSc's
        database, and no option without that prefix. The names in `options` have no prefix.
    monitors : sequence of functions, default ()
        Each is called on all ranks with the `State`, at step 0 and after every step.
    path : BrownianPath, optional
        The Brownian path. Default: that of `seed` and `sample`.
    gather : bool, default True
        Whether every rank gets the whole solution. If not, each keeps its own part, and all ranks
        must evaluate it together.
    **keywords
        Any of the other parameters below.

    Returns
    -------
    Result
        The solution at the end time, the history, the error bound and the paper's estimate.

    Other Parameters
    ----------------
    <other options>

    Raises
    ------
    InputError
        If an option, a datum or the output folder cannot be used.
    SolverError
        If the solver fails even with the shortest step, or `max_steps` is reached.
    IncompleteError
        If `tol` or a `steady` state is not reached. The exception carries the result.
    StoppedError
        If a signal has stopped a job with an `output` folder. `resume` goes on with it.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(16), lam=200, t_end=0.01, g="x < 0.5")
    >>> result = stvf.solve(problem, tol=0.1)
    >>> result.error_bound <= 0.1
    True
    >>> result.solution([0.25]).round(1).tolist()
    [0.8]
    """
    keywords.update(
        seed=seed,
        sample=sample,
        dt=dt,
        adapt=adapt,
        tol=tol,
        tol_space=tol_space,
        tol_time=tol_time,
        scheme=scheme,
        marking=marking,
        adaptor=adaptor,
        strict=strict,
        bound=bound,
        output=output,
    )
    given = configure.with_keywords(configure.read_options(options), keywords, takes=[Settings])
    settings = configure.settings_from(Settings, given)
    if settings.steady:
        problem = for_steady_state(problem)
    job = Job(
        problem=problem,
        settings=settings,
        petsc_options=configure.petsc_options(given),
        monitors=monitors,
    )
    if path is None:
        path = BrownianPath(problem.data.sigma.count, settings.seed, settings.sample)
    return solve_path(job, path=path, gather=gather)


def solve_path(job: Job, *, path: BrownianPath, gather: bool) -> Result:
    """What `solve` and `resume` share."""
    problem = job.problem
    settings = job.settings
    comm = problem.mesh.comm
    stored = None if job.checkpoint is None else StoredPath(job.checkpoint)
    stopwatch = Stopwatch(None if stored is None else stored.timings)

    def summary() -> Summary:
        return path_summary(description, run, timings=stopwatch.timings())

    with solver_context(job.petsc_options) as stack:
        monitors = job.first_monitors()
        description = job.description() | {"path": path.description}
        progress = stack.enter_context(Progress(comm)) if settings.progress else None
        if progress is not None:
            monitors.append(progress)
        # A folder that cannot be used is refused before any work is done.
        folder = job.output_folder(summary)
        if folder is not None:
            stack.enter_context(folder)
            stop_request = stack.enter_context(StopRequest(settings.checkpoints, folder.path))

        parameters = None
        if stored is not None:
            parameters = resumed_parameters(stored.parameters, problem, settings)
        setup = SolverSetup(problem, settings, parameters)
        stack.callback(setup.destroy)
        run = PathRun(
            setup,
            sample=settings.sample,
            path=path,
            restart=None if stored is None else stored.restart(setup, path),
            report=None if progress is None else progress.note,
        )

        output = None
        if folder is not None:
            output = PathOutput(
                folder,
                run,
                problem=problem,
                settings=settings,
                job=path_job_tree(problem, settings, path=path, description=description),
                stopwatch=stopwatch,
                stop_request=stop_request,
                resumed=stored,
            )
            monitors.append(output)
        last = _solve_or_save(run, monitors, output)

    solution, transformed = _final_solutions(last, gather=gather)
    result = Result(
        history=run.history.columns(), solution=solution, transformed=transformed, summary=summary()
    )
    if run.shortfall is not None:
        raise IncompleteError(run.shortfall, result)
    return result


def _solve_or_save(run: PathRun, monitors: Sequence[Monitor], output: PathOutput | None) -> State:
    """If the solver fails, the last good step is saved, so that other options can go on from it."""
    try:
        with collective(run.comm):
            return run.solve(monitors)
    except SolverError:
        if output is not None:
            with suppress(StvfError):  # the first failure is the one to report
                output.save()
        raise


def _final_solutions(state: State, *, gather: bool) -> tuple[Solution, Solution]:
    """X and Y."""
    if not gather:
        return state.solution, state.transformed
    mesh = state.mesh
    points = mesh.gather(mesh.points)
    cells = mesh.gather_cells()
    solution = Solution(points, cells, mesh.gather(state.values))
    transformed = Solution(points, cells, mesh.gather(state.transformed.values))
    macro_mesh = mesh.macro_mesh
    return on_refinement_of(macro_mesh, solution), on_refinement_of(macro_mesh, transformed)
