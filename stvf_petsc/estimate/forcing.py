"""The part f + λ (g + ξ - X) of the bound's residual, with a source, a field λ, or data of t."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..core.parallel import anywhere, collective
from ..fem.corner_values import cell_squares
from ..fem.fit import LinearFit
from ..fem.fitting.cell_fits import CellFits
from ..fem.fitting.formulas import ROUGH_TOLERANCE, fit_formula
from ..model.terms import MeshTerms, StepTerms
from .term_ranges import TermRanges

# Where λ varies by this factor in a cell, and g's oscillation is this share of ‖g - X‖, the formula
# λ (g - X) is fitted as a whole. Its factors could not show that g is far from X only where λ is 0.
_UNEVEN = 1.25
_ROUGH = 0.003


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """`fits` has f + λ g, or with a field λ the whole part, at the end of a step."""

    fits: CellFits
    drifts: np.ndarray  # on each cell, a norm by which the part may differ earlier in the step
    sampled_fields: set[str]


def step_forcing(
    terms: MeshTerms,
    step: StepTerms,
    ranges: TermRanges,
    *,
    lam: float,
    g_fit: LinearFit,
    pulled: np.ndarray,
    change: np.ndarray,
    times: tuple[float, float],
) -> Forcing:
    """`lam` is λ if that is a number. `pulled` is X - ξ, and `change` is X - Z. Collective."""
    mesh = terms.mesh
    sampled_fields = set()

    def drifts_of(name: str, fit: LinearFit) -> np.ndarray:
        evolving = terms.data.evolving.get(name)
        if evolving is None:
            return np.zeros(len(mesh.cells))
        drifts, is_sampled = evolving.drift(times, mesh, shape=terms.fits.get(name), fit=fit)
        if anywhere(mesh.comm, is_sampled):
            sampled_fields.add(name)
        return drifts

    fits: CellFits
    if ranges.lam is None:
        fits = g_fit.times(lam)
        drifts = lam * drifts_of("g", g_fit) if lam else np.zeros(len(mesh.cells))
    else:
        fits, largest = _pull_of_field(terms, ranges, g_fit=g_fit, pulled=pulled, t=times[1])
        changes = np.sqrt(mesh.kernels.cell_squared_norms(mesh.geometry, change))
        drifts = largest * (changes + drifts_of("g", g_fit))
        if anywhere(mesh.comm, fits.is_sampled.any()):
            sampled_fields.add("g")
    if step.source is not None:
        fits = fits.plus(step.source)
        drifts += drifts_of("source", step.source)
    return Forcing(fits=fits, drifts=drifts, sampled_fields=sampled_fields)


def _pull_of_field(
    terms: MeshTerms, ranges: TermRanges, *, g_fit: LinearFit, pulled: np.ndarray, t: float
) -> tuple[CellFits, np.ndarray]:
    """The fits of λ (g - `pulled`), and at least the largest λ on each cell."""
    mesh = terms.mesh
    lam = ranges.lam
    assert lam is not None
    misfits = g_fit.corner_values - pulled[mesh.cells]
    orthogonal = np.sqrt(g_fit.oscillation)
    sizes = np.sqrt(cell_squares(mesh, misfits) + g_fit.oscillation) + g_fit.uncertainty
    # ‖(λ - mean) (g - X)‖ has the maximum norm of one factor, and the L² norm of the other.
    by_parts = lam.spreads * reduce(np.maximum, np.abs(misfits).T)
    by_parts += lam.deviations * (orthogonal + g_fit.uncertainty)
    largest = lam.means + lam.deviations
    fits = CellFits(
        corner_values=lam.means[:, None] * misfits,
        oscillation=lam.means**2 * g_fit.oscillation,
        uncertainty=lam.means * g_fit.uncertainty + np.minimum(lam.deviations * sizes, by_parts),
        is_sampled=g_fit.is_sampled & (largest > 0),
    )
    if (formula := terms.data.pull_formula) is not None:
        cells = np.flatnonzero((largest > _UNEVEN * lam.low) & (orthogonal > _ROUGH * sizes))
        with collective(mesh.comm):
            whole = fit_formula(
                formula,
                mesh,
                cells,
                earliest=t,
                latest=t,
                x=pulled,
                tolerance=ROUGH_TOLERANCE[mesh.dim],
            )
        fits.set_rows(cells, whole)
    return fits, largest
