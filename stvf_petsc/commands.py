"""What each command of `stvf` does with its options."""

import textwrap
from collections.abc import Mapping

from mpi4py import MPI
from petsc4py import PETSc

from . import api, configure, petsc
from .database import temporary_options
from .options import Option
from .solver.step import StepSolver
from .spelling import SpellingCheck

Given = Mapping[str, str | None]
INTRODUCTION = """\
stvf {command}: adaptive finite elements for the stochastic total variation flow

    dX = div(grad X / sqrt(|grad X|^2 + eps^2)) dt - lambda (X - g) dt + sum_k sigma_k dW_k

A field is a number, or a formula in x, y and z such as "sin(pi*x)*(y < 0.5)".
PETSc's options work as usual. The default linear solver is CG with ICC; for large meshes with
long steps try -pc_type gamg. `-help intro` leaves out PETSc's part of this text.
"""


def report_unused_options_once() -> None:
    """Keep PETSc from repeating, unasked, what our own check of the options says."""
    if "options_left" not in petsc.option_names():
        PETSc.Options().setValue("options_left", False)


def run(given: Given) -> None:
    """Solve one path."""
    comm, options = MPI.COMM_WORLD, configure.normalised(given)
    check = SpellingCheck(comm, options, configure.ALL_OPTIONS)
    problem = api.problem_from_options(options)
    result = api.solve(problem, options=_for_solve(options), monitors=[check], gather=False)
    if comm.rank == 0:
        settings = result.summary["settings"]
        print(f"Reached {result}")
        picture = f"; the picture is {settings['output']}/overview.png" * settings["picture"]
        print(f"Results are in {settings['output']}{picture}", flush=True)


def _for_solve(options: Given) -> dict[str, str | None]:
    """Our options of a solve, with the defaults that a command has and the library has not."""
    defaults = {"stvf_output": "stvf-out", "stvf_progress": "true"}
    unset = {name: value for name, value in defaults.items() if petsc.option_value(name) is None}
    return {**unset, **{name: options[name] for name in options.keys() & configure.SOLVE_OPTIONS}}


def show_help(command: str, given: Given, brief: bool) -> None:
    """Print our options, and then let PETSc print those of the solver that `given` selects."""
    comm = MPI.COMM_WORLD
    if comm.rank == 0:
        print(INTRODUCTION.format(command=command))
        for title, options in configure.GROUPS.items():
            print(f"{title}:", *map(_help_lines, options.values()), "", sep="\n", flush=True)
    if not brief:
        scheme = api.settings_from(_for_solve(configure.normalised(given)), {}).scheme
        with petsc.plain_errors(), temporary_options({"help": None}):
            StepSolver(comm, scheme, lam=0, t_end=1).destroy()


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
