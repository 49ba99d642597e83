"""The δ_k of a spectrum's modes f e_k.

With random weights, the norm of a sum of K of them is about √K times smaller than Cauchy's
inequality says. So most of the sum is formed exactly: that of the quadratic interpolants. Only what
those miss, which is smaller by a power of h, is left to the inequality.
"""

from functools import cached_property, partial

import numpy as np

from ...fem.cell_table import CellTable
from ...fem.fit import LinearFit
from ...fem.quadrature import QuadraticNodes
from ...kernels import enclosure
from ...kernels.results import WaveBounds
from ...mesh.local import LocalMesh
from .misfit import Combination
from .waves import Waves

# Where the quadratic interpolants miss more than this share of the δ_k, they gain nothing.
_USEFUL_REMAINDER = 0.7


class SpectralMisfit:
    """With the fit p of the factor f, δ_k = (p e_k - σ_k,h) + (f - p) e_k on each cell."""

    def __init__(
        self,
        waves: Waves,
        fit: LinearFit,
        mesh: LocalMesh,
        discrete: np.ndarray,
        *,
        earlier: "SpectralMisfit | None",
    ) -> None:
        """The bounds of an `earlier` one are reused on the cells that both meshes have."""
        self._waves = waves
        self._mesh = mesh
        self._discrete = discrete
        self._table: CellTable = CellTable.on(
            mesh,
            partial(waves.bounds, mesh, factor=fit.corner_values, discrete=discrete),
            known=None if earlier is None else earlier._table,
        )
        bounds = WaveBounds(*self._table.rows.T)
        self._factor = np.ascontiguousarray(fit.corner_values)

        volumes = mesh.geometry.volumes
        with_fit = np.sqrt(volumes * bounds.distances)
        remainders = np.sqrt(volumes * bounds.remainders)
        beyond_fit = np.sqrt(fit.oscillation) + fit.uncertainty
        if beyond_fit.any():
            beyond_fit *= np.sqrt(np.minimum(bounds.sizes, waves.largest_squares))
        self.cell_squares = (with_fit + beyond_fit) ** 2
        self._is_interpolated = remainders < _USEFUL_REMAINDER * with_fit
        self._left_to_cauchy = np.where(self._is_interpolated, remainders, with_fit) + beyond_fit

    def combined(self, weights: np.ndarray) -> Combination:
        nodes, tables = self._nodes
        projections = enclosure.project_wave_sum(
            self._waves.combined(weights, tables),
            nodes,
            factor=self._factor,
            discrete=weights @ self._discrete,
            is_wanted=self._is_interpolated,
        )
        return Combination(
            corner_values=projections.corner_values,
            orthogonal=np.sqrt(self._mesh.geometry.volumes * projections.oscillation),
            uncertainty=np.linalg.norm(weights) * self._left_to_cauchy,
        )

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers of each cell's quadratic nodes, and the waves' tables at all of them."""
        nodes = QuadraticNodes(self._mesh)
        return nodes.of_cell, self._waves.tables(nodes.located.points)
