"""Handing samples to groups of ranks as they come free.

Rank 0 hands them out, and solves samples too: it answers the other groups between its own steps.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from ..core.errors import InputError
from ..core.parallel import Comm, collective, for_any_size, portable
from .accumulator import Accumulator
from .sampler import Sample, Sampler

# So many batches a group may be handed out beyond those that are counted. With more, groups wait
# less for a slow sample, but rank 0 holds more fields, and more work is lost when the job ends.
_AHEAD = 8

# What a group has to say when it asks for work: its last samples, and what has stopped it.
_Report = list[Sample | Exception]


@dataclass(frozen=True, kw_only=True)
class Groups:
    """The ranks of a job, split into groups that each solve one path at a time."""

    everyone: Comm
    own: Comm
    leaders: Comm  # the first rank of each group; null on the others


@contextmanager
def split_into_groups(comm: Comm, size: int) -> Iterator[Groups]:
    """Collective."""
    if comm.size % size:
        raise InputError(
            f"-stvf_group_size {size} does not divide the {comm.size} ranks. Choose one that does"
        )
    own = comm.Split(comm.rank // size, comm.rank)
    leaders = comm.Split(0 if own.rank == 0 else MPI.UNDEFINED, comm.rank)
    try:
        yield Groups(everyone=comm, own=own, leaders=leaders)
    finally:
        own.Free()
        if leaders != MPI.COMM_NULL:
            leaders.Free()


def solve_samples(groups: Groups, sampler: Sampler, accumulator: Accumulator) -> None:
    """Solve samples until rank 0's `accumulator` has enough. Collective."""
    scheduler = None
    if groups.everyone.rank == 0:
        scheduler = _Scheduler(groups.leaders, accumulator, batch_size=sampler.batch_size)
    between_steps = None
    if scheduler is not None and groups.leaders.size > 1:
        between_steps = scheduler.serve_others

    report: _Report = []
    while numbers := _next_samples(groups, scheduler, report):
        report = []
        try:
            for sample in sampler.solve(numbers, between_steps=between_steps):
                report.append(sample)
        except Exception as error:  # raised on all ranks of the group
            report.append(error)
    with collective(groups.everyone):
        if scheduler is not None and scheduler.error is not None:
            raise scheduler.error


def _next_samples(groups: Groups, scheduler: "_Scheduler | None", report: _Report) -> list[int]:
    """Hand in the group's report, and get the numbers of its next samples, if there are any."""
    numbers = []
    if scheduler is not None:
        numbers = scheduler.serve_own_group(report)
    elif groups.own.rank == 0:
        sent = [portable(item) if isinstance(item, Exception) else item for item in report]
        for_any_size(groups.leaders).send(sent, dest=0)
        numbers = groups.leaders.recv(source=0)
    return groups.own.bcast(numbers)


class _Scheduler:
    """Rank 0's side. An exception from any sample, or from counting one, ends the job."""

    def __init__(self, leaders: Comm, accumulator: Accumulator, *, batch_size: int) -> None:
        self._leaders = leaders
        self._batch_size = batch_size
        self._accumulator = accumulator
        self._handed_out = accumulator.totals.taken
        self._in_checkpoint = set(accumulator.waiting)
        self._idle_groups: list[int] = []  # they have reported, and wait for an answer
        self._other_groups = leaders.size - 1  # that have not been told to end
        self._is_over = False
        self.error: Exception | None = None
        self._count_samples()

    def serve_own_group(self, report: _Report) -> list[int]:
        """Its next samples. Without any, this returns only when all other groups have ended."""
        self._take(report)
        numbers = self._next_numbers()
        while not numbers and (self._other_groups or not self._is_over):
            self.serve_others(wait=True)
            numbers = self._next_numbers()
        self.serve_others()
        return numbers

    def serve_others(self, *, wait: bool = False) -> None:
        """Take the reports that have come, and answer them. With `wait`, take at least one."""
        self._answer_idle_groups()
        while self._other_groups > len(self._idle_groups) and (wait or self._report_has_come()):
            status = MPI.Status()
            self._take(for_any_size(self._leaders).recv(status=status))
            self._idle_groups.append(status.source)
            self._answer_idle_groups()
            wait = False

    def _report_has_come(self) -> bool:
        # An MPI may only fetch a message on the first probe, and report it on the second.
        return self._leaders.iprobe() or self._leaders.iprobe()

    def _answer_idle_groups(self) -> None:
        while self._idle_groups:
            numbers = self._next_numbers()
            if not numbers and not self._has_no_more():
                return  # they are too far ahead, and must wait
            self._leaders.send(numbers, dest=self._idle_groups.pop(0))
            if not numbers:
                self._other_groups -= 1

    def _has_no_more(self) -> bool:
        return self._is_over or self._handed_out >= self._accumulator.limit

    def _next_numbers(self) -> list[int]:
        accumulator = self._accumulator
        furthest = accumulator.totals.taken + _AHEAD * self._batch_size * self._leaders.size
        numbers: list[int] = []
        if self._handed_out >= furthest:
            return numbers
        while len(numbers) < self._batch_size and not self._has_no_more():
            number = accumulator.first + self._handed_out
            self._handed_out += 1
            if number not in self._in_checkpoint:
                numbers.append(number)
        return numbers

    def _take(self, report: _Report) -> None:
        for item in report:
            if isinstance(item, Exception):
                self._fail(item)
            else:
                self._accumulator.receive(item)
                self._count_samples()

    def _count_samples(self) -> None:
        if self._is_over:
            return
        try:
            self._accumulator.count_those_due()
            self._is_over = self._accumulator.is_finished()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._is_over:
            self.error = error
            self._is_over = True
