"""The right-hand side of the paper's theorem and corollary, with all constants set to 1.

The true constants are unknown, so this is an estimate and not a bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np

from ..model.coefficients import Coefficients


@dataclass(frozen=True)
class TheoremSums:
    """The sums over the steps from which the estimate is made."""

    initial: float = 0.0  # ‖x0 - X⁰‖²
    data: float = 0.0
    time: float = 0.0
    space_1: float = 0.0
    space_2: float = 0.0
    noise: float = 0.0
    noise_2: float = 0.0
    linearisation: float = 0.0

    def in_order(self) -> list[float]:
        return list(vars(self).values())

    def after(self, row: Mapping[str, float]) -> "TheoremSums":
        """With the step added whose line in the history is `row`."""
        return TheoremSums(*map(add, self.in_order(), _terms(row)))

    def after_all(self, columns: Mapping[str, np.ndarray]) -> "TheoremSums":
        """The same for several steps, which are added in the same order."""
        table = np.column_stack([self.in_order(), _terms(columns)])
        return TheoremSums(*table.cumsum(axis=1)[:, -1].tolist())

    def estimate(self, coefficients: Coefficients, *, t: float, volume: float) -> "Estimate":
        """The estimate at the time `t`. For an ensemble, take the sums' expectations first."""
        terms = {
            "initial": self.initial,
            # g_h changes with the mesh, so this has the mean of its error over time.
            "data": coefficients.largest_lam * self.data / t,
            "time": self.time,
            "space": (self.space_1 + self.space_1**0.5) + (self.space_2 + self.space_2**0.5),
            "noise": self.noise + self.noise_2**0.5,
            "linearisation": self.linearisation,
            "regularisation": 2 * coefficients.alpha * coefficients.eps * volume * t,
        }
        return Estimate({name: float(value) for name, value in terms.items()})


def _terms(row: Mapping[str, Any]) -> list[Any]:
    """What a step adds to each of the `TheoremSums`, in their order."""
    tau = row["dt"]
    return [
        0 * tau,
        tau * row["eta_data"],
        tau * (row["eta_time_1"] * row["eta_time_1"] + row["eta_time_2"]),
        tau * row["eta_space_1"],
        tau * row["eta_space_2"],
        row["eta_noise_1"] + row["eta_noise_2"] + row["eta_noise_3"],
        row["eta_noise_2"],
        tau * row["eta_lin"],
    ]


@dataclass(frozen=True)
class Estimate:
    """The paper's estimate of the squared L² error, with its unknown constants set to 1.

    It shows which source of error dominates. It is not a bound: for that, see `Result.error_bound`.

    Parameters
    ----------
    terms : dict of float
        The terms `initial`, `data`, `time`, `space`, `noise`, `linearisation` and
        `regularisation`.

    Attributes
    ----------
    total : float
        The sum of all terms. This is the corollary's estimate, of the distance to the flow with
        ε = 0.
    theorem : float
        The sum without `regularisation`. This is the theorem's estimate, of the distance to the
        regularised flow.
    dominant : str
        The name of the largest term.

    Examples
    --------
    >>> problem = stvf.preset("ball", stvf.Mesh.interval(16))
    >>> estimate = stvf.solve(problem, adapt="none", dt=0.01).estimate
    >>> estimate.dominant
    'data'
    """

    terms: dict[str, float]

    @property
    def total(self) -> float:
        return sum(self.terms.values())

    @property
    def theorem(self) -> float:
        return self.total - self.terms["regularisation"]

    @property
    def dominant(self) -> str:
        return max(self.terms, key=lambda name: self.terms[name])

    def __str__(self) -> str:
        terms = ", ".join(f"{name} {value:.2g}" for name, value in self.terms.items())
        return (
            f"The paper's estimate of the squared error, with constants 1, is {self.total:.3g}: "
            f"{terms}. Its {self.dominant} term dominates."
        )
