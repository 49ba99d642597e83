"""The `bisect` adaptor: newest-vertex bisection, and its exact reverse."""

import numpy as np

from ..kernels import graph
from ..parallel import anywhere
from .leaves import Change, Leaves, refined


class BisectAdaptor:
    """The mesh that results does not depend on the number of ranks."""

    def __init__(self) -> None:
        self.memory: list[int] = []

    def refine(self, leaves: Leaves, marked: np.ndarray) -> Change | None:
        """Cut each marked cell at least once, and others until no node hangs."""
        if not anywhere(leaves.comm, marked.any()):
            return None
        neighbours = leaves.partition.neighbours
        cutting = leaves.kernels.Refinement(
            leaves.cells, leaves.level, leaves.sides, leaves.keys, leaves.shared.view(np.uint8)
        )
        cutting.mark(marked.view(np.uint8))
        remote: np.ndarray = np.empty(0, np.uint64)
        while anywhere(leaves.comm, len(news := cutting.close(remote))):
            heard = neighbours.exchange([news] * len(neighbours.ranks))
            remote = np.sort(np.concatenate([remote, *heard]))
        return refined(leaves, *cutting.finish())

    def coarsen(self, leaves: Leaves, marked: np.ndarray) -> Change | None:
        """Remove each vertex whose cells are all marked, and all came from its bisection."""
        kernels, size = leaves.kernels, len(leaves.points)
        needed = kernels.needed_vertices(leaves.cells, leaves.level, marked.view(np.uint8), size)
        if not anywhere(leaves.comm, not leaves.halo.add(needed).all()):
            return None
        cells, level, sides, source, target = kernels.merge_siblings(
            leaves.cells, leaves.level, leaves.sides, needed.view(np.uint8)
        )
        kept = graph.renumber(cells, size)
        coarse = Leaves(
            leaves.partition,
            leaves.points.take(kept, 0),
            leaves.keys[kept],
            leaves.shared[kept],
            cells,
            level,
            sides,
            leaves.root.take(source),
        )
        second = np.flatnonzero(target[1:] == target[:-1]) + 1
        merged = np.stack([second - 1, second], 1).ravel().astype(np.intc)
        return Change(
            coarse,
            lambda values: values.take(kept, 0),
            lambda values: values.take(source, 0),
            np.stack([merged, target[merged]], 1),
        )
