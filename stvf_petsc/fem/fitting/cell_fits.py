"""What every way of fitting gives."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class CellFits:
    """A field f on some cells K, with a row for each.

    For every linear function v, with the fit p,

        ‖f - v‖_K <= sqrt(‖p - v‖²_K + oscillation) + uncertainty.

    If p is the exact L² projection, and the oscillation is ‖f - p‖²_K, the uncertainty is 0.
    """

    corner_values: np.ndarray  # of p
    oscillation: np.ndarray
    uncertainty: np.ndarray
    is_sampled: np.ndarray  # true where the inequality rests on values at points, and is not proved

    @staticmethod
    def exact(*, corner_values: np.ndarray, oscillation: np.ndarray) -> "CellFits":
        return CellFits(
            corner_values=corner_values,
            oscillation=oscillation,
            uncertainty=np.zeros(len(oscillation)),
            is_sampled=np.zeros(len(oscillation), bool),
        )

    def plus(self, other: "CellFits") -> "CellFits":
        """Those of the sum of two fields."""
        return CellFits(
            corner_values=self.corner_values + other.corner_values,
            oscillation=(np.sqrt(self.oscillation) + np.sqrt(other.oscillation)) ** 2,
            uncertainty=self.uncertainty + other.uncertainty,
            is_sampled=self.is_sampled | other.is_sampled,
        )

    def set_rows(self, rows: np.ndarray, other: "CellFits") -> None:
        """Overwrite these rows with all of the `other`."""
        self.corner_values[rows] = other.corner_values
        self.oscillation[rows] = other.oscillation
        self.uncertainty[rows] = other.uncertainty
        self.is_sampled[rows] = other.is_sampled


def projection_of(moments: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corner values of the L² projection p of f, and the mean of (f - p)², on each cell.

    `moments` are the means of f φ_i, and `squares` those of f².
    """
    corner_count = moments.shape[1]
    means = moments.sum(axis=1, keepdims=True)
    corner_values = corner_count * ((corner_count + 1) * moments - means)
    return corner_values, (squares - np.einsum("ci,ci->c", corner_values, moments)).clip(min=0)
