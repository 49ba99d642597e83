"""The mesh on which the samples' solutions meet."""

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..mesh.bisect import BisectAdaptor
from ..mesh.forest import Forest
from ..mesh.leaves import Leaves
from ..mesh.macro import Mesh

_MOST_CELLS = 50_000_000  # every rank holds it
_MOST_BY_DEFAULT = 1_000_000


def common_mesh(mesh: Mesh, depth: int | None, adapts: bool) -> Leaves:
    """The macro mesh with every cell bisected `depth` times, whole on this rank."""
    if depth is None:
        depth = mesh.dim if adapts and len(mesh.cells) << mesh.dim <= _MOST_BY_DEFAULT else 0
    if depth and len(mesh.cells) << depth > _MOST_CELLS:
        raise InputError(
            f"-stvf_common_depth {depth} gives more than {_MOST_CELLS} cells. Choose a lower one"
        )
    leaves = Leaves.macro(Forest(mesh.on(MPI.COMM_SELF), mesh.boundary[:0]).even_partition())
    while change := BisectAdaptor().refine(leaves, np.less(leaves.level, depth)):
        leaves = change.leaves
    return leaves
