"""Points at which sampling has seen something, kept so that no later mesh loses it."""

from dataclasses import dataclass

import numpy as np

from ...core.parallel import all_to_all
from ...mesh.entities import rows
from ...mesh.forest import Partition
from ...mesh.local import LocalMesh
from ..located import LocatedPoints


@dataclass(frozen=True, kw_only=True)
class Witnesses:
    """Those in this rank's trees. They belong to no cell, so only migration concerns them.

    Of a shared tree, a rank has at least those in its own cells.
    """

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

    def distinct(self) -> "Witnesses":
        """Without the copies that the ranks of a shared tree have had, and in the same order."""
        _, first_copies = np.unique(rows(self.points), return_index=True)
        chosen = np.sort(first_copies)
        return Witnesses(points=self.points[chosen], trees=self.trees[chosen])

    def moved_to(self, partition: Partition) -> "Witnesses":
        """Send each to all ranks that have its tree. Collective."""
        ranges = zip(partition.starts, partition.offsets[1:], strict=True)
        by_rank = [self.in_trees(first, end) for first, end in ranges]
        return Witnesses.joined(all_to_all(partition.comm, by_rank)).distinct()

    def in_cells(self, mesh: LocalMesh, cells: np.ndarray) -> LocatedPoints:
        """Those that lie in these cells."""
        has_a_cell = np.zeros(len(mesh.partition.cells), bool)
        has_a_cell[mesh.root[cells]] = True
        points = self.points[has_a_cell[self.trees - mesh.partition.start]]
        found = np.empty(0, np.intc)
        if len(points):
            chosen = mesh.kernels.Geometry(mesh.points, mesh.cells[cells])
            found = mesh.kernels.Locator(chosen).locate(points)
        points = points[found >= 0]
        holders = cells[found[found >= 0]].astype(np.intc)
        # The search also finds a cell that is just beside a point.
        coordinates = mesh.kernels.barycentric_coordinates(mesh.geometry, holders, points)
        is_inside = (coordinates >= 0).all(axis=1)
        return LocatedPoints(mesh=mesh, cell=holders[is_inside], points=points[is_inside])
