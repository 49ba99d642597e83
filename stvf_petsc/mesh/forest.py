"""The macro cells as the roots of bisection trees, and their split among the ranks."""

import numpy as np

from ..core.parallel import Neighbours
from ..kernels import for_dimension, graph
from .halo import Halo
from .macro import Mesh


class Forest:
    """The macro cells in their order along Morton's space-filling curve."""

    def __init__(self, mesh: Mesh, dirichlet_faces: np.ndarray) -> None:
        """`dirichlet_faces` has the sorted vertices of each face on which the solution is zero."""
        self.mesh = mesh
        self.dirichlet_faces = dirichlet_faces
        self.order = for_dimension(mesh.dim).morton_order(mesh.points, mesh.cells)

    def even_partition(self) -> "Partition":
        """The same number of macro cells on each rank, as nearly as can be. Collective."""
        ranks = self.mesh.comm.size
        # Rounding up gives rank 0 a cell even if there are fewer cells than ranks.
        offsets = (np.arange(ranks + 1) * len(self.order) + ranks - 1) // ranks
        return Partition(self, offsets)


class Partition:
    """Rank r has the trees from `starts[r]` to `offsets[r + 1]` along the curve.

    Those from `offsets[r]` on begin on that rank. It may also have cells of the one before them,
    which is then shared. The arrays describe the macro cells of this rank's trees, with their
    corners ordered for bisection.

    Attributes
    ----------
    tree_neighbours
        The ranks that have a tree with one of these vertices.
    neighbours
        Those among them whose cells touch ours. Refining and coarsening do not change them.
    """

    def __init__(
        self, forest: Forest, offsets: np.ndarray, *, starts: np.ndarray | None = None
    ) -> None:
        """Collective. Without `starts`, no tree is shared."""
        mesh = forest.mesh
        kernels = for_dimension(mesh.dim)
        vertex_count = len(mesh.points)
        self.forest = forest
        self.offsets = offsets
        self.starts = offsets[:-1] if starts is None else starts
        self._shared_trees = self.starts[self.starts < offsets[:-1]]
        self.has_shared_trees = len(self._shared_trees) > 0  # on any rank
        self.comm = mesh.comm
        self.start = int(self.starts[self.comm.rank])
        self.end = int(offsets[self.comm.rank + 1])

        self.cells = mesh.cells.take(forest.order[self.start : self.end], axis=0)
        kernels.order_corners(mesh.points, self.cells)
        self.dirichlet_bits = _dirichlet_bits(self.cells, forest.dirichlet_faces, vertex_count)
        # The user's number of each of this rank's vertices. From here on the cells use ours.
        self.vertex_numbers = graph.renumber_vertices(self.cells, vertex_count).astype(np.intc)
        self.points = mesh.points.take(self.vertex_numbers, axis=0)
        self.on_dirichlet = _mask(forest.dirichlet_faces, vertex_count)[self.vertex_numbers]
        self.geometry = kernels.Geometry(self.points, self.cells)

        touching = self._touching_trees()
        self.shared = _mask(mesh.cells[forest.order[touching]], vertex_count)[self.vertex_numbers]
        is_neighbour = touching.searchsorted(self.starts) < touching.searchsorted(offsets[1:])
        is_neighbour[self.comm.rank] = False
        self.tree_neighbours = Neighbours(self.comm, np.flatnonzero(is_neighbour).tolist())
        self.neighbours = self.tree_neighbours

    @classmethod
    def of_cells(cls, forest: Forest, *, trees: np.ndarray, outer_keys: np.ndarray) -> "Partition":
        """That in which this rank has cells of these sorted `trees`. Collective.

        `outer_keys` are those of the vertices on the surface of the cells.
        """
        comm = forest.mesh.comm
        no_range = [len(forest.order), 0]
        own_range = [trees[0], trees[-1] + 1] if len(trees) else no_range
        ranges = np.empty((comm.size, 2), np.int64)
        comm.Allgather(np.array(own_range, np.int64), ranges)
        offsets = np.maximum.accumulate([0, *ranges[:, 1]])
        partition = cls(forest, offsets, starts=np.minimum(ranges[:, 0], offsets[:-1]))
        if partition.has_shared_trees:
            # All ranks of one tree would otherwise send each other a message in every exchange.
            halo = Halo(partition.neighbours, items=np.arange(len(outer_keys)), keys=outer_keys)
            partition.neighbours = Neighbours(comm, halo.ranks())
        return partition

    def unshared(self) -> "Partition":
        """The one that has each macro cell once, on the rank where its tree begins. Collective."""
        return Partition(self.forest, self.offsets) if self.has_shared_trees else self

    def _touching_trees(self) -> np.ndarray:
        """The sorted places along the curve of other ranks' trees that have one of our vertices."""
        mesh = self.forest.mesh
        order = self.forest.order
        others = np.concatenate([np.arange(self.start), np.arange(self.end, len(order))])
        candidates = np.concatenate([others, self._shared_trees])
        is_ours = _mask(self.vertex_numbers, len(mesh.points))
        return np.unique(candidates[is_ours[mesh.cells[order[candidates]]].any(axis=1)])


def _mask(members: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[members] = True
    return mask


def _dirichlet_bits(cells: np.ndarray, faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """Bit i says that the face opposite corner i is among the `faces`."""
    bits = np.zeros(len(cells), np.uint8)
    if len(faces) == 0:
        return bits
    dim = cells.shape[1] - 1
    is_on_a_face = _mask(faces, vertex_count).view(np.uint8)
    corners_on_faces = sum(is_on_a_face[corners] for corners in cells.T)
    candidates = np.flatnonzero(corners_on_faces >= dim)
    # A face is known by the sum of its vertices' keys.
    corner_keys = graph.macro_keys(cells[candidates].ravel()).reshape(-1, dim + 1)
    own_keys = corner_keys.sum(axis=1, keepdims=True) - corner_keys
    keys = graph.macro_keys(faces.astype(np.intc).ravel()).reshape(faces.shape).sum(axis=1)
    is_among = graph.places_of_keys(own_keys.ravel(), keys).reshape(own_keys.shape) >= 0
    bits[candidates] = is_among @ (1 << np.arange(dim + 1))
    return bits
