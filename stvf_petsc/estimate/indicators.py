"""The paper's indicators of one step, in space and in time.

With the residual R = f + λ (g - X) - (X - X^(n-1) - N) / τ, and half the jump J_E of the flux,

    eta_time_1 = ‖X - X^(n-1)‖,       eta_space_1 = Σ_T h_T² ‖R‖²_T,
    eta_time_2 = ‖∇(X - X^(n-1))‖,    eta_space_2 = Σ_E h_E ‖J_E‖²_E.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..core.events import event
from ..core.parallel import total
from ..fem.transfer import Remainder
from ..kernels import Iterate
from ..mesh.local import LocalMesh
from ..model.coefficients import Coefficients
from ..solver.equation import StepEquation, StepSolution


class IndicatorSums(NamedTuple):
    """The integrals behind the indicators: numbers, or arrays with an entry for each step."""

    residual: Any  # τ² eta_space_1
    misfit: Any  # ‖g - X‖²
    solution: Any  # ‖X‖²
    change: Any  # ‖X - X^(n-1)‖²
    change_gradient: Any  # ‖∇(X - X^(n-1))‖²
    solution_gradient: Any  # ‖∇X‖²
    variation: Any  # the energy without the pull of a constant λ
    jumps: Any  # eta_space_2
    flux_error: Any  # eta_lin
    loss: Any  # ‖X^(n-1) - Z‖²

    def columns(
        self, coefficients: Coefficients, *, tau: Any, root: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """Those of the history, in its order. `root` is the square root of a number or an array."""
        return {
            "energy": coefficients.energy(variation=self.variation, misfit=self.misfit),
            "eta_space_1": self.residual / (tau * tau),
            "eta_space_2": self.jumps,
            "eta_lin": self.flux_error,
            "l2_norm": root(self.solution),
            "eta_time_1": root(self.change),
            "eta_time_2": root(self.change_gradient),
            "eta_coarsen": root(self.loss),
        }


class MeshIntegrals:
    """Takes the integrals of the steps on one mesh. All calls are collective."""

    def __init__(self, mesh: LocalMesh, *, paths: int = 1) -> None:
        """On one rank, the `kernel` may take several `paths` at once."""
        faces = mesh.faces
        self._halo = None if mesh.comm.size == 1 else mesh.match_faces()
        weights = mesh.kernels.face_weights(mesh.geometry, faces.of_cell, len(faces.uses))
        uses = faces.uses
        if self._halo is not None:
            uses = self._halo.add(uses.copy())
            self._halo.add(weights)
        weights *= uses == 2
        self.kernel = mesh.kernels.IndicatorIntegrals(
            mesh.geometry, cell_faces=faces.of_cell, face_weights=weights.repeat(paths), paths=paths
        )
        self._shared_faces = np.empty(0, int)
        if self._halo is not None:
            self._shared_faces = np.flatnonzero(uses != faces.uses)

    def own_sums(self, iterate: Iterate) -> list[float]:
        """This rank's share of the `IndicatorSums` up to `jumps`, without any remainder."""
        kernel = self.kernel
        kernel.integrate(iterate)
        if self._halo is not None:
            self._halo.add(kernel.face_jumps)
        kernel.square_jumps()
        sums = kernel.sums.tolist()
        if self._halo is not None:  # each of two ranks counts half of a face between them
            sums[-1] -= kernel.face_jumps[self._shared_faces].sum() / 2
        return sums


@dataclass(slots=True, kw_only=True)
class Indicators:
    """A step's indicators as the paper defines them, and those that steer the adaptation.

    The steering ones take the projection Z in the place of X^(n-1). The difference between the two
    does not shrink with τ, so it would drive the step to zero and undo each coarsening.
    """

    columns: dict[str, float]  # those that go into the history
    cell_residuals: np.ndarray  # each cell's share of eta_space_1
    cell_jumps: np.ndarray  # and of eta_space_2

    steering_time: float  # ‖∇(X - Z)‖
    steering_residuals: np.ndarray

    @property
    def eta_time_2(self) -> float:
        return self.columns["eta_time_2"]

    @property
    def reported_cells(self) -> np.ndarray:
        """η_T, which takes the whole of each face's jump."""
        return self.cell_residuals + 2 * self.cell_jumps

    @property
    def steering_cells(self) -> np.ndarray:
        return self.steering_residuals + 2 * self.cell_jumps


@event("Estimate")
def measure_indicators(
    equation: StepEquation,
    solution: StepSolution,
    integrals: MeshIntegrals,
    *,
    coefficients: Coefficients,
    steer_by_fidelity: bool,
) -> Indicators:
    """Collective. With `steer_by_fidelity`, the residual that steers is λ (g - X) alone.

    The `coefficients` are the problem's. An exponential step's equation has no λ.
    """
    old = equation.old
    mesh = old.space.mesh
    x = solution.x
    tau = equation.tau
    own = IndicatorSums._make(
        (*integrals.own_sums(solution.iterate), solution.eta_lin, old.squared_loss)
    )
    cell_residuals = integrals.kernel.cell_residuals * tau**-2
    squared_steering_time = own.change_gradient
    terms = equation.terms
    forcing = None  # the part of R that jumps between cells
    if terms is not None and terms.load is not None:
        forcing = terms.forcing(mesh, x)

    steering_residuals = cell_residuals
    if forcing is not None or old.remainder is not None:
        # τ R - X^(n-1), without the forcing
        without_old = tau * equation.coefficients.lam * (equation.g - x) - x + equation.noise
        residual = without_old + old.interpolant
    if terms is not None and forcing is not None:
        steering_residuals = cell_residuals = _weighted_squares(mesh, residual / tau, forcing)
        own = own._replace(
            residual=tau**2 * cell_residuals.sum(),
            variation=own.variation + terms.energy(mesh, x),
        )
    if old.remainder is not None:
        own = _with_remainder(
            own,
            old.remainder,
            cell_residuals,
            residual=residual,
            forcing=forcing,
            change=old.interpolant - x,
            tau=tau,
        )
        change = x - old.projection
        squared_steering_time = mesh.kernels.squared_gradient_norm(mesh.geometry, change)
        steering_function = (without_old + old.projection) * (1 / tau)
        steering_residuals = _weighted_squares(mesh, steering_function, forcing)
    if steer_by_fidelity:
        pull = None if terms is None else terms.pull(mesh, x)
        steering_residuals = _weighted_squares(mesh, coefficients.lam * (equation.g - x), pull)

    *sums, squared_steering_time = total(mesh.comm, *own, squared_steering_time)
    return Indicators(
        columns=IndicatorSums._make(sums).columns(coefficients, tau=tau, root=sqrt),
        cell_residuals=cell_residuals,
        cell_jumps=integrals.kernel.jumps_by_cell(0),
        steering_time=sqrt(squared_steering_time),
        steering_residuals=steering_residuals,
    )


def _weighted_squares(
    mesh: LocalMesh, function: np.ndarray, corner_values: np.ndarray | None
) -> np.ndarray:
    """h² ‖function + corner_values‖² on each cell."""
    if corner_values is None:
        squares = mesh.kernels.cell_squared_norms(mesh.geometry, function)
    else:
        squares = mesh.kernels.cell_squared_distances(mesh.geometry, -function, corner_values)
    squares *= mesh.geometry.diameters**2
    return squares


def _with_remainder(
    own: IndicatorSums,
    remainder: Remainder,
    cell_residuals: np.ndarray,
    *,
    residual: np.ndarray,
    forcing: np.ndarray | None,
    change: np.ndarray,
    tau: float,
) -> IndicatorSums:
    """Add the remainder to τ R and to X^(n-1) - X. `cell_residuals` is changed in place."""
    scales = (remainder.mesh.geometry.diameters[remainder.cell] / tau) ** 2
    added = scales * remainder.added_squares(residual)
    if forcing is not None:
        products = np.einsum("pc,pc->p", forcing[remainder.cell], remainder.moments)
        added += scales * 2 * tau * products
    cell_residuals += np.bincount(remainder.cell, added, minlength=len(cell_residuals))
    np.maximum(cell_residuals, 0, out=cell_residuals)
    return own._replace(
        residual=tau**2 * cell_residuals.sum(),
        change=max(own.change + remainder.added_squares(change).sum(), 0),
        change_gradient=max(own.change_gradient + remainder.added_squared_gradient(change), 0),
    )
