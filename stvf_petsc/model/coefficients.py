"""The coefficients of the equation, and the energy whose gradient flow it is."""

import math
from dataclasses import dataclass

import numpy as np

from ..kernels import Flux
from ..mesh.local import LocalMesh

_NO_DECAY = 1e-300  # a smaller exponent would lose its digits to underflow


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """λ and ε in the energy ∫ |∇X|_ε + λ (X - g)² / 2, where |p|_ε = sqrt(|p|² + ε²).

    If λ is a field, `lam` is zero. That field, α and ν are on the cells, in `model/terms.py`, and
    the other numbers here only give their scales.
    """

    lam: float
    eps: float
    alpha: float = 1.0  # its mean
    field_lam: float = 0.0  # the largest value of a field λ
    added_decay: float = 0.0  # the least value of that field, plus what ν adds to the bound's decay
    viscous_rate: float = 0.0  # about that at which ν damps the slowest mode

    @property
    def largest_lam(self) -> float:
        return self.lam + self.field_lam

    @property
    def decay_rate(self) -> float:
        """Errors are known to die away at this rate."""
        return self.lam + self.added_decay

    @property
    def relaxation_rate(self) -> float:
        """About that at which the linear terms move X towards its steady state."""
        return self.largest_lam + self.viscous_rate

    def energy(self, *, variation: float, misfit: float) -> float:
        """The energy, from `variation` = ∫ |∇X|_ε and `misfit` = ‖X - g‖²."""
        return variation + self.lam / 2 * misfit

    def flux(self, mesh: LocalMesh, x: np.ndarray) -> Flux:
        """∇x / |∇x|_ε on each cell."""
        return mesh.kernels.Flux(mesh.geometry, eps=self.eps, x=x)

    def weights(self, gradients: np.ndarray) -> np.ndarray:
        """1 / |p|_ε for each row p."""
        return 1 / np.sqrt(np.einsum("ck,ck->c", gradients, gradients) + self.eps**2)

    def mass_factor(self, tau: float) -> float:
        """1 + τ λ, which multiplies the mass matrix in an implicit step."""
        return 1 + tau * self.lam

    def decay_time(self, duration: float) -> float:
        """For how much of the duration errors add up before they are damped."""
        return decay_integral(duration, rate=self.decay_rate)


def decay_integral(duration: float, *, rate: float) -> float:
    """The integral of exp(-rate t) from 0 to `duration`."""
    if rate * duration <= _NO_DECAY:
        return duration
    return -math.expm1(-rate * duration) / rate


def flux_values(flux: Flux) -> np.ndarray:
    """The flux's vector on each cell."""
    return flux.gradients * flux.weights[:, None]
