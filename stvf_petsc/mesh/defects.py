"""Finding where a mesh is not the domain that it seems to be: folds, overlaps and seams.

A solve on such a mesh runs, and gives the answer to another problem.
"""

from itertools import combinations, product

import numpy as np

from .. import kernels
from .entities import barycentric_gradients, entities, least_heights
from .rounding import place, rounding_error

# Cells are shrunk by this share before they are tested for overlap, so that neighbours, and pieces
# that touch up to rounding, stay apart.
_SHRINKAGE = 1e-2
# A gap is a seam only if it is narrower than this share of the height of the cell beside it. A
# larger share would take the tip of a finely meshed notch for one.
_MOST_OF_HEIGHT = 1e-3
# A cell is not tested if its height is below this share of its coordinates: the two shares above
# would be lost in rounding.
_LEAST_HEIGHT = 1e-12
_PAIRS_AT_ONCE = 2**15  # bounds the memory that the test of tetrahedra takes
_GMSH_REMEDY = "in Gmsh with OpenCASCADE, add `Coherence;` after the shapes"


def defect_notes(points: np.ndarray, cells: np.ndarray, name: str) -> list[str]:
    """A note on the gravest kind of defect that the mesh `name` has, if it has any.

    No face may belong to more than two cells.
    """
    survey = _Survey(points, cells)
    folds = survey.folds()
    if len(folds) > 0:
        return [
            f"{name} is folded: at {place(folds[0])}, two cells lie on the same side of their "
            "common face, so a part of the domain counts more than once. Move the vertices of the "
            "inverted cells back, or mesh it again"
        ]
    overlap = survey.overlap()
    if overlap is not None:
        return [
            f"{name} has cells that overlap near {place(overlap)}, so a part of the domain counts "
            f"twice. Remove one of the pieces there, or mesh them as one: {_GMSH_REMEDY}"
        ]
    return survey.seam_notes(name)


class _Survey:
    """The tests of one mesh. All but that for folds start from the cells at the boundary."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self._dim = points.shape[1]
        self._points = points
        self._cells = np.sort(cells)  # so two cells list their common face in the same order
        self._kernels = kernels.for_dimension(self._dim)
        self._geometry = self._kernels.Geometry(points, self._cells)
        self._locator = self._kernels.Locator(self._geometry)
        self._faces = entities(self._cells, size=self._dim, vertices=len(points))

        # Each boundary face is given by its cell, and by the corner that lies opposite.
        owners, opposite = np.nonzero((self._faces.uses == 1)[self._faces.of_cell])
        sizes = np.abs(points[self._cells[owners]]).max(axis=(1, 2))
        is_resolved = least_heights(self._geometry, owners) > _LEAST_HEIGHT * sizes
        self._owners = owners[is_resolved]
        self._opposite = opposite[is_resolved]

    def folds(self) -> np.ndarray:
        """The centres of the faces that have both their cells on one side."""
        orientations = np.where(self._geometry.flipped, -1.0, 1.0)
        sides = np.outer(orientations, (-1.0) ** np.arange(self._dim + 1))
        balance = np.bincount(self._faces.of_cell.ravel(), weights=sides.ravel())
        return self._points[self._faces.vertices[np.abs(balance) > 1]].mean(axis=1)

    def overlap(self) -> np.ndarray | None:
        """The centre of a cell that overlaps another, or None.

        In a mesh without folds, a region that is covered twice ends at boundary faces. So it is
        enough to test their cells.
        """
        tested = np.unique(self._owners)
        corners = self._points[self._cells[tested]]
        corners += _SHRINKAGE * (corners.mean(axis=1, keepdims=True) - corners)
        own_vertices = np.arange(corners.size // self._dim, dtype=np.intc)
        shrunk = self._kernels.Geometry(
            corners.reshape(-1, self._dim), own_vertices.reshape(-1, self._dim + 1)
        )
        pairs = self._locator.overlaps(shrunk)
        pairs = pairs[tested[pairs[:, 0]] != pairs[:, 1]]
        for start in range(0, len(pairs), _PAIRS_AT_ONCE):
            rows, others = pairs[start : start + _PAIRS_AT_ONCE].T
            if self._dim == 3:
                meet = _no_edges_divide(corners[rows], self._points[self._cells[others]])
                rows = rows[meet]
                others = others[meet]
            if len(rows) > 0:
                both = [tested[rows[0]], others[0]]
                smaller = both[self._geometry.diameters[both].argmin()]
                return self._points[self._cells[smaller]].mean(axis=0)
        return None

    def seam_notes(self, name: str) -> list[str]:
        """A note on the boundary faces that have a cell just beyond them, if there are any."""
        faces, beyond, reach = self._faces_with_a_cell_beyond()
        if len(faces) == 0:
            return []
        offsets = faces[:, :, None] - self._points[self._cells[beyond]][:, None]
        has_twin = np.abs(offsets).max(axis=3).min(axis=2) <= reach[:, None]
        matches = has_twin.all(axis=1)
        if matches.all():
            cause = "coincident vertices that are not joined"
            remedy = "Unless a slit is meant, merge those vertices"
        else:
            cause = "hanging nodes, or pieces that touch with vertices that do not match"
            remedy = "Unless a slit is meant, mesh the pieces as one"
        centre = faces[matches.argmin()].mean(axis=0)
        return [
            f"{name} has {cause}. So {len(faces)} faces inside it count as boundary and form a "
            f"wall, as at {place(centre)}. {remedy}: {_GMSH_REMEDY}"
        ]

    def _faces_with_a_cell_beyond(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The corners of those boundary faces, the cell beyond each, and how far it was sought."""
        face_numbers = self._faces.of_cell[self._owners, self._opposite]
        faces = self._points[self._faces.vertices[face_numbers]]
        if len(faces) == 0:
            return faces, self._owners, np.empty(0)
        gradients = barycentric_gradients(self._geometry, self._owners)
        inward = gradients[np.arange(len(faces)), self._opposite]
        heights = 1 / np.linalg.norm(inward, axis=1)
        error = rounding_error(faces.reshape(-1, self._dim))
        reach = np.minimum(error, _MOST_OF_HEIGHT * least_heights(self._geometry, self._owners))
        probes = faces.mean(axis=1) - (reach * heights)[:, None] * inward

        # The locator also gives a cell that only comes close to the point, such as the face's own.
        beyond = self._locator.locate(probes)
        found = np.flatnonzero((beyond >= 0) & (beyond != self._owners))
        coordinates = self._kernels.barycentric_coordinates(
            self._geometry, beyond[found], probes[found]
        )
        slopes = np.linalg.norm(barycentric_gradients(self._geometry, beyond[found]), axis=2)
        depths = (coordinates / slopes).min(axis=1)
        found = found[depths > -reach[found] / 2]
        return faces[found], beyond[found], reach[found]


def _no_edges_divide(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The pairs of tetrahedra that no plane along an edge of each divides, as row numbers.

    Two tetrahedra are apart if such a plane or that of a face divides them (the separating axis
    theorem). The locator tests only the faces.
    """
    second = second - first[:, :1]
    first = first - first[:, :1]
    pairs = np.arange(len(first))
    for (a, b), (c, d) in product(combinations(range(4), 2), repeat=2):
        normals = np.cross(first[:, b] - first[:, a], second[:, d] - second[:, c])
        ours = np.einsum("pik,pk->ip", first, normals)
        theirs = np.einsum("pik,pk->ip", second, normals)
        apart = (ours.max(axis=0) < theirs.min(axis=0)) | (theirs.max(axis=0) < ours.min(axis=0))
        first = first[~apart]
        second = second[~apart]
        pairs = pairs[~apart]
    return pairs
