"""The fit on a cell, put together from those on its subcells."""

from dataclasses import dataclass, fields

import numpy as np

from .cell_fits import CellFits
from .samples import Samples, estimated_uncertainty
from .subcells import Subcells


@dataclass(frozen=True, kw_only=True)
class Leaves:
    """Subcells of any size, with what their samples say."""

    rows: np.ndarray
    corners: np.ndarray
    shares: np.ndarray
    corner_values: np.ndarray
    oscillation: np.ndarray
    error_of_mean: np.ndarray

    @classmethod
    def of(cls, subcells: Subcells, samples: Samples) -> "Leaves":
        return cls(
            rows=subcells.rows,
            corners=subcells.corners,
            shares=np.full(len(subcells.rows), subcells.share),
            corner_values=samples.corner_values.T,
            oscillation=samples.oscillation,
            error_of_mean=samples.error_of_mean,
        )

    def __getitem__(self, chosen: np.ndarray) -> "Leaves":
        names = [item.name for item in fields(self)]
        return Leaves(**{name: getattr(self, name).compress(chosen, axis=0) for name in names})

    def __add__(self, other: "Leaves") -> "Leaves":
        names = [item.name for item in fields(self)]
        return Leaves(
            **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        )

    def fits(self, count: int) -> CellFits:
        """On the `count` cells that they tile, as if each had the volume 1."""
        dim = self.corners.shape[1] - 1
        mass = (np.eye(dim + 1) + 1) / ((dim + 1) * (dim + 2))

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.rows, values, minlength=count)

        moments = np.einsum("sc,sci->is", self.corner_values @ mass, self.corners) * self.shares
        corner_values = np.column_stack([summed(row) for row in moments]) @ np.linalg.inv(mass)
        beside = self.corner_values - np.einsum(
            "sci,si->sc", self.corners, corner_values.take(self.rows, axis=0)
        )
        squares = np.einsum("sc,sc->s", beside @ mass, beside) + self.oscillation
        oscillation = summed(self.shares * squares)
        # The leaves' errors are taken to be independent.
        errors = self.shares * self.error_of_mean
        errors_of_squares = errors * (2 * np.sqrt(squares) + self.error_of_mean)
        return CellFits(
            corner_values=corner_values,
            oscillation=oscillation,
            uncertainty=estimated_uncertainty(
                dim=dim,
                oscillation=oscillation,
                error_of_mean=np.sqrt(summed(errors**2)),
                error_of_square=np.sqrt(summed(errors_of_squares**2)),
            ),
            is_sampled=np.ones(count, bool),
        )
