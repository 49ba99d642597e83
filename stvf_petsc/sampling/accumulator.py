"""The statistics of the samples so far, and the decision to stop. Rank 0 alone keeps them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.errors import InputError, SolverError
from ..estimate.theorem import Estimate, TheoremSums
from ..model.problem import Problem
from .quantities import check_quantity
from .sampler import Sample
from .settings import EnsembleSettings
from .statistics import Expectation, Moments

_FEWEST_SAMPLES = 16  # from fewer, a standard error may be small by chance
_HOPELESS = 8  # if this many samples fail before one succeeds, so would the rest
_LISTED_FAILURES = 100


@dataclass(frozen=True, kw_only=True)
class Totals:
    """The samples that have been counted. The moments are those of a Sample's arrays."""

    taken: int = 0  # with the failed ones
    failed: int = 0
    failures: dict[int, str] = field(default_factory=dict)  # the reasons of the first ones
    warnings: list[str] = field(default_factory=list)
    names: tuple[str, ...] = ()
    values: Moments = field(default_factory=Moments)
    bands: Moments = field(default_factory=Moments)
    fields: Moments = field(default_factory=Moments)
    theorem_sums: Moments = field(default_factory=Moments)
    eps: Moments = field(default_factory=Moments)
    sampled_fields: frozenset[str] = frozenset()  # of any sample

    @property
    def succeeded(self) -> int:
        return self.values.count

    def including(self, sample: Sample) -> "Totals":
        new_warnings = [text for text in sample.warnings if text not in self.warnings]
        totals = replace(self, taken=self.taken + 1, warnings=self.warnings + new_warnings)
        if sample.failure is not None:
            failures = self.failures
            if len(failures) < _LISTED_FAILURES:
                failures = failures | {sample.number: sample.failure}
            return replace(totals, failed=self.failed + 1, failures=failures)
        return replace(
            totals,
            names=sample.names,
            values=self.values.including(sample.values),
            bands=self.bands.including(sample.bands),
            fields=self.fields.including(sample.fields),
            theorem_sums=self.theorem_sums.including(np.array(sample.theorem_sums.in_order())),
            eps=self.eps.including(np.array(sample.eps)),
            sampled_fields=self.sampled_fields | sample.sampled_fields,
        )

    def mean_theorem_sums(self) -> TheoremSums:
        return TheoremSums(*self.theorem_sums.mean.tolist()) if self.succeeded else TheoremSums()

    def estimate(self, problem: Problem) -> Estimate:
        """The theorem's estimate of the expected squared error at the end time."""
        sums = self.mean_theorem_sums()
        coefficients = replace(problem.coefficients, eps=float(self.eps.mean))
        return sums.estimate(coefficients, t=problem.t_end, volume=problem.mesh.volume)

    def final_means(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.mean[-1].tolist(), strict=True))

    def mean_history(self) -> dict[str, np.ndarray]:
        """The mean of each column of the history at the band times."""
        return dict(zip(self.names, self.bands.mean.T, strict=False))

    def expectations(self, time_index: int) -> dict[str, Expectation]:
        """Those at one of the chosen times."""
        return {
            name: self.values.expectation((time_index, column))
            for column, name in enumerate(self.names)
        }

    def band_expectations(self) -> dict[str, np.ndarray]:
        """For each column of the history, a row with its Expectation at each band time."""
        time_count, column_count = self.bands.mean.shape
        return {
            name: np.array([self.bands.expectation((time, column)) for time in range(time_count)])
            for column, name in enumerate(self.names[:column_count])
            if name != "t"
        }


class Accumulator:
    """Counts the samples in the order of their numbers, so nothing depends on who was fastest."""

    def __init__(self, settings: EnsembleSettings, *, first: int, lumped: np.ndarray) -> None:
        """`first` is the first sample's number. `lumped` integrates on the common mesh."""
        self._settings = settings
        self._lumped = lumped
        self._listeners: list[Callable[[Sample], object]] = []
        self.first = first
        self.limit = settings.sample_limit
        self.totals = Totals()
        self.waiting: dict[int, Sample] = {}  # for a sample with a lower number

    def restore(self, totals: Totals, waiting: list[Sample]) -> None:
        """Go on from a checkpoint."""
        self.totals = totals
        self.waiting = {sample.number: sample for sample in waiting}
        if totals.taken > self.limit:
            raise InputError(f"{totals.taken} samples are done already. Give more -stvf_samples")

    def listen(self, listener: Callable[[Sample], object]) -> None:
        """Have `listener` called with each sample, once that is counted."""
        self._listeners.append(listener)

    def receive(self, sample: Sample) -> None:
        self.waiting[sample.number] = sample

    def count_those_due(self) -> None:
        """Count the waiting samples that are next in order, until there are enough."""
        while not self.is_finished() and self.first + self.totals.taken in self.waiting:
            self._count(self.waiting.pop(self.first + self.totals.taken))

    def standard_error(self) -> float:
        """That of the chosen quantity at the end time."""
        totals = self.totals
        if self._settings.quantity == "X":
            return float(self._lumped @ totals.fields.variance[-1] / totals.succeeded) ** 0.5
        return totals.expectations(-1)[self._settings.quantity].standard_error

    def is_precise_enough(self) -> bool:
        wanted = self._settings.standard_error
        if wanted is None or self.totals.succeeded < _FEWEST_SAMPLES:
            return False
        return self.standard_error() <= wanted

    def is_finished(self) -> bool:
        return self.totals.taken >= self.limit or self.is_precise_enough()

    def samples_needed(self) -> float:
        """How many samples there will be in the end. For a standard error, it is a guess."""
        wanted = self._settings.standard_error
        if wanted is None:
            return self.limit
        predicted = 0.0
        if self.totals.succeeded >= 2:
            predicted = self.totals.succeeded * (self.standard_error() / wanted) ** 2
        return min(self.limit, max(_FEWEST_SAMPLES, predicted, self.totals.taken))

    def _count(self, sample: Sample) -> None:
        if sample.failure is None:
            check_quantity(self._settings.quantity, sample.names)
        self.totals = self.totals.including(sample)
        if self.totals.succeeded == 0 and self.totals.taken == min(_HOPELESS, self.limit):
            raise SolverError(f"the first {self.totals.failed} samples failed: {sample.failure}")
        for listener in self._listeners:
            listener(sample)
