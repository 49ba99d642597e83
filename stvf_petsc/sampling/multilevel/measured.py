"""What the samples of each level say about the quantity at the end time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .hierarchy import Hierarchy
from .totals import LevelTotals

_NORMAL_KURTOSIS = 3.0
SIGNIFICANT = 2  # standard errors
# An adapted mesh has stalled if it has fewer than this many times the vertices of the level before,
# although the flux has jumps: their indicator is above the second share of the domain's volume.
_LEAST_GROWTH = 1.1
_FLAT = 1e-6


@dataclass(frozen=True, kw_only=True)
class Level:
    """The statistics of a level's corrections. For X, they are L² norms and their squares."""

    samples: int
    mean: float
    variance: float
    work: float  # of one sample
    kurtosis: float = _NORMAL_KURTOSIS
    is_field: bool = False
    # The cosine between the mean correction of X and that of the level before.
    alignment: float = 1.0
    mesh_has_stalled: bool = False

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.variance / self.samples)

    @property
    def is_significant(self) -> bool:
        return abs(self.mean) > SIGNIFICANT * self.standard_error

    @property
    def variance_error(self) -> float:
        """The standard error of the variance, as a share of it. Few samples hide the tails."""
        return math.sqrt((max(self.kurtosis, _NORMAL_KURTOSIS) - 1) / self.samples)


def measure(hierarchy: Hierarchy, totals: Sequence[LevelTotals]) -> list[Level]:
    """Each level must have two samples."""
    quantity = hierarchy.ensemble.quantity
    levels: list[Level] = []
    for number, of_level in enumerate(totals):
        samples = of_level.fine.succeeded
        variance = of_level.squares / (samples - 1)
        kurtosis = _NORMAL_KURTOSIS
        if 0 < of_level.fourth_powers < math.inf:
            kurtosis = samples * (of_level.fourth_powers / of_level.squares / of_level.squares)
        if quantity == "X":
            field = of_level.field_corrections.mean[-1]
            # Sampling adds its variance to the squared norm.
            square = hierarchy.inner_product(field, field, level=number) - variance / samples
            mean = math.sqrt(max(square, 0))
        else:
            mean = float(of_level.value_corrections.mean[-1, of_level.fine.names.index(quantity)])
        level = Level(
            samples=samples,
            mean=mean,
            variance=variance,
            work=of_level.work / samples,
            kurtosis=kurtosis,
            is_field=quantity == "X",
            mesh_has_stalled=number > 0 and _has_stalled(hierarchy, totals[number - 1], of_level),
        )
        # In doubt the alignment stays at 1, which gives the largest bias.
        if quantity == "X" and number > 1 and level.is_significant and levels[-1].is_significant:
            before = hierarchy.prolonged(totals[number - 1].field_corrections.mean, level=number)
            product = hierarchy.inner_product(before[-1], field, level=number)
            level = replace(level, alignment=min(max(product / mean / levels[-1].mean, 0), 1))
        levels.append(level)
    return levels


def _has_stalled(hierarchy: Hierarchy, before: LevelTotals, level: LevelTotals) -> bool:
    """Then the correction does not show the error of the mesh."""
    if not hierarchy.settings.adapts_space:
        return False
    history = level.fine.mean_history()
    earlier_vertices = before.fine.mean_history()["vertices"].mean()
    if history["vertices"].mean() >= _LEAST_GROWTH * earlier_vertices:
        return False
    return bool(history["eta_space_2"].max() > _FLAT * hierarchy.problem.mesh.volume)
