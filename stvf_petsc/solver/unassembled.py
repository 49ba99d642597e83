"""The matrix of a step in the form that multigrid works on, with no PETSc matrix assembled."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from ..fem.matrix import MatrixEntries, ghost_edges
from ..fem.space import Space
from ..kernels import sweeps
from .multigrid import Multigrid, cycle
from .off_rank import OffRankEntries
from .stopping import LinearTolerance


class UnassembledMatrix:
    """The entries in the rows that this rank owns.

    An entry that several ranks add to is simply listed once for each. A Dirichlet vertex has its
    mass on the diagonal, and no other entry. Making one is collective.
    """

    def __init__(self, space: Space, entries: MatrixEntries) -> None:
        mesh = space.mesh
        self.comm = space.comm
        self._entries = entries
        self.iterations = 0  # of the last solve
        size = space.owned_count
        first_rows = np.cumsum([0, *self.comm.allgather(size)])

        # Most entries are the mesh's edges between two of this rank's free vertices.
        has_row = mesh.owned & ~mesh.on_dirichlet
        row_of_vertex = np.where(has_row, mesh.global_numbers - first_rows[self.comm.rank], -1)
        mesh_edges = row_of_vertex.astype(np.intc)[mesh.edges.vertices]

        # The others lie at the border with other ranks.
        border = _border_entries(entries, first_rows, self.comm.rank)
        own_column = border.column_ranks == self.comm.rank
        upper = own_column & (border.rows < border.columns)
        diagonal = own_column & (border.rows == border.columns)
        border_edges = np.stack([border.rows[upper], border.columns[upper]], axis=1)
        off_rank = OffRankEntries(
            self.comm,
            rows=border.rows[~own_column],
            ranks=border.column_ranks[~own_column],
            columns=border.columns[~own_column],
        )

        edges = np.concatenate([mesh_edges, border_edges.astype(np.intc)])
        entry_of_edge = np.empty(len(edges), np.intc)
        level = sweeps.Level(edges=edges, size=size, entry_of_edge=entry_of_edge, off_rank=off_rank)
        self.level = level
        self.multigrid = Multigrid(self.comm, finest=level, off_rank=off_rank, dim=mesh.dim)

        # Where in `entries.values` each of the level's values is. The edges that the level has
        # left out have the entry -1, and so land in a spare place at the end.
        sources = np.empty(len(level.values) + 1, np.intc)
        sources[entry_of_edge[: len(mesh_edges)]] = np.arange(len(mesh_edges), dtype=np.intc)
        sources[entry_of_edge[len(mesh_edges) :]] = border.sources[upper]
        sources[level.entry_count : -1] = border.sources[~own_column]

        # The diagonal is in the order of the level's positions.
        vertices = np.empty(size, np.intc)
        vertices[level.position] = np.flatnonzero(mesh.owned)
        self._vertices = vertices
        self._row_sums = space.whole_lumped[vertices]
        self._map = sweeps.EntryMap(
            level,
            entries=entries.values,
            sources=sources[:-1],
            diagonal_sources=vertices + np.intc(entries.first_diagonal),
            received_sources=border.sources[diagonal].astype(np.intc),
            received_positions=level.position[border.rows[diagonal]],
            lumped=self._row_sums,
            fixed=level.position[mesh.on_dirichlet[mesh.owned]],
        )
        sum_over_ranks = partial(self.comm.Allreduce, MPI.IN_PLACE) if self.comm.size > 1 else None
        self.cg = sweeps.ConjugateGradients(level, sum_over_ranks=sum_over_ranks)

    @property
    def description(self) -> str:
        return self.multigrid.description

    def refresh(self) -> None:
        """Take the entries' new values. Collective."""
        if (uneven := self._entries.uneven_mass) is not None:
            self._row_sums[:] = uneven.row_sums[self._vertices]
        self._map.load(self._entries.mass)
        self.multigrid.refresh()

    def solve(self, b: np.ndarray, x: np.ndarray, tolerance: LinearTolerance) -> int:
        """x = A⁻¹ b by CG, from zero. Return PETSc's reason for stopping. Collective."""
        cg = self.cg
        reason = cg.solve(
            b, x, tolerance.rtol, tolerance.floor, tolerance.most_iterations, tolerance.forecasts
        )
        self.iterations = cg.iterations
        self.multigrid.count_iterations(self.iterations)
        tolerance.first_norm = cg.first_norm
        return reason

    def precondition(self, b: np.ndarray, x: np.ndarray) -> None:
        """x ≈ A⁻¹ b by one cycle. Collective."""
        cycle(self.level, b, x)


@dataclass(frozen=True)
class _BorderEntries:
    """Entries in this rank's rows. Rows and columns are numbered from 0 by their owners."""

    rows: np.ndarray
    columns: np.ndarray
    column_ranks: np.ndarray  # the owner of each column
    sources: np.ndarray  # the place of each value in `MatrixEntries.values`


def _border_entries(entries: MatrixEntries, first_rows: np.ndarray, rank: int) -> _BorderEntries:
    """This rank's entries on its edges to ghost vertices, and those that it receives."""
    mesh = entries.mesh
    edges = ghost_edges(mesh)
    ends = mesh.global_numbers[mesh.edges.vertices[edges]]
    received = entries.first_received + np.arange(len(entries.remote))
    global_pairs = np.concatenate([ends, ends[:, ::-1], entries.remote])
    sources = np.concatenate([edges, edges, received])

    owners = np.searchsorted(first_rows, global_pairs, side="right") - 1
    pairs = global_pairs - first_rows[owners]
    own_row = owners[:, 0] == rank
    return _BorderEntries(
        rows=pairs[own_row, 0],
        columns=pairs[own_row, 1],
        column_ranks=owners[own_row, 1],
        sources=sources[own_row],
    )
