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
from ..kernels.results import DualResidualIntegrals, GapsInStep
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
class DualityGap:
    """The outcome of the search for q."""

    integrals: BoundIntegrals
    cell_gaps: np.ndarray  # the part of G at the end of the step that refinement can lower
    cell_residuals: np.ndarray  # likewise for ‖ρ‖
    next_guess: DualGuess | None  # the search in 1D needs none


class _GapAndResidual:
    """G and ρ of one step, as functions of q. The lag is left out of ρ."""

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
        eps: float,
    ) -> None:
        mesh = equation.old.space.mesh
        lam = compared.lam
        self._kernels = mesh.kernels
        self._geometry = mesh.geometry
        self._eps = eps
        self.start = compared.scale * equation.old.projection
        self.change = x - self.start

        # ρ - div q has a continuous part, one that is linear on each cell, and two more.
        pulled = equation.g if compared.is_exponential else x
        self._continuous_part = lam * (xi - pulled) - drift / equation.tau
        self._of_g = lam * g_fit.corner_values
        self._corner_values = self._of_g
        orthogonal = lam * np.sqrt(g_fit.oscillation)
        uncertainty = lam * g_fit.uncertainty
        # For the marking, a cell's uncertainty counts as oscillation: refinement lowers both.
        self.cell_oscillations = orthogonal**2 + uncertainty**2
        self.sums = {
            "oscillation_of_g": orthogonal @ orthogonal,
            "uncertainty_of_g": uncertainty @ uncertainty,
            "sigma_in_residual": 0.0,
        }
        if misfit is not None:
            self._corner_values = self._of_g + misfit.corner_values / compared.tau
            orthogonal += misfit.orthogonal / compared.tau
            uncertainty += misfit.uncertainty / compared.tau
            self.sums["sigma_in_residual"] = misfit.linear_squares(mesh).sum() / compared.tau**2
        self.sums["oscillation"] = orthogonal @ orthogonal
        self.sums["uncertainty"] = uncertainty @ uncertainty
        # div q is constant on a cell, so it can cancel this mean of ρ - div q and nothing else.
        self.cell_sources = self._cell_means(self._corner_values)

    def cell_gaps(self, q: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """G on each cell, for a function with these gradients."""
        return self._kernels.duality_gaps(
            self._geometry, q=q, conjugate=self._conjugate(q), gradients=gradients, eps=self._eps
        )

    def gaps_in_step(
        self, q: np.ndarray, end_gradients: np.ndarray, noise: GapNoise | None, *, tau: float
    ) -> GapsInStep:
        """This rank's share. A bridge's variance is at most τ / 4."""
        dim = q.shape[1]
        return self._kernels.gaps_in_step(
            self._geometry,
            q=q,
            conjugate=self._conjugate(q),
            start_gradients=self._kernels.gradients(self._geometry, self.start),
            end_gradients=end_gradients,
            eps=self._eps,
            variance=None if noise is None else tau / 4 * noise.squared_gradients,
            mean_share=_MEAN_LENGTH[dim if noise is None else min(noise.mode_count, dim)],
        )

    def residual(self, q: np.ndarray) -> DualResidualIntegrals:
        """The integrals of the piecewise linear part of ρ."""
        return self._residual(q, self._corner_values)

    def unavoidable_residuals(self, zero_field: np.ndarray) -> np.ndarray:
        """On each cell, the part of ‖ρ‖² that no q could remove, without that from σ - σ_h."""
        squared_means = self._geometry.volumes * self._cell_means(self._of_g) ** 2
        beyond_means = self._residual(zero_field, self._of_g).cell_squares - squared_means
        return beyond_means.clip(min=0) + self.cell_oscillations

    def _conjugate(self, q: np.ndarray) -> np.ndarray:
        if not self._eps:
            return np.zeros(len(q))
        return -self._eps * np.sqrt((1 - np.einsum("vk,vk->v", q, q)).clip(min=0))

    def _cell_means(self, corner_values: np.ndarray) -> np.ndarray:
        return self._kernels.cell_means(
            self._geometry, function=self._continuous_part, corner_values=corner_values, factor=1
        )

    def _residual(self, q: np.ndarray, corner_values: np.ndarray) -> DualResidualIntegrals:
        return self._kernels.dual_residual_integrals(
            self._geometry,
            q=q,
            function=self._continuous_part,
            corner_values=corner_values,
            factor=1,
            change=self.change,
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
    guess: DualGuess | None,
    regularised: bool,
    gap_weight: float,
) -> DualityGap:
    """Find a q that makes G + ‖ρ‖² / (2 gap_weight) small, and integrate. Collective.

    `drift` is the part of the step's change of X that the solver has found.
    """
    mesh = equation.old.space.mesh
    kernels = mesh.kernels
    eps = equation.coefficients.eps if regularised else 0.0  # of the flow that is compared with
    terms = _GapAndResidual(
        equation,
        solution.x,
        compared,
        drift=drift,
        g_fit=g_fit,
        xi=xi,
        misfit=None if noise is None else noise.misfit,
        eps=eps,
    )
    q, next_guess = _find_field(
        dual_space, terms, solution, guess=guess, gap_weight=gap_weight, eps=eps
    )
    end_gaps = terms.cell_gaps(q, solution.flux.gradients)
    residual = terms.residual(q)
    regularisation_gap = 0.0
    if not regularised:
        regularisation_gap = np.minimum(kernels.regularisation_gaps(solution.flux), end_gaps).sum()

    plateau_gaps = _PLATEAU_GAP * (equation.coefficients.eps - eps) * mesh.geometry.volumes
    cell_gaps = np.maximum(end_gaps - plateau_gaps, 0)
    if next_guess is not None:
        # An edge that has vanished leaves an eddy in q. It has no divergence, so the search hardly
        # removes it, and no mesh does. The flux has no such memory, so on plateaus it is the judge.
        flux_gaps = terms.cell_gaps(next_guess.averaged_flux, solution.flux.gradients)
        is_on_plateau = solution.flux.weights * equation.coefficients.eps > 1 / _PLATEAU_SLOPE
        judged = (flux_gaps - plateau_gaps).clip(min=0)
        np.minimum(cell_gaps, judged, out=cell_gaps, where=is_on_plateau)
    unavoidable = terms.unavoidable_residuals(np.zeros_like(q)) + gap_weight * cell_gaps
    cell_squares = np.minimum(
        residual.cell_squares + terms.cell_oscillations, _TRUSTED_RESIDUAL * unavoidable
    )
    mean_from_sigma = 0.0
    if noise is not None and noise.cell_errors is not None:
        # Its mean marks the cells, or they would be cut and merged as ΔW happens to fall.
        cell_gaps += noise.cell_errors / 2
        cell_squares += noise.error_rate * noise.cell_errors
        mean_from_sigma = noise.error_rate * noise.cell_errors.sum()

    in_step = terms.gaps_in_step(q, solution.flux.gradients, noise, tau=compared.tau)
    gaps, bridge_gaps = np.reshape(total(mesh.comm, *np.ravel(in_step)), (len(in_step), -1))
    sums = named_totals(
        mesh.comm,
        **terms.sums,
        regularisation_gap=regularisation_gap,
        residual=residual.cell_squares.sum(),
        residual_times_change=residual.times_change,
        change=kernels.squared_norm(mesh.geometry, terms.change),
        loss=equation.old.squared_loss,
        mean_from_sigma=mean_from_sigma,
    )
    without_sigma = max(sums["residual"] - sums["sigma_in_residual"], 0)
    without_sigma += sums["oscillation_of_g"] + sums["uncertainty_of_g"]
    whole = max(without_sigma + sums["mean_from_sigma"], sums["residual"]) ** 0.5
    return DualityGap(
        integrals=_integrals(sums, gaps=gaps, bridge_gaps=bridge_gaps, lag=compared.lag),
        cell_gaps=cell_gaps,
        cell_residuals=cell_squares / whole if whole else np.zeros_like(cell_squares),
        next_guess=next_guess,
    )


def _find_field(
    dual_space: DualSpace | LineDualSpace,
    terms: _GapAndResidual,
    solution: StepSolution,
    *,
    guess: DualGuess | None,
    gap_weight: float,
    eps: float,
) -> tuple[np.ndarray, DualGuess | None]:
    """q, and where the next step's search is to start."""
    gradients = solution.flux.gradients
    if isinstance(dual_space, LineDualSpace):
        q = dual_space.minimise(
            gradients=gradients, source=terms.cell_sources, gap_weight=gap_weight, eps=eps
        )
        return q, None

    def objective(q: np.ndarray) -> float:
        squared_residual = terms.residual(q).cell_squares.sum() + terms.sums["oscillation"]
        own = terms.cell_gaps(q, gradients).sum() + squared_residual / (2 * gap_weight)
        return total(dual_space.space.comm, own)[0]

    averaged_flux = dual_space.average(solution.dual)
    q = dual_space.minimise(
        objective,
        starts=[averaged_flux] if guess is None else guess.starts(averaged_flux, dual_space.space),
        gradients=gradients,
        source=terms.cell_sources,
        gap_weight=gap_weight,
        eps=eps,
    )
    return q, DualGuess(q=q, averaged_flux=averaged_flux)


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
