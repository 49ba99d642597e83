"""The default linear solver in 1D: Gaussian elimination along the line."""

import numpy as np
from petsc4py import PETSc

from ..fem.line import LineSystem
from ..fem.matrix import MatrixEntries
from ..fem.space import Space
from ..kernels import line
from .stopping import LinearTolerance

SOLVED: int = PETSc.KSP.ConvergedReason.CONVERGED_ITS


class LineMatrix:
    """The matrix of a step in 1D. All calls are collective.

    It keeps the mass apart from the stiffness. In one diagonal entry, the stiffness of a small cell
    on a plateau would leave no digit of the mass.
    """

    iterations = 1  # of each solve
    description = "tridiagonal elimination"

    def __init__(self, space: Space, entries: MatrixEntries) -> None:
        mesh = space.mesh
        self._entries = entries
        self._system = system = LineSystem(mesh, fixed=mesh.on_dirichlet)
        # A link without a cell gets the edge -1.
        link_edges = system.on_links(mesh.edges.of_cell[:, 0] + 1) - 1
        # The entry of a cell's edge in the mass matrix.
        edge_masses = mesh.geometry.volumes * (1 / 6 if space.has_consistent_mass else 0)
        slots = system.at_vertices(np.arange(len(mesh.points), dtype=np.intc))
        self._edge_masses = edge_masses
        self._link_masses = system.on_links(edge_masses)
        self._row_sums = space.lumped[system.vertices]
        self._map = line.SlotMap(
            system.elimination,
            entries=entries.values,
            link_edges=link_edges.astype(np.intc),
            link_masses=self._link_masses,
            lumped=self._row_sums,
            row_slots=slots[mesh.owned],
        )

    def refresh(self) -> None:
        """Take the entries' new values, and factor the matrix."""
        if (uneven := self._entries.uneven_mass) is not None:
            self._link_masses[:] = self._system.on_links(uneven.cell_factors * self._edge_masses)
            self._row_sums[:] = uneven.own_row_sums[self._system.vertices]
        self._map.load_matrix(self._entries.mass)
        self._system.factor()

    def solve(self, b: np.ndarray, x: np.ndarray, tolerance: LinearTolerance | None = None) -> int:
        """x = A⁻¹ b, with zero at the Dirichlet vertices. That meets any tolerance."""
        self._map.load_values(b)
        self._system.solve()
        self._map.read_values(x)
        return SOLVED

    precondition = solve
