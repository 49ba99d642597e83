"""The plan of one pass towards `-stvf_tol`. `planning.py` makes them, and `control/price.py` obeys.

Work is counted in cell-steps: the number of cells, summed over all tries at all steps.
"""

from dataclasses import dataclass

import numpy as np

# A step costs time however small its mesh is. Plans charge it this many cells more. A larger number
# buys fewer steps on finer meshes.
CELLS_OF_A_STEP = 200


@dataclass(frozen=True, kw_only=True)
class PassSize:
    """What a pass has reached, and what that took. A forecast has the same form."""

    bound: float  # the largest at the times that count
    work: float
    steps: float
    price: float  # the work that it is worth to lower the final bound by 1
    vertices: float  # of the largest mesh

    @property
    def cost(self) -> float:
        return self.work + CELLS_OF_A_STEP * self.steps


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The mesh is refined, and steps are shortened, wherever that costs less than the price."""

    forecast: PassSize  # of this pass
    price_power: float = 1.0  # the price goes like this power of 1 / bound
    # The bound in the course of the last pass, scaled to the forecast. If a pass strays from it,
    # its price is corrected. A pilot has no course: it keeps its price.
    course_times: np.ndarray | None = None
    course: np.ndarray | None = None
    seen_times: tuple[float, ...] = ()  # at which earlier passes have looked at W
    last: PassSize | None = None  # the pass before
    earlier_work: float = 0.0  # of all passes before
