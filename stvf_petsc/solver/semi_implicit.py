"""The weights 1 / |∇X^(n-1)|_ε that the semi-implicit scheme freezes."""

from dataclasses import dataclass

import numpy as np

from ..fem.transfer import OldSolution
from ..kernels import Flux
from ..mesh.local import LocalMesh
from ..model.coefficients import Coefficients


@dataclass(frozen=True, kw_only=True)
class FrozenWeights:
    """Their mean and variance on each cell. They vary within a cell only after coarsening."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, old: OldSolution, coefficients: Coefficients) -> "FrozenWeights":
        mesh = old.space.mesh
        gradients = mesh.kernels.gradients(mesh.geometry, old.interpolant)
        mean = coefficients.weights(gradients)
        variance = np.zeros(len(mean))
        remainder = old.remainder
        if remainder is not None:
            cell = remainder.cell
            share = remainder.volume / mesh.geometry.volumes[cell]
            on_pieces = coefficients.weights(gradients[cell] + remainder.gradient)
            mean += np.bincount(cell, share * (on_pieces - mean[cell]), len(mean))
            variance += np.bincount(cell, share * (on_pieces - mean[cell]) ** 2, len(mean))
        return cls(mean=mean, variance=variance)

    def flux_error(
        self, mesh: LocalMesh, flux: Flux, coefficients: Coefficients, alpha: np.ndarray | float
    ) -> float:
        """This rank's share of ‖α ∇X (1 / |∇X^(n-1)|_ε - 1 / |∇X|_ε)‖², given the flux of X."""
        gradients = flux.gradients
        mean_square = (self.mean - coefficients.weights(gradients)) ** 2 + self.variance
        factors = mesh.geometry.volumes * alpha**2 * mean_square
        return float(np.einsum("c,ck,ck", factors, gradients, gradients))
