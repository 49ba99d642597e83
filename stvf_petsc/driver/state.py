"""What one step hands to the next, and to the monitors."""

from dataclasses import dataclass, field, replace

import numpy as np
from petsc4py import PETSc

from ..fem.sites import Sites
from ..fem.solution import Solution
from ..mesh.leaves import Change, Leaves
from ..parallel import Comm


@dataclass(frozen=True)
class Carried:
    """The arrays that follow the mesh through its changes."""

    leaves: Leaves
    x: np.ndarray
    rate: np.ndarray  # the last step's drift, a unit of time
    dual: np.ndarray  # Newton's w on each cell
    excess: np.ndarray  # each cell's indicator over its share of the tolerance
    noise_sum: np.ndarray  # the paper's Σ_h, at this rank's macro vertices

    def through(self, change: Change | None) -> "Carried":
        """The same on the changed mesh."""
        if change is None:
            return self
        new, noise_sum = change.leaves, self.noise_sum
        if new.partition is not self.leaves.partition:
            spread = Sites.vertices(self.leaves).of_macro_function(noise_sum)
            noise_sum = change.vertex_values(spread)[new.macro_vertices]
        x, rate = (change.vertex_values(values) for values in (self.x, self.rate))
        dual, excess = (change.cell_values(values) for values in (self.dual, self.excess))
        return Carried(new, x, rate, dual, excess, noise_sum)

    def marked_by(self, excess: np.ndarray) -> "Carried":
        return replace(self, excess=excess)


@dataclass(frozen=True)
class State:
    """The run after a step, as a monitor sees it. Step 0 is the initial value.

    The arrays are this rank's part, and must not be changed. Ranks repeat the vertices that they
    share. `dm` is valid until the monitor returns; its local vector is ordered like `values`.
    """

    step: int
    t: float
    t_end: float
    row: dict[str, float]  # this step's line of the history; empty at step 0
    g: np.ndarray  # the discrete datum at the vertices
    cell_values: dict[str, np.ndarray]  # the cells' shares of eta_space_1 and eta_space_2
    w: np.ndarray  # the Brownian path at `t`
    dm: PETSc.DMPlex = field(repr=False)
    carried: Carried = field(repr=False)
    wish: float = field(repr=False)  # the length of the next step
    noise_past: np.ndarray = field(repr=False)

    @property
    def comm(self) -> Comm:
        return self.carried.leaves.comm

    @property
    def points(self) -> np.ndarray:
        return self.carried.leaves.points

    @property
    def cells(self) -> np.ndarray:
        return self.carried.leaves.cells

    @property
    def values(self) -> np.ndarray:
        """X at the vertices."""
        return self.carried.x

    @property
    def solution(self) -> Solution:
        """X as a function, which all ranks call together."""
        return Solution(self.points, self.cells, self.values, self.comm)

    @property
    def transformed(self) -> Solution:
        """The paper's Y = X - Σ_h, likewise."""
        noise = Sites.vertices(self.carried.leaves).of_macro_function(self.carried.noise_sum)
        return Solution(self.points, self.cells, self.values - noise, self.comm)
