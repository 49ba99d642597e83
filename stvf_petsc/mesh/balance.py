"""Load balancing: whole trees move between neighbours along the space-filling curve."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from ..core.events import event
from ..core.parallel import all_to_all
from .forest import Partition
from .local import LocalMesh, MeshChange
from .pieces import Piece, join_pieces

# A new split must bring the heaviest load below this share of what it is. Where one tree is too
# heavy, the trees would otherwise move at every step, and gain nothing.
_WORTH_MOVING = 0.95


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

    # Each tree goes to the rank in whose share of the whole load its middle lies.
    tree_loads = np.bincount(mesh.root, weights=loads, minlength=len(mesh.partition.cells))
    load_of_lower_ranks = load_by_rank[: comm.rank].sum()
    middles = load_of_lower_ranks + np.cumsum(tree_loads) - tree_loads / 2
    new_ranks = (middles / mean_load).astype(int)
    by_rank = np.zeros((2, comm.size))
    new_loads, tree_counts = by_rank
    new_loads += np.bincount(new_ranks, weights=tree_loads, minlength=comm.size)
    tree_counts += np.bincount(new_ranks, minlength=comm.size)
    comm.Allreduce(MPI.IN_PLACE, by_rank)
    if new_loads.max() > _WORTH_MOVING * heaviest_load:
        return None
    offsets = np.cumsum([0, *tree_counts]).astype(int)
    return migrate(mesh, Partition(mesh.partition.forest, offsets))


@event("Migrate")
def migrate(mesh: LocalMesh, partition: Partition) -> MeshChange:
    """Send each tree to its rank in `partition`. Collective."""
    comm = mesh.comm
    own = Piece.of(mesh)
    cuts = [own.cut(first, end) for first, end in pairwise(partition.offsets)]
    moved, kept_vertices = join_pieces(partition, all_to_all(comm, [cut.piece for cut in cuts]))
    vertices_by_rank = [cut.vertices for cut in cuts]
    cells_by_rank = [cut.cells for cut in cuts]

    def send(values: np.ndarray, rows_by_rank: Sequence[np.ndarray | slice]) -> np.ndarray:
        return np.concatenate(all_to_all(comm, [values[rows] for rows in rows_by_rank]))

    return MeshChange(
        mesh=moved,
        vertex_values=lambda values: send(values, vertices_by_rank)[kept_vertices],
        cell_values=lambda values: send(values, cells_by_rank),
    )
