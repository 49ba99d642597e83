"""The `bisect` adaptor: newest-vertex bisection (Maubach, 1995), and its exact reverse."""

import numpy as np

from ..core.parallel import anywhere, total
from ..kernels import graph
from ..kernels.results import MergedCells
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
        merged = _merged(mesh, marked)
        if merged is None:
            return None
        kept = graph.renumber_vertices(merged.cells, len(mesh.points))
        remaining = total(mesh.comm, np.count_nonzero(mesh.owned[kept]))[0]
        if remaining >= (1 - least_saving) * mesh.total_vertices:
            return None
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
            overlaps=_overlaps(merged.coarse_cell),
        )


def _merged(mesh: LocalMesh, marked: np.ndarray) -> MergedCells | None:
    """Merge siblings, and then their parents as far as the marks allow. Collective."""
    merged = None
    leaves: LocalMesh | MergedCells = mesh
    merges_left = marked.astype(np.int8)
    is_used = np.ones(len(mesh.points), bool)
    while True:
        needed = mesh.kernels.needed_vertices(
            cells=leaves.cells,
            level=leaves.level,
            marked=merges_left > 0,
            vertex_count=len(mesh.points),
        )
        mesh.halo.add(needed)
        if not anywhere(mesh.comm, (is_used & ~needed).any()):
            return merged
        is_used = needed
        parents = mesh.kernels.merge_siblings(
            cells=leaves.cells,
            level=leaves.level,
            dirichlet_bits=leaves.dirichlet_bits,
            needed=needed,
        )
        first = parents.first_fine_cell
        last = np.append(first[1:], len(merges_left))[: len(first)] - 1
        merges_left = np.minimum(merges_left[first], merges_left[last]) - (first != last)
        if merged is not None:
            parents = parents._replace(
                first_fine_cell=merged.first_fine_cell[first],
                coarse_cell=parents.coarse_cell[merged.coarse_cell],
            )
        leaves = merged = parents


def _overlaps(coarse_cell: np.ndarray) -> Overlaps:
    """The fine cells that share their coarse cell with another."""
    fine = np.flatnonzero(np.bincount(coarse_cell)[coarse_cell] > 1)
    return Overlaps(old_cells=fine, new_cells=coarse_cell[fine])
