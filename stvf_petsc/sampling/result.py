"""What `ensemble` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.plotting import figure_of
from ..estimate.theorem import Estimate
from ..fem.solution import Solution, on_refinement_of
from ..mesh.local import LocalMesh
from .accumulator import Totals
from .sampler import band_times
from .statistics import Expectation


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleResult:
    """The statistics of the samples that succeeded, as `ensemble` and `resume` return them.

    Attributes
    ----------
    samples : int
        How many samples are in the statistics.
    mean, variance : Solution
        Those of X at the end time, on a mesh that is common to all samples.
    expectations : dict of Expectation
        Those of the history's columns and of the functionals at the end time.
    times : tuple of float
        The chosen `times`, and then the end time.
    means, variances, expectations_at : list
        `mean`, `variance` and `expectations` at each of those times.
    bands : dict of numpy.ndarray
        For each column of the history, a row for each of the `band_times`. A row holds the mean,
        the deviation, the standard error, and the two ends of the confidence interval.
    band_times : numpy.ndarray
        A hundred evenly spaced times up to the end.
    advice : str
        The change of options that lowers the largest part of the error. `summary["advice"]` has it
        as a dictionary of options too.
    estimate : Estimate
        The paper's estimate of the expected squared error at the end time.
    bound_rests_on_sampling : list of str
        The fields, such as Python functions, of which the bound knows only values at points. It
        holds if they have no feature that lies between those points. Empty if there are none.
    failures : dict
        The numbers of the first hundred samples that failed, with the reasons.
    summary : dict
        The content of summary.json.

    Examples
    --------
    >>> problem = stvf.preset("paper", stvf.Mesh.interval(8), t_end=0.01)
    >>> result = stvf.ensemble(problem, samples=4, adapt="none", dt=0.005, times=0.005)
    >>> result.samples, result.times
    (4, (0.005, 0.01))
    """

    samples: int
    times: tuple[float, ...]
    means: list[Solution]
    variances: list[Solution]
    expectations_at: list[dict[str, Expectation]]
    bands: dict[str, np.ndarray]
    band_times: np.ndarray
    summary: dict[str, Any]

    @property
    def mean(self) -> Solution:
        return self.means[-1]

    @property
    def variance(self) -> Solution:
        return self.variances[-1]

    @property
    def expectations(self) -> dict[str, Expectation]:
        return self.expectations_at[-1]

    @property
    def advice(self) -> str:
        return self.summary["advice"]["text"]

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.summary["estimate"])

    @property
    def bound_rests_on_sampling(self) -> list[str]:
        return self.summary.get("bound_rests_on_sampling", [])

    @property
    def failures(self) -> dict[int, str]:
        return {int(number): reason for number, reason in self.summary["failures"].items()}

    def plot(self) -> Any:
        """Draw the mean, the deviation and the bands.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that needs no display. A notebook shows it.

        Examples
        --------
        >>> problem = stvf.preset("paper", stvf.Mesh.interval(8), t_end=0.01)
        >>> result = stvf.ensemble(problem, samples=4, adapt="none", dt=0.005)
        >>> result.plot().savefig("statistics.png")
        """
        return figure_of(self)

    def __repr__(self) -> str:
        return f"<EnsembleResult: {self}>"

    def __str__(self) -> str:
        seconds = self.summary["timings"]["total"]
        lines = [
            f"{self.samples} samples in {seconds:.2f} s. "
            f"Means at t = {self.times[-1]:g}, with 95% confidence:"
        ]
        for name in ["energy", "l2_norm", *self.summary["functionals"], "error_bound"]:
            if name in self.expectations:
                lines.append(f"  {name} = {self.expectations[name]}")
        lines.append("The intervals leave out the bias of the discretisation: mesh, steps and ε.")
        if sampled := self.bound_rests_on_sampling:
            lines.append(f"The bound rests on sampling {' and '.join(sampled)}.")
        return "\n".join(lines)


def ensemble_result(
    totals: Totals, *, mesh: LocalMesh, times: tuple[float, ...], summary: dict[str, Any]
) -> EnsembleResult:
    """`mesh` is the common one."""

    def function(values: np.ndarray) -> Solution:
        return on_refinement_of(mesh.macro_mesh, Solution(mesh.points, mesh.cells, values))

    return EnsembleResult(
        samples=totals.succeeded,
        times=times,
        means=[function(values) for values in totals.fields.mean],
        variances=[function(values) for values in totals.fields.variance],
        expectations_at=[totals.expectations(index) for index in range(len(times))],
        bands=totals.band_expectations(),
        band_times=band_times(times[-1]),
        summary=summary,
    )
