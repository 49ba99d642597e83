"""Which program has launched this process, as told by the environment before MPI starts.

A batch script is not launched, though it has the variables of its allocation. PBS, LSF and Grid
Engine start their ranks with an MPI's own mpiexec, or with one of the launchers below.
"""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

# With this variable, a user says that the tasks which a scheduler starts are separate programs.
INDEPENDENT_TASKS = "STVF_INDEPENDENT_TASKS"
_TERMINAL = "/dev/tty"  # opens only in a process that has a controlling terminal


class Launch(NamedTuple):
    """A launcher's command, the number of ranks that it has at least started, and this one."""

    command: str
    ranks: int
    rank: int


class _Launcher(NamedTuple):
    """A command, and the variables in which it gives the number of ranks and a process's rank."""

    command: str
    size_variable: str
    rank_variable: str


# These come first, because mpiexec may have a scheduler start one daemon on each node. The ranks
# then inherit the variables that count the daemons.
_MPI_LAUNCHERS = (
    _Launcher("mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),  # Open MPI
    _Launcher("mpiexec", "PMI_SIZE", "PMI_RANK"),  # MPICH, Intel MPI, and all else that speaks PMI
)
_SRUN = _Launcher("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
_SCHEDULER_LAUNCHERS = (
    _Launcher("flux run", "FLUX_JOB_SIZE", "FLUX_TASK_RANK"),
    _Launcher("jsrun", "JSM_NAMESPACE_SIZE", "JSM_NAMESPACE_RANK"),  # LSF
    _Launcher("mpiexec", "PALS_LOCAL_SIZE", "PALS_RANKID"),  # Cray's, which counts only one node
)
# PMIx, and Cray's aprun, give a process its rank and no number of ranks.
_LONE_RANK_VARIABLES = {"PMIX_RANK": "mpiexec", "ALPS_APP_PE": "aprun"}


def find_launch(environment: Mapping[str, str]) -> Launch | None:
    """How the process with this environment was launched, or None if it runs on its own."""
    for launcher in _possible_launchers(environment):
        if launcher.size_variable in environment:
            ranks = _number(environment, launcher.size_variable)
            rank = _number(environment, launcher.rank_variable)
            return Launch(command=launcher.command, ranks=max(ranks, rank + 1), rank=rank)
    for variable, command in _LONE_RANK_VARIABLES.items():
        if variable in environment:
            rank = _number(environment, variable)
            return Launch(command=command, ranks=rank + 1, rank=rank)
    return None


def _possible_launchers(environment: Mapping[str, str]) -> list[_Launcher]:
    """The launchers whose variables may be meant for this process, the likeliest first."""
    launchers = list(_MPI_LAUNCHERS)
    if _has_slurms_pmi(environment):
        launchers.insert(1, _SRUN)
    if environment.get(INDEPENDENT_TASKS, "") in ("", "0"):
        launchers += _SCHEDULER_LAUNCHERS
        if not _is_slurm_shell(environment) and not _is_slurm_batch_script(environment):
            launchers.append(_SRUN)
    return launchers


def _has_slurms_pmi(environment: Mapping[str, str]) -> bool:
    """Whether PMI's variables come from `srun --mpi=pmi2`, and not from MPICH's mpiexec."""
    return "PMI_JOBID" in environment and "MPI_LOCALNRANKS" not in environment


def _is_slurm_shell(environment: Mapping[str, str]) -> bool:
    """Whether this is the one task of `srun --pty` or of salloc that has the user's terminal."""
    if "SLURM_PTY_PORT" not in environment:
        return False
    # The tasks of an srun that is typed in such a shell inherit the variable, but not the terminal.
    try:
        os.close(os.open(_TERMINAL, os.O_RDONLY))
    except OSError:
        return False
    return True


def _is_slurm_batch_script(environment: Mapping[str, str]) -> bool:
    """Whether the variables of a step are only those that sbatch has copied from its caller.

    A batch script is the only task on its node, while the step had several on its first.
    """
    tasks_per_node = re.match(r"\d+", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    if tasks_per_node is None:
        return False
    return environment.get("SLURM_GTIDS") == "0" and int(tasks_per_node[0]) > 1


def _number(environment: Mapping[str, str], variable: str) -> int:
    value = environment.get(variable, "")
    return int(value) if value.isdecimal() else 0
