"""The default linear solver in 1D: Gaussian elimination along the line."""

import numpy as np
from petsc4py import PETSc

from ..fem.line import LineSystem
from ..fem.matrix import MatrixEntries
from ..fem.space import Space
from ..kernels import line
from .stopping import LinearTolerance

_ITERATION_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")
_SOLVED: int = PETSc.KSP.ConvergedReason.CONVERGED_ITS


class LineMatrix:
    """The matrix of a step in 1D: the context of a Mat of type `python`. All calls are collective.

    It keeps the mass apart from the stiffness. In one diagonal entry, the stiffness of a small cell
    on a plateau would leave no digit of the mass.
    """

    def __init__(self, space: Space, entries: MatrixEntries) -> None:
        mesh = space.mesh
        self._space = space
        self._entries = entries
        self.iterations = 1  # of each solve
        self._system = system = LineSystem(mesh, fixed=mesh.on_dirichlet)
        # A link without a cell gets the edge -1.
        link_edges = system.on_links(mesh.edges.of_cell[:, 0] + 1) - 1
        # The entry of a cell's edge in the mass matrix.
        edge_masses = mesh.geometry.volumes * (1 / 6 if space.has_consistent_mass else 0)
        slots = system.at_vertices(np.arange(len(mesh.points), dtype=np.intc))
        self._map = line.SlotMap(
            system.elimination,
            entries=entries.values,
            link_edges=link_edges.astype(np.intc),
            link_masses=system.on_links(edge_masses),
            lumped=space.lumped[system.vertices],
            row_slots=slots[mesh.owned],
        )

    def refresh(self) -> None:
        """Take the entries' new values, and factor the matrix."""
        self._map.load_matrix(self._entries.mass)
        self._system.factor()

    def solve(self, b: np.ndarray, x: np.ndarray, tolerance: LinearTolerance | None = None) -> int:
        """x = A⁻¹ b, with zero at the Dirichlet vertices. That meets any tolerance."""
        self._map.load_values(b)
        self._system.solve()
        self._map.read_values(x)
        return _SOLVED

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, image: PETSc.Vec) -> None:
        """PETSc's MatMult, for its monitors."""
        space = self._space
        system = self._system
        function = np.empty(len(system.vertices))
        space.read(x, function)
        values = space.dirichlet.impose(function)[system.vertices]
        flows = system.links * np.diff(values, append=0)
        moments = system.row_sums * values - np.diff(flows, prepend=0)
        space.assemble(space.dirichlet.clear_rows(system.at_vertices(moments)), image)


class DirectSolve:
    """The context of a PC of type `python`, which is the exact inverse of a `LineMatrix`."""

    def __init__(self) -> None:
        self._matrix: LineMatrix | None = None

    def attach(self, matrix: LineMatrix | None) -> None:
        """Solve with this matrix from here on. None lets go of the last one."""
        self._matrix = matrix

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Accept the limits of an iteration. A direct solve meets them, so PETSc reads none."""
        database = PETSc.Options()
        for name in _ITERATION_OPTIONS:
            database.getString(name, "")

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's PCApply. Collective."""
        assert self._matrix is not None
        self._matrix.solve(b.array_r, x.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """PETSc's PCView."""
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII("tridiagonal elimination\n")
