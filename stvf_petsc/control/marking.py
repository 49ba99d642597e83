"""The paper's equidistribution rule, in its three readings."""

from typing import NamedTuple

import numpy as np

REFINE_ABOVE = 0.9
COARSEN_BELOW = 0.1


class Marking(NamedTuple):
    """Compares eta_T to this `power` with the tolerance."""

    power: float
    fidelity_only: bool = False

    def excess(self, cells: np.ndarray, tolerance: float, vertices: int) -> np.ndarray:
        """Each cell's indicator as a multiple of TOL_h / sqrt(vertices)."""
        return cells**self.power * (vertices**0.5 / tolerance)

    def strict_excess(self, cells: np.ndarray, tolerance: float, count: int) -> np.ndarray:
        """As a multiple of an equal share among `count` cells: above 1 somewhere unless `meets`."""
        return (cells * count) ** self.power / tolerance

    def meets(self, summed: float, tolerance: float) -> bool:
        """Whether the sum of all eta_T is within the tolerance."""
        return summed**self.power <= tolerance


MARKINGS = {"printed": Marking(1), "residual": Marking(0.5), "fidelity": Marking(0.5, True)}
