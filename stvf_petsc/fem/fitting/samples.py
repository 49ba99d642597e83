"""A field's values at the points of one rule on some simplices, and what they say of it there."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..quadrature import gauss_rule, monomials

_POINTS_A_DIRECTION = 3  # exact for the square of a quadratic
# A point with no weight stands for each corner. It lies this share of the way to the centre, so
# that neither a jump along a face nor a pole at a vertex is sampled.
INSIDE_CORNER = 1e-5
# A field is rough on a simplex if a quadratic leaves this share of the linear fit's squared error.
_ROUGH = 0.1
_FITS = 0.03  # of the largest misfit on a simplex
_ROUNDING = 1e-13  # of the largest value
# The rule's error in the mean of a jump is about this times what a quadratic leaves of it.
_ERROR_OF_MEAN = {1: 0.3, 2: 0.3, 3: 0.2}


@dataclass(frozen=True, kw_only=True)
class SamplingRule:
    """Gauss's points and then the corners, with matrices that act on the values there."""

    barycentric: np.ndarray
    weights: np.ndarray
    linear_fit: np.ndarray  # gives the fit's values at the corners
    beyond_quadratic: np.ndarray  # gives what the best quadratic leaves


@cache
def sampling_rule(dim: int) -> SamplingRule:
    rule = gauss_rule(dim, _POINTS_A_DIRECTION + (dim == 1))  # a quadratic would fit three points
    corners = (1 - INSIDE_CORNER) * np.eye(dim + 1) + INSIDE_CORNER / (dim + 1)
    barycentric = np.vstack([rule.barycentric, corners])
    weights = np.pad(rule.weights, (0, dim + 1))
    weighted_basis = barycentric.T * weights
    quadratics, _ = monomials(barycentric, degree=2)
    at_gauss_points = quadratics * (weights > 0)[:, None]
    return SamplingRule(
        barycentric=barycentric,
        weights=weights,
        linear_fit=np.linalg.solve(weighted_basis @ barycentric, weighted_basis),
        beyond_quadratic=np.eye(len(weights)) - quadratics @ np.linalg.pinv(at_gauss_points),
    )


class Samples:
    """All arrays have the simplices as their last axis, and integrals are means over them."""

    def __init__(self, values: np.ndarray, dim: int) -> None:
        """`values` has those at the rule's first point in all simplices, then at the second."""
        rule = sampling_rule(dim)
        self._dim = dim
        self.values = values.reshape(len(rule.weights), -1)
        # Taking off a value first keeps a constant exact, however large it is.
        changes = self.values - self.values[0]
        linear_changes = rule.linear_fit @ changes
        self.corner_values = self.values[0] + linear_changes
        self.residuals = changes - rule.barycentric @ linear_changes
        squares = self.residuals**2
        self.oscillation = rule.weights @ squares
        self.rounding = _ROUNDING * abs(self.values).max(axis=0)

        # The mean squares over the points of what a linear function leaves, and a quadratic.
        beyond_linear = squares.mean(axis=0)
        beyond_quadratic = ((rule.beyond_quadratic @ self.residuals) ** 2).mean(axis=0)
        self.roughness = np.where(beyond_quadratic > self.rounding**2, beyond_quadratic, 0)
        self.is_rough = self.roughness > _ROUGH * beyond_linear
        # The rule is exact for two more degrees. If the field is smooth, each gains as the last.
        gain = self.roughness / np.maximum(beyond_linear, self.roughness).clip(np.finfo(float).tiny)
        self.error_of_mean = _ERROR_OF_MEAN[dim] * gain * np.sqrt(self.roughness)

    def exceeds_corners(self, chosen: np.ndarray) -> np.ndarray:
        """On these simplices, whether the field has a range that the corners do not show."""
        values = self.values.take(chosen, axis=1)
        return np.ptp(values, axis=0) > 2 * np.ptp(values[-self._dim - 1 :], axis=0)

    def has_outliers(self, chosen: np.ndarray) -> np.ndarray:
        """On these simplices, whether the corners' interpolant fits most other points."""
        corner_count = self._dim + 1
        residuals = self.residuals.take(chosen, axis=1)
        inner = sampling_rule(self._dim).barycentric[:-corner_count]
        misfits = abs(residuals[:-corner_count] - inner @ residuals[-corner_count:])
        outliers = np.count_nonzero(misfits > _FITS * misfits.max(axis=0), axis=0)
        return 2 * outliers < len(inner)


def estimated_uncertainty(
    *, dim: int, oscillation: np.ndarray, error_of_mean: np.ndarray, error_of_square: np.ndarray
) -> np.ndarray:
    """The uncertainty of a fit on a cell of unit volume, from the errors of its quadrature.

    Each of the fit's d + 1 orthogonal parts is about as wrong as its mean.
    """
    in_oscillation = np.sqrt(oscillation + error_of_square) - np.sqrt(oscillation)
    return np.hypot(np.sqrt(dim + 1) * error_of_mean, in_oscillation)
