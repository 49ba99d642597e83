"""Starting MPI and PETSc, in the right order and with one thread a rank."""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any

from .errors import InputError
from .launcher import INDEPENDENT_TASKS, Launch, find_launch

# The environment variables with which a user chooses a number of threads.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Those with which a user chooses how Open MPI carries its messages.
_TRANSPORT_VARIABLES = ("OMPI_MCA_pml", "OMPI_MCA_btl", "OMPI_MCA_mtl")
# The components with which Open MPI 4 can join the tasks of srun without PMIx.
_SLURM_PMI_COMPONENTS = {"s1", "s2", "cray"}


def start(arguments: Sequence[str] | None = None) -> None:
    """Load MPI and then PETSc. PETSc gets these command-line arguments if it is not loaded yet."""
    start_mpi()
    if arguments is not None and "petsc4py.PETSc" not in sys.modules:
        import petsc4py

        petsc4py.init(["stvf", *arguments])
    from . import petsc

    petsc.check_build()


def start_mpi() -> None:
    """Load mpi4py, and refuse to be one of several serial copies of the program."""
    load_mpi()
    from mpi4py import MPI

    launch = find_launch(os.environ)
    if launch is not None and launch.ranks > 1 and MPI.COMM_WORLD.size == 1:
        vendor, _version = MPI.get_vendor()
        raise _serial_copies_error(launch, vendor)


def _serial_copies_error(launch: Launch, vendor: str) -> InputError:
    fault = f"{launch.command} started {launch.ranks} ranks, but mpi4py sees one"
    if launch.command == "mpiexec":
        return InputError(
            f"{fault}: they come from different MPI libraries. Use the mpiexec of {vendor}"
        )
    remedy = f"the mpiexec of {vendor}"
    if launch.command == "srun":
        interface = "pmix" if vendor == "Open MPI" else "pmi2"
        remedy = f"`srun --mpi={interface}`, or {remedy}"
    return InputError(
        f"{fault}, so each would do the whole job. Use {remedy}. If they are meant to be separate "
        f"programs, set {INDEPENDENT_TASKS}=1 and start them without MPI"
    )


def load_mpi() -> None:
    """Load mpi4py, which starts MPI.

    Open MPI 4 aborts in a step of Slurm's that it cannot join, even in a step of one task such as
    the shell of salloc. If it does not see the step, it starts as one rank.
    """
    if "mpi4py.MPI" in sys.modules:
        return
    hidden = {}
    if "SLURM_STEP_ID" in os.environ and _lacks_pmix_for_open_mpi():
        hidden["SLURM_STEP_ID"] = os.environ.pop("SLURM_STEP_ID")
    try:
        import_module("mpi4py.MPI")
    finally:
        os.environ.update(hidden)


def _lacks_pmix_for_open_mpi() -> bool:
    """Whether the launcher offers no PMIx, and the path has an Open MPI 4 that needs it."""
    if "PMIX_RANK" in os.environ:
        return False
    import subprocess

    try:
        info = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=False)
    except OSError:
        return False
    # Open MPI 5 has no such components, and starts as one rank by itself.
    components = re.findall(r"^mca:pmix:(\w+):version", os.fsdecode(info.stdout), re.MULTILINE)
    return bool(components) and _SLURM_PMI_COMPONENTS.isdisjoint(components)


def launched_ranks() -> int:
    """How many ranks the launcher says that it has started, or 0 if there is no launcher."""
    launch = find_launch(os.environ)
    return 0 if launch is None else launch.ranks


def launched_rank() -> int:
    """The rank that the launcher has given to this process, or 0 if there is no launcher."""
    launch = find_launch(os.environ)
    return 0 if launch is None else launch.rank


def shorten_mpi_start() -> None:
    """Keep Open MPI from preparing what this job cannot need. Other MPIs ignore the variables."""
    # Without a launcher, it would start a daemon.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # It would load the drivers of fast networks, which take 0.2 s even where there is none.
    if _is_on_one_machine() and not any(name in os.environ for name in _TRANSPORT_VARIABLES):
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")  # shared memory alone


def _is_on_one_machine() -> bool:
    """Whether there is no launcher, or Open MPI's says that all ranks are on this machine."""
    ranks = launched_ranks()
    return ranks == 0 or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(ranks)


def start_one_thread() -> None:
    """Have BLAS start one thread when it loads, unless the user has chosen a number.

    That is quicker than to start several and to hold them back.
    """
    if "numpy" not in sys.modules and not _has_chosen_threads():
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread a rank in the block, unless the user has chosen a number."""
    if _has_chosen_threads():
        return nullcontext()
    return _pools().limit(limits=1)


def _has_chosen_threads() -> bool:
    return any(name in os.environ for name in _THREAD_VARIABLES)


@cache
def _pools() -> Any:
    """The thread pools of the libraries that are loaded at the first call."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
