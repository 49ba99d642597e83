"""What each command of `stvf` does with its options."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from . import api, configure, monte_carlo, petsc
from .database import temporary_options
from .errors import IncompleteError
from .options import Option
from .settings import Settings
from .solver.step import NewtonTolerances, StepSolver
from .spelling import SpellingCheck

Given = Mapping[str, str | None]
INTRODUCTION = """\
stvf {command}: adaptive finite elements for the stochastic total variation flow

    dX = div(grad X / sqrt(|grad X|^2 + eps^2)) dt - lambda (X - g) dt + sum_k sigma_k dW_k

A field is a number, a file, or a formula in x, y and z such as "sin(pi*x)*(y < 0.5)".
PETSc's options work as usual. The default linear solver is CG with our own multigrid;
-ksp_type or -pc_type selects PETSc's. `-help intro` leaves out PETSc's part of this text.
"""
_HELP = {
    "run": ("Problem", "Solve"),
    "ensemble": ("Problem", "Solve", "Ensemble"),
    "denoise": ("Denoise",),
}


def report_unused_options_once() -> None:
    """Keep PETSc from repeating, unasked, what our own check of the options says."""
    if "options_left" not in petsc.option_names():
        PETSc.Options().setValue("options_left", False)


def run(given: Given) -> None:
    """Solve one path."""
    _job(given, partial(api.solve, gather=False))


def ensemble(given: Given) -> None:
    """Solve many paths."""
    _job(given, monte_carlo.ensemble)


def paper(given: Given) -> None:
    """Repeat the paper's experiments."""
    from .studies.paper import repeat_paper

    options = configure.normalised(given)
    check = SpellingCheck(MPI.COMM_WORLD, options, configure.ALL_OPTIONS)
    report = repeat_paper(_ours(options, "stvf-paper"), check)
    if MPI.COMM_WORLD.rank == 0:
        print(report, flush=True)


def denoise(given: Given, source: str, target: str) -> None:
    """Denoise a file."""
    from .denoise_file import denoise_file

    options = configure.normalised(given)
    quiet = "stvf_progress" in options or petsc.option_value("stvf_progress") is not None
    report = denoise_file(
        Path(source), Path(target), options | ({} if quiet else {"stvf_progress": True})
    )
    if MPI.COMM_WORLD.rank == 0:
        print(report, flush=True)


def _job(given: Given, solve: Callable[..., Any]) -> None:
    options = configure.normalised(given)
    check = SpellingCheck(MPI.COMM_WORLD, options, configure.ALL_OPTIONS)
    problem = api.problem_from_options(_ours(options))  # PETSc has the others
    rest = {n: v for n, v in _ours(options).items() if n not in configure.PROBLEM_OPTIONS}
    try:
        _report(solve(problem, options=rest, monitors=[check]))
    except IncompleteError as error:
        _report(error.result)
        raise


def _report(result: Any) -> None:
    if MPI.COMM_WORLD.rank == 0:
        settings = result.summary["settings"]
        picture = f"; the picture is {settings['output']}/overview.png" * settings["picture"]
        where = f"Results are in {settings['output']}{picture}"
        print(result.estimate, f"Reached {result}", where, sep="\n", flush=True)


def _ours(options: Given, folder: str = "stvf-out") -> dict[str, str | None]:
    """Our options, with the defaults that a command has and the library has not."""
    defaults = {"stvf_output": folder, "stvf_progress": "true"}
    unset = {name: value for name, value in defaults.items() if petsc.option_value(name) is None}
    return {**unset, **{name: options[name] for name in options.keys() & configure.ALL_OPTIONS}}


def show_help(command: str, given: Given, brief: bool) -> None:
    """Print our options, and then let PETSc print those of the solver that `given` selects."""
    comm = MPI.COMM_WORLD
    if comm.rank == 0:
        print(INTRODUCTION.format(command=command))
        for title, options in configure.GROUPS.items():
            if title in _HELP.get(command, _HELP["run"]):
                print(f"{title}:", *map(_help_lines, options.values()), "", sep="\n", flush=True)
    if not brief:
        scheme = Settings(**configure.chosen(configure.SOLVE_OPTIONS, given)).scheme
        with petsc.plain_errors(), temporary_options({"help": None}):
            StepSolver(comm, 2, scheme, 0, 1, NewtonTolerances()).destroy()


def describe(option: Option) -> str:
    """The option's purpose and its default."""
    default = option.default
    if default is None or default is False or default == ():
        return option.help
    return f"{option.help} (default: {'on' if default is True else default})"


def _help_lines(option: Option) -> str:
    syntax = option.kind.syntax and f" <{option.kind.syntax}>"
    text = f"{option.label}{syntax}: {describe(option)}"
    return textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="      ")
