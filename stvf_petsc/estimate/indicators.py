"""The paper's indicators of one step, in space and in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..events import event
from ..fem.transfer import OldSolution
from ..mesh.leaves import Leaves
from ..parallel import total
from ..solver.step import Solved


class Jumps:
    """h_E ‖J_E‖² on the interior faces of one mesh."""

    def __init__(self, leaves: Leaves) -> None:
        self.leaves, faces = leaves, leaves.faces
        weights = leaves.kernels.face_weights(leaves.geometry, faces.of_cell, len(faces.uses))
        interior = leaves.face_halo.add(faces.uses.copy()) == 2
        self._weights = leaves.face_halo.add(weights) * interior

    def by_cell(self, flux: Any) -> np.ndarray:
        """The sum over each cell's faces, which counts every face twice."""
        leaves, of_cell = self.leaves, self.leaves.faces.of_cell
        jumps = leaves.kernels.face_jumps(flux, of_cell, len(self._weights))
        leaves.face_halo.add(jumps)
        jumps *= jumps
        jumps *= self._weights
        return leaves.kernels.sum_over_faces(of_cell, jumps)


@dataclass(frozen=True)
class Indicators:
    """A step's indicators as the paper defines them, and those that steer the adaptation.

    The latter take the projection Z for X^(n-1). The difference does not shrink with tau, so it
    would drive the step to zero and undo each coarsening.
    """

    totals: dict[str, float]
    residuals: np.ndarray  # h_T² ‖R‖² on each cell
    jumps: np.ndarray
    steering_time: float  # ‖∇(X - Z)‖
    steering_cells: np.ndarray  # eta_T


@event("Estimate")
def measure(
    old: OldSolution,
    solved: Solved,
    *,
    noise: np.ndarray,
    g: np.ndarray,
    tau: float,
    lam: float,
    jumps: Jumps,
    fidelity_only: bool,
) -> Indicators:
    """The indicators of the step from `old` to `solved`.

    R = lambda (g - X) - (X - X^(n-1) - N) / tau. With `fidelity_only`, the residual that steers
    is its first term alone.
    """
    kernels, geometry, x = old.space.kernels, old.space.geometry, solved.x
    misfit, scale = g - x, (geometry.diameters / tau) ** 2
    forces = tau * lam * misfit - x + noise  # tau R, less X^(n-1)
    residuals = steering = scale * old.cell_squares(forces + old.nodal)
    time_2 = steering_time = old.square_gradient_distance(x)
    if old.remainder is not None:
        steering_time = kernels.gradient_square(geometry, x - old.projection)
    if fidelity_only or old.remainder is not None:
        part = tau * lam * misfit if fidelity_only else forces + old.projection
        steering = scale * kernels.cell_squares(geometry, part)
    cell_jumps = jumps.by_cell(solved.flux)

    sums = {
        "energy": kernels.variation(solved.flux) + lam / 2 * kernels.square(geometry, misfit),
        "eta_space_1": residuals.sum(),
        "eta_space_2": cell_jumps.sum() / 2,
        "eta_lin": solved.eta_lin,
    }
    norms = {
        "l2_norm": kernels.square(geometry, x),
        "eta_time_1": old.square_distance(x),
        "eta_time_2": time_2,
        "eta_coarsen": old.lost,
        "steering": steering_time,
    }
    summed = total(old.space.comm, *sums.values(), *norms.values())
    totals = dict(zip([*sums, *norms], summed, strict=True))
    totals |= {name: totals[name] ** 0.5 for name in norms}
    steering_time = totals.pop("steering")
    return Indicators(totals, residuals, cell_jumps, steering_time, steering + cell_jumps)
