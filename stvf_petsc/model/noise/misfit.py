"""How far the discrete modes are from the true ones: δ_k = σ_k - σ_k,h on each cell."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...fem.fit import LinearFit
from ...mesh.local import LocalMesh


@dataclass(frozen=True, kw_only=True)
class Combination:
    """A sum Σ_k w_k δ_k. On each cell it has three parts, of which two are known by their norms."""

    corner_values: np.ndarray  # of the linear part
    orthogonal: np.ndarray  # at least the norm of a part that is orthogonal to linear functions
    uncertainty: np.ndarray  # at least the norm of the rest

    def __add__(self, other: "Combination") -> "Combination":
        return Combination(
            corner_values=self.corner_values + other.corner_values,
            orthogonal=self.orthogonal + other.orthogonal,
            uncertainty=self.uncertainty + other.uncertainty,
        )

    def linear_squares(self, mesh: LocalMesh) -> np.ndarray:
        """The squared norm of the linear part on each cell."""
        zero = np.zeros(len(mesh.points))
        return mesh.kernels.cell_squared_distances(mesh.geometry, zero, self.corner_values)

    def squared_norm(self, mesh: LocalMesh) -> float:
        """At least this rank's share of ‖Σ_k w_k δ_k‖²."""
        norms = np.sqrt(self.linear_squares(mesh) + self.orthogonal**2) + self.uncertainty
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
        (weight,) = weights
        return Combination(
            corner_values=weight * self._corner_values,
            orthogonal=abs(weight) * self._orthogonal,
            uncertainty=abs(weight) * self._uncertainty,
        )
