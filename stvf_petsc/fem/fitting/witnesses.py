"""Points at which sampling has seen something, kept so that no later mesh loses it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.parallel import all_to_all, anywhere
from ...mesh.forest import Partition
from ...mesh.local import LocalMesh
from ..located import LocatedPoints


@dataclass(frozen=True, kw_only=True)
class Witnesses:
    """Those in this rank's trees. They belong to no cell, so only migration concerns them."""

    points: np.ndarray
    trees: np.ndarray  # that hold them, counted along the whole curve

    @classmethod
    def none(cls, dim: int) -> "Witnesses":
        return cls(points=np.empty((0, dim)), trees=np.empty(0, np.intc))

    @classmethod
    def at(cls, located: LocatedPoints) -> "Witnesses":
        first_tree = np.intc(located.mesh.partition.start)
        return cls(points=located.points, trees=located.macro_cells() + first_tree)

    @classmethod
    def joined(cls, parts: list["Witnesses"]) -> "Witnesses":
        return cls(
            points=np.concatenate([part.points for part in parts]),
            trees=np.concatenate([part.trees for part in parts]),
        )

    def in_trees(self, first: int, end: int) -> "Witnesses":
        chosen = (first <= self.trees) & (self.trees < end)
        return Witnesses(points=self.points[chosen], trees=self.trees[chosen])

    def moved_to(self, partition: Partition) -> "Witnesses":
        """Send each to the rank that has its tree. Collective."""
        comm = partition.comm
        if comm.size == 1:
            return self
        is_foreign = (self.trees < partition.start) | (self.trees >= partition.end)
        if not anywhere(comm, is_foreign.any()):
            return self
        by_rank = [self.in_trees(first, end) for first, end in pairwise(partition.offsets)]
        return Witnesses.joined(all_to_all(comm, by_rank))

    def in_cells(self, mesh: LocalMesh, cells: np.ndarray) -> LocatedPoints:
        """Those that lie in these cells."""
        has_a_cell = np.zeros(len(mesh.partition.cells), bool)
        has_a_cell[mesh.root[cells]] = True
        points = self.points[has_a_cell[self.trees - mesh.partition.start]]
        rows = np.empty(0, np.intc)
        if len(points):
            chosen = mesh.kernels.Geometry(mesh.points, mesh.cells[cells])
            rows = mesh.kernels.Locator(chosen).locate(points)
        points = points[rows >= 0]
        holders = cells[rows[rows >= 0]].astype(np.intc)
        # The search also finds a cell that is just beside a point.
        coordinates = mesh.kernels.barycentric_coordinates(mesh.geometry, holders, points)
        is_inside = (coordinates >= 0).all(axis=1)
        return LocatedPoints(mesh=mesh, cell=holders[is_inside], points=points[is_inside])
