"""The adaptive algorithm of Baňas and Wilke, in three readings of its marking rule.

`printed` compares each cell's η_T with TOL_h / sqrt(vertices). As η_T is a square, `residual`
compares its root. `fidelity` does so too, with λ (g - X) alone as the residual in η_T.
"""

import numpy as np

from ...core.parallel import total
from ...fem.transfer import Remainder
from ...mesh.local import LocalMesh
from ..state import PathState
from ..trial import TrialStep
from .marking import equidistribution_excess, within_budget
from .tolerance import COARSENING_SHARE, ToleranceController


class PaperController(ToleranceController):
    """Steers the mesh by the residual indicators η_T, and the steps by η_time,2."""

    @property
    def steers_by_fidelity(self) -> bool:
        return self._parameters.marking == "fidelity"

    @property
    def _power(self) -> float:
        """The power of an indicator that is compared with the tolerance."""
        return 1 if self._parameters.marking == "printed" else 0.5

    def loses_too_much(self, mesh: LocalMesh, lost: Remainder, state: PathState) -> np.ndarray:
        # X takes some steps to settle on the coarser mesh. That must not shorten them.
        squared_gradients = lost.volume * np.einsum("pk,pk->p", lost.gradient, lost.gradient)
        refused = squared_gradients > (COARSENING_SHARE * self._tol_time) ** 2
        if (tolerance := self._parameters.tol_coarsening) is not None:
            refused |= self._loses_too_much_in_l2(mesh, lost, state, tolerance=tolerance)
        return refused

    def _cell_excess(self, step: TrialStep, tolerance: float) -> np.ndarray:
        excess = self._excess_of_indicators(step, tolerance)
        if (cell_errors := step.start.noise.cell_errors) is not None:
            tol_sigma = self._parameters.tol_sigma
            assert tol_sigma is not None
            of_sigma = equidistribution_excess(cell_errors, step.mesh, tolerance=tol_sigma)
            excess = np.maximum(excess, of_sigma)
        return within_budget(excess, step.mesh, vertex_budget=self._parameters.vertex_budget)

    def _excess_of_indicators(self, step: TrialStep, tolerance: float) -> np.ndarray:
        cells = step.indicators.steering_cells
        if self._settings.strict:
            return (cells * step.mesh.total_cells) ** self._power / tolerance
        return cells**self._power * (step.mesh.total_vertices**0.5 / tolerance)

    def _misses(self, step: TrialStep, tolerance: float) -> bool:
        indicators = step.indicators
        cells = indicators.steering_cells if self.steers_by_fidelity else indicators.reported_cells
        return total(step.mesh.comm, cells.sum())[0] ** self._power > tolerance
