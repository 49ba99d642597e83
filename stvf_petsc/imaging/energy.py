"""The energy that is minimised on a grid of pixels, and what a solver of it returns.

Arrays have the axes (plane, channel, row, column). A picture has one row in each plane, and a
signal has one plane. Values are scaled to lie between about -1 and 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .slab import Slab

SPACE_AXES = (0, 2, 3)

Report = Callable[[float, str], None]  # is told the share of a solve that is done, and a text


@dataclass(frozen=True, kw_only=True)
class Energy:
    """Σ c (u - g)² / 2 + Σ w √(|∇u|² + ε²), for data g that are given with each solve.

    ∇u has the forward differences of all channels, times the `slopes` of their axes.
    """

    shape: tuple[int, ...]
    weights: np.ndarray  # w: one number, or an array with one channel
    slopes: tuple[float, ...]  # the reciprocal spacings of planes, rows and columns; 0 if only one
    eps: float = 0.0
    fidelity: np.ndarray | None = None  # c, which is 0 in holes; None if it is 1 everywhere

    @property
    def is_signal(self) -> bool:
        """Whether there is one row, in one channel."""
        return math.prod(self.shape[:-1]) == 1

    @property
    def has_holes(self) -> bool:
        return self.fidelity is not None and not self.fidelity.all()

    @property
    def known_count(self) -> int:
        if self.fidelity is None:
            return math.prod(self.shape)
        return int(np.count_nonzero(self.fidelity))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """That of each channel, weighted by c. The minimiser has the same as the data."""
        if self.fidelity is None:
            return values.mean(axis=SPACE_AXES, keepdims=True)
        mass = self.fidelity.sum(axis=SPACE_AXES, keepdims=True, dtype=float)
        total = (self.fidelity * values).sum(axis=SPACE_AXES, keepdims=True)
        return total / np.where(mass > 0, mass, 1)


@dataclass(frozen=True, kw_only=True)
class Minimum:
    """An approximate minimiser."""

    u: np.ndarray
    bound: float  # on its root mean square distance to the exact one, outside the holes
    is_converged: bool = True


class Minimiser(Protocol):
    """A solver for one `Energy`. It may start each solve from what it found in the last."""

    slab: Slab

    def solve(self, data: np.ndarray, *, share: float, tol: float | None) -> Minimum:
        """Minimise with `share` times the weights. The arrays are the slab's. Collective."""
