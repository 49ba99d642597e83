"""How far the discrete modes are from the true ones: δ_k = σ_k - σ_k,h on each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...fem.fit import LinearFit
from ...mesh.local import LocalMesh


@dataclass(slots=True, kw_only=True)
class Combination:
    """A sum Σ_k w_k δ_k, as `weight` times a function that has three parts on each cell.

    Two of the parts are known by their norms. The arrays are C-contiguous.
    """

    corner_values: np.ndarray  # of the linear part
    orthogonal: np.ndarray  # at least the norm of a part that is orthogonal to linear functions
    uncertainty: np.ndarray  # at least the norm of the rest
    weight: float = 1.0


def squared_norm_of_sum(terms: Sequence[Combination], mesh: LocalMesh) -> float:
    """At least this rank's share of it."""
    corner_values = sum(term.weight * term.corner_values for term in terms)
    orthogonal = sum(abs(term.weight) * term.orthogonal for term in terms)
    uncertainty = sum(abs(term.weight) * term.uncertainty for term in terms)
    linear_squares = mesh.kernels.cell_squared_distances(
        mesh.geometry, np.zeros(len(mesh.points)), np.asarray(corner_values)
    )
    norms = np.sqrt(linear_squares + orthogonal**2) + uncertainty
    return float(norms @ norms)


class Misfit(Protocol):
    """The δ_k of the modes that one field makes, on one mesh."""

    cell_squares: np.ndarray  # at least Σ_k ‖δ_k‖² on each cell

    def combined(self, weights: np.ndarray) -> Combination:
        """Σ_k weights_k δ_k."""
        ...


class ListedMisfit:
    """That of a single mode, which is the field itself."""

    def __init__(self, fit: LinearFit, mesh: LocalMesh, discrete: np.ndarray) -> None:
        self.cell_squares = fit.squared_distance_bounds(mesh, discrete)
        self._corner_values = fit.corner_values - discrete.take(mesh.cells)
        self._orthogonal = np.sqrt(fit.oscillation)
        self._uncertainty = fit.uncertainty

    def combined(self, weights: np.ndarray) -> Combination:
        return Combination(
            corner_values=self._corner_values,
            orthogonal=self._orthogonal,
            uncertainty=self._uncertainty,
            weight=weights.item(),
        )
