"""Aggregation multigrid, with aggregates from repeated pairwise matching (after Notay, 2010).

Aggregates follow the strong couplings, so none straddles a jump of X. They never cross ranks,
until a level is small enough for each rank to hold all of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from ..core.parallel import Comm, total
from ..kernels import aggregation, sweeps
from .off_rank import OffRankEntries

# A row's diagonal over its mass measures τ / (h² |∇X|_eps), which is how stiff the row is.
# Smoothing alone solves the rows up to this ratio, so they are left out of the aggregates.
SMOOTHED_RATIO = 4
# Coarser levels save more iterations than they cost if this share of the rows passes this ratio.
STIFF_SHARE = 0.1
STIFF_RATIO = 40

# A level is not worth its work unless it has less than this share of the rows of the one above.
USEFUL_SHARE = 0.8
# Below this share it is visited twice, as in a W-cycle. Under a half, the work still falls from
# level to level.
TWICE_SHARE = 0.4
# A second visit to a level with fewer rows than this saves no iteration.
FEWEST_ROWS_TWICE = 150
# With fewer rows a rank than this, a second visit would mostly wait for messages.
BUSY_ROWS_PER_RANK = 1000

# Every rank holds the whole of a level up to the larger of these sizes. That repeats the work of
# all coarser levels on each rank, and saves their messages.
REPLICATED_ROWS = 3000
REPLICATED_ROWS_PER_RANK = 8

# Old aggregates fit the matrix less and less, and new ones cost about 15 cycles. They are made
# after this many iterations of CG, and then after four times as many each time.
FIRST_LIFETIME = 16
LIFETIME_GROWTH = 4
LONGEST_LIFETIME = 256

NO_AGGREGATE = np.intc(-1)


@dataclass(frozen=True)
class MultigridState:
    """All that later solves on the same mesh and ranks depend on, beside the matrix."""

    lifetime: int  # the iterations of CG after which the aggregates are made again
    age: int  # the iterations since they were made
    aggregates: list[np.ndarray]  # on each level, the aggregate of each row, or -1

    @classmethod
    def unused(cls) -> "MultigridState":
        """That of a new mesh."""
        return cls(lifetime=0, age=0, aggregates=[])


@dataclass(frozen=True)
class _LevelOnRanks:
    """This rank's part of a level."""

    level: sweeps.Level
    comm: Comm  # the ranks among which its rows are divided
    off_rank: OffRankEntries | None  # None if this rank has all the rows


class Multigrid:
    """The levels below `finest`, and when to make them again. Making one is collective."""

    def __init__(
        self, comm: Comm, *, finest: sweeps.Level, off_rank: OffRankEntries, dim: int
    ) -> None:
        self._finest = _LevelOnRanks(finest, comm, off_rank if comm.size > 1 else None)
        self._coarsest = self._finest
        self._matchings = max(dim, 2)  # each about halves the rows
        self._aggregates: list[np.ndarray] = []
        self._lifetime = 0
        self._age = 0
        self.sizes = [int(total(comm, finest.size)[0])]  # the rows of each level, on all ranks

    @property
    def description(self) -> str:
        return f"aggregation multigrid and Gauss-Seidel; rows: {self.sizes}"

    def refresh(self) -> None:
        """Follow the finest level's new values, with new aggregates if they are due. Collective."""
        if self._age < self._lifetime:
            self._finest.level.refresh()
            return
        self._age = 0
        lifetime = max(LIFETIME_GROWTH * self._lifetime, FIRST_LIFETIME)
        self._lifetime = min(lifetime, LONGEST_LIFETIME)
        self._drop_levels()
        self._finest.level.refresh()
        wants_level = self._is_stiff()
        while wants_level:
            level = self._coarsest.level
            edges = level.edges()
            wants_level = self._add_level(edges, _aggregate(level, edges, self._matchings))
            level.refresh()

    def count_iterations(self, iterations: int) -> None:
        """Age the aggregates by the iterations of one solve."""
        self._age += iterations

    def saved_state(self) -> MultigridState:
        return MultigridState(
            lifetime=self._lifetime, age=self._age, aggregates=list(self._aggregates)
        )

    def restore(self, state: MultigridState) -> None:
        """Make the levels that `state` had, on the same mesh and ranks. Collective."""
        self._lifetime = state.lifetime
        self._age = state.age
        self._drop_levels()
        for aggregates in state.aggregates:
            self._add_level(self._coarsest.level.edges(), aggregates)

    def _drop_levels(self) -> None:
        self._finest.level.detach()
        self._coarsest = self._finest
        self._aggregates = []
        self.sizes = self.sizes[:1]

    def _is_stiff(self) -> bool:
        level = self._finest.level
        stiff_rows = np.count_nonzero(level.diagonal > STIFF_RATIO * level.mass)
        return total(self._finest.comm, stiff_rows)[0] > STIFF_SHARE * self.sizes[0]

    def _add_level(self, edges: np.ndarray, aggregates: np.ndarray) -> bool:
        """Add the level of these aggregates of the coarsest, if it is useful. Say if it was."""
        fine = self._coarsest
        counts = fine.comm.allgather(int(aggregates.max(initial=NO_AGGREGATE)) + 1)
        size = sum(counts)
        if not 0 < size < USEFUL_SHARE * self.sizes[-1]:
            return False
        ranks = fine.comm.size
        would_wait = ranks > 1 and REPLICATED_ROWS < size < BUSY_ROWS_PER_RANK * ranks
        visit_twice = FEWEST_ROWS_TWICE < size < TWICE_SHARE * self.sizes[-1] and not would_wait
        self._coarsest = _attach_coarse_level(
            fine, edges=edges, aggregates=aggregates, counts=counts, visit_twice=visit_twice
        )
        self._aggregates.append(aggregates)
        self.sizes.append(size)
        return True


def cycle(finest: sweeps.Level, b: np.ndarray, x: np.ndarray) -> None:
    """Write the result of one cycle for `b` to `x`, both in the caller's order. Collective."""
    finest.b[finest.position] = b
    finest.precondition()
    finest.x.take(finest.position, out=x)


def _aggregate(level: sweeps.Level, edges: np.ndarray, matchings: int) -> np.ndarray:
    """The aggregate of each row: match strong neighbours, then match the pairs, and so on."""
    values = level.values[: level.entry_count]
    needs_aggregate = (level.diagonal > SMOOTHED_RATIO * level.mass)[level.position]
    matching = aggregation.match_pairs(edges, values, needs_aggregate)
    aggregates = matching.aggregates
    for _ in range(matchings - 1):
        count = matching.aggregate_count
        edges, slots = aggregation.coarse_edges(edges, matching.aggregates, count)
        values = aggregation.slot_sums(slots, values, slot_count=len(edges) + count + 1)
        matching = aggregation.match_pairs(edges, values, eligible=np.ones(count, bool))
        aggregates = _look_up(matching.aggregates, aggregates, missing=NO_AGGREGATE)
    return aggregates


@dataclass(frozen=True)
class _NewLevel:
    """A coarse level, and where this rank's share of the matrix goes in it."""

    on_ranks: _LevelOnRanks
    positions: np.ndarray  # of this rank's aggregates
    edge_slots: np.ndarray  # in the level's store, of the edges between those
    off_rank_slots: np.ndarray  # and of their entries with other ranks' aggregates
    sum_over_ranks: Callable[[np.ndarray], object] | None


def _attach_coarse_level(
    fine: _LevelOnRanks,
    *,
    edges: np.ndarray,
    aggregates: np.ndarray,
    counts: list[int],
    visit_twice: bool,
) -> _LevelOnRanks:
    """Make the level of the aggregates, of which each rank has its entry of `counts`."""
    comm = fine.comm
    graph = aggregation.coarse_edges(edges, aggregates, counts[comm.rank])
    if fine.off_rank is None:
        off_rank = None
        off_rank_places = np.empty(0, int)
    else:
        off_rank, off_rank_places = fine.off_rank.between(aggregates)

    is_small = sum(counts) <= max(REPLICATED_ROWS, REPLICATED_ROWS_PER_RANK * comm.size)
    if off_rank is not None and is_small:
        new = _replicated_level(comm, edges=graph.edges, off_rank=off_rank, counts=counts)
    else:
        new = _divided_level(comm, edges=graph.edges, off_rank=off_rank, size=counts[comm.rank])
    coarse = new.on_ranks.level

    # A fine edge goes to a coarse edge, to the diagonal of the aggregate it is in, or nowhere.
    nowhere = len(coarse.store) - 1
    diagonal_slots = len(coarse.values) + new.positions
    store_slots = np.concatenate([new.edge_slots, diagonal_slots, [nowhere]]).astype(np.intc)
    off_rank_slots = _look_up(new.off_rank_slots, off_rank_places, missing=nowhere)
    slots = np.concatenate([store_slots[graph.slots], off_rank_slots.astype(np.intc)])

    coarse_positions = np.empty(fine.level.size, np.intc)
    coarse_positions[fine.level.position] = _look_up(new.positions, aggregates, missing=coarse.size)
    fine.level.attach(
        coarse,
        aggregates=coarse_positions,
        slots=slots,
        visit_twice=visit_twice,
        sum_over_ranks=new.sum_over_ranks,
    )
    return new.on_ranks


def _divided_level(
    comm: Comm, *, edges: np.ndarray, off_rank: OffRankEntries | None, size: int
) -> _NewLevel:
    """A level in which each rank has the rows of its own aggregates."""
    entry_of_edge = np.empty(len(edges), np.intc)
    level = sweeps.Level(edges=edges, size=size, entry_of_edge=entry_of_edge, off_rank=off_rank)
    return _NewLevel(
        on_ranks=_LevelOnRanks(level, comm, off_rank),
        positions=level.position,
        edge_slots=entry_of_edge,
        off_rank_slots=np.arange(level.entry_count, len(level.values)),
        sum_over_ranks=None,
    )


def _replicated_level(
    comm: Comm, *, edges: np.ndarray, off_rank: OffRankEntries, counts: list[int]
) -> _NewLevel:
    """A level of which each rank has all the rows. The off-rank entries become edges."""
    first_rows = np.cumsum([0, *counts])
    first_row = first_rows[comm.rank]
    rows = off_rank.rows + first_row
    columns = off_rank.columns + first_rows[off_rank.ranks]
    crossing_edges = np.stack([rows, columns], axis=1)
    # Two ranks have each of these entries, and the lower one brings it.
    is_ours = off_rank.ranks > comm.rank
    crossing_edges[~is_ours] = -1

    own_edges = np.concatenate([edges + first_row, crossing_edges]).astype(np.intc)
    edges_by_rank = comm.allgather(own_edges)
    all_edges = np.concatenate(edges_by_rank)
    entry_of_edge = np.empty(len(all_edges), np.intc)
    level = sweeps.Level(edges=all_edges, size=sum(counts), entry_of_edge=entry_of_edge)

    first_edge = sum(len(part) for part in edges_by_rank[: comm.rank])
    own_entries = entry_of_edge[first_edge : first_edge + len(own_edges)]
    nowhere = len(level.store) - 1
    return _NewLevel(
        on_ranks=_LevelOnRanks(level, MPI.COMM_SELF, off_rank=None),
        positions=level.position[first_row : first_row + counts[comm.rank]],
        edge_slots=own_entries[: len(edges)],
        off_rank_slots=np.where(is_ours, own_entries[len(edges) :], nowhere),
        sum_over_ranks=partial(comm.Allreduce, MPI.IN_PLACE),
    )


def _look_up(table: np.ndarray, indices: np.ndarray, *, missing: int | np.integer) -> np.ndarray:
    """table[indices], with `missing` where an index is -1."""
    return np.append(table, missing)[indices]
