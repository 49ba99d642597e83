"""Tests marked `parallel` hold on any number of ranks; test_ranks.py runs them again on several."""

import sys

import pytest
from mpi4py import MPI

from stvf_petsc.startup import start

start()


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """One failed rank would leave the others waiting."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\nrank {MPI.COMM_WORLD.rank}:\n{report.longreprtext}", file=sys.__stderr__)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)
