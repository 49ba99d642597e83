"""The levels of an aggregation multigrid. Aggregates never cross ranks; couplings do."""

import numpy as np

from ..kernels import aggregation
from ..parallel import Comm, Neighbours

# Functions that are constant on aggregates have too much energy, by about this factor.
ENERGY_FACTOR = 1.5


class Border:
    """The entries of this rank's `rows` in other ranks' columns."""

    def __init__(
        self, comm: Comm, rows: np.ndarray, ranks: np.ndarray, columns: np.ndarray
    ) -> None:
        """`columns` count from 0 on each of the `ranks`. The pattern must be symmetric."""
        self.rows, self.ranks = rows, ranks
        self.neighbours = Neighbours(comm, np.unique(ranks).tolist())
        self._sent = [np.unique(rows[ranks == rank]) for rank in self.neighbours.ranks]
        self._ghost = np.unique(ranks.astype(np.int64) << 32 | columns, return_inverse=True)[1]

    def at_columns(self, values: np.ndarray) -> np.ndarray:
        """For each entry, the other rank's value in its column."""
        received = self.neighbours.exchange([values[rows] for rows in self._sent])
        return np.concatenate([values[:0], *received])[self._ghost]

    def coarse(self, comm: Comm, group: np.ndarray) -> tuple["Border", np.ndarray]:
        """The border between the groups, and the slot of each entry in it, or -1."""
        entries = np.stack([group[self.rows], self.ranks, self.at_columns(group)], 1)
        kept, slot = (entries >= 0).all(1), np.full(len(entries), -1, np.intc)
        unique, inverse = np.unique(entries[kept], axis=0, return_inverse=True)
        slot[kept] = inverse.ravel()
        return Border(comm, *np.ascontiguousarray(unique.T, np.intc)), slot


class Level:
    """A symmetric matrix: a mass-like diagonal part, plus an operator of second order."""

    def __init__(self, edges: np.ndarray, size: int, border: Border) -> None:
        self.edges, self.size, self.border = edges, size, border
        self._smoother = aggregation.Smoother(edges, size)
        self.coarse: Level | None = None
        self.twice = False  # whether the level above visits it twice

    def fill(
        self, values: np.ndarray, diagonal: np.ndarray, mass: np.ndarray, remote: np.ndarray
    ) -> None:
        """Set the entries on the edges, the diagonal and the border, here and on all below."""
        self._values, self._diagonal, self._mass, self._remote = values, diagonal, mass, remote
        self._smoother.fill(values, diagonal)
        if self.coarse is not None:
            self._fill_coarse(self.coarse)

    def coarsen(self, comm: Comm, passes: int) -> "Level":
        """Aggregate by matching strong neighbours `passes` times. Collective."""
        edges, values, diagonal = self.edges, self._values, self._diagonal
        group, size = aggregation.pairs(edges, values, diagonal, True)
        pair = group
        for _ in range(passes - 1):
            edges, slot = aggregation.coarse_edges(edges, pair, size)
            values = aggregation.sums(slot, values, len(edges) + size)
            pair, size = aggregation.pairs(edges, values, np.zeros(size), False)
            group = np.append(pair, np.intc(-1))[group]
        self._group: np.ndarray = group
        edges, self._slot = aggregation.coarse_edges(self.edges, self._group, size)
        border, self._border_slot = self.border.coarse(comm, self._group)
        self.coarse = Level(edges, size, border)
        self._fill_coarse(self.coarse)
        return self.coarse

    def cycle(self, b: np.ndarray, x: np.ndarray) -> None:
        """One symmetric cycle from zero."""
        self._smoother.forward(b, x)
        if (coarse := self.coarse) is not None:
            residual = self._smoother.restricted_residual(x, self._group, coarse.size)
            if len(self._remote):
                rows = self._group[self.border.rows]
                residual -= aggregation.sums(rows, self._remote_products(x), coarse.size)
            coarse.cycle(residual, correction := np.empty(coarse.size))
            if coarse.twice:
                coarse.improve(residual, correction)
            aggregation.add_prolonged(correction, self._group, x)
        if len(self._remote):
            b = b - aggregation.sums(self.border.rows, self._remote_products(x), self.size)
        self._smoother.backward(b, x)

    def improve(self, b: np.ndarray, x: np.ndarray) -> None:
        """A further cycle, from `x`."""
        residual = self._smoother.residual(b, x)
        if len(self._remote):
            residual -= aggregation.sums(self.border.rows, self._remote_products(x), self.size)
        self.cycle(residual, correction := np.empty(self.size))
        x += correction

    def _remote_products(self, x: np.ndarray) -> np.ndarray:
        return self._remote * self.border.at_columns(x)

    def _fill_coarse(self, coarse: "Level") -> None:
        """Galerkin's product, with all but the mass divided by ENERGY_FACTOR."""
        count, size = len(coarse.edges), coarse.size
        summed = aggregation.sums(self._slot, self._values, count + size) / ENERGY_FACTOR
        mass = aggregation.sums(self._group, self._mass, size)
        diagonal = (aggregation.sums(self._group, self._diagonal, size) - mass) / ENERGY_FACTOR
        remote = aggregation.sums(self._border_slot, self._remote, len(coarse.border.rows))
        coarse.fill(
            summed[:count], diagonal + 2 * summed[count:] + mass, mass, remote / ENERGY_FACTOR
        )
