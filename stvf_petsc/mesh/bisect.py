"""The `bisect` adaptor: newest-vertex bisection (Maubach, 1995), and its exact reverse."""

import numpy as np

from ..core.parallel import anywhere
from ..kernels.results import MergedCells
from .coarsening import Leaves, coarsening, reunion
from .local import LocalMesh, MeshChange, refinement
from .parted import keep_parted, parted_siblings


class BisectAdaptor:
    """The meshes that it makes do not depend on the number of ranks."""

    def refine(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        """Cut each marked cell at least once, and others until no node hangs."""
        if not anywhere(mesh.comm, marked.any()):
            return None
        cutting = mesh.kernels.Refinement(
            cells=mesh.cells,
            level=mesh.level,
            dirichlet_bits=mesh.dirichlet_bits,
            keys=mesh.keys,
            shared=mesh.shared,
        )
        cutting.mark(marked)

        # A new vertex between two ranks hangs on the other rank, until that rank hears of it.
        neighbours = mesh.partition.neighbours
        remote_keys: np.ndarray = np.empty(0, np.uint64)
        new_keys = cutting.close(remote_keys)
        while anywhere(mesh.comm, len(new_keys)):
            received = neighbours.exchange([new_keys] * len(neighbours.ranks))
            remote_keys = np.sort(np.concatenate([remote_keys, *received]))
            new_keys = cutting.close(remote_keys)
        return refinement(mesh, cutting.finish())

    def coarsen(
        self, mesh: LocalMesh, marked: np.ndarray, *, least_saving: float = 0
    ) -> MeshChange | None:
        return coarsening(mesh, marked, find_siblings=_Siblings, least_saving=least_saving)

    def reunite(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        return reunion(mesh, marked, find_siblings=_Siblings)


class _Siblings:
    """They follow each other, and the order of their corners says which vertex is the newest."""

    def __init__(self, mesh: LocalMesh, leaves: Leaves, marked: np.ndarray) -> None:
        """Collective."""
        self._kernels = mesh.kernels
        self._leaves = leaves
        self.needed = mesh.kernels.needed_vertices(
            cells=leaves.cells, level=leaves.level, marked=marked, vertex_count=len(mesh.points)
        )
        mesh.halo.add(self.needed)
        parted = parted_siblings(mesh, leaves.cells, marked)
        self.parted = keep_parted(mesh, parted, needed=self.needed)

    def merged(self) -> MergedCells:
        leaves = self._leaves
        return self._kernels.merge_siblings(
            cells=leaves.cells,
            level=leaves.level,
            dirichlet_bits=leaves.dirichlet_bits,
            needed=self.needed,
        )
