"""The running statistics of one level. Its correction is the fine value less the coarse one."""

from dataclasses import dataclass, field, replace

from ..accumulator import Totals
from ..statistics import Moments
from .hierarchy import Hierarchy
from .pairs import Pair


@dataclass(frozen=True, kw_only=True)
class LevelTotals:
    """On level 0 there are no coarse paths, and the corrections are the fine values themselves."""

    fine: Totals = field(default_factory=Totals)
    coarse_values: Moments = field(default_factory=Moments)
    coarse_fields: Moments = field(default_factory=Moments)
    value_corrections: Moments = field(default_factory=Moments)
    field_corrections: Moments = field(default_factory=Moments)
    work: float = 0.0  # of the pairs that have succeeded
    # The sums of these powers of the deviations of the quantity's corrections at the end time.
    squares: float = 0.0
    fourth_powers: float = 0.0

    def including(self, pair: Pair, hierarchy: Hierarchy) -> "LevelTotals":
        fine = self.fine.including(pair.fine)
        if pair.fine.failure is not None:
            return replace(self, fine=fine)
        coarse = pair.coarse
        if coarse is None:
            after = replace(
                self, fine=fine, value_corrections=fine.values, field_corrections=fine.fields
            )
        else:
            after = replace(
                self,
                fine=fine,
                coarse_values=self.coarse_values.including(coarse.values),
                coarse_fields=self.coarse_fields.including(coarse.fields),
                value_corrections=self.value_corrections.including(
                    pair.fine.values - coarse.values
                ),
                field_corrections=self.field_corrections.including(coarse.field_corrections),
            )

        # What a sample adds to Welford's sum is nearly its squared deviation from the mean.
        added = after._added_square(pair, hierarchy)
        return replace(
            after,
            work=self.work + pair.fine.work,
            squares=self.squares + added,
            fourth_powers=self.fourth_powers + added * added,
        )

    def _added_square(self, pair: Pair, hierarchy: Hierarchy) -> float:
        """That of the `pair`, which is in the means already."""
        count = self.fine.succeeded
        quantity = hierarchy.ensemble.quantity
        coarse = pair.coarse
        if count == 1:
            return 0.0
        if quantity == "X":
            corrections = pair.fine.fields if coarse is None else coarse.field_corrections
            deviation = corrections[-1] - self.field_corrections.mean[-1]
            square = hierarchy.inner_product(deviation, deviation, level=pair.level)
        else:
            corrections = pair.fine.values if coarse is None else pair.fine.values - coarse.values
            deviations = corrections[-1] - self.value_corrections.mean[-1]
            square = float(deviations[self.fine.names.index(quantity)] ** 2)
        return square * count / (count - 1)
