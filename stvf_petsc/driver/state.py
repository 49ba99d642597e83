"""What one step hands to the next, and the view of it that monitors get."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..core.parallel import Comm, total
from ..estimate.bound import ErrorBound
from ..estimate.noise import ModeNorms
from ..estimate.theorem import TheoremSums
from ..fem.fields import Field, FieldArguments, FieldLike
from ..fem.fit import LinearFit
from ..fem.integrals import as_integrand, integral
from ..fem.solution import Solution, on_refinement_of
from ..fem.space import Space
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..solver.multigrid import MultigridState
from .marks import MarkSheet
from .mesh_fields import MeshFields


@dataclass(frozen=True, kw_only=True)
class PathState:
    """A path after a step: all that the later steps depend on. A checkpoint stores it."""

    step: int
    t: float
    w: np.ndarray  # the Brownian path at t
    row: dict[str, float]  # this step's line of the history
    fields: MeshFields
    g: np.ndarray  # the discrete datum, with its noise
    cell_values: dict[str, np.ndarray]  # the cells' shares of the indicators

    dt_next: float
    rejected_ends: tuple[float, ...]  # later times at which a rejected step has looked at W

    noise_error_integral: SquaredNorms  # ∫ ‖σ - σ_h‖² dt up to t
    theorem_sums: TheoremSums
    bound: ErrorBound | None
    sampled_fields: frozenset[str] = frozenset()  # the names of those that the bound has sampled

    # What the parts of the stepper remember. With it, a resumed path is the same to the last bit.
    mesh_limit_reached: bool = False
    constant_mode_norms: ModeNorms | None = None
    multigrid: MultigridState | None = None


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """A path after a step, as a monitor sees it. Step 0 is the initial value.

    The solver makes these. The arrays are this rank's part of the mesh, and must not be changed.
    A vertex that lies between ranks appears on each of them.

    Attributes
    ----------
    step : int
        The number of steps taken.
    t, t_end : float
        The time reached, and the end time.
    w : numpy.ndarray
        The Brownian path at `t`, with one value for each mode.
    row : dict
        This step's line of the history. It is empty at step 0.
    points, cells : numpy.ndarray
        The current mesh, with the shapes (n, d) and (m, d + 1).
    values : numpy.ndarray
        X at the vertices.
    g, xi : numpy.ndarray
        The discrete datum at the vertices, and the part of it that is noise.
    cell_values : dict
        Each cell's share of `eta_space_1`, of `eta_space_2` and, with the bound, of `gap`.
    solution, transformed : Solution
        X and the paper's Y = X - Σ_h, as functions that all ranks evaluate together.
    dm : petsc4py.PETSc.DMPlex
        The solver's own plex, which has cells, vertices and a P1 field. It is valid until the
        monitor returns. Its local vectors are ordered like `values`. `to_plex` gives one with
        edges, faces and the parts of the boundary.
    space : object
        The solver's P1 space, which builds `dm` when it is first asked for.
    mark_sheet : object
        Where `mark` leaves the marks for the solver.
    comm : mpi4py.MPI.Comm
        The ranks that solve the path.

    Examples
    --------
    >>> def monitor(state):
    ...     print(state.step, f"{state.integral('X'):.3f}")
    >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x", boundary="neumann", t_end=0.02)
    >>> result = stvf.solve(problem, adapt="none", dt=0.01, monitors=[monitor])
    0 0.500
    1 0.500
    2 0.500
    """

    path_state: PathState
    t_end: float
    xi: np.ndarray
    space: Space
    mark_sheet: MarkSheet

    def __repr__(self) -> str:
        return f"State(step={self.step}, t={self.t}, t_end={self.t_end}, row={self.row})"

    @property
    def dm(self) -> PETSc.DMPlex:
        return self.space.plex()

    @property
    def step(self) -> int:
        return self.path_state.step

    @property
    def t(self) -> float:
        return self.path_state.t

    @property
    def w(self) -> np.ndarray:
        return self.path_state.w

    @property
    def row(self) -> dict[str, float]:
        return self.path_state.row

    @property
    def mesh(self) -> LocalMesh:
        return self.path_state.fields.mesh

    @property
    def comm(self) -> Comm:
        return self.mesh.comm

    @property
    def points(self) -> np.ndarray:
        return self.mesh.points

    @property
    def cells(self) -> np.ndarray:
        return self.mesh.cells

    @property
    def values(self) -> np.ndarray:
        return self.path_state.fields.x

    @property
    def g(self) -> np.ndarray:
        return self.path_state.g

    @property
    def cell_values(self) -> dict[str, np.ndarray]:
        return self.path_state.cell_values

    @property
    def solution(self) -> Solution:
        return self._function(self.values)

    @property
    def transformed(self) -> Solution:
        return self._function(self.values - self.path_state.fields.noise_sum)

    def to_plex(self, name: str = "X") -> tuple[PETSc.DMPlex, PETSc.Vec]:
        """Copy X to an interpolated DMPlex, as `Solution.to_plex` does. All ranks call it together.

        Each rank has its own cells and vertices, in the order of `cells` and `points`.

        Parameters
        ----------
        name : str, default "X"
            The name of the vector, which PETSc's viewers write.

        Returns
        -------
        dm : petsc4py.PETSc.DMPlex
            The mesh, with a label for each of its parts. It outlives the monitor, and is yours to
            change and to destroy.
        vec : petsc4py.PETSc.Vec
            A global vector of X at all vertices, those of the Dirichlet boundary too.

        Examples
        --------
        >>> def monitor(state):
        ...     dm, vec = state.to_plex()
        ...     print(dm.getStratumSize("top", 1), f"{vec.max()[1]:.1f}")
        ...     vec.destroy()
        ...     dm.destroy()
        >>> problem = stvf.Problem(stvf.Mesh.square(2), x0=1, boundary="neumann", t_end=0.01)
        >>> result = stvf.solve(problem, adapt="none", dt=0.01, monitors=[monitor])
        2 1.0
        2 1.0
        """
        return self.solution.to_plex(name)

    def mark(self, marks: PETSc.DMLabel | ArrayLike) -> None:
        """Mark cells for the adaptation before the next step. All ranks call it together.

        The marks are PETSc's `DM_ADAPT_*` flags: 1 refines a cell, 2 coarsens it, 0 keeps it, and
        -1 leaves it to the solver. They take the place of the solver's own marks for those cells.
        Conformity and the limits on depth and vertices still hold, and so does the error bound.

        Parameters
        ----------
        marks : petsc4py.PETSc.DMLabel or array_like of shape (m,)
            A label on the cells of `dm` or of `to_plex`, or a flag for each of this rank's
            `cells`. In an array of booleans, True refines and False leaves it to the solver.

        Returns
        -------
        None

        Raises
        ------
        InputError
            If the marks of any rank do not fit its cells, if `adapt` keeps the mesh fixed, or if
            the monitor that got this state has returned.

        Examples
        --------
        >>> def refine_the_left_half(state):
        ...     centres = state.points[state.cells].mean(axis=1)
        ...     state.mark(np.where(centres[:, 0] < 0.5, 1, 0))
        >>> problem = stvf.Problem(stvf.Mesh.interval(4), x0=1, boundary="neumann", t_end=0.02)
        >>> result = stvf.solve(problem, adapt="space", dt=0.01, monitors=[refine_the_left_half])
        >>> result.history["cells"].tolist()
        [6, 10]
        """
        self.mark_sheet.add(marks)

    def integral(self, integrand: FieldLike | Field) -> float:
        """The integral of a field over the domain. All ranks call it together.

        Parameters
        ----------
        integrand : field
            Any kind of field that `Problem` takes. It may also depend on t and X.

        Returns
        -------
        float
            The same on all ranks.

        Raises
        ------
        InputError
            If the field cannot be read, or is not finite.

        Examples
        --------
        >>> states = []
        >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x", boundary="neumann")
        >>> result = stvf.solve(problem, adapt="none", dt=0.05, monitors=[states.append])
        >>> print(f"{states[0].integral('3*X^2'):.6f}")
        1.000000
        """
        return integral(as_integrand(integrand, self.mesh.macro_mesh), self._arguments())

    def distance(self, other: FieldLike | Field) -> float:
        """The L² distance between X and a field. All ranks call it together.

        Parameters
        ----------
        other : field
            Any kind of field that `Problem` takes. It may also depend on t.

        Returns
        -------
        float
            The same on all ranks.

        Raises
        ------
        InputError
            If the field cannot be read, or is not finite.

        Examples
        --------
        >>> states = []
        >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x", boundary="neumann")
        >>> result = stvf.solve(problem, adapt="none", dt=0.05, monitors=[states.append])
        >>> print(f"{states[0].distance('x + 2'):.6f}")
        2.000000
        """
        field = as_integrand(other, self.mesh.macro_mesh)
        fit = LinearFit.of(field, self.mesh, arguments=self._arguments())
        return total(self.comm, fit.squared_distances(self.mesh, self.values).sum())[0] ** 0.5

    def _function(self, values: np.ndarray) -> Solution:
        function = Solution(self.points, self.cells, values, self.comm)
        return on_refinement_of(self.mesh.macro_mesh, function, vertex_keys=self.mesh.keys)

    def _arguments(self) -> FieldArguments:
        return FieldArguments(mesh=self.mesh, x=self.values, t=self.t, w=self.w)
