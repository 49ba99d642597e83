"""The exact minimiser for a signal."""

import math

import numpy as np
from mpi4py import MPI

from ..kernels import variation
from .energy import Energy, Minimum
from .slab import Slab

_ROUNDINGS = 8 * np.finfo(float).eps  # of the running sums, which are as large as the weight
_MOST_CHANGE = 4  # times the number of samples: no |p| is larger, so larger weights act alike
# An ε is left out if what that can change is at most this share of the tolerance.
_EPS_SHARE = 0.5
_DEFAULT_TOLERANCE = 1e-3  # for that choice alone


def is_solved_exactly(energy: Energy, *, share: float, tol: float | None) -> bool:
    """Whether `ExactSignal` meets `tol` in steps of at most this share."""
    return energy.is_signal and _eps_error(energy, share) <= _EPS_SHARE * (
        tol or _DEFAULT_TOLERANCE
    )


def _eps_error(energy: Energy, share: float) -> float:
    """ε raises the energy of a sample by between 0 and w ε. That bounds the squared distance."""
    if energy.eps == 0:
        return 0.0
    weights = float(energy.weights.mean()) * energy.shape[-1] / energy.known_count
    return math.sqrt(share * weights * energy.eps)


class ExactSignal:
    """A `Minimiser` for ε = 0. Each rank does all the work.

    Holes are taken out of the signal. Across one, a jump costs the least of the weights in it.
    """

    def __init__(self, energy: Energy) -> None:
        self.slab = Slab(MPI.COMM_SELF, 1)
        self._energy = energy
        self._weights = energy.slopes[-1] * energy.weights.ravel()
        self._fidelity = np.ones(1) if energy.fidelity is None else energy.fidelity.ravel()
        self._known: np.ndarray | slice = slice(None)
        self._positions: np.ndarray | None = None  # along which holes are interpolated
        if energy.has_holes:
            self._known = known = np.flatnonzero(self._fidelity)
            self._fidelity = self._fidelity[known]
            weights = np.broadcast_to(self._weights, energy.shape[-1])
            self._weights = np.minimum.reduceat(weights, known)
            # The signal changes only where that is cheapest.
            gaps = np.searchsorted(known, np.arange(len(weights)), side="right") - 1
            is_cheapest = weights == self._weights[gaps]
            self._positions = np.cumsum(is_cheapest) - is_cheapest
        self._fidelity = self._fidelity.astype(float)

    def solve(self, data: np.ndarray, *, share: float, tol: float | None) -> Minimum:
        samples = data.ravel()[self._known]
        u = np.empty_like(samples)
        weights = np.minimum(share * self._weights, _MOST_CHANGE * len(samples))
        arrays = {"data": samples, "fidelity": self._fidelity, "weights": weights, "u": u}
        variation.minimise_signal(**arrays)
        residual = math.sqrt(variation.signal_residual(**arrays) / len(u))
        bound = (residual + _ROUNDINGS * (1 + weights.max())) / self._fidelity.min()
        if self._positions is not None:
            u = np.interp(self._positions, self._positions[self._known], u)
        return Minimum(u=u.reshape(data.shape), bound=bound + _eps_error(self._energy, share))
