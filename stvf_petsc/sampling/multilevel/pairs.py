"""One path on a level and on the level before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..ladder import SamplerPool
from ..sampler import Sample
from .hierarchy import Hierarchy


@dataclass(frozen=True, kw_only=True)
class Task:
    """Some samples of a level. They are counted from 0."""

    level: int
    indices: range


@dataclass(frozen=True, kw_only=True)
class Coarse:
    """What counts of the path on the level before. The arrays are as in a `Sample`."""

    values: np.ndarray
    fields: np.ndarray
    field_corrections: np.ndarray  # the fine path's fields less these, on the fine mesh


@dataclass(frozen=True, kw_only=True)
class Pair:
    level: int
    index: int
    fine: Sample  # with the work of both paths, and the failure of either
    coarse: Coarse | None = None  # None on level 0, and after a failure


def solve_pairs(
    hierarchy: Hierarchy, pool: SamplerPool, task: Task, between_steps: Callable[[], object] | None
) -> Iterator[Pair]:
    """Collective over the pool's group."""
    level = task.level
    numbers = [hierarchy.sample_number(level, index) for index in task.indices]

    def samples_on(level: int) -> Iterator[Sample]:
        return pool.sampler(level, partial(hierarchy.rung, level)).solve(numbers, between_steps)

    if level == 0:
        for index, sample in zip(task.indices, samples_on(0), strict=True):
            yield Pair(level=0, index=index, fine=sample)
        return
    coarse_samples = list(samples_on(level - 1))
    for index, fine, coarse in zip(task.indices, samples_on(level), coarse_samples, strict=True):
        fine = replace(fine, work=fine.work + coarse.work, failure=fine.failure or coarse.failure)
        if fine.failure is not None:
            yield Pair(level=level, index=index, fine=fine)
            continue
        counted = Coarse(
            values=coarse.values,
            fields=coarse.fields,
            field_corrections=fine.fields - hierarchy.prolonged(coarse.fields, level=level),
        )
        yield Pair(level=level, index=index, fine=fine, coarse=counted)
