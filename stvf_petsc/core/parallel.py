"""Small patterns of communication, and errors that reach every rank."""

import math
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, SupportsFloat

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from .errors import StvfError, StvfWarning

Comm = Any  # an mpi4py communicator

# Seconds that a failed rank waits for the others before it ends the job. A longer wait lets slower
# ranks raise the exception too; a shorter one ends a deadlock sooner.
PATIENCE = 20
# The same after Ctrl-C, when someone is waiting at the terminal.
_PATIENCE_AFTER_INTERRUPT = 2
# The wait grows by this share with each doubling of the rank's number. So if several ranks have
# failed, the lowest gives up first and is the only one to report, and none waits very long.
_PATIENCE_GROWTH = 0.25
# Seconds between a failed rank's tests for the others, so that it leaves them the processor.
_POLL_INTERVAL = 0.001

# An attribute of an exception: the handle of the communicator whose ranks are all raising it.
_SHARED_ON = "_stvf_shared_on"
# The key under which a communicator keeps our duplicate of it. The two are freed together.
_DUPLICATE_KEY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())
_ALONE = nullcontext()


def as_comm(comm: Any) -> Comm:
    """An mpi4py communicator, given one of those, one of PETSc's, or None for all ranks."""
    if comm is None:
        return MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        return comm.tompi4py()
    return comm


def total(comm: Comm, *values: SupportsFloat) -> list[float]:
    """The sums over ranks of several numbers, in one message. Collective."""
    if comm.size == 1:
        return list(map(float, values))
    sums = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums.tolist()


def named_totals(comm: Comm, **values: SupportsFloat) -> dict[str, float]:
    """The same, by name. Collective."""
    return dict(zip(values, total(comm, *values.values()), strict=True))


def largest(comm: Comm, value: float) -> float:
    """The maximum over ranks. Collective."""
    if comm.size == 1:
        return float(value)
    result = np.array([value], float)
    comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return float(result[0])


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether the condition holds on some rank. Collective."""
    return largest(comm, bool(condition)) > 0


def broadcast(comm: Comm, item: Any) -> Any:
    """Rank 0's item, whose arrays may be larger than the 2 GB of one message. Collective."""
    if comm.size == 1:
        return item
    return pkl5.Intracomm(comm).bcast(item)


def warn(comm: Comm, message: str) -> None:
    """Warn once for all ranks. Collective."""
    with collective(comm):  # a filter may turn the warning into an exception
        if comm.rank == 0:
            warnings.warn(message, StvfWarning, stacklevel=2)


def collective(comm: Comm) -> AbstractContextManager[None]:
    """Raise on every rank if the block raises on any, so that no rank is left waiting. Collective.

    All ranks raise the exception of the lowest rank that has one. If the others do not get to the
    end of the block, because they wait in it for a failed rank, that rank reports its error and
    ends the job.
    """
    return _ALONE if comm.size == 1 else _sharing_errors(comm)


@contextmanager
def _sharing_errors(comm: Comm) -> Iterator[None]:
    private = _private_duplicate(comm)
    error = None
    try:
        yield
    except BaseException as raised:  # sys.exit in a monitor, too
        if getattr(raised, _SHARED_ON, None) == private.py2f():  # an inner block has told all ranks
            raise
        error = raised
    failed_rank = _lowest_failed_rank(comm, error)
    if failed_rank is not None:
        raise _shared_error(private, error, failed_rank)


def portable(error: BaseException) -> Any:
    """A copy of the exception that can be sent to another rank, or else an error that names it."""
    try:
        copy = pickle.loads(pickle.dumps(error))
        vars(copy).pop(_SHARED_ON, None)
        return copy
    except Exception:
        return StvfError(f"rank {MPI.COMM_WORLD.rank} failed with {error!r}")


class Neighbours:
    """Messages to and from a fixed set of ranks, each of which lists this rank too.

    Making one is collective.
    """

    def __init__(self, comm: Comm, ranks: Sequence[int]) -> None:
        self.comm = _private_duplicate(comm)
        self.ranks = list(ranks)

    def exchange(self, outgoing: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send an array to each neighbour, and get one back. Collective among the neighbours.

        The array that comes back has the same type and the same shape of rows, but may have
        another number of rows.
        """
        if not self.ranks:
            return []
        outgoing = [np.ascontiguousarray(array) for array in outgoing]
        messages = list(zip(self.ranks, outgoing, strict=True))
        requests = [self.comm.Isend([array, MPI.BYTE], rank) for rank, array in messages]
        incoming = [self._receive(rank, like=array) for rank, array in messages]
        MPI.Request.Waitall(requests)
        return incoming

    def _receive(self, rank: int, like: np.ndarray) -> np.ndarray:
        status = MPI.Status()
        self.comm.Probe(rank, status=status)
        size = status.Get_count(MPI.BYTE) // like.itemsize
        received = np.empty(size, like.dtype)
        self.comm.Recv([received, MPI.BYTE], rank)
        return received.reshape(-1, *like.shape[1:])


def _private_duplicate(comm: Comm) -> Comm:
    """The duplicate on which our messages cannot meet the user's. Collective when first used."""
    if comm.Get_attr(_DUPLICATE_KEY) is None:
        comm.Set_attr(_DUPLICATE_KEY, comm.Dup())
    return comm.Get_attr(_DUPLICATE_KEY)


def _lowest_failed_rank(comm: Comm, error: BaseException | None) -> int | None:
    """The lowest rank that has an error, or None if no rank has one. Collective."""
    nobody = comm.size  # above every rank, so that any failed rank wins the minimum
    lowest = np.array([nobody if error is None else comm.rank])
    request = _private_duplicate(comm).Iallreduce(MPI.IN_PLACE, lowest, op=MPI.MIN)
    if error is None:
        request.Wait()
    else:
        _wait_or_abort(comm, request, error)
    return None if lowest[0] == nobody else int(lowest[0])


def _wait_or_abort(comm: Comm, request: Any, error: BaseException) -> None:
    """Wait for the other ranks to join the request. If they do not, report and end the job."""
    patience = _PATIENCE_AFTER_INTERRUPT if isinstance(error, KeyboardInterrupt) else PATIENCE
    deadline = time.monotonic() + patience * (1 + _PATIENCE_GROWTH * math.log2(1 + comm.rank))
    while not request.Test():
        if time.monotonic() > deadline:
            _report_alone(error)
            comm.Abort(1)
        time.sleep(_POLL_INTERVAL)


def _report_alone(error: BaseException) -> None:
    """Print the message of one of our errors, or the whole traceback of any other."""
    if isinstance(error, StvfError):
        cause = str(error)
    else:
        cause = "\n" + "".join(traceback.format_exception(error))
    rank = MPI.COMM_WORLD.rank
    print(f"stvf: error on rank {rank} alone: {cause}", file=sys.stderr, flush=True)


def _shared_error(private: Comm, error: BaseException | None, failed_rank: int) -> BaseException:
    """The error of `failed_rank`, marked as one that all ranks are raising. Collective."""
    if error is not None and private.rank == failed_rank:
        private.bcast(portable(error), root=failed_rank)
        shared = error  # the original, which has the traceback
    else:
        shared = private.bcast(None, root=failed_rank)
    setattr(shared, _SHARED_ON, private.py2f())
    return shared
