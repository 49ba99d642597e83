"""Messages that are too large for one call of MPI, with that limit lowered."""

import numpy as np
import pytest
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.core import parallel

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
LIMIT = 1024
LENGTHS = [0, 3, LIMIT // 8 - 1, LIMIT // 8, LIMIT // 4, 1000]


class Limited(MPI.Intracomm):
    """Refuses what is over the limit, as MPI does with 2 GiB."""

    def _checked(self, parts):
        assert sum(len(part or b"") for part in parts or []) <= LIMIT
        return parts

    def gather(self, item):
        return self._checked(super().gather(item))

    def allgather(self, item):
        return self._checked(super().allgather(item))

    def alltoall(self, items):
        return self._checked(super().alltoall(self._checked(items)))

    def Allreduce(self, source, target, op):
        assert target.nbytes <= LIMIT
        super().Allreduce(source, target, op)


@pytest.fixture
def comm(monkeypatch):
    monkeypatch.setattr(parallel, "MESSAGE_BYTES", LIMIT)
    return Limited(WORLD)


def array_of(turn, source, target=0):
    """Small and large ones are mixed in one call."""
    return np.arange(LENGTHS[(turn + source + 2 * target) % len(LENGTHS)]) + 0.5 * source


@pytest.mark.parametrize("turn", range(len(LENGTHS)))
def test_all_patterns(comm, turn):
    ranks = range(comm.size)
    own = array_of(turn, comm.rank)
    everyones = [array_of(turn, rank) for rank in ranks]
    np.testing.assert_equal(parallel.gather(comm, own), [] if comm.rank else everyones)
    np.testing.assert_equal(parallel.gather_to_all(comm, own), everyones)
    np.testing.assert_equal(parallel.gather_to_all(comm, own.tolist()), everyones)

    outgoing = [array_of(turn, comm.rank, rank) for rank in ranks]
    incoming = [array_of(turn, rank, comm.rank) for rank in ranks]
    np.testing.assert_equal(parallel.all_to_all(comm, outgoing), incoming)
    np.testing.assert_equal(parallel.Neighbours(comm, ranks).exchange(outgoing), incoming)

    sums = array_of(turn, 0)
    parallel.reduce_in_place(comm, sums)
    np.testing.assert_equal(sums, comm.size * array_of(turn, 0))


def test_a_run_does_not_depend_on_the_limit(monkeypatch):
    problem = stvf.Problem(stvf.Mesh.square(4), x0="x + y < 0.6", t_end=0.002)
    usual = stvf.solve(problem, dt=0.001)
    monkeypatch.setattr(parallel, "MESSAGE_BYTES", 64)
    limited = stvf.solve(problem, dt=0.001)
    np.testing.assert_array_equal(limited.solution.values, usual.solution.values)
