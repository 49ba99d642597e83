"""One step's nonlinear solve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..core.options.database import given_names
from ..core.parallel import Comm
from ..fem.matrix import AssembledMatrix
from ..fem.space import Space
from ..mesh.local import LocalMesh
from .batch import BATCH_SIZE, BatchSolver
from .defaults import (
    LinearRoute,
    alters_updates,
    asks_to_iterate,
    has_solver_options,
    linear_route,
    one_residual_an_iteration,
    sets_linear_tolerance,
    solver_defaults,
)
from .direct import LineMatrix
from .equation import NonlinearSystem, StepEquation, StepSolution
from .factored import FactoredMatrix, factor_layout, is_small
from .multigrid import MultigridState
from .outcome import StepFailure
from .plain import PlainIteration
from .snes import Matrix, SnesIteration
from .stopping import SolverTolerances, StoppingTest
from .unassembled import UnassembledMatrix

__all__ = ["MeshSolver", "StepFailure", "StepSolution", "StepSolver"]


@dataclass(frozen=True, kw_only=True)
class MeshSolver:
    """The parts of the solver that belong to one mesh."""

    system: NonlinearSystem
    matrix: Matrix
    test: StoppingTest
    iteration: SnesIteration | PlainIteration

    def step(self, tau: float) -> tuple[int, int]:
        """Solve with the system's bound arrays, or raise `StepFailure`. Collective.

        Return the nonlinear and the linear iterations.
        """
        self.system.begin(tau)
        self.test.begin(tau)
        return self.iteration.converge()


class StepSolver:
    """One solver for all steps and meshes. All calls are collective. Destroy it after use."""

    def __init__(
        self,
        comm: Comm,
        *,
        dim: int,
        scheme: str,
        t_end: float,
        tolerances: SolverTolerances,
        mesh_stays: bool = False,
        may_skip_snes: bool = False,
    ) -> None:
        """If the `mesh_stays`, it may pay to find an order for a direct solver.

        If it `may_skip_snes`, a single rank does so unless the options ask for anything.
        """
        self._scheme = scheme
        self._t_end = t_end
        self._tolerances = tolerances
        self._given = given = given_names()
        self._defaults = solver_defaults(given, scheme=scheme, ranks=comm.size, dim=dim)
        self._may_factor = mesh_stays and comm.size == 1 and not asks_to_iterate(given)
        self._on_mesh: MeshSolver | None = None
        self._snes: SnesIteration | None = None
        if not may_skip_snes or comm.size > 1 or has_solver_options(given):
            self._snes = SnesIteration(comm, scheme=scheme, given=given, defaults=self._defaults)

    def destroy(self) -> None:
        self._on_mesh = None
        if self._snes is not None:
            self._snes.destroy()

    def watch(self, on_iteration: Callable[[int], object]) -> None:
        """Have SNES tell the number of each iteration."""
        assert self._snes is not None
        self._snes.snes.setMonitor(lambda snes, iteration, norm: on_iteration(iteration))

    @event("Solve")
    def solve(
        self, equation: StepEquation, *, drift_rate: np.ndarray, dual: np.ndarray
    ) -> StepSolution:
        """Take a step, or raise `StepFailure`. The keywords are what the last step has left."""
        solver = self.on(equation.old.space)
        solver.system.bind(equation, drift_rate=drift_rate, dual=dual)
        nonlinear_its, linear_its = solver.step(equation.tau)
        return solver.system.solution(nonlinear_its=nonlinear_its, linear_its=linear_its)

    def on(self, space: Space) -> MeshSolver:
        """Set the solver up for this mesh, unless it is."""
        if self._on_mesh is None or self._on_mesh.system.space is not space:
            self.detach()
            self._on_mesh = self._set_up(space)
        return self._on_mesh

    def may_batch(self, mesh: LocalMesh) -> bool:
        """Whether `for_batches` may have a solver for this mesh."""
        return self._snes is None and self._may_factor and is_small(mesh, paths=BATCH_SIZE)

    def for_batches(self, space: Space) -> BatchSolver | None:
        """A solver for several of Newton's paths at once, if the mesh is small enough."""
        if not self.may_batch(space.mesh):
            return None
        layout = factor_layout(space.mesh, paths=BATCH_SIZE)
        if layout is None:
            return None
        return BatchSolver(
            space,
            layout,
            tolerances=self._tolerances,
            t_end=self._t_end,
            most_iterations=self._defaults["snes_max_it"],
        )

    def detach(self) -> None:
        """Let go of the mesh."""
        self._on_mesh = None
        if self._snes is not None:
            self._snes.detach()

    def forget_steps(self) -> None:
        """Before another path: solve as if the mesh were new."""
        if self._on_mesh is not None and isinstance(self._on_mesh.matrix, AssembledMatrix):
            self.detach()  # PETSc's preconditioners may keep parts of earlier matrices
        elif self._on_mesh is not None:
            self.restore(self._on_mesh.system.space, MultigridState.unused())

    def saved_state(self) -> MultigridState | None:
        """What the solves on the present mesh depend on, beside their arguments."""
        if self._on_mesh is not None and isinstance(self._on_mesh.matrix, UnassembledMatrix):
            return self._on_mesh.matrix.multigrid.saved_state()
        return None

    def restore(self, space: Space, state: MultigridState | None) -> None:
        """Take up a state that was saved on the same mesh and the same ranks."""
        matrix = self.on(space).matrix
        if state is not None and isinstance(matrix, UnassembledMatrix):
            matrix.multigrid.restore(state)

    def _set_up(self, space: Space) -> MeshSolver:
        given = self._given
        route = linear_route(given)
        is_ours = route is not LinearRoute.PETSC
        is_line = space.mesh.dim == 1 and is_ours
        layout = None
        if self._may_factor and is_ours and not is_line:
            layout = factor_layout(space.mesh, paths=1)
        system = NonlinearSystem(
            space,
            scheme=self._scheme,
            has_diagonal=route is not LinearRoute.COMPILED or (layout is None and not is_line),
            evaluates_often=not one_residual_an_iteration(given),
        )
        test = StoppingTest(
            system,
            self._tolerances,
            t_end=self._t_end,
            ksp_rtol=self._defaults["ksp_rtol"],
            steers_linear_solves=not sets_linear_tolerance(given),
            trusts_updates=not alters_updates(given),
        )
        matrix: Matrix
        if not is_ours:
            matrix = AssembledMatrix(system.entries)
        elif is_line:
            matrix = LineMatrix(space, system.entries)
        elif layout is not None:
            matrix = FactoredMatrix(space, system.entries, layout)
        else:
            matrix = UnassembledMatrix(space, system.entries)

        if self._snes is not None:
            self._snes.attach(system, matrix, test)
            return MeshSolver(system=system, matrix=matrix, test=test, iteration=self._snes)
        assert not isinstance(matrix, AssembledMatrix)
        plain = PlainIteration(system, matrix, test, most_iterations=self._defaults["snes_max_it"])
        return MeshSolver(system=system, matrix=matrix, test=test, iteration=plain)
