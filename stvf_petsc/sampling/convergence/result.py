"""What `converge` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.plotting import figure_of
from ...core.tables import as_columns, text_table
from .errors import Rate

_TABLE_FORMATS = {
    "cells": "d",
    "h": ".3g",
    "dt": ".3g",
    "strong_error": ".3e",
    "strong_margin": ".1e",
    "weak_error": ".3e",
    "weak_margin": ".1e",
}
_VARIED = {"space": "h", "time": "τ", "both": "h and τ together"}
_REFERENCES = {"exact": "the exact solution", "finer": "a finer run"}


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The errors at the end time and their rates, as `converge` returns them.

    Attributes
    ----------
    samples : int
        How many paths are in the statistics.
    errors : dict of numpy.ndarray
        The columns of convergence.csv, with a row for each level of each study.
    rates : dict
        For each study, a `Rate` under "strong" and one under "weak".
    summary : dict
        The content of summary.json.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(4), x0="sin(pi*x)", eps=1, sigma="0.1*X")
    >>> result = stvf.converge(problem, samples=4)
    >>> round(result.rates["space"]["strong"].value)
    2
    >>> result.errors["h"][result.errors["vary"] == "space"].tolist()
    [0.25, 0.125, 0.0625, 0.03125]
    """

    summary: dict[str, Any]

    @property
    def samples(self) -> int:
        return self.summary["samples"]

    @property
    def errors(self) -> dict[str, np.ndarray]:
        return as_columns(self.summary["errors"])

    @property
    def rates(self) -> dict[str, dict[str, Rate]]:
        unknown = Rate(math.nan, math.nan, math.nan)
        return {
            vary: {kind: Rate(**rate) if rate else unknown for kind, rate in rates.items()}
            for vary, rates in self.summary["rates"].items()
        }

    def plot(self) -> Any:
        """Draw the errors of each study.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that needs no display. A notebook shows it.

        Examples
        --------
        >>> problem = stvf.preset("paper", stvf.Mesh.interval(8), t_end=0.01)
        >>> stvf.converge(problem, samples=4).plot().savefig("rates.png")
        """
        return figure_of(self)

    def __repr__(self) -> str:
        return f"<Convergence: {' and '.join(self.rates)}, {self.samples} samples>"

    def __str__(self) -> str:
        summary = self.summary
        quantity = summary["settings"]["quantity"]
        paths = "1 path" if self.samples == 1 else f"{self.samples} paths"
        lines = [
            f"{paths} in {summary['timings']['total']:.2f} s. "
            f"Errors at t = {summary['problem']['t_end']:g}, with the margins of 95% confidence."
        ]
        for vary, rates in self.rates.items():
            rows = [row for row in summary["errors"] if row["vary"] == vary]
            lines += [
                f"In {_VARIED[vary]}, against {_REFERENCES[rows[0]['reference']]}:",
                text_table(rows, _TABLE_FORMATS),
                f"  strong rate: {rates['strong']}",
                f"  weak rate of {quantity}: {rates['weak']}",
            ]
        return "\n".join(lines)
