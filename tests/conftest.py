"""Tests marked `parallel` hold on any number of ranks; test_ranks.py runs them again on several.

MPI starts with the collection. Workers of pytest-xdist could not start it under a parent that has.
"""

import sys

import pytest

import stvf_petsc as stvf
from stvf_petsc.core.startup import start


def pytest_collectstart():
    start()


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """One failed rank would leave the others waiting."""
    if report.failed and (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        print(f"\nrank {mpi.COMM_WORLD.rank}:\n{report.longreprtext}", file=sys.__stderr__)
        mpi.COMM_WORLD.Abort(1)


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    return sys.modules["mpi4py.MPI"].COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def restless_threads():
    """Threads take turns as often as they can, so that a race between them shows."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.fixture
def halfway(tmp_path):
    """The folder of a stopped job, and the result that it should come to."""
    from stopping import stopped  # importing it starts MPI

    problem = stvf.preset("paper", stvf.Mesh.square(4))
    how = {"adapt": "none", "dt": 0.005}
    stopped(problem, tmp_path, 5, options={"stvf_checkpoint_every": 3}, **how)
    return tmp_path, stvf.solve(problem, **how)
