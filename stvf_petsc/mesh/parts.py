"""The named parts of a macro mesh, found again on a mesh that refines it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..kernels import for_dimension
from .entities import corner_sets, rows

if TYPE_CHECKING:  # a `Solution` holds these parts, and is read without MPI
    from .macro import Mesh

# A corner lies on a macro face if it is this much nearer to it than the cell's farthest corner.
# Rounding stays far below that, and the cells of a bisection far above.
_ON_THE_FACE = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class MacroParts:
    """The arrays of a `Mesh`, without its ranks."""

    points: np.ndarray
    cells: np.ndarray
    faces: dict[str, np.ndarray]  # by the name of their part

    @classmethod
    def of(cls, mesh: "Mesh") -> "MacroParts":
        return cls(points=mesh.points, cells=mesh.cells, faces=mesh.parts)

    def inherited_by(self, points: np.ndarray, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The faces of some finer cells in each part. A row has a cell and the opposite corner."""
        macro_cells = self._cells_at_parts()
        if len(macro_cells) == 0 or len(cells) == 0:
            return {name: np.empty((0, 2), int) for name in self.faces}
        dim = points.shape[1]
        kernels = for_dimension(dim)
        geometry = kernels.Geometry(self.points, macro_cells)
        holders = kernels.Locator(geometry).locate(points[cells].mean(axis=1))
        inside = np.flatnonzero(holders >= 0)
        weights = kernels.barycentric_coordinates(
            geometry, holders[inside].repeat(dim + 1), points[cells[inside].ravel()]
        ).reshape(-1, dim + 1, dim + 1)

        # A point lies on the macro face opposite a corner if it has no weight at that corner.
        is_on_face = weights < _ON_THE_FACE * weights.max(axis=1, keepdims=True)
        places, macro_corners = np.nonzero(is_on_face.sum(axis=1) == dim)
        opposite = is_on_face[places, :, macro_corners].argmin(axis=1)
        found = np.column_stack([inside[places], opposite])
        macro_faces = np.take_along_axis(
            macro_cells[holders[inside[places]]], corner_sets(dim + 1, dim)[macro_corners], axis=1
        )
        distinct, numbers = np.unique(rows(np.sort(macro_faces)), return_inverse=True)
        return {
            name: found[np.isin(distinct, rows(faces.astype(np.intc)))[numbers]]
            for name, faces in self.faces.items()
        }

    def _cells_at_parts(self) -> np.ndarray:
        """The macro cells that may have a face in a part."""
        is_in_a_part = np.zeros(len(self.points), bool)
        for faces in self.faces.values():
            is_in_a_part[faces] = True
        return self.cells[is_in_a_part[self.cells].sum(axis=1) >= self.points.shape[1]]
