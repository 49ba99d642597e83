"""The tasks of a job whose samples are all alike. A task is a list of the samples' numbers."""

from collections.abc import Callable, Sequence
from typing import Any

from .accumulator import Accumulator
from .sampler import Sample

# So many batches a group may be handed out beyond those that are counted. With more, groups wait
# less for a slow sample, but rank 0 holds more fields, and more work is lost when the job ends.
_AHEAD = 8


class EnsembleQueue:
    """It goes on until the `accumulator` has enough."""

    def __init__(self, accumulator: Accumulator, *, batch_size: int, groups: int) -> None:
        self._accumulator = accumulator
        self._batch_size = batch_size
        self._most_ahead = _AHEAD * batch_size * groups
        self._handed_out = accumulator.totals.taken
        self._in_checkpoint = set(accumulator.waiting)

    def next_task(self) -> list[int] | None:
        accumulator = self._accumulator
        if self._handed_out >= accumulator.totals.taken + self._most_ahead:
            return None
        numbers: list[int] = []
        while len(numbers) < self._batch_size and not self.has_no_more():
            number = accumulator.first + self._handed_out
            self._handed_out += 1
            if number not in self._in_checkpoint:
                numbers.append(number)
        return numbers or None

    def has_no_more(self) -> bool:
        return self._handed_out >= self._accumulator.limit

    def receive(self, outcome: Sample) -> None:
        self._accumulator.receive(outcome)

    def count_those_due(self) -> bool:
        self._accumulator.count_those_due()
        return self._accumulator.is_finished()


class FixedQueue:
    """For given `numbers`. Each outcome has its `number`, and goes to `count` in their order."""

    def __init__(
        self, numbers: Sequence[int], *, task_size: int, count: Callable[[Any], object]
    ) -> None:
        self._numbers = numbers
        self._task_size = task_size
        self._count = count
        self._handed_out = 0
        self._counted = 0
        self._waiting: dict[int, Any] = {}

    def next_task(self) -> list[int] | None:
        numbers = list(self._numbers[self._handed_out : self._handed_out + self._task_size])
        self._handed_out += len(numbers)
        return numbers or None

    def has_no_more(self) -> bool:
        return self._handed_out == len(self._numbers)

    def receive(self, outcome: Any) -> None:
        self._waiting[outcome.number] = outcome

    def count_those_due(self) -> bool:
        while self._counted < len(self._numbers):
            outcome = self._waiting.pop(self._numbers[self._counted], None)
            if outcome is None:
                return False
            self._counted += 1
            self._count(outcome)
        return True
