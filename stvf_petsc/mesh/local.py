"""One rank's part of the current mesh, and changes to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.parallel import Comm, gather_to_all
from ..kernels import Geometry, SimplexKernels, for_dimension, graph
from ..kernels.results import Entities, RefinedCells
from .entities import entities
from .forest import Partition
from .halo import Halo
from .macro import Mesh


class LocalMesh:
    """This rank's range of the leaves of the bisection trees, tree after tree, with no ghost cells.

    Making one is collective: the ranks find out which vertices they share, and number them.
    """

    def __init__(
        self,
        partition: Partition,
        *,
        points: np.ndarray,
        keys: np.ndarray,
        maybe_shared: np.ndarray,
        cells: np.ndarray,
        level: np.ndarray,
        dirichlet_bits: np.ndarray,
        root: np.ndarray,
    ) -> None:
        """`maybe_shared` is true at least for the vertices that another rank has too."""
        self.partition = partition
        self.comm: Comm = partition.comm
        self.dim: int = points.shape[1]
        self.kernels: SimplexKernels = for_dimension(self.dim)

        self.points = points
        self.keys = keys  # the same for a vertex on every rank, and in every mesh
        self.cells = cells
        self.level = level  # the number of bisections since the macro cell
        self.dirichlet_bits = dirichlet_bits  # bit i: the face opposite corner i is Dirichlet
        self.root = root  # the cell of `partition` that holds each cell

        candidates = np.flatnonzero(maybe_shared)
        self.halo = Halo(partition.neighbours, items=candidates, keys=keys[candidates])
        self.shared = self.halo.shared_mask(len(points))
        self.owner = self.halo.owners(len(points))
        self.owned: np.ndarray = self.owner == self.comm.rank
        self.on_dirichlet = self.halo.add(self._on_own_dirichlet_faces())

        vertices_by_rank, cells_by_rank = self._sizes_by_rank()
        self.total_vertices = int(vertices_by_rank.sum())
        self.total_cells = int(cells_by_rank.sum())
        self._cells_by_rank = cells_by_rank
        self.imbalance = cells_by_rank.max() / cells_by_rank.mean()
        # The owned vertices are numbered rank after rank, as in a PETSc vector.
        self.first_global_number = int(vertices_by_rank[: self.comm.rank].sum())
        numbers_of_owned = np.cumsum(self.owned) + (self.first_global_number - 1)
        self.global_numbers = self.halo.from_owners(numbers_of_owned, self.owner)

    @classmethod
    def macro(cls, partition: Partition) -> "LocalMesh":
        """The unrefined mesh of a partition that shares no tree. Collective."""
        cell_count = len(partition.cells)
        return cls(
            partition,
            points=partition.points,
            keys=graph.macro_keys(partition.vertex_numbers),
            maybe_shared=partition.shared,
            cells=partition.cells,
            level=np.zeros(cell_count, np.uint8),
            dirichlet_bits=partition.dirichlet_bits,
            root=np.arange(cell_count, dtype=np.intc),
        )

    @property
    def is_macro(self) -> bool:
        """Whether `macro` made it. A mesh that is coarsened back has another order of vertices."""
        return self.points is self.partition.points

    @property
    def cell_offsets(self) -> np.ndarray:
        """Of all cells, rank r has those from `cell_offsets[r]` to `cell_offsets[r + 1]`."""
        return np.cumsum([0, *self._cells_by_rank])

    @property
    def macro_mesh(self) -> Mesh:
        """The user's mesh, which this one refines."""
        return self.partition.forest.mesh

    @cached_property
    def geometry(self) -> Geometry:
        if self.is_macro:
            return self.partition.geometry
        return self.kernels.Geometry(self.points, self.cells)

    @cached_property
    def edges(self) -> Entities:
        return entities(self.cells, 2, len(self.points))

    @cached_property
    def faces(self) -> Entities:
        if self.dim == 2:
            return self.edges
        return entities(self.cells, self.dim, len(self.points))

    @cached_property
    def vertex_cells(self) -> np.ndarray:
        """One cell at each vertex."""
        return graph.vertex_cells(self.cells, len(self.points))

    @cached_property
    def macro_vertices(self) -> np.ndarray:
        """Where the vertices of `partition` are among ours, or -1 where a shared tree's is not."""
        return graph.places_of_keys(graph.macro_keys(self.partition.vertex_numbers), self.keys)

    @cached_property
    def cell_keys(self) -> np.ndarray:
        """A name for each cell with the order of its corners, which is the same in every mesh."""
        return graph.cell_keys(self.keys, self.cells)

    def drop_caches(self) -> None:
        """Free the memory of what can be found again. Every path begins with the macro mesh's."""
        if not self.is_macro:
            for name in ("geometry", "edges", "faces", "vertex_cells"):
                vars(self).pop(name, None)

    def centroids(self) -> np.ndarray:
        return self.points.take(self.cells, axis=0).mean(axis=1)

    def match_faces(self) -> Halo:
        """The faces between this rank and others. Collective."""
        outer = np.flatnonzero(self.faces.uses == 1)
        keys = self.keys[self.faces.vertices[outer]].sum(axis=1, dtype=np.uint64)
        return Halo(self.partition.neighbours, items=outer, keys=keys)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """The values at all ranks' vertices, in the order of `global_numbers`. Collective."""
        return np.concatenate(gather_to_all(self.comm, values[self.owned]))

    def gather_cells(self) -> np.ndarray:
        """All ranks' cells, with the `global_numbers` of their vertices. Collective."""
        own_cells = self.global_numbers.astype(np.intc)[self.cells]
        return np.concatenate(gather_to_all(self.comm, own_cells))

    def _on_own_dirichlet_faces(self) -> np.ndarray:
        """A corner lies on all faces of its cell but the one opposite it."""
        boundary_cells = np.flatnonzero(self.dirichlet_bits)
        faces_at_corner = ~(1 << np.arange(self.dim + 1))
        is_on_one = (self.dirichlet_bits[boundary_cells, None] & faces_at_corner) > 0
        mask = np.zeros(len(self.points), bool)
        mask[self.cells[boundary_cells][is_on_one]] = True
        return mask

    def _sizes_by_rank(self) -> tuple[np.ndarray, np.ndarray]:
        """How many vertices each rank owns, and how many cells it has."""
        own = np.array([np.count_nonzero(self.owned), len(self.cells)], np.int64)
        table = np.empty((self.comm.size, 2), np.int64)
        self.comm.Allgather(own, table)
        return table[:, 0], table[:, 1]


@dataclass(frozen=True, kw_only=True)
class Overlaps:
    """Pairs of cells whose intersections tile each new cell on which old functions are lost."""

    old_cells: np.ndarray
    new_cells: np.ndarray


@dataclass(frozen=True, kw_only=True)
class MeshChange:
    """A new mesh, and the maps that carry arrays to it. The maps may be collective."""

    mesh: LocalMesh
    vertex_values: Callable[[np.ndarray], np.ndarray]
    cell_values: Callable[[np.ndarray], np.ndarray]
    overlaps: Overlaps | None = None  # after coarsening alone
    is_migration: bool = False


def refinement(old: LocalMesh, refined: RefinedCells) -> MeshChange:
    """The change to cells that lie inside the old ones. Collective."""
    vertices = graph.extend_keys(old.keys, old.shared, refined.parents)
    order = graph.renumber_vertices(refined.cells, len(vertices.keys))
    parents = refined.parents
    origin = refined.origin.astype(np.intp)  # or each `take` would convert them

    def prolong(values: np.ndarray) -> np.ndarray:
        table = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)
        extended = graph.prolong(table, parents).take(order, axis=0)
        return extended.reshape(len(order), *values.shape[1:])

    mesh = LocalMesh(
        old.partition,
        points=prolong(old.points),
        keys=vertices.keys[order],
        maybe_shared=vertices.shared[order],
        cells=refined.cells,
        level=refined.level,
        dirichlet_bits=refined.dirichlet_bits,
        root=old.root.take(origin),
    )
    return MeshChange(
        mesh=mesh, vertex_values=prolong, cell_values=lambda values: values.take(origin, axis=0)
    )
