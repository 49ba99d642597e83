"""Small patterns of communication, and errors that reach every rank.

MPI counts and displacements have 32 bits, so mpi4py's own calls fail on 2 GiB. Whatever grows with
the mesh, the data or the samples is sent by the functions here, which take any size.
"""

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

# The most bytes that one call of MPI moves. It is half of what a count can hold, as a pickled
# message has some overhead.
MESSAGE_BYTES = 2**30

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


def largest(comm: Comm, value: float) -> float:
    """The maximum over ranks. Collective."""
    if comm.size == 1:
        return float(value)
    result = np.array([value], float)
    comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return float(result[0])


def smallest(comm: Comm, value: float) -> float:
    """The minimum over ranks. Collective."""
    return -largest(comm, -value)


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether the condition holds on some rank. Collective."""
    return largest(comm, bool(condition)) > 0


def broadcast(comm: Comm, item: Any) -> Any:
    """Rank 0's item. Collective."""
    if comm.size == 1:
        return item
    return for_any_size(comm).bcast(item)


def gather(comm: Comm, item: Any) -> list[Any]:
    """All ranks' items on rank 0, and an empty list on the others. Collective."""
    if comm.size == 1:
        return [item]
    private = for_any_size(_private_duplicate(comm))
    own = _pickled_if_small(item, ranks=comm.size)
    by_rank = comm.gather(own)
    if comm.rank > 0:
        if own is None:
            private.send(item, dest=0)
        return []
    return [item] + [_loaded(private, by_rank[rank], rank) for rank in range(1, comm.size)]


def gather_to_all(comm: Comm, item: Any) -> list[Any]:
    """All ranks' items. Collective."""
    if comm.size == 1:
        return [item]
    by_rank = comm.allgather(_pickled_if_small(item, ranks=comm.size))
    return [
        for_any_size(comm).bcast(item, root=rank) if pickled is None else pickle.loads(pickled)
        for rank, pickled in enumerate(by_rank)
    ]


def all_to_all(comm: Comm, items: Sequence[Any]) -> list[Any]:
    """Send each rank its item, and get one from each. Collective."""
    private = for_any_size(_private_duplicate(comm))
    outgoing = [_pickled_if_small(item, ranks=comm.size) for item in items]
    incoming = comm.alltoall(outgoing)
    large = [rank for rank, pickled in enumerate(outgoing) if pickled is None]
    requests = [private.isend(items[rank], dest=rank) for rank in large]
    received = [_loaded(private, pickled, rank) for rank, pickled in enumerate(incoming)]
    pkl5.Request.waitall(requests)
    return received


def reduce_in_place(comm: Comm, values: np.ndarray, op: Any = MPI.SUM) -> None:
    """Combine the ranks' contiguous arrays entry by entry, for all ranks. Collective."""
    for chunk in _chunks(values):
        comm.Allreduce(MPI.IN_PLACE, chunk, op=op)


def for_any_size(comm: Comm) -> Comm:
    """The same communicator, with a `send`, `recv` and `bcast` that take objects of any size."""
    return pkl5.Intracomm(comm)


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
        requests = [
            self.comm.Isend([chunk, MPI.BYTE], rank)
            for rank, array in messages
            for chunk in _chunks(array)
        ]
        incoming = [self._receive(rank, like=array) for rank, array in messages]
        MPI.Request.Waitall(requests)
        return incoming

    def _receive(self, rank: int, like: np.ndarray) -> np.ndarray:
        chunks = [self._receive_chunk(rank, like.dtype)]
        while chunks[-1].nbytes == MESSAGE_BYTES:
            chunks.append(self._receive_chunk(rank, like.dtype))
        received = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
        return received.reshape(-1, *like.shape[1:])

    def _receive_chunk(self, rank: int, dtype: np.dtype) -> np.ndarray:
        status = MPI.Status()
        self.comm.Probe(rank, status=status)
        chunk = np.empty(status.Get_count(MPI.BYTE) // dtype.itemsize, dtype)
        self.comm.Recv([chunk, MPI.BYTE], rank)
        return chunk


def _chunks(array: np.ndarray) -> list[np.ndarray]:
    """Views of a contiguous array. All but the last have MESSAGE_BYTES, so that one ends them."""
    if array.nbytes < MESSAGE_BYTES:
        return [array]
    entries = array.reshape(-1)
    length = MESSAGE_BYTES // array.itemsize
    return [entries[start : start + length] for start in range(0, len(entries) + 1, length)]


def _pickled_if_small(item: Any, *, ranks: int) -> bytes | None:
    """None if one such item from each of the `ranks` would not fit into a message."""
    room = MESSAGE_BYTES // ranks
    array_bytes = 0

    def is_copied(array: pickle.PickleBuffer) -> bool:
        nonlocal array_bytes
        array_bytes += array.raw().nbytes
        return array_bytes <= room

    pickled = pickle.dumps(item, protocol=5, buffer_callback=is_copied)
    return pickled if max(array_bytes, len(pickled)) <= room else None


def _loaded(private: Comm, pickled: bytes | None, rank: int) -> Any:
    """A rank's item. If it was too large to come with the others, it follows by itself."""
    return private.recv(source=rank) if pickled is None else pickle.loads(pickled)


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
        for_any_size(private).bcast(portable(error), root=failed_rank)
        shared = error  # the original, which has the traceback
    else:
        shared = for_any_size(private).bcast(None, root=failed_rank)
    setattr(shared, _SHARED_ON, private.py2f())
    return shared
