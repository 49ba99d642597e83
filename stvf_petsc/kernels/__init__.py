"""The compiled loops over cells, built from `cython/`. They know neither PETSc nor MPI."""

from functools import cache
from importlib import import_module
from types import ModuleType

aggregation = import_module(f"{__name__}.aggregation")
graph = import_module(f"{__name__}.graph")
philox = import_module(f"{__name__}.philox")
repeat = import_module(f"{__name__}.repeat")
sweeps = import_module(f"{__name__}.sweeps")


@cache
def for_dimension(dim: int) -> ModuleType:
    """The simplex kernels for 1, 2 or 3 dimensions."""
    return import_module(f"{__name__}.d{dim}")
