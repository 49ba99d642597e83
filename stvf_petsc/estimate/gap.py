"""What one step adds to the guaranteed bound: the duality gap G and the residual ρ.

With φ(p) = |p|, or |p|_ε for the regularised flow, and the true g and σ, the implicit step leaves

    G = ∫ φ(∇X) + φ*(q) - q · ∇X,    ρ = div q + λ (g + ξ - X) + ((σ - σ_h) ΔW - drift) / τ.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..core.parallel import named_totals, total
from ..fem.fit import LinearFit
from ..model.noise.misfit import Combination
from ..solver.equation import StepEquation
from ..solver.step import StepSolution
from .bound import BoundIntegrals
from .dual_field import DualGuess, DualSpace
from .line_field import LineDualSpace

# Regularisation causes a density of G of up to about this times ε, which no mesh removes. Without
# the allowance, plateaus would be refined for ever.
_PLATEAU_GAP = 0.5
_PLATEAU_SLOPE = 4  # times ε: X is steeper than this only on the flanks of its edges
# The mean of ρ on a cell may be the error of the search for q, or of the solver, which refinement
# makes worse. So ρ marks a cell only up to this many times the errors that no q could remove.
_TRUSTED_RESIDUAL = 8
# Of the squared error of an interpolant, the share that no linear function could remove.
_ORTHOGONAL_SHARE = 1 / 6
# The mean length of a Gaussian vector over its root mean square, by the dimension that it spans.
# It is largest if the components are alike.
_MEAN_LENGTH = {1: math.sqrt(2 / math.pi), 2: math.sqrt(math.pi / 4), 3: math.sqrt(8 / 3 / math.pi)}


@dataclass(frozen=True, kw_only=True)
class ComparedStep:
    """What the bound needs to know of the form of a step."""

    lam: float
    tau: float
    is_exponential: bool  # then the pull is λ g_h, and not λ (g_h - X)
    lag: float = 0.0  # ρ also has this times X - Z, as an implicit step lags behind the pull
    scale: float = 1.0  # the step starts from this times Z


@dataclass(frozen=True, kw_only=True)
class GapNoise:
    """What G and ρ need to know of the noise. The arrays have a row for each cell."""

    mode_count: int
    squared_gradients: np.ndarray  # Σ_k |∇σ_k,h|²
    misfit: Combination | None  # (σ - σ_h) ΔW
    cell_errors: np.ndarray | None  # Σ_k ‖σ_k - σ_k,h‖², if refinement lowers it
    error_rate: float  # the mean of ‖ρ‖² has the cell errors times this


@dataclass(frozen=True, kw_only=True)
class Search:
    """How to seek a q that makes G + ‖ρ‖² / (2 gap_weight) small."""

    gap_weight: float
    guess: DualGuess | None  # from the last step
    share_of_memory: float  # the length of this step over the time for which errors add up
    other_gaps: float  # about the part of G that no q lowers; if large, the search stops sooner


@dataclass(frozen=True, kw_only=True)
class DualityGap:
    """The outcome of the search for q."""

    integrals: BoundIntegrals
    cell_gaps: np.ndarray  # the part of G at the end of the step that refinement can lower
    cell_residuals: np.ndarray  # likewise for ‖ρ‖
    next_guess: DualGuess | None  # the search in 1D needs none


class _Source:
    """ρ - div q, without the lag.

    One part is continuous, one is linear on each cell, and two are known by their norms.
    """

    def __init__(
        self,
        equation: StepEquation,
        x: np.ndarray,
        compared: ComparedStep,
        *,
        drift: np.ndarray,
        g_fit: LinearFit,
        xi: np.ndarray,
        misfit: Combination | None,
    ) -> None:
        mesh = equation.old.space.mesh
        lam = compared.lam
        pulled = equation.g if compared.is_exponential else x
        self.function = lam * (xi - pulled) - drift / equation.tau
        self.corner_values = lam * g_fit.corner_values
        orthogonal = lam * np.sqrt(g_fit.oscillation)
        uncertainty = lam * g_fit.uncertainty
        # For the marking, a cell's uncertainty counts as oscillation: refinement lowers both.
        self.cell_oscillations_of_g = orthogonal**2 + uncertainty**2
        # This rank's shares of squared norms.
        self.sums = {
            "oscillation_of_g": orthogonal @ orthogonal,
            "uncertainty_of_g": uncertainty @ uncertainty,
        }
        self.cell_squares_of_sigma: np.ndarray | None = None  # of the linear part
        if misfit is not None:
            self.corner_values += misfit.corner_values / compared.tau
            orthogonal += misfit.orthogonal / compared.tau
            uncertainty += misfit.uncertainty / compared.tau
            self.cell_squares_of_sigma = misfit.linear_squares(mesh) / compared.tau**2
        self.sums["oscillation"] = orthogonal @ orthogonal
        self.sums["uncertainty"] = uncertainty @ uncertainty
        # The divergence of a P1 field is constant on a cell, and can cancel just these means.
        self.cell_means = mesh.kernels.cell_means(
            mesh.geometry, function=self.function, corner_values=self.corner_values
        )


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
) -> DualityGap:
    """Find a q, and integrate. Collective.

    `drift` is the part of the step's change of X that the solver has found.
    """
    mesh = equation.old.space.mesh
    eps = equation.coefficients.eps if regularised else 0.0  # of the flow that is compared with
    misfit = None if noise is None else noise.misfit
    source = _Source(equation, solution.x, compared, drift=drift, g_fit=g_fit, xi=xi, misfit=misfit)
    gap_weight = search.gap_weight
    q, next_guess = _find_field(dual_space, source, solution, search, eps=eps)
    field = mesh.kernels.bound_integrals(
        mesh.geometry,
        q=q,
        conjugate=_conjugate(q, eps),
        start=compared.scale * equation.old.projection,
        end=solution.x,
        end_gradients=solution.flux.gradients,
        function=source.function,
        corner_values=source.corner_values,
        eps=eps,
        gap_weight=gap_weight,
        variance=None if noise is None else compared.tau / 4 * noise.squared_gradients,
        mean_share=_MEAN_LENGTH[mesh.dim if noise is None else min(noise.mode_count, mesh.dim)],
    )

    cell_gaps = _refinable_gaps(equation, solution, field.cell_gaps, next_guess, eps=eps)
    unavoidable = field.beyond_means + source.cell_oscillations_of_g + gap_weight * cell_gaps
    cell_squares = field.cell_squares + source.cell_oscillations_of_g
    own_whole = cell_squares.sum()
    np.minimum(cell_squares, _TRUSTED_RESIDUAL * unavoidable, out=cell_squares)
    if noise is not None and noise.cell_errors is not None:
        # The mean marks the cells, or they would be cut and merged as ΔW happens to fall.
        shares = np.where(field.is_free, _ORTHOGONAL_SHARE, 1)
        mean_squares = noise.error_rate * shares * noise.cell_errors
        cell_gaps += noise.cell_errors / 2
        cell_squares += mean_squares
        own_whole += mean_squares.sum()

    regularisation_gap = 0.0
    if not regularised:
        of_flux = mesh.kernels.regularisation_gaps(solution.flux)
        regularisation_gap = np.minimum(of_flux, field.cell_gaps).sum()
    sigma_in_residual = 0.0
    if source.cell_squares_of_sigma is not None:
        sigma_in_residual = np.minimum(source.cell_squares_of_sigma, field.cell_squares).sum()
    gaps, bridge_gaps = np.split(np.array(total(mesh.comm, *field.gaps, *field.by_noise)), 2)
    sums = named_totals(
        mesh.comm,
        **source.sums,
        regularisation_gap=regularisation_gap,
        residual=field.cell_squares.sum(),
        sigma_in_residual=sigma_in_residual,
        residual_times_change=field.times_change,
        change=field.squared_change,
        loss=equation.old.squared_loss,
        whole=own_whole,
    )
    return DualityGap(
        integrals=_integrals(sums, gaps=gaps, bridge_gaps=bridge_gaps, lag=compared.lag),
        cell_gaps=cell_gaps,
        cell_residuals=cell_squares / (sums["whole"] ** 0.5 or 1),
        next_guess=next_guess,
    )


def _conjugate(q: np.ndarray, eps: float) -> np.ndarray:
    """φ*(q) at the vertices."""
    if not eps:
        return np.zeros(len(q))
    return -eps * np.sqrt((1 - np.einsum("vk,vk->v", q, q)).clip(min=0))


def _find_field(
    dual_space: DualSpace | LineDualSpace,
    source: _Source,
    solution: StepSolution,
    search: Search,
    *,
    eps: float,
) -> tuple[np.ndarray, DualGuess | None]:
    """q, and where the next step's search is to start."""
    gradients = solution.flux.gradients
    gap_weight = search.gap_weight
    if isinstance(dual_space, LineDualSpace):
        q = dual_space.minimise(
            gradients=gradients, source=source.cell_means, gap_weight=gap_weight, eps=eps
        )
        return q, None

    space = dual_space.space
    mesh = space.mesh

    def objective(q: np.ndarray) -> float:
        own = mesh.kernels.dual_objective(
            mesh.geometry,
            q=q,
            conjugate=_conjugate(q, eps),
            gradients=gradients,
            source=source.cell_means,
            eps=eps,
            gap_weight=gap_weight,
        )
        return (
            total(mesh.comm, own + source.sums["oscillation"] / (2 * gap_weight))[0]
            + search.other_gaps
        )

    averaged_flux = dual_space.average(solution.dual)
    start = averaged_flux
    if search.guess is not None:
        start = search.guess.start(averaged_flux, space, share_of_memory=search.share_of_memory)
    q = dual_space.minimise(
        objective,
        start=start,
        gradients=gradients,
        source=source.cell_means,
        gap_weight=gap_weight,
        eps=eps,
    )
    return q, DualGuess(q=q, averaged_flux=averaged_flux)


def _refinable_gaps(
    equation: StepEquation,
    solution: StepSolution,
    gaps: np.ndarray,
    guess: DualGuess | None,
    *,
    eps: float,
) -> np.ndarray:
    """The cells' `gaps`, without what no mesh removes."""
    mesh = equation.old.space.mesh
    plateau_gaps = _PLATEAU_GAP * (equation.coefficients.eps - eps) * mesh.geometry.volumes
    refinable = np.maximum(gaps - plateau_gaps, 0)
    if guess is None:
        return refinable
    # An edge that has vanished leaves an eddy in q. It has no divergence, so the search hardly
    # removes it, and no mesh does. The flux has no such memory, so on plateaus it is the judge.
    flux_gaps = mesh.kernels.duality_gaps(
        mesh.geometry,
        q=guess.averaged_flux,
        conjugate=_conjugate(guess.averaged_flux, eps),
        gradients=solution.flux.gradients,
        eps=eps,
    )
    is_on_plateau = solution.flux.weights * equation.coefficients.eps > 1 / _PLATEAU_SLOPE
    judged = np.maximum(flux_gaps - plateau_gaps, 0)
    return np.minimum(refinable, judged, out=refinable, where=is_on_plateau)


def _integrals(
    sums: dict[str, float], *, gaps: np.ndarray, bridge_gaps: np.ndarray, lag: float
) -> BoundIntegrals:
    """From the `sums` over the ranks, of which all norms are squared."""
    by_lag = lag * (2 * sums["residual_times_change"] + lag * sums["change"])
    return BoundIntegrals(
        gaps=gaps,
        bridge_gaps=bridge_gaps,
        regularisation_gap=sums["regularisation_gap"],
        squared_residual=sums["residual"],
        squared_lagging_residual=max(sums["residual"] + by_lag, 0),
        squared_oscillation=sums["oscillation"],
        uncertainty=sums["uncertainty"] ** 0.5,
        sigma_in_residual=sums["sigma_in_residual"],
        sigma_in_oscillation=sums["oscillation"] - sums["oscillation_of_g"],
        sigma_in_uncertainty=sums["uncertainty"] ** 0.5 - sums["uncertainty_of_g"] ** 0.5,
        loss=sums["loss"] ** 0.5,
        change=sums["change"] ** 0.5,
    )
