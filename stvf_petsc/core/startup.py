"""Starting MPI and PETSc, in the right order and with one thread a rank."""

import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from .errors import InputError

# The environment variables with which a user chooses a number of threads.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Those in which the launchers of Open MPI and of MPICH give the number of ranks.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
# Those in which they, and Slurm through PMIx, tell a process its rank.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
# Those with which a user chooses how Open MPI carries its messages.
_TRANSPORT_VARIABLES = ("OMPI_MCA_pml", "OMPI_MCA_btl", "OMPI_MCA_mtl")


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
    from mpi4py import MPI

    launched = launched_ranks()
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        vendor, _version = MPI.get_vendor()
        raise InputError(
            f"mpiexec started {launched} ranks, but mpi4py sees one: they come from different MPI "
            f"libraries. Use the mpiexec of {vendor}"
        )


def launched_ranks() -> int:
    """How many ranks the launcher says that it has started, or 0 if there is no launcher."""
    return max(int(os.environ.get(name) or 0) for name in _SIZE_VARIABLES)


def launched_rank() -> int:
    """The rank that the launcher has given to this process, or 0 if there is no launcher."""
    return max(int(os.environ.get(name) or 0) for name in _RANK_VARIABLES)


def shorten_mpi_start() -> None:
    """Keep Open MPI from preparing what this job cannot need. Other MPIs ignore the variables."""
    # Without a launcher, it would start a daemon.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # It would load the drivers of fast networks, which take 0.2 s even where there is none.
    if _is_on_one_machine() and not any(name in os.environ for name in _TRANSPORT_VARIABLES):
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")  # shared memory alone


def _is_on_one_machine() -> bool:
    """Whether there is no launcher, or Open MPI's says that all ranks are on this machine."""
    if not any(name in os.environ for name in _RANK_VARIABLES):
        return True
    return os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched_ranks())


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
