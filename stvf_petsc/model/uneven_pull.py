"""Where a field λ pulls X: to g_h, but not near a place where λ falls off.

There, g need not mean anything, as in the hole of a picture. Its interpolant would carry those
values to the rim, and X would fill the hole with them. So such a cell is pulled to the mean of g
with the weight λ.
"""

import numpy as np

from ..core.parallel import collective
from ..fem.corner_values import cell_means, cell_squares, least_at_vertices
from ..fem.fields import Field
from ..fem.fit import LinearFit
from ..fem.located import LocatedPoints
from ..fem.ranges import Simplices, sample_points
from ..mesh.local import LocalMesh

_FALLS_TO = 0.5  # of its largest value around a vertex


class UnevenPull:
    """The `cells` at the vertices around which λ falls off. All calls are collective."""

    def __init__(self, lam: Field, fit: LinearFit, mesh: LocalMesh) -> None:
        self._mesh = mesh
        means = cell_means(fit.corner_values)[:, None]
        variances = cell_squares(mesh, fit.corner_values - means) + fit.oscillation
        deviations = np.sqrt(variances / mesh.geometry.volumes)[:, None]
        least = least_at_vertices(mesh, means - deviations)
        greatest = -least_at_vertices(mesh, -means - deviations)
        barycentric = sample_points(mesh.dim + 1)
        with collective(mesh.comm):
            least = np.minimum(least, lam(LocatedPoints.vertices(mesh)))
            self.cells = np.flatnonzero((least < _FALLS_TO * greatest)[mesh.cells].any(axis=1))
            self._points = Simplices.of_cells(mesh, self.cells).points(barycentric)
            weights = lam(self._points).reshape(-1, len(barycentric)).clip(min=0)
        sums = weights.sum(axis=1, keepdims=True)
        self._weights = weights / np.where(sums > 0, sums, 1)
        self.unweighted_cells = self.cells[sums[:, 0] == 0]  # λ is zero at all their points

    def means_of(self, g: Field, t: float) -> np.ndarray:
        """On each of the `cells`."""
        with collective(self._mesh.comm):
            values = g(self._points, {"t": t}).reshape(self._weights.shape)
        return np.einsum("cp,cp->c", self._weights, values)
