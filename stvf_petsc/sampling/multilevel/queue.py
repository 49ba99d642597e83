"""The rounds of a multilevel job, as tasks for the groups of ranks. Rank 0 alone keeps them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ...core.errors import InputError, SolverError
from ...solver.batch import BATCH_SIZE
from ..quantities import check_quantity
from .hierarchy import Hierarchy
from .measured import measure
from .pairs import Pair, Task
from .plan import FIRST_LEVELS, Aim, Round, first_round, next_round
from .totals import LevelTotals

# Cheap samples are handed out for about this much work at a time. Less costs more messages, and
# more leaves groups idle for longer at the end of a round.
_WORK_OF_A_TASK = 200_000


@dataclass(kw_only=True)
class Campaign:
    """How far a job has got. Its course depends on nothing else, and a checkpoint stores it."""

    totals: list[LevelTotals] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)  # the samples to be taken by the round's end
    forecast: float = 0.0  # of the whole job's work
    failed_level: str | None = None  # why a level was given up

    @property
    def work(self) -> float:
        return sum(level.work for level in self.totals)

    @property
    def taken(self) -> int:
        return sum(level.fine.taken for level in self.totals)

    @property
    def is_round_over(self) -> bool:
        taken = [level.fine.taken for level in self.totals]
        return taken == self.targets

    def end_round(self) -> None:
        """Give up its other samples, for a new aim. The first round serves any aim."""
        has_variance = [level.fine.succeeded >= 2 for level in self.totals]
        usable = [*has_variance, False].index(False)
        if usable >= FIRST_LEVELS:
            del self.totals[usable:]
            self.targets = [level.fine.taken for level in self.totals]


class LevelQueue:
    """Counts each level's samples in their order, and plans a round when the last one is over."""

    def __init__(self, hierarchy: Hierarchy, campaign: Campaign, *, groups: int) -> None:
        ensemble = hierarchy.ensemble
        assert ensemble.rmse is not None
        self._hierarchy = hierarchy
        self._campaign = campaign
        self._groups = groups
        self._aim = Aim(
            rmse=ensemble.rmse,
            max_work=ensemble.max_work,
            max_samples=ensemble.samples,
            is_random=hierarchy.problem.is_random,
        )
        self._listeners: list[Callable[[Pair], object]] = []
        self._waiting: dict[tuple[int, int], Pair] = {}  # by level and index
        self._handed_out: list[int] = []
        self._task_sizes: list[int] = []
        self.remedy: str | None = None  # if it has ended short of the aim
        self._check_first_round()
        self._divide_round()

    def listen(self, listener: Callable[[Pair], object]) -> None:
        """Have `listener` called with each pair, once that is counted."""
        self._listeners.append(listener)

    def next_task(self) -> Task | None:
        """The finest level comes first, so that cheap tasks fill the gaps at the round's end."""
        for level, target in reversed(list(enumerate(self._campaign.targets))):
            start = self._handed_out[level]
            if start < target:
                self._handed_out[level] = min(start + self._task_sizes[level], target)
                return Task(level=level, indices=range(start, self._handed_out[level]))
        return None

    def has_no_more(self) -> bool:
        return False  # only the round's last sample decides that

    def receive(self, outcome: Pair) -> None:
        self._waiting[outcome.level, outcome.index] = outcome

    def count_those_due(self) -> bool:
        campaign = self._campaign
        for level in range(len(campaign.totals)):
            while pair := self._waiting.pop((level, campaign.totals[level].fine.taken), None):
                self._count(pair)
        if not campaign.is_round_over:
            return False
        planned = self._planned_round()
        self.remedy = planned.remedy
        if not planned.samples:
            return True
        campaign.totals += [LevelTotals()] * (len(planned.samples) - len(campaign.totals))
        campaign.targets = [
            level.fine.taken + further
            for level, further in zip(campaign.totals, planned.samples, strict=True)
        ]
        campaign.forecast = planned.forecast
        self._divide_round()
        return False

    def _check_first_round(self) -> None:
        if self._campaign.totals:
            return
        if obstacle := self._hierarchy.obstacle(FIRST_LEVELS - 1):
            raise InputError(f"-stvf_rmse needs at least {FIRST_LEVELS} levels. {obstacle}")
        needed = sum(first_round(self._aim).samples)
        if (self._aim.max_samples or needed) < needed:
            raise InputError(f"-stvf_rmse needs at least {needed} samples. Raise -stvf_samples")

    def _count(self, pair: Pair) -> None:
        if pair.fine.failure is None:
            check_quantity(self._hierarchy.ensemble.quantity, pair.fine.names)
        totals = self._campaign.totals
        totals[pair.level] = totals[pair.level].including(pair, self._hierarchy)
        for listener in self._listeners:
            listener(pair)

    def _planned_round(self) -> Round:
        campaign = self._campaign
        if not campaign.totals:
            return first_round(self._aim)
        self._give_up_failing_level()
        obstacle = campaign.failed_level or self._hierarchy.obstacle(len(campaign.totals))
        return next_round(measure(self._hierarchy, campaign.totals), self._aim, obstacle=obstacle)

    def _give_up_failing_level(self) -> None:
        """One that has no variance after its first round. Only a level that was added may go."""
        campaign = self._campaign
        for level, totals in enumerate(campaign.totals):
            if totals.fine.succeeded < 2:
                reason = next(iter(totals.fine.failures.values()))
                failed = f"{totals.fine.failed} of {totals.fine.taken} samples of level {level}"
                if level < FIRST_LEVELS:
                    raise SolverError(f"{failed} failed: {reason}")
                campaign.failed_level = f"{failed} failed: {reason}"
                del campaign.totals[level:]
                del campaign.targets[level:]

    def _divide_round(self) -> None:
        """No result depends on the sizes of the tasks."""
        campaign = self._campaign
        self._handed_out = [level.fine.taken for level in campaign.totals]
        self._task_sizes = []
        for level, target in zip(campaign.totals, campaign.targets, strict=True):
            batches = 1
            if level.work > 0:
                batches = math.ceil(
                    _WORK_OF_A_TASK * level.fine.succeeded / level.work / BATCH_SIZE
                )
            fair_share = math.ceil((target - level.fine.taken) / self._groups)
            self._task_sizes.append(min(batches * BATCH_SIZE, fair_share))
