"""The default linear solver on a small mesh that stays: sparse Gaussian elimination."""

from dataclasses import dataclass

import numpy as np

from ..fem.matrix import MatrixEntries
from ..fem.space import Space
from ..kernels import sweeps
from ..kernels.results import FactorPattern
from ..mesh.local import LocalMesh
from .direct import SOLVED
from .stopping import LinearTolerance

# Both limits are for one path. Four paths share one factorisation, so theirs are four times these.
# Multigrid solves as fast as a factorisation of about so many multiplications for each cell.
_MOST_WORK_PER_CELL = 25
MOST_ROWS = 1250  # the search for an order takes time and memory in proportion to their square


@dataclass(frozen=True, kw_only=True)
class FactorLayout:
    """Where the matrix and its factor L have entries. Rows are in the order of elimination."""

    vertices: np.ndarray  # of the rows

    # L, column after column.
    column_starts: np.ndarray
    rows: np.ndarray
    # The same entries row after row: their places in that list, and their columns.
    row_starts: np.ndarray
    row_entries: np.ndarray
    row_columns: np.ndarray

    # The mesh's edges by their earlier end. A Dirichlet vertex counts as the row after the last.
    edge_starts: np.ndarray
    edges: np.ndarray
    edge_rows: np.ndarray


def is_small(mesh: LocalMesh, *, paths: int) -> bool:
    """Whether the mesh has unknowns, and few enough to try an elimination."""
    return 0 < np.count_nonzero(~mesh.on_dirichlet) <= paths * MOST_ROWS


def factor_layout(mesh: LocalMesh, *, paths: int) -> FactorLayout | None:
    """For a mesh on one rank. None if multigrid would be faster, or nothing is unknown."""
    if not is_small(mesh, paths=paths):
        return None
    free = np.flatnonzero(~mesh.on_dirichlet)
    size = len(free)
    numbers = np.full(len(mesh.points), -1, np.intc)
    numbers[free] = np.arange(size)
    ends = numbers[mesh.edges.vertices]
    is_inner = (ends[:, 0] >= 0) & (ends[:, 1] >= 0)
    most_work = paths * _MOST_WORK_PER_CELL * len(mesh.cells)
    pattern = sweeps.minimum_degree(ends[is_inner], size, most_work)
    if pattern is None:
        return None

    positions = _positions(pattern)
    columns = positions[pattern.order].repeat(np.diff(pattern.column_starts))
    columns, rows = np.divmod(np.sort(columns * size + positions[pattern.rows]), size)
    by_row = np.argsort(rows.astype(np.int16), kind="stable")  # which NumPy sorts by radix
    first, second = np.append(positions, size)[ends].T
    earlier_ends = np.minimum(first, second)
    edges = np.argsort(earlier_ends, kind="stable")

    def starts(rising: np.ndarray) -> np.ndarray:
        return np.searchsorted(rising, np.arange(size + 1)).astype(np.intc)

    return FactorLayout(
        vertices=free[np.argsort(positions)].astype(np.intc),
        column_starts=starts(columns),
        rows=rows.astype(np.intc),
        row_starts=starts(rows[by_row]),
        row_entries=by_row.astype(np.intc),
        row_columns=columns[by_row].astype(np.intc),
        edge_starts=starts(earlier_ends[edges]),
        edges=edges.astype(np.intc),
        edge_rows=np.maximum(first, second)[edges].astype(np.intc),
    )


def _positions(pattern: FactorPattern) -> np.ndarray:
    """Each row's place in an order with the same fill, in which related columns lie together.

    That is a postorder of the tree in which a column's parent is the first of its rows.
    """
    size = len(pattern.order)
    steps = np.argsort(pattern.order).astype(np.intc)
    first_rows = np.minimum.reduceat(
        np.append(steps[pattern.rows], size), pattern.column_starts[:-1]
    )
    parents = np.where(np.diff(pattern.column_starts) > 0, first_rows, size)
    return sweeps.postorder(parents.astype(np.intc))[steps]


class FactoredMatrix:
    """The matrix of a step on one rank, factored."""

    iterations = 1  # of each solve

    def __init__(self, space: Space, entries: MatrixEntries, layout: FactorLayout) -> None:
        self._layout = layout
        self._entries = entries
        self._row_sums = space.lumped[layout.vertices]
        self._factors = sweeps.Factorisation(
            layout,
            lumped=self._row_sums,
            entries=entries.values,
            paths=entries.paths,
        )

    @property
    def description(self) -> str:
        layout = self._layout
        return f"sparse elimination; rows: {len(layout.vertices)}, entries of L: {len(layout.rows)}"

    def refresh(self) -> None:
        """Take the entries' new values, and factor the matrix."""
        if (uneven := self._entries.uneven_mass) is not None:
            self._row_sums[:] = uneven.row_sums[self._layout.vertices]
        self._factors.factor(self._entries.mass)

    def solve(self, b: np.ndarray, x: np.ndarray, tolerance: LinearTolerance | None = None) -> int:
        """x = A⁻¹ b, which meets any tolerance."""
        self._factors.solve(b, x)
        return SOLVED

    precondition = solve
