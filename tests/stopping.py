"""Stopping a job by a signal, for the tests of checkpoints."""

import signal

import numpy as np
import pytest
from mpi4py import MPI

import stvf_petsc as stvf

QUIET = {"stvf_picture": 0}
COMM = MPI.COMM_WORLD


def stop_at(step, number=signal.SIGUSR1, count=1, rank=COMM.size - 1):
    """A monitor that signals one rank alone, when it sees the step for the `count`-th time."""
    seen = []

    def monitor(state):
        seen.append(state.step)
        if state.step == step and seen.count(step) == count and COMM.rank == rank:
            signal.raise_signal(number)

    return monitor


def stopped(problem, folder, step=3, count=1, options=None, **how):
    with pytest.raises(stvf.StoppedError, match="stvf resume"):
        stvf.solve(
            problem,
            output=folder,
            options=QUIET | (options or {}),
            monitors=stop_at(step, count=count),
            **how,
        )


def assert_equal(one, other):
    np.testing.assert_equal(one.history, other.history)
    np.testing.assert_equal(one.transformed.values, other.transformed.values)
    assert one.summary["estimate"] == other.summary["estimate"]
