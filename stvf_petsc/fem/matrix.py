"""A symmetric P1 matrix whose values the kernels write in place."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..core import petsc
from ..kernels import graph, sweeps
from ..mesh.local import LocalMesh


class UnevenMass(NamedTuple):
    """A mass matrix with another factor on each cell."""

    cell_factors: np.ndarray
    own_row_sums: np.ndarray  # this rank's shares
    row_sums: np.ndarray


class MatrixEntries:
    """What this rank's cells add to the matrix, and what its neighbours add to its rows.

    Making one is collective.

    Attributes
    ----------
    values
        This rank's shares, for the caller to write: the entry of each edge, and from
        `first_diagonal` on the diagonal. From `first_received` on follows `received`.
    received
        The neighbours' shares, at the global (row, column) pairs `remote`.
    mass
        The factor of the mass matrix in the latest call of `complete`.
    uneven_mass
        If the caller sets it, it takes the place of the mass matrix.
    """

    def __init__(self, mesh: LocalMesh, *, paths: int = 1) -> None:
        """On one rank, it may hold the entries of several `paths`, side by side."""
        self.mesh = mesh
        self.paths = paths
        self._neighbours = mesh.partition.neighbours

        ghost = _ghost_entries(mesh)
        pairs = mesh.global_numbers[np.stack([ghost.rows, ghost.columns], axis=1)]
        goes_to = [mesh.owner[ghost.rows] == rank for rank in self._neighbours.ranks]
        self._sent_sources = [ghost.sources[chosen] for chosen in goes_to]
        received_pairs = self._neighbours.exchange([pairs[chosen] for chosen in goes_to])
        no_pairs = np.empty((0, 2), pairs.dtype)  # for a rank without neighbours
        self.remote = np.concatenate([no_pairs, *received_pairs])

        self.first_diagonal = len(mesh.edges.vertices)
        self.first_received = self.first_diagonal + len(mesh.points)
        self.values = mesh.kernels.aligned_zeros(paths * (self.first_received + len(self.remote)))
        self.received = self.values[self.first_received :]
        self.mass = 0.0
        self.uneven_mass: UnevenMass | None = None

    def complete(self, mass: float) -> None:
        """Once this rank's shares are written, exchange them. Collective.

        The matrix must be `mass` times the mass matrix, plus a part that is zero on constants.
        """
        self.mass = mass
        if not self._neighbours.ranks:
            return
        outgoing = [self.values[sources] for sources in self._sent_sources]
        np.concatenate(self._neighbours.exchange(outgoing), out=self.received)


class AssembledMatrix:
    """The entries as an AIJ matrix, `mat`. A Dirichlet vertex has the diagonal alone.

    Making one is collective.
    """

    def __init__(self, entries: MatrixEntries) -> None:
        self._entries = entries
        mesh = entries.mesh
        row_count = int(np.count_nonzero(mesh.owned))
        pattern = graph.sparsity_pattern(
            edges=mesh.edges.vertices,
            global_numbers=mesh.global_numbers,
            on_dirichlet=mesh.on_dirichlet,
            first_row=mesh.first_global_number,
            row_count=row_count,
            remote=entries.remote,
        )
        self._sources = pattern.sources
        self._remote_slots = pattern.remote_slots
        self._only_remote = np.flatnonzero(pattern.sources == entries.first_received)

        # PETSc works on these arrays themselves, so `refresh` need only write the values.
        self._values = np.zeros(len(pattern.columns))
        columns = pattern.columns.astype(petsc.INT)
        split = pattern.row_starts[row_count]
        own_starts = pattern.row_starts[: row_count + 1].astype(petsc.INT)
        other_starts = (pattern.row_starts[row_count:] - split).astype(petsc.INT)
        own_block = (own_starts, columns[:split], self._values[:split])
        other_block = (other_starts, columns[split:], self._values[split:])

        sizes = (row_count, mesh.total_vertices)
        self.mat = PETSc.Mat().createAIJWithArrays(
            (sizes, sizes), (own_block, other_block), comm=petsc.plain(mesh.comm)
        )
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def refresh(self) -> None:
        """Take the entries' new values. Collective."""
        sweeps.gather(self._entries.values, self._sources, self._values)
        self._values[self._only_remote] = 0
        np.add.at(self._values, self._remote_slots, self._entries.received)
        self.mat.assemble()


def ghost_edges(mesh: LocalMesh) -> np.ndarray:
    """The edges between free vertices of which another rank owns one or both."""
    if mesh.owned.all():
        return np.empty(0, int)
    ends = mesh.edges.vertices
    is_ghost = (~mesh.owned)[ends]
    edges = np.flatnonzero(is_ghost[:, 0] | is_ghost[:, 1])
    at_dirichlet = mesh.on_dirichlet[ends[edges]].any(axis=1)
    return edges[~at_dirichlet]


class _GhostEntries(NamedTuple):
    """A list of entries that has all those in the rows of ghost vertices."""

    rows: np.ndarray  # as local vertices
    columns: np.ndarray
    sources: np.ndarray  # the place of each value in `MatrixEntries.values`


def _ghost_entries(mesh: LocalMesh) -> _GhostEntries:
    """Each ghost edge in both directions, and the diagonal of each ghost vertex."""
    edges = ghost_edges(mesh)
    low, high = mesh.edges.vertices[edges].T
    ghosts = np.flatnonzero(~mesh.owned)
    return _GhostEntries(
        rows=np.concatenate([low, high, ghosts]),
        columns=np.concatenate([high, low, ghosts]),
        sources=np.concatenate([edges, edges, len(mesh.edges.vertices) + ghosts]),
    )
