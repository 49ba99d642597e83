"""Where a field λ is above its least value, the excess μ damps the residual on the spot.

For any a > 0, the share w = a / (a + 2 μ) of a cell's residual r stays in R. The rest becomes a
part of G, since (1 - w) r e - μ e² <= μ r² / (a + 2 μ)². The best a is R / z, the gap weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fem.fitting.cell_fits import CellFits
from ..kernels.results import FieldIntegrals
from ..model.noise.misfit import Combination

_TINY = 1e-300  # in the place of a norm that is zero


@dataclass(frozen=True)
class AbsorbedGaps:
    """What the damped residual adds to G, by its cause."""

    space: float = 0.0
    time: float = 0.0
    data: float = 0.0


class Damping:
    """For one step, with the `excess` of λ on each cell."""

    def __init__(
        self,
        excess: np.ndarray,
        forcing: CellFits,
        misfits: Sequence[Combination],
        *,
        gap_weight: float,
        tau: float,
    ) -> None:
        self.weights = gap_weight / (gap_weight + 2 * excess)
        self._per_square = excess / (gap_weight + 2 * excess) ** 2
        self._forcing = forcing
        orthogonal = np.sqrt(forcing.oscillation)
        self._uncertainty = forcing.uncertainty.copy()
        for misfit in misfits:
            orthogonal += abs(misfit.weight) / tau * misfit.orthogonal
            self._uncertainty += abs(misfit.weight) / tau * misfit.uncertainty
        self._oscillation = orthogonal**2
        self.linear_squares = np.empty(len(excess))  # for the kernel to fill

    @property
    def lasting_square(self) -> float:
        """The part of the search's weighted ‖ρ‖² that no q lowers."""
        return float(self.weights @ self._oscillation)

    def applied_to(
        self, field: FieldIntegrals, drifts: np.ndarray
    ) -> tuple[FieldIntegrals, AbsorbedGaps]:
        """The integrals of what stays in R, and the gaps of the rest."""
        squared_weights = self.weights**2
        root = np.sqrt(self.linear_squares + self._oscillation)
        per_norm = self._per_square * (root + self._uncertainty + drifts)
        by_oscillation = self._oscillation / root.clip(min=_TINY)
        absorbed = AbsorbedGaps(
            space=float(per_norm @ (root - by_oscillation).clip(min=0)),
            time=float(per_norm @ drifts),
            data=float(per_norm @ (by_oscillation + self._uncertainty)),
        )
        sums = field.sums
        residual = float(squared_weights @ self.linear_squares)
        oscillation_of_g = float(squared_weights @ self._forcing.oscillation)
        uncertainty_of_g = float(squared_weights @ self._forcing.uncertainty**2)
        damped = sums._replace(
            residual=residual,
            sigma_in_residual=sums.sigma_in_residual * residual / max(sums.residual, _TINY),
            whole=residual + oscillation_of_g + uncertainty_of_g,
            oscillation=float(squared_weights @ self._oscillation),
            uncertainty=float(squared_weights @ self._uncertainty**2),
            oscillation_of_g=oscillation_of_g,
            uncertainty_of_g=uncertainty_of_g,
        )
        integrals = field._replace(
            sums=damped,
            cell_gaps=field.cell_gaps + self._per_square * field.cell_squares,
            cell_squares=squared_weights * field.cell_squares,
        )
        return integrals, absorbed
