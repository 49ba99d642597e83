"""Load balancing: each rank has a range of the cells, which follow the space-filling curve."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from ..core.events import event
from ..core.parallel import all_to_all
from .local import LocalMesh, MeshChange
from .pieces import Piece, join_pieces

# A new split must bring the heaviest load below this share of what it is. With few cells to a rank,
# they would otherwise move at every step, and gain nothing.
_WORTH_MOVING = 0.95
# A tree stays whole if its load is at most this share of what a rank may have above the mean.
# With more, the next split would be due sooner. With less, more siblings would be parted.
_LIGHT_TREE = 0.5


def rebalance(mesh: LocalMesh, loads: np.ndarray, *, limit: float) -> MeshChange | None:
    """Even out the cells' `loads`, if a rank has more than `limit` times the mean. Collective."""
    comm = mesh.comm
    if comm.size == 1:
        return None
    load_by_rank = np.empty(comm.size)
    comm.Allgather(np.array([loads.sum()]), load_by_rank)
    heaviest_load = load_by_rank.max()
    mean_load = load_by_rank.mean()
    if heaviest_load <= limit * mean_load:
        return None

    # Each cell goes to the rank in whose share of the whole load its middle lies, or its tree's.
    tree_loads = np.bincount(mesh.root, weights=loads)
    is_light = tree_loads <= _LIGHT_TREE * (limit - 1) * mean_load
    middles = np.where(is_light[mesh.root], _middles(tree_loads)[mesh.root], _middles(loads))
    load_of_lower_ranks = load_by_rank[: comm.rank].sum()
    new_ranks = ((load_of_lower_ranks + middles) / mean_load).astype(int)
    by_rank = np.zeros((2, comm.size))
    new_loads, cell_counts = by_rank
    new_loads += np.bincount(new_ranks, weights=loads, minlength=comm.size)
    cell_counts += np.bincount(new_ranks, minlength=comm.size)
    comm.Allreduce(MPI.IN_PLACE, by_rank)
    if new_loads.max() > _WORTH_MOVING * heaviest_load:
        return None
    return migrate(mesh, np.cumsum([0, *cell_counts]).astype(int))


@event("Migrate")
def migrate(mesh: LocalMesh, cell_offsets: np.ndarray) -> MeshChange:
    """Give rank r the cells from `cell_offsets[r]` to `cell_offsets[r + 1]`. Collective."""
    comm = mesh.comm
    own = Piece.of(mesh)
    own_offsets = cell_offsets - mesh.cell_offsets[comm.rank]
    cuts = [own.cut(first, end) for first, end in pairwise(own_offsets)]
    received = all_to_all(comm, [cut.piece for cut in cuts])
    moved, kept_vertices = join_pieces(mesh.partition.forest, received)
    vertices_by_rank = [cut.vertices for cut in cuts]
    cells_by_rank = [cut.cells for cut in cuts]

    def send(values: np.ndarray, rows_by_rank: Sequence[np.ndarray | slice]) -> np.ndarray:
        return np.concatenate(all_to_all(comm, [values[rows] for rows in rows_by_rank]))

    return MeshChange(
        mesh=moved,
        vertex_values=lambda values: send(values, vertices_by_rank)[kept_vertices],
        cell_values=lambda values: send(values, cells_by_rank),
        is_migration=True,
    )


def _middles(loads: np.ndarray) -> np.ndarray:
    """Where the middle of each load is, if they are laid end to end."""
    return np.cumsum(loads) - loads / 2
