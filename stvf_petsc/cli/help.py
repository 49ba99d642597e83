"""`stvf COMMAND -help`."""

from collections.abc import Mapping
from dataclasses import replace

from mpi4py import MPI

from ..api import configure
from ..core import petsc
from ..core.options.database import temporary_options
from ..core.options.declaration import Option
from ..driver.settings import Settings
from ..solver.step import StepSolver
from ..solver.stopping import SolverTolerances

_SOLVING_COMMANDS = ("run", "ensemble", "converge", "paper")
_GROUPS_OF_COMMAND = {
    "run": ["Problem", "Solve"],
    "paper": ["Problem", "Solve"],
    "ensemble": ["Problem", "Solve", "Ensemble"],
    "converge": ["Problem", "Solve", "Converge"],
    "denoise": ["Denoise"],
    "scale-space": ["Scale space"],
    "doctor": [],
}
_INTRODUCTION = """
It uses adaptive finite elements for the stochastic total variation flow

    dX = div(alpha grad X / sqrt(|grad X|^2 + eps^2) + viscosity grad X) dt
         - lambda (X - g) dt + source dt + sum_k sigma_k dW_k

A field is a number, a file, or a formula in x, y and z such as "sin(pi*x)*(y < 0.5)".
PETSc's options work as usual. The default linear solver is CG with our own multigrid;
-ksp_type and -pc_type each select one of PETSc's. `-help intro` leaves out PETSc's part.
"""


def show_help(command: str, *, usage: str, given: Mapping[str, str | None], brief: bool) -> None:
    """Print our options, and then let PETSc print those of the solver that `given` selects."""
    solves = command in _SOLVING_COMMANDS
    if MPI.COMM_WORLD.rank == 0:
        print(usage)
        print(_INTRODUCTION if solves else "")
        for title, options in _option_groups(command).items():
            print(f"{title}:")
            for option in options.values():
                print(option.help_lines)
            print(flush=True)
    if solves and not brief:
        _show_petsc_help(configure.settings_from(Settings, given).scheme)


def _option_groups(command: str) -> dict[str, dict[str, Option]]:
    """The options that a command takes, under their titles."""
    if command == "resume":
        from ..api.resume import RESUMABLE_OPTIONS

        without_defaults = {
            name: replace(option, default=None, default_text=None)
            for name, option in RESUMABLE_OPTIONS.items()
        }
        return {"These may change, and otherwise stay as they were": without_defaults}
    return {title: configure.GROUPS[title] for title in _GROUPS_OF_COMMAND[command]}


def _show_petsc_help(scheme: str) -> None:
    """PETSc prints a solver's options as the solver reads them."""
    with petsc.plain_errors(), temporary_options({"help": None}):
        solver = StepSolver(
            MPI.COMM_WORLD, dim=2, scheme=scheme, t_end=1, tolerances=SolverTolerances()
        )
        solver.destroy()
