"""Call the functions that `Version.worker` names on standard input, and print their values."""

import json
import sys
import warnings
from importlib import import_module

from mpi4py import MPI
from versions import ANSWER_MARK

import stvf_petsc as stvf


def warm_up():
    """Load all that a run needs, so that no measurement pays for that."""
    for mesh in "interval:2", "square:2", "cube:2":
        problem = stvf.preset("paper", stvf.Mesh.from_text(mesh))
        stvf.solve(problem, adapt="none", dt=problem.t_end, bound=True)


def main():
    comm = MPI.COMM_WORLD
    warnings.simplefilter("ignore", stvf.StvfWarning)
    warm_up()
    while line := comm.bcast(sys.stdin.readline() if comm.rank == 0 else None):
        module, function, arguments = json.loads(line)
        value = getattr(import_module(module), function)(**arguments)
        if comm.rank == 0:
            print(ANSWER_MARK + json.dumps(value), flush=True)


if __name__ == "__main__":
    main()
