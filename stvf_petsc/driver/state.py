"""What one step hands to the next, and the view of it that monitors get."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..core.parallel import Comm, total
from ..estimate.bound import ErrorBound
from ..estimate.noise import ModeNorms
from ..estimate.theorem import TheoremSums
from ..fem.fields import Field, FieldArguments, FieldLike
from ..fem.fit import LinearFit
from ..fem.integrals import as_integrand, integral
from ..fem.solution import Solution
from ..fem.space import Space
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..mesh.sbr import Backoff
from ..solver.multigrid import MultigridState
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
    adaptor_backoff: Backoff | None = None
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
        The current mesh. It is valid until the monitor returns. Its local vectors are ordered like
        `values`.
    space : object
        The solver's P1 space, which builds `dm` when it is first asked for.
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
        return Solution(self.points, self.cells, self.values, self.comm)

    @property
    def transformed(self) -> Solution:
        noise_sum = self.path_state.fields.noise_sum
        return Solution(self.points, self.cells, self.values - noise_sum, self.comm)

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

    def _arguments(self) -> FieldArguments:
        return FieldArguments(mesh=self.mesh, x=self.values, t=self.t, w=self.w)
