"""What one step adds to the guaranteed bound: the duality gap G and the residual ρ.

With φ(p) = |p|, or |p|_ε for the regularised flow, and the true g and σ, the implicit step leaves

    G = ∫ φ(∇X) + φ*(q) - q · ∇X,    ρ = div q + λ (g + ξ - X) + ((σ - σ_h) ΔW - drift) / τ.

With further terms, φ(p) = α |p| + ν |p|² / 2, and ρ also has the source f.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..core.events import event
from ..core.parallel import Comm, total
from ..fem.fit import LinearFit
from ..kernels.results import FieldIntegrals, FieldSums
from ..model.noise.misfit import Combination
from ..solver.equation import StepEquation
from ..solver.step import StepSolution
from .bound import BoundIntegrals
from .damping import AbsorbedGaps
from .dual_field import DualGuess, DualSpace, Search
from .forcing import Forcing
from .line_field import LineDualSpace


@dataclass(frozen=True, kw_only=True)
class ComparedStep:
    """What the bound needs to know of the form of a step."""

    lam: float
    tau: float
    is_exponential: bool  # then the pull is λ g_h, and not λ (g_h - X)
    lag: float = 0.0  # ρ also has this times X - Z, as an implicit step lags behind the pull
    scale: float = 1.0  # the step starts from this times Z


@dataclass(slots=True, kw_only=True)
class GapNoise:
    """What G and ρ need to know of the noise. The arrays have a row for each cell."""

    mode_count: int
    squared_gradients: np.ndarray  # Σ_k |∇σ_k,h|²
    misfits: tuple[Combination, ...]  # their sum is (σ - σ_h) ΔW
    cell_errors: np.ndarray | None  # Σ_k ‖σ_k - σ_k,h‖², if refinement lowers it
    error_rate: float  # the mean of ‖ρ‖² has the cell errors times this


@dataclass(slots=True, kw_only=True)
class DualityGap:
    """The outcome of the search for q."""

    integrals: BoundIntegrals
    cell_gaps: np.ndarray  # the part of G at the end of the step that refinement can lower
    cell_residuals: np.ndarray  # likewise for ‖ρ‖
    next_guess: DualGuess | None  # the search in 1D needs none


@event("Bound")
def measure_gap(
    dual_space: DualSpace | LineDualSpace,
    equation: StepEquation,
    solution: StepSolution,
    compared: ComparedStep,
    *,
    drift: np.ndarray,
    g_fit: LinearFit,
    xi: np.ndarray,
    noise: GapNoise | None,
    search: Search,
    regularised: bool,
    forcing: Forcing | None = None,
) -> DualityGap:
    """Find a q, and integrate. Collective.

    `drift` is the part of the step's change of X that the solver has found. A `forcing` takes the
    place of λ g.
    """
    mesh = equation.old.space.mesh
    eps = equation.coefficients.eps if regularised else 0.0  # of the flow that is compared with
    pulled = equation.g if compared.is_exponential else solution.x
    source = mesh.kernels.Source(
        mesh.geometry,
        lam=compared.lam if forcing is None else 1,
        g_fit=g_fit if forcing is None else forcing.fits,
        xi=xi if forcing is None else compared.lam * xi,
        pulled=pulled if forcing is None else compared.lam * pulled,
        drift=drift,
        duration=equation.tau,
        misfits=() if noise is None else noise.misfits,
        tau=compared.tau,
    )

    next_guess = None
    averaged_flux = None
    if isinstance(dual_space, LineDualSpace):
        q = dual_space.minimise(x=solution.x, source=source.cell_means, search=search, eps=eps)
    else:
        next_guess = dual_space.minimise(solution, source, search, eps=eps)
        q = next_guess.q
        averaged_flux = next_guess.averaged_flux
    viscous_part = None
    if (limits := search.limits) is not None:
        q, viscous = mesh.kernels.split_field(q, alpha=limits.alpha, nu=limits.viscosity, eps=eps)
        if limits.is_viscous:
            viscous_part = viscous
            averaged_flux = None

    damping = search.damping
    field = mesh.kernels.bound_integrals(
        source,
        solution.flux,
        q=q,
        averaged_flux=averaged_flux,
        start=equation.old.projection,
        start_scale=compared.scale,
        end=solution.x,
        eps=eps,
        gap_weight=search.gap_weight,
        noise=noise,
        tau=compared.tau,
        limits=limits,
        viscous_part=viscous_part,
        linear_squares=None if damping is None else damping.linear_squares,
    )
    absorbed = AbsorbedGaps()
    if forcing is not None and damping is not None:
        field, absorbed = damping.applied_to(field, forcing.drifts)
    integrals, whole_square = _summed(
        mesh.comm, field, squared_loss=equation.old.squared_loss, lag=compared.lag
    )
    if forcing is not None:
        drifts = forcing.drifts if damping is None else damping.weights * forcing.drifts
        squared_drift, *gaps = total(mesh.comm, drifts @ drifts, *astuple(absorbed))
        integrals.drift = squared_drift**0.5
        integrals.absorbed = AbsorbedGaps(*gaps)
    cell_residuals = field.cell_squares
    cell_residuals *= 1 / (whole_square**0.5 or 1)
    return DualityGap(
        integrals=integrals,
        cell_gaps=field.cell_gaps,
        cell_residuals=cell_residuals,
        next_guess=next_guess,
    )


def _summed(
    comm: Comm, field: FieldIntegrals, *, squared_loss: float, lag: float
) -> tuple[BoundIntegrals, float]:
    """The integrals over all ranks, and the ‖ρ‖² in which the marks are shares. Collective."""
    squared_loss, *totals = total(comm, squared_loss, *field.gaps, *field.bridge_gaps, *field.sums)
    points = len(field.gaps)
    sums = FieldSums(*totals[2 * points :])
    by_lag = lag * (2 * sums.residual_times_change + lag * sums.change)
    integrals = BoundIntegrals(
        gaps=totals[:points],
        bridge_gaps=totals[points : 2 * points],
        regularisation_gap=sums.regularisation_gap,
        squared_residual=sums.residual,
        squared_lagging_residual=max(sums.residual + by_lag, 0),
        squared_oscillation=sums.oscillation,
        uncertainty=sums.uncertainty**0.5,
        sigma_in_residual=sums.sigma_in_residual,
        sigma_in_oscillation=sums.oscillation - sums.oscillation_of_g,
        sigma_in_uncertainty=sums.uncertainty**0.5 - sums.uncertainty_of_g**0.5,
        loss=squared_loss**0.5,
        change=sums.change**0.5,
    )
    return integrals, sums.whole
