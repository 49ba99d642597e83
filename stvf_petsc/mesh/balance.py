"""Load balancing: whole trees move between neighbours along the space-filling curve."""

from itertools import pairwise

import numpy as np
from mpi4py import MPI

from ..events import event
from ..kernels import graph
from ..parallel import largest, total
from .entities import entities
from .forest import Partition
from .leaves import Change, Leaves

WORTH_MOVING = 0.95  # a new split must bring the heaviest load below this share of it


def rebalance(leaves: Leaves, loads: np.ndarray, limit: float) -> Change | None:
    """Even out the cells' `loads`, if the heaviest rank has more than `limit` times the mean."""
    comm, old = leaves.comm, leaves.partition
    if comm.size == 1:
        return None
    own = float(loads.sum())
    heaviest, mean = largest(comm, own), total(comm, own)[0] / comm.size
    if heaviest <= limit * mean:
        return None
    trees = np.bincount(leaves.root, loads, len(old.cells))
    middles = (comm.exscan(own) or 0) + np.cumsum(trees) - trees / 2
    ranks = (middles / mean).astype(int)
    shares = np.array([np.bincount(ranks, weights, comm.size) for weights in (trees, None)], float)
    comm.Allreduce(MPI.IN_PLACE, shares)
    if shares[0].max() > WORTH_MOVING * heaviest:  # one tree is too heavy
        return None
    return migrate(leaves, Partition(old.forest, np.cumsum([0, *shares[1]]).astype(int)))


@event("Migrate")
def migrate(leaves: Leaves, partition: Partition) -> Change:
    """Send each tree to its rank in `partition`."""
    comm, start = leaves.comm, leaves.partition.start
    cuts = np.searchsorted(leaves.root, partition.offsets - start)
    ranges = [slice(*ends) for ends in pairwise(cuts)]
    pieces = [leaves.cells[cells].copy() for cells in ranges]
    vertices = [graph.renumber(piece, len(leaves.points) if len(piece) else 0) for piece in pieces]

    def cell_values(values: np.ndarray) -> np.ndarray:
        return np.concatenate(comm.alltoall([values[cells] for cells in ranges]))

    def arriving(values: np.ndarray) -> list[np.ndarray]:
        return comm.alltoall([values[chosen] for chosen in vertices])

    keys = arriving(leaves.keys)
    shifts = np.cumsum([0, *map(len, keys)])[:-1]
    _, first, merged = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    shifted = [piece + shift for piece, shift in zip(comm.alltoall(pieces), shifts, strict=True)]
    cells = merged[np.concatenate(shifted)].astype(np.intc)
    kept = first[graph.renumber(cells, len(first))]

    def vertex_values(values: np.ndarray) -> np.ndarray:
        return np.concatenate(arriving(values))[kept]

    faces, border = entities(cells, leaves.dim, len(kept)), np.zeros(len(kept), bool)
    border[faces.vertices[faces.uses == 1]] = True
    moved = Leaves(
        partition,
        vertex_values(leaves.points),
        np.concatenate(keys)[kept],
        border,
        cells,
        cell_values(leaves.level),
        cell_values(leaves.sides),
        cell_values(leaves.root + start) - partition.start,
    )
    return Change(moved, vertex_values, cell_values)
