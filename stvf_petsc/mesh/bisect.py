"""The `bisect` adaptor: newest-vertex bisection (Maubach, 1995), and its exact reverse."""

import numpy as np

from ..core.parallel import anywhere, total
from ..kernels import graph
from .local import LocalMesh, MeshChange, Overlaps, refinement


class BisectAdaptor:
    """The meshes that it makes do not depend on the number of ranks."""

    backoff = None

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
        """Remove each vertex whose cells are all marked, and all came from its bisection."""
        needed = mesh.kernels.needed_vertices(
            cells=mesh.cells,
            level=mesh.level,
            marked=marked,
            vertex_count=len(mesh.points),
        )
        mesh.halo.add(needed)
        removed = total(mesh.comm, np.count_nonzero(mesh.owned & ~needed))[0]
        if removed <= least_saving * mesh.total_vertices:
            return None
        merged = mesh.kernels.merge_siblings(
            cells=mesh.cells,
            level=mesh.level,
            dirichlet_bits=mesh.dirichlet_bits,
            needed=needed,
        )
        kept = graph.renumber_vertices(merged.cells, len(mesh.points))
        first_children = merged.first_fine_cell.astype(np.intp)  # or each `take` would convert them
        coarse = LocalMesh(
            mesh.partition,
            points=mesh.points.take(kept, axis=0),
            keys=mesh.keys[kept],
            maybe_shared=mesh.shared[kept],
            cells=merged.cells,
            level=merged.level,
            dirichlet_bits=merged.dirichlet_bits,
            root=mesh.root.take(first_children),
        )
        return MeshChange(
            mesh=coarse,
            vertex_values=lambda values: values.take(kept, axis=0),
            cell_values=lambda values: values.take(first_children, axis=0),
            overlaps=_merged_siblings(merged.coarse_cell),
        )


def _merged_siblings(coarse_cell: np.ndarray) -> Overlaps:
    """Two siblings follow each other. They are merged if they lie in the same coarse cell."""
    first = np.flatnonzero(coarse_cell[:-1] == coarse_cell[1:])
    siblings = np.column_stack([first, first + 1]).ravel()
    return Overlaps(old_cells=siblings, new_cells=coarse_cell[siblings])
