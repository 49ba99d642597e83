"""The δ_k of a spectrum's modes f e_k.

With random weights, the norm of a sum of K of them is about √K times smaller than Cauchy's
inequality says. So most of the sum is formed exactly: that of the quadratic interpolants. Only what
those miss, which is smaller by a power of h, is left to the inequality.
"""

from functools import cached_property

import numpy as np

from ...fem.fit import LinearFit
from ...fem.quadrature import QuadraticNodes, quadratic_element
from ...kernels import graph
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
        self._keys = mesh.cell_keys
        self._bounds = self._wave_bounds(fit, earlier)
        self._factor_at_nodes = fit.corner_values @ quadratic_element(mesh.dim).nodes.T

        volumes = mesh.geometry.volumes
        with_fit = np.sqrt(volumes * self._bounds.distances)
        remainders = np.sqrt(volumes * self._bounds.remainders)
        beyond_fit = np.sqrt(fit.oscillation) + fit.uncertainty
        if beyond_fit.any():
            beyond_fit *= np.sqrt(np.minimum(self._bounds.sizes, waves.largest_squares))
        self.cell_squares = (with_fit + beyond_fit) ** 2
        self._is_interpolated = remainders < _USEFUL_REMAINDER * with_fit
        self._left_to_cauchy = np.where(self._is_interpolated, remainders, with_fit) + beyond_fit

    def combined(self, weights: np.ndarray) -> Combination:
        mesh = self._mesh
        element = quadratic_element(mesh.dim)
        node_numbers, tables = self._nodes
        waves = self._waves.combined(weights, tables)
        discrete = (weights @ self._discrete).take(mesh.cells) @ element.nodes.T
        at_nodes = self._factor_at_nodes * waves.take(node_numbers) - discrete
        at_nodes[~self._is_interpolated] = 0
        orthogonal = at_nodes @ element.orthogonal_part
        mean_squares = np.einsum("cn,cn->c", orthogonal, orthogonal)
        return Combination(
            corner_values=at_nodes @ element.linear_part,
            orthogonal=np.sqrt(mesh.geometry.volumes * mean_squares),
            uncertainty=np.linalg.norm(weights) * self._left_to_cauchy,
        )

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers of each cell's quadratic nodes, and the waves' tables at all of them."""
        nodes = QuadraticNodes(self._mesh)
        return nodes.of_cell, self._waves.tables(nodes.located.points)

    def _wave_bounds(self, fit: LinearFit, earlier: "SpectralMisfit | None") -> WaveBounds:
        if earlier is None or len(earlier._keys) == 0:
            table = np.empty((len(WaveBounds._fields), len(self._keys)))
            is_new = np.ones(len(self._keys), bool)
        else:
            places = graph.places_of_keys(self._keys, earlier._keys)
            table = np.array(earlier._bounds).take(places, axis=1)
            is_new = places < 0
        table[:, is_new] = self._waves.bounds(
            self._mesh, np.flatnonzero(is_new), factor=fit.corner_values, discrete=self._discrete
        )
        return WaveBounds(*table)
