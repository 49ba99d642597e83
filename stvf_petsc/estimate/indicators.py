"""The paper's indicators of one step, in space and in time.

With the residual R = λ (g - X) - (X - X^(n-1) - N) / τ, and half the jump J_E of the normal flux,

    eta_time_1 = ‖X - X^(n-1)‖,       eta_space_1 = Σ_T h_T² ‖R‖²_T,
    eta_time_2 = ‖∇(X - X^(n-1))‖,    eta_space_2 = Σ_E h_E ‖J_E‖²_E.
"""

from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..core.parallel import named_totals
from ..mesh.local import LocalMesh
from ..model.coefficients import Coefficients
from ..solver.equation import StepEquation
from ..solver.step import StepSolution


class FaceJumps:
    """h_E ‖J_E‖² on the interior faces of one mesh. All calls are collective."""

    def __init__(self, mesh: LocalMesh) -> None:
        faces = mesh.faces
        self._mesh = mesh
        self._halo = mesh.match_faces()
        is_interior = self._halo.add(faces.uses.copy()) == 2
        own_weights = mesh.kernels.face_weights(mesh.geometry, faces.of_cell, len(faces.uses))
        self._weights = self._halo.add(own_weights) * is_interior

    def by_cell(self, jumps: np.ndarray) -> np.ndarray:
        """Half the sum over each cell's faces. This rank's shares of |E| J_E are overwritten."""
        self._halo.add(jumps)
        jumps *= jumps
        jumps *= self._weights
        return self._mesh.kernels.half_sums_over_faces(self._mesh.faces.of_cell, jumps)


@dataclass(frozen=True, kw_only=True)
class Indicators:
    """A step's indicators as the paper defines them, and those that steer the adaptation.

    The steering ones take the projection Z in the place of X^(n-1). The difference between the two
    does not shrink with τ, so it would drive the step to zero and undo each coarsening.
    """

    energy: float
    l2_norm: float
    eta_time_1: float
    eta_time_2: float
    eta_space_1: float
    eta_space_2: float
    eta_lin: float
    eta_coarsen: float  # ‖X^(n-1) - Z‖
    cell_residuals: np.ndarray  # each cell's share of eta_space_1
    cell_jumps: np.ndarray  # and of eta_space_2

    steering_time: float  # ‖∇(X - Z)‖
    steering_residuals: np.ndarray

    @property
    def reported_cells(self) -> np.ndarray:
        """η_T, which takes the whole of each face's jump."""
        return self.cell_residuals + 2 * self.cell_jumps

    @property
    def steering_cells(self) -> np.ndarray:
        return self.steering_residuals + 2 * self.cell_jumps

    def columns(self) -> dict[str, float]:
        """Those that go into the history, in its order."""
        return {
            "energy": self.energy,
            "eta_space_1": self.eta_space_1,
            "eta_space_2": self.eta_space_2,
            "eta_lin": self.eta_lin,
            "l2_norm": self.l2_norm,
            "eta_time_1": self.eta_time_1,
            "eta_time_2": self.eta_time_2,
            "eta_coarsen": self.eta_coarsen,
        }


@event("Estimate")
def measure_indicators(
    equation: StepEquation,
    solution: StepSolution,
    jumps: FaceJumps,
    *,
    coefficients: Coefficients,
    steer_by_fidelity: bool,
) -> Indicators:
    """Collective. With `steer_by_fidelity`, the residual that steers is λ (g - X) alone.

    The `coefficients` are the problem's. An exponential step's equation has no λ.
    """
    old = equation.old
    mesh = old.space.mesh
    kernels = mesh.kernels
    x = solution.x
    tau_lam = equation.tau * equation.coefficients.lam
    # The kernel takes the interpolant for X^(n-1), and gives the integrals of (τ R)².
    integrals = kernels.indicator_integrals(
        solution.flux,
        x=x,
        old=old.interpolant,
        noise=equation.noise,
        g=equation.g,
        tau_lam=tau_lam,
        cell_faces=mesh.faces.of_cell,
        face_count=len(mesh.faces.uses),
    )
    cell_jumps = jumps.by_cell(integrals.face_jumps)
    cell_residuals = integrals.cell_residuals
    squared_time_1 = integrals.change
    squared_time_2 = integrals.change_gradient
    squared_steering_time = integrals.change_gradient
    steering_function = None  # τ times the steering residual, if that is not R

    if (remainder := old.remainder) is not None:
        without_old = tau_lam * (equation.g - x) - x + equation.noise  # τ R - X^(n-1)
        added = remainder.added_squares(without_old + old.interpolant)
        cell_residuals += np.bincount(remainder.cell, added, minlength=len(cell_residuals))
        np.maximum(cell_residuals, 0, out=cell_residuals)
        change = old.interpolant - x
        squared_time_1 = max(squared_time_1 + remainder.added_squares(change).sum(), 0)
        squared_time_2 = max(squared_time_2 + remainder.added_squared_gradient(change), 0)
        squared_steering_time = kernels.squared_gradient_norm(mesh.geometry, x - old.projection)
        steering_function = without_old + old.projection
    if steer_by_fidelity:
        steering_function = equation.tau * coefficients.lam * (equation.g - x)

    kernels.scale_by_squared_diameters(mesh.geometry, cell_residuals, equation.tau**-2)
    steering_residuals = cell_residuals
    if steering_function is not None:
        steering_residuals = kernels.cell_squared_norms(mesh.geometry, steering_function)
        kernels.scale_by_squared_diameters(mesh.geometry, steering_residuals, equation.tau**-2)

    sums = named_totals(
        mesh.comm,
        energy=coefficients.energy(variation=integrals.variation, misfit=integrals.misfit),
        eta_space_1=cell_residuals.sum(),
        eta_space_2=cell_jumps.sum(),
        eta_lin=solution.eta_lin,
        squared_norm=integrals.solution,
        squared_time_1=squared_time_1,
        squared_time_2=squared_time_2,
        squared_loss=old.squared_loss,
        squared_steering_time=squared_steering_time,
    )
    return Indicators(
        energy=sums["energy"],
        l2_norm=sums["squared_norm"] ** 0.5,
        eta_time_1=sums["squared_time_1"] ** 0.5,
        eta_time_2=sums["squared_time_2"] ** 0.5,
        eta_space_1=sums["eta_space_1"],
        eta_space_2=sums["eta_space_2"],
        eta_lin=sums["eta_lin"],
        eta_coarsen=sums["squared_loss"] ** 0.5,
        cell_residuals=cell_residuals,
        cell_jumps=cell_jumps,
        steering_time=sums["squared_steering_time"] ** 0.5,
        steering_residuals=steering_residuals,
    )
