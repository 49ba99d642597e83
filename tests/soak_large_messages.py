"""Each pattern of communication with more than 2 GiB, on two ranks. It needs 12 GB of memory."""

import sys

import numpy as np
from mpi4py import MPI

from stvf_petsc.core import parallel

LENGTH = 2**28 + 1001  # of doubles
BLOCK = 2**24  # so many are compared at a time


def check(name, array):
    assert len(array) == LENGTH, name
    for start in range(0, LENGTH, BLOCK):
        block = array[start : start + BLOCK]
        assert np.array_equal(block, np.arange(start, start + len(block))), name
    print(f"{name}: {array.nbytes} bytes have arrived", flush=True)


def check_all(comm):
    """Rank 1 sends to rank 0, which checks. Only the broadcast goes the other way."""
    nothing = np.empty(0)
    own = np.arange(LENGTH, dtype=float) if comm.rank == 1 else nothing
    patterns = {
        "gather": lambda: parallel.gather(comm, own),
        "gather_to_all": lambda: parallel.gather_to_all(comm, own),
        "all_to_all": lambda: parallel.all_to_all(comm, [own, nothing]),
        "exchange": lambda: parallel.Neighbours(comm, [1 - comm.rank]).exchange([own]),
    }
    for name, pattern in patterns.items():
        received = pattern()
        if comm.rank == 0:
            check(name, received[-1])
        del received

    sums = own if comm.rank == 1 else np.zeros(LENGTH)
    parallel.reduce_in_place(comm, sums)
    received = parallel.broadcast(comm, sums)
    if comm.rank == 1:
        check("reduce_in_place and broadcast", received)


if __name__ == "__main__":
    if MPI.COMM_WORLD.size == 2:
        with parallel.collective(MPI.COMM_WORLD):
            check_all(MPI.COMM_WORLD)
    else:
        from helpers import launch

        done = launch(__file__, ranks=2, timeout=600)
        print(done.stdout + done.stderr, end="")
        sys.exit(done.returncode)
