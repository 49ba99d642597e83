"""The right-hand side of the paper's theorem and corollary, with all constants set to 1.

The true constants are unknown, so this is an estimate and not a bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass

SUMS = ("initial", "data", "time", "space_1", "space_2", "noise", "noise_2", "lin")
_REMEDIES = {
    "initial": "lower -stvf_tol_data, or use a finer -stvf_mesh",
    "data": "use -stvf_data project, or a finer mesh (-stvf_mesh, or -stvf_tol_space if it adapts)",
    "time": "lower -stvf_tol_time, or -stvf_dt if the steps are fixed",
    "space": "use a finer -stvf_mesh, or lower -stvf_tol_space if the mesh adapts",
    "noise": "use a finer -stvf_mesh, on which σ lives, or shorter steps",
    "linearisation": "use -stvf_scheme newton, or lower -snes_rtol",
    "regularisation": "lower -stvf_eps",
}


def first_sums(initial_error: float) -> dict[str, float]:
    """The sums at t = 0, from ‖x0 - X⁰‖²."""
    return dict.fromkeys(SUMS, 0.0) | {"initial": initial_error}


def next_sums(sums: Mapping[str, float], row: Mapping[str, float]) -> dict[str, float]:
    """The sums after the step whose history row is `row`."""
    tau = row["dt"]
    added = {
        "initial": 0,
        "data": tau * row["eta_data"],
        "time": tau * (row["eta_time_1"] ** 2 + row["eta_time_2"]),
        "space_1": tau * row["eta_space_1"],
        "space_2": tau * row["eta_space_2"],
        "noise": row["eta_noise_1"] + row["eta_noise_2"] + row["eta_noise_3"],
        "noise_2": row["eta_noise_2"],
        "lin": tau * row["eta_lin"],
    }
    return {name: sums[name] + added[name] for name in SUMS}


@dataclass(frozen=True)
class Estimate:
    """An estimate of the squared L² error, as a sum of `terms`."""

    terms: dict[str, float]

    @classmethod
    def of(
        cls, sums: Mapping[str, float], t: float, eps: float, lam: float, volume: float
    ) -> "Estimate":
        """From a path's sums, or from their expectations: those go under the roots."""
        space = sums["space_1"], sums["space_2"]
        terms = {
            "initial": sums["initial"],
            "data": lam * sums["data"] / t,  # g_h changes with the mesh, so this is its mean
            "time": sums["time"],
            "space": sum(part + part**0.5 for part in space),
            "noise": sums["noise"] + sums["noise_2"] ** 0.5,
            "linearisation": sums["lin"],
            "regularisation": 2 * eps * volume * t,
        }
        return cls({name: float(value) for name, value in terms.items()})

    @property
    def total(self) -> float:
        """The corollary's: for the distance to the unregularised flow."""
        return sum(self.terms.values())

    @property
    def theorem(self) -> float:
        """The theorem's: for the distance to the regularised flow."""
        return self.total - self.terms["regularisation"]

    @property
    def dominant(self) -> str:
        return max(self.terms, key=self.terms.__getitem__)

    def __str__(self) -> str:
        terms = ", ".join(f"{name} {value:.2g}" for name, value in self.terms.items())
        return (
            f"The paper's estimate of the squared error, with constants 1, is {self.total:.3g}: "
            f"{terms}.\nIts {self.dominant} term dominates; "
            f"to reduce it, {_REMEDIES[self.dominant]}."
        )
