"""Points whose cells are known, so that P1 functions can be evaluated without a search."""

from dataclasses import dataclass

import numpy as np

from ..mesh.local import LocalMesh


@dataclass(frozen=True, kw_only=True)
class LocatedPoints:
    """`points[i]` lies in the cell `cell[i]` of `mesh`."""

    mesh: LocalMesh
    cell: np.ndarray
    points: np.ndarray

    @classmethod
    def vertices(cls, mesh: LocalMesh) -> "LocatedPoints":
        return cls(mesh=mesh, cell=mesh.vertex_cells, points=mesh.points)

    @classmethod
    def found_in(cls, mesh: LocalMesh, points: np.ndarray) -> "LocatedPoints":
        """All must lie in this rank's cells."""
        cells = mesh.kernels.Locator(mesh.geometry).locate(points)
        assert (cells >= 0).all()
        return cls(mesh=mesh, cell=cells, points=points)

    @classmethod
    def in_cells(
        cls, mesh: LocalMesh, cells: np.ndarray, barycentric: np.ndarray
    ) -> "LocatedPoints":
        """The first of the `barycentric` points in all `cells`, then the second, and so on."""
        vertices_by_corner = mesh.cells.take(cells, axis=0).T
        corners = mesh.points.take(vertices_by_corner, axis=0).reshape(mesh.dim + 1, -1)
        return cls(
            mesh=mesh,
            cell=np.tile(cells.astype(np.intc), len(barycentric)),
            points=(barycentric @ corners).reshape(-1, mesh.dim),
        )

    def macro_cells(self) -> np.ndarray:
        """The macro cell of each point, among this rank's."""
        return self.mesh.root.take(self.cell)

    def of_function(self, values: np.ndarray) -> np.ndarray:
        """The values here of the P1 function with `values` at the vertices of the mesh."""
        return self.mesh.kernels.evaluate(self.mesh.geometry, values, self.cell, self.points)

    def of_macro_function(self, values: np.ndarray) -> np.ndarray:
        """The values here of the P1 function with `values` at this rank's macro vertices."""
        return self.of_macro_functions(values[None])[0]

    def of_macro_functions(self, rows: np.ndarray) -> np.ndarray:
        """The same for each row."""
        partition = self.mesh.partition
        if self.points is partition.points:
            return rows.copy()
        evaluate = self.mesh.kernels.evaluate
        cells = self.macro_cells()
        return np.array([evaluate(partition.geometry, row, cells, self.points) for row in rows])
