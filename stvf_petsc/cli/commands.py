"""What each command of `stvf` does with its options. All ranks run these.

Each command imports what it alone needs.
"""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from ..api import configure
from ..api.problem import problem_from_options
from ..api.spelling import SpellingCheck
from ..core import petsc
from ..core.errors import IncompleteError
from ..core.parallel import collective

# The command line. PETSc has been started with those of its options that are not ours.
Given = Mapping[str, str | None]


def report_unused_options_once() -> None:
    """Keep PETSc from repeating, unasked, what our own check of the options says."""
    if "options_left" not in petsc.option_names():
        PETSc.Options().setValue("options_left", False)


def run(given: Given) -> None:
    from ..api.solve import solve

    _solve_problem(given, partial(solve, gather=False))


def ensemble(given: Given) -> None:
    from ..api.ensemble import ensemble as solve_ensemble

    _solve_problem(given, solve_ensemble)


def converge(given: Given) -> None:
    from ..api.converge import converge as measure_rates

    _solve_problem(given, measure_rates)


def resume(given: Given, folder: str) -> None:
    from ..api.resume import resume as resume_job

    options = configure.read_options(given)
    check = SpellingCheck(MPI.COMM_WORLD, options)
    ours = _our_options(options)
    _report_on(lambda: resume_job(folder, options=ours, monitors=[check], gather=False))


def paper(given: Given) -> None:
    from .study.paper import repeat_paper

    options = configure.read_options(given)
    check = SpellingCheck(MPI.COMM_WORLD, options)
    _print(repeat_paper(_our_options(options, default_output="stvf-paper"), check))


def denoise(given: Given, source: str, target: str) -> None:
    from .pixel_tasks import Denoising

    _on_pixels(Denoising, given, source, Path(target))


def scale_space(given: Given, source: str, target: str) -> None:
    from .pixel_tasks import ScaleSpace

    _on_pixels(ScaleSpace, given, source, Path(target))


def _on_pixels(kind: Callable[..., Any], given: Given, source: str, target: Path) -> None:
    from .denoise_file import denoise_file
    from .denoise_table import denoise_table, involves_table

    options = configure.read_options(given)
    task = kind(target, options | _our_options(options))
    if involves_table(source, target):
        _print(denoise_table(source, task))
    else:
        _print(denoise_file(Path(source), task))


def doctor(given: Given) -> None:
    """Check the set-up from within a launcher, whose ranks have found each other by now."""
    from .doctor import doctor as check_set_up

    with collective(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            check_set_up()


def _solve_problem(given: Given, solver: Callable[..., Any]) -> None:
    options = configure.read_options(given)
    check = SpellingCheck(MPI.COMM_WORLD, options)
    ours = _our_options(options, default_output="stvf-out")
    problem = problem_from_options(ours)
    rest = {name: value for name, value in ours.items() if name not in configure.PROBLEM_OPTIONS}
    _report_on(lambda: solver(problem, options=rest, monitors=[check]))


def _our_options(options: Given, *, default_output: str | None = None) -> dict[str, str | None]:
    """Ours among the `options`, with the defaults that a command has and the library has not."""
    defaults = {"stvf_progress": "true"}
    if default_output is not None:
        defaults["stvf_output"] = default_output
    unset = {name: value for name, value in defaults.items() if petsc.option_value(name) is None}
    ours = {name: value for name, value in options.items() if name in configure.ALL_OPTIONS}
    return {**unset, **ours}


def _report_on(job: Callable[[], Any]) -> None:
    """A job that falls short has a result too."""
    try:
        result = job()
    except IncompleteError as error:
        _report(error.result)
        raise
    _report(result)


def _report(result: Any) -> None:
    settings = result.summary["settings"]
    where = f"Results are in {settings['output']}"
    if settings["picture"]:
        where += f"; the picture is {settings['output']}/overview.png"
    has_levels = "rates" in result.summary
    lines = [str(result)] if has_levels else [str(result.estimate), f"Reached {result}"]
    lines.append(where)
    # If it fell short, the error says what to do.
    if "advice" in result.summary and "message" not in result.summary:
        lines.append(result.advice)
    _print("\n".join(lines))


def _print(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)
