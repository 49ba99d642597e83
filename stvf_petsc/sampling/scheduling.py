"""Handing tasks to groups of ranks as they come free.

Rank 0 hands them out, and works on them too: it answers the other groups between its own steps.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

from ..core.errors import InputError
from ..core.parallel import Comm, collective, for_any_size, portable

# What a group has to say when it asks for work: its last outcomes, and what has stopped it.
_Report = list[Any]

# Gives the outcomes of a task. It calls its second argument between steps, unless that is None.
Worker = Callable[[Any, Callable[[], object] | None], Iterable[Any]]


class TaskQueue(Protocol):
    """What rank 0 knows of the work. No result may depend on the order in which outcomes come."""

    def next_task(self) -> Any:
        """None if there is none before further outcomes have come."""

    def has_no_more(self) -> bool:
        """Whether it is certain that there will be no further task."""

    def receive(self, outcome: Any) -> None:
        """Keep it until it is counted."""

    def count_those_due(self) -> bool:
        """Return whether the work is done."""


@dataclass(frozen=True, kw_only=True)
class Groups:
    """The ranks of a job, split into groups that each solve one path at a time."""

    everyone: Comm
    own: Comm
    leaders: Comm  # the first rank of each group; null on the others

    @property
    def count(self) -> int:
        return self.everyone.size // self.own.size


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


def work_through(groups: Groups, queue: TaskQueue, worker: Worker) -> None:
    """Do the tasks of rank 0's `queue`. Collective."""
    scheduler = _Scheduler(groups.leaders, queue) if groups.everyone.rank == 0 else None
    between_steps = None
    if scheduler is not None and groups.leaders.size > 1:
        between_steps = scheduler.serve_others

    report: _Report = []
    while (task := _next_task(groups, scheduler, report)) is not None:
        report = []
        try:
            for outcome in worker(task, between_steps):
                report.append(outcome)
        except Exception as error:  # raised on all ranks of the group
            report.append(error)
    with collective(groups.everyone):
        if scheduler is not None and scheduler.error is not None:
            raise scheduler.error


def _next_task(groups: Groups, scheduler: "_Scheduler | None", report: _Report) -> Any:
    """Hand in the group's report, and get its next task, if there is one."""
    task = None
    if scheduler is not None:
        task = scheduler.serve_own_group(report)
    elif groups.own.rank == 0:
        sent = [portable(item) if isinstance(item, Exception) else item for item in report]
        for_any_size(groups.leaders).send(sent, dest=0)
        task = groups.leaders.recv(source=0)
    return groups.own.bcast(task)


class _Scheduler:
    """Rank 0's side. An exception from any task, or from counting an outcome, ends the job."""

    def __init__(self, leaders: Comm, queue: TaskQueue) -> None:
        self._leaders = leaders
        self._queue = queue
        self._idle_groups: list[int] = []  # they have reported, and wait for an answer
        self._other_groups = leaders.size - 1  # that have not been told to end
        self._is_over = False
        self.error: Exception | None = None
        self._count_outcomes()

    def serve_own_group(self, report: _Report) -> Any:
        """Its next task. Without one, this returns only when all other groups have ended."""
        self._take(report)
        task = self._next_task()
        while task is None and (self._other_groups or not self._is_over):
            self.serve_others(wait=True)
            task = self._next_task()
        self.serve_others()
        return task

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
            task = self._next_task()
            if task is None and not (self._is_over or self._queue.has_no_more()):
                return  # they must wait for the outcomes of others
            self._leaders.send(task, dest=self._idle_groups.pop(0))
            if task is None:
                self._other_groups -= 1

    def _next_task(self) -> Any:
        return None if self._is_over else self._queue.next_task()

    def _take(self, report: _Report) -> None:
        for item in report:
            if isinstance(item, Exception):
                self._fail(item)
            else:
                self._queue.receive(item)
                self._count_outcomes()

    def _count_outcomes(self) -> None:
        if self._is_over:
            return
        try:
            self._is_over = self._queue.count_those_due()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._is_over:
            self.error = error
            self._is_over = True
