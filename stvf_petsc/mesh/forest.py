"""The macro cells as the roots of bisection trees, and their split among the ranks."""

import numpy as np

from .. import kernels
from ..kernels import graph
from ..parallel import Neighbours
from .entities import corner_sets, rows, squared_edge_lengths
from .macro import Mesh


class Forest:
    """The macro cells along a space-filling curve, with their corners ordered for bisection."""

    def __init__(self, mesh: Mesh, dirichlet: np.ndarray) -> None:
        """`dirichlet` holds the sorted vertices of each face on which the solution is zero."""
        self.mesh, self.dirichlet = mesh, dirichlet
        self.order = kernels.for_dimension(mesh.dim).curve_order(mesh.points, mesh.cells)

    def even_partition(self) -> "Partition":
        """The same number of macro cells on each rank."""
        ranks = self.mesh.comm.size
        return Partition(self, -(np.arange(ranks + 1) * -len(self.order) // ranks))


class Partition:
    """Rank r has the trees from `offsets[r]` to `offsets[r + 1]` along the curve.

    The arrays describe this rank's macro cells; `numbers` are the user's numbers of their vertices.
    """

    def __init__(self, forest: Forest, offsets: np.ndarray) -> None:
        mesh = forest.mesh
        self.forest, self.offsets, self.comm = forest, offsets, mesh.comm
        self.start, end = map(int, offsets[self.comm.rank : self.comm.rank + 2])
        self.cells = _for_bisection(mesh.points, mesh.cells.take(forest.order[self.start : end], 0))
        self.sides = _sides(self.cells, forest.dirichlet, len(mesh.points))
        self.numbers = graph.renumber(self.cells, len(mesh.points)).astype(np.intc)
        self.points = mesh.points.take(self.numbers, 0)
        self.fixed = _mask(forest.dirichlet, len(mesh.points))[self.numbers]
        self.geometry = kernels.for_dimension(mesh.dim).Geometry(self.points, self.cells)

        others = np.delete(forest.order, slice(self.start, end))
        touching = np.flatnonzero(_mask(self.numbers, len(mesh.points))[mesh.cells[others]].any(1))
        self.border = np.isin(self.numbers, mesh.cells[others[touching]])
        touching[touching >= self.start] += end - self.start
        ranks = np.unique(np.searchsorted(offsets, touching, "right") - 1)
        self.neighbours = Neighbours(self.comm, list(map(int, ranks)))


def _mask(members: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[members] = True
    return mask


def _for_bisection(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Order the corners so that Maubach's rule cuts a shared face alike from both sides.

    In 2D any order does, so the longest edge is cut first. In 3D one order of all vertices does
    (Diening, Gehring and Storn); that by x + y + z finds the Kuhn simplices of a structured cube.
    """
    cells = np.sort(cells)
    if points.shape[1] == 2:
        opposite = squared_edge_lengths(points, cells).argmax(1)
        order = np.array([[1, 0, 2], [0, 1, 2], [0, 2, 1]])[opposite]
    else:
        order = np.argsort(points.sum(1)[cells], kind="stable")
    return np.take_along_axis(cells, order, 1)


def _sides(cells: np.ndarray, dirichlet: np.ndarray, vertices: int) -> np.ndarray:
    """Bit i says that the face opposite corner i is a Dirichlet face."""
    dim, sides = cells.shape[1] - 1, np.zeros(len(cells), np.uint8)
    near = np.flatnonzero(_mask(dirichlet, vertices)[cells].sum(1) >= dim)
    for i, corners in enumerate(corner_sets(dim + 1, dim)):
        sides[near[np.isin(rows(np.sort(cells[near][:, corners])), rows(dirichlet))]] |= 1 << i
    return sides
