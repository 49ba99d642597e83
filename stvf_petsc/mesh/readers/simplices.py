"""What every reader returns, and the way from other programs' cells to simplices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import InputError

# A quadrilateral is cut along its second diagonal only if that is better by this share, so that
# rounding does not decide how a rectangle is cut.
_CLEARLY_BETTER = 1e-9


@dataclass
class FileMesh:
    """The arrays of another program's mesh, before they are checked."""

    points: np.ndarray
    cells: np.ndarray
    parts: dict[str, np.ndarray]  # named sets of faces
    notes: list[str]  # what the reader has changed or ignored, for the user; may have repeats
    values: dict[str, np.ndarray] = field(default_factory=dict)  # data, with a row for each point
    # Data that jump from cell to cell, in the shape of `cells`.
    corner_values: dict[str, np.ndarray] = field(default_factory=dict)
    # For data that the file holds in another form: the message for a user who asks for them.
    unusable: dict[str, str] = field(default_factory=dict)


def simplices(
    blocks: Mapping[str, np.ndarray], *, points: np.ndarray, dim: int, source: str, notes: list[str]
) -> np.ndarray:
    """Join blocks of cells of dimension `dim` into one array of simplices.

    `blocks` has the corners of each type of cell under that type's name. Quadrilaterals are split,
    and a note on that is appended to `notes`. `source` names the mesh in messages.
    """
    found = [np.empty((0, dim + 1), int)]
    for cell_type, corners in blocks.items():
        if corners.shape[1] == dim + 1:
            found.append(corners)
        elif dim == 2 and corners.shape[1] == 4:
            notes.append(f"{source} has quadrilaterals; each is split into two triangles")
            found.append(_split_quadrilaterals(points, corners))
        else:
            raise InputError(
                f"{source} has cells of type {cell_type}. Mesh it with triangles or tetrahedra "
                "alone: in Gmsh, with no Recombine and no extruded layers"
            )
    return np.concatenate(found)


def notes_on_detached(
    lower: Iterable[np.ndarray], *, cells: np.ndarray, point_count: int, source: str
) -> list[str]:
    """A note on beams, shells and the like that reach beyond the cells, if there are any.

    `lower` has the corners of each block of elements of a lower dimension.
    """
    is_used = np.zeros(point_count, bool)
    is_used[cells] = True
    count = sum(int((~is_used[corners]).any(axis=1).sum()) for corners in lower)
    if count == 0:
        return []
    return [
        f"{source} has {count} elements of a lower dimension that do not lie on its "
        f"{cells.shape[1] - 1}D cells; they are left out"
    ]


def _split_quadrilaterals(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Cut each quadrilateral along the diagonal whose smaller half is larger.

    If the quadrilateral is not convex, that is the diagonal that lies inside it.
    """
    areas = _corner_areas(points, quads)
    # The diagonal from corner 0 to 2 leaves the triangles at the corners 1 and 3, and vice versa.
    smaller_half_02 = areas[:, [1, 3]].min(axis=1)
    smaller_half_13 = areas[:, [0, 2]].min(axis=1)
    cut_13 = smaller_half_13 > (1 + _CLEARLY_BETTER) * smaller_half_02
    # After turning those by one corner, every cut goes from corner 0 to 2.
    quads = np.where(cut_13[:, None], np.roll(quads, -1, axis=1), quads)
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _corner_areas(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """The area of the triangle of each corner and its two neighbours, negative at a reflex corner.

    The four areas of a quadrilateral have a common positive factor.
    """
    points_3d = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    corners = points_3d[quads]
    to_next = np.roll(corners, -1, axis=1) - corners
    to_previous = np.roll(corners, 1, axis=1) - corners
    corner_normals = np.cross(to_next, to_previous)
    quad_normals = corner_normals.sum(axis=1)
    return np.einsum("qck,qk->qc", corner_normals, quad_normals)
