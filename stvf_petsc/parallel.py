"""Small patterns of communication."""

import pickle
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, SupportsFloat

import numpy as np
from mpi4py import MPI

from .errors import StvfError, StvfWarning

Comm = Any  # an mpi4py communicator


def as_comm(comm: Any) -> Comm:
    """An mpi4py communicator from one, from a PETSc one, or from None for all ranks."""
    if comm is None:
        return MPI.COMM_WORLD
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm


def total(comm: Comm, *values: SupportsFloat) -> list[float]:
    """The sums over ranks of several numbers, in one message."""
    if comm.size == 1:
        return list(map(float, values))
    sums = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return list(map(float, sums))


def largest(comm: Comm, value: float) -> float:
    """The maximum over ranks."""
    if comm.size == 1:
        return float(value)
    result = np.array([value], float)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return float(result[0])


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether the condition holds on some rank."""
    return largest(comm, bool(condition)) > 0


@contextmanager
def collective(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any, so that no rank is left waiting."""
    error: Exception | None = None
    try:
        yield
    except Exception as raised:
        error = raised
    first = comm.size - int(largest(comm, 0 if error is None else comm.size - comm.rank))
    if first < comm.size:
        copy = comm.bcast(portable(error) if error and comm.rank == first else None, first)
        raise error if error is not None and comm.rank == first else copy


def portable(error: Exception) -> Exception:
    """The exception in a form that can be sent to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return StvfError(f"rank {MPI.COMM_WORLD.rank} failed with {error!r}")


def warn(comm: Comm, message: str) -> None:
    """Warn once for all ranks."""
    with collective(comm):  # a filter may turn the warning into an exception
        if comm.rank == 0:
            warnings.warn(message, StvfWarning, stacklevel=2)


_PRIVATE = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


class Neighbours:
    """Messages to and from a fixed set of ranks, each of which lists this rank too."""

    def __init__(self, comm: Comm, ranks: Sequence[int]) -> None:
        if comm.Get_attr(_PRIVATE) is None:  # our messages must not meet the user's
            comm.Set_attr(_PRIVATE, comm.Dup())
        self.comm, self.ranks = comm.Get_attr(_PRIVATE), list(ranks)

    def exchange(self, outgoing: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send an array to each neighbour, and get one back that may differ in length."""
        if not self.ranks:
            return []
        outgoing = [np.ascontiguousarray(array) for array in outgoing]
        pairs = list(zip(self.ranks, outgoing, strict=True))
        requests = [self.comm.Isend([array, MPI.BYTE], rank) for rank, array in pairs]
        incoming, status = [], MPI.Status()
        for rank, like in pairs:
            self.comm.Probe(rank, status=status)
            received = np.empty(status.Get_count(MPI.BYTE) // like.itemsize, like.dtype)
            self.comm.Recv([received, MPI.BYTE], rank)
            incoming.append(received.reshape(-1, *like.shape[1:]))
        MPI.Request.Waitall(requests)
        return incoming
