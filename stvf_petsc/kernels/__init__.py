"""The compiled loops, built from `cython/`. They know neither PETSc nor MPI.

The kernels check the type and layout of an array, and neither its shape nor the indices in it.
Arrays are C-contiguous. Numbers are float64, indices `np.intc`, vertex keys uint64, and masks bool
or uint8, unless a kernel says otherwise. Sums and integrals are over the given cells alone.
"""

from functools import cache
from importlib import import_module
from typing import cast

from . import aggregation, enclosure, graph, line, philox, pixels, repeat, sweeps, variation
from .simplex import Flux, Geometry, Iterate, Locator, Refinement, SimplexKernels

__all__ = [
    "Flux",
    "Geometry",
    "Iterate",
    "Locator",
    "Refinement",
    "SimplexKernels",
    "aggregation",
    "enclosure",
    "for_dimension",
    "graph",
    "line",
    "philox",
    "pixels",
    "repeat",
    "sweeps",
    "variation",
]


@cache
def for_dimension(dim: int) -> SimplexKernels:
    """The simplex kernels for 1, 2 or 3 dimensions."""
    return cast(SimplexKernels, import_module(f"{__name__}.d{dim}"))
