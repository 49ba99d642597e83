"""The default linear solver in 1D: Gaussian elimination along the line."""

import numpy as np
from petsc4py import PETSc

from ..fem.line import LineSystem
from ..fem.matrix import MatrixEntries
from ..fem.space import Space
from ..kernels import line
from .defaults import ITERATION_OPTIONS
from .stopping import LinearTolerance
from .vector_arrays import VectorArrays

SOLVED: int = PETSc.KSP.ConvergedReason.CONVERGED_ITS


class LineMatrix:
    """The matrix of a step in 1D: the context of a Mat of type `python`. All calls are collective.

    It keeps the mass apart from the stiffness. In one diagonal entry, the stiffness of a small cell
    on a plateau would leave no digit of the mass.
    """

    iterations = 1  # of each solve

    def __init__(self, space: Space, entries: MatrixEntries) -> None:
        mesh = space.mesh
        self._space = space
        self._entries = entries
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
        return SOLVED

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, image: PETSc.Vec) -> None:
        """PETSc's MatMult, for its monitors."""
        function = np.empty(len(self._system.vertices))
        self._space.read(x, function)
        self._space.assemble(multiply(self._space, self._entries, function), image)


def multiply(space: Space, entries: MatrixEntries, function: np.ndarray) -> np.ndarray:
    """This rank's share of the matrix times a function, whose Dirichlet values are set to zero."""
    first, second = space.mesh.edges.vertices.T
    space.dirichlet.impose(function)
    flows = entries.values[: len(first)] * (function[second] - function[first])
    moments = entries.mass * space.lumped * function
    moments += np.bincount(first, flows, len(function)) - np.bincount(second, flows, len(function))
    return space.dirichlet.clear_rows(moments)


class DirectSolve:
    """The context of a PC of type `python`, which is the exact inverse of a `LineMatrix`."""

    def __init__(self, arrays: VectorArrays) -> None:
        self._arrays = arrays
        self._matrix: LineMatrix | None = None

    def attach(self, matrix: LineMatrix | None) -> None:
        """Solve with this matrix from here on. None lets go of the last one."""
        self._matrix = matrix

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Accept the limits of an iteration. A direct solve meets them, so PETSc reads none."""
        database = PETSc.Options()
        for name in ITERATION_OPTIONS:
            database.getString(name, "")

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's PCApply. Collective."""
        assert self._matrix is not None
        self._matrix.solve(self._arrays.to_read(b), self._arrays.to_write(x))

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """PETSc's PCView."""
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII("tridiagonal elimination\n")
