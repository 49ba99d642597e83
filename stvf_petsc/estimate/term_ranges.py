"""What the bound must know of α, ν and λ at every point of one mesh."""

from dataclasses import dataclass

import numpy as np

from ..core.parallel import anywhere, collective, largest, smallest
from ..fem.corner_values import cell_means, cell_squares, least_at_vertices
from ..fem.ranges import Simplices, ranges_on
from ..kernels.results import SimplexRanges
from ..mesh.local import LocalMesh
from ..model.terms import MeshTerms

_LEAST_ALPHA = 1e-14  # of the largest: takes the place of an enclosure that reaches down to zero
_NO_FLUIDITY = 1e200  # in the place of 1 / 0; the viscous part of q is zero there
# A linear lower bound is used unless, at a corner, it falls below the constant one by more than
# this share of the latter's distance from the mean. Else the neighbouring cells would pay for it.
_TOLERATED_DIP = 0.5


@dataclass(frozen=True, kw_only=True)
class FluxLimits:
    """Continuous P1 functions below α and ν, and upper bounds on their means on the cells."""

    alpha: np.ndarray
    viscosity: np.ndarray
    fluidity: np.ndarray  # 1 / viscosity
    cell_alpha: np.ndarray
    cell_viscosity: np.ndarray
    is_viscous: bool  # anywhere

    def added_energy(self, mesh: LocalMesh, gradients: np.ndarray, *, eps: float) -> float:
        """This rank's share of ∫ (α - 1) |p|_eps + ν |p|² / 2."""
        squares = np.einsum("ck,ck->c", gradients, gradients)
        densities = (self.cell_alpha - 1) * np.sqrt(squares + eps**2)
        densities += self.cell_viscosity * squares / 2
        return float(mesh.geometry.volumes @ densities)


@dataclass(frozen=True, kw_only=True)
class LambdaRanges:
    """A field λ on each cell."""

    low: np.ndarray
    means: np.ndarray  # the scheme's
    deviations: np.ndarray  # at least the distance from those in the maximum norm
    spreads: np.ndarray  # and in L²


class TermRanges:
    """Making one is collective.

    Attributes
    ----------
    limits
        None if α = 1 and ν = 0.
    largest_alpha, lam
        An upper bound on α on each cell, and the ranges of a field λ.
    least_lam, largest_lam
        Those of a field λ in the whole domain, or else zero.
    viscous_rate
        What Friedrichs' inequality adds to the rate at which the bound decays.
    sampled_fields
        The names of those of which only samples are known.
    """

    def __init__(self, terms: MeshTerms) -> None:
        self._terms = terms
        mesh = terms.mesh
        data = terms.data
        self.sampled_fields: set[str] = set()
        ranges = {name: self._ranges(name) for name in data.coefficients}

        self.lam: LambdaRanges | None = None
        self.least_lam = self.largest_lam = 0.0
        if "lam" in ranges:
            self.lam = self._of_lambda(ranges["lam"])
            self.least_lam = self._least(ranges["lam"].low)
            self.largest_lam = largest(mesh.comm, ranges["lam"].high.max(initial=0))

        self.largest_alpha = ranges["alpha"].high if "alpha" in ranges else np.ones(len(mesh.cells))
        self.limits = self._limits(ranges) if ranges.keys() - {"lam"} else None
        self.viscous_rate = 0.0
        if "viscosity" in ranges:
            self.viscous_rate = self._least(ranges["viscosity"].low) * data.friedrichs_constant / 2

    def _of_lambda(self, ranges: SimplexRanges) -> LambdaRanges:
        terms = self._terms
        assert terms.cells is not None
        assert terms.cells.lam is not None
        means = terms.cells.lam
        fit = terms.fits["lam"]
        squares = cell_squares(terms.mesh, fit.corner_values - means[:, None]) + fit.oscillation
        return LambdaRanges(
            low=ranges.low,
            means=means,
            deviations=np.maximum(ranges.high - means, means - ranges.low),
            spreads=np.sqrt(squares) + fit.uncertainty,
        )

    def _least(self, values: np.ndarray) -> float:
        return smallest(self._terms.mesh.comm, values.min(initial=np.inf))

    def _ranges(self, name: str) -> SimplexRanges:
        terms = self._terms
        mesh = terms.mesh
        field = terms.data.coefficients[name]
        fit = terms.fits[name]
        if field.constant is not None:
            values = np.full(len(mesh.cells), field.constant)
            return SimplexRanges(values, values, np.zeros_like(values), np.zeros_like(values))
        with collective(mesh.comm):
            ranges, is_sampled = ranges_on(
                field, Simplices.of_cells(mesh), linear=fit.corner_values
            )
        if anywhere(mesh.comm, is_sampled or fit.is_sampled.any()):
            self.sampled_fields.add(name)
        least = 0 if field.is_sampled else terms.data.extents[name].least
        return ranges._replace(low=ranges.low.clip(min=least))

    def _limits(self, ranges: dict[str, SimplexRanges]) -> FluxLimits:
        alpha, cell_alpha = self._below_and_above("alpha", ranges, default=1)
        viscosity, cell_viscosity = self._below_and_above("viscosity", ranges, default=0)
        return FluxLimits(
            alpha=alpha.clip(min=_LEAST_ALPHA * self._terms.data.extents["alpha"].largest),
            viscosity=viscosity,
            fluidity=1 / viscosity.clip(min=1 / _NO_FLUIDITY),
            cell_alpha=cell_alpha,
            cell_viscosity=cell_viscosity,
            is_viscous="viscosity" in ranges,
        )

    def _below_and_above(
        self, name: str, all_ranges: dict[str, SimplexRanges], *, default: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """A function below a coefficient, and numbers above its means on the cells."""
        mesh = self._terms.mesh
        constant = (
            default if name not in all_ranges else self._terms.data.coefficients[name].constant
        )
        if constant is not None:
            return np.full(len(mesh.points), float(constant)), np.full(
                len(mesh.cells), float(constant)
            )
        ranges = all_ranges[name]
        fit = self._terms.fits[name]
        means = cell_means(fit.corner_values)
        linear = fit.corner_values + ranges.least_excess[:, None]
        deepest = np.maximum(ranges.low - _TOLERATED_DIP * (means - ranges.low), ranges.low / 2)
        is_linear = linear.min(axis=1) >= deepest
        below = np.where(is_linear[:, None], linear, ranges.low[:, None])
        above = np.minimum(means + fit.uncertainty / np.sqrt(mesh.geometry.volumes), ranges.high)
        return least_at_vertices(mesh, below), above
