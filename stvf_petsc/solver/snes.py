"""The iterations of a step through PETSc's SNES."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..core import petsc
from ..core.errors import InputError
from ..core.events import event
from ..core.options.database import ABSENT, default_options, give_prefix, temporary_options
from ..core.parallel import Comm, anywhere, warn
from ..fem.matrix import AssembledMatrix
from . import ksp_options
from .defaults import (
    LinearRoute,
    defaults_with_our_pc,
    has_solver_options,
    linear_route,
    one_residual_an_iteration,
)
from .equation import NonlinearSystem
from .linear import ForecastTest, OwnMatrix, OwnPreconditioner, OwnSolve
from .outcome import Reason, failure
from .stopping import FIXED_ITERATIONS, StoppingTest
from .unassembled import UnassembledMatrix
from .vector_arrays import VectorArrays

Matrix = AssembledMatrix | OwnMatrix

_SNES_TYPES = ("newtonls", "ksponly")
_SNES_TOLERANCES = {"snes_rtol", "snes_atol", "snes_stol"}
_IGNORED_OPTIONS = {
    "snes_fd": "For differences, use -snes_mf_operator",
    "snes_fd_color": "For differences, use -snes_mf_operator",
    "snes_lag_jacobian": "Newton's method diverges with an old one. Try -snes_lag_preconditioner",
}
# With one of these, CG is to stop by PETSc's own test.
_OWN_KSP_TEST = {"ksp_type", "ksp_norm_type", "ksp_convergence_test", "ksp_divtol", "ksp_min_it"}


class SnesIteration:
    """One SNES for all steps and meshes. All calls are collective. Destroy it after use."""

    def __init__(
        self, comm: Comm, *, scheme: str, given: Collection[str], defaults: Mapping[str, Any]
    ) -> None:
        """`given` has the names of the user's options."""
        self._comm = petsc.plain(comm)
        self._given = given
        self._defaults = defaults
        self._route = linear_route(given)
        self._has_options = has_solver_options(given)
        self._evaluates_often = not one_residual_an_iteration(given)
        self._counts_residuals = "snes_max_funcs" in given
        self._is_whole = comm.size == 1
        self._arrays = VectorArrays(keeps=not self._has_options)
        self._own_solve = OwnSolve(self._arrays)
        self._own_pc = OwnPreconditioner(self._arrays)
        self._of_mesh = ExitStack()  # lets go of what belongs to the present mesh
        self._is_evaluated = False  # whether a residual has followed the last Jacobian

        with default_options(defaults), ExitStack() as stack:
            self.snes = PETSc.SNES().create(self._comm)
            stack.callback(self.snes.destroy)
            stack.callback(self.detach)
            give_prefix(self.snes)
            self._ksp = self.snes.getKSP()
            stack.callback(self._ksp.destroy)
            if scheme in FIXED_ITERATIONS or _SNES_TOLERANCES.isdisjoint(given):
                self.snes.setConvergenceTest(self._test_convergence)
            if self._route is LinearRoute.COMPILED:
                self._ksp.setType("python")
                self._ksp.setPythonContext(self._own_solve)
            elif self._route is LinearRoute.OUR_PC:
                self._ksp.getPC().setType("python")
                self._ksp.getPC().setPythonContext(self._own_pc)
            ignored = [name for name in _IGNORED_OPTIONS if name in given]
            with temporary_options(dict.fromkeys(ignored, ABSENT)):
                self.snes.setFromOptions()
            _check_choices(self.snes, given)
            for name in ignored:
                warn(comm, f"-{name} has no effect on the Jacobian. {_IGNORED_OPTIONS[name]}")
            self._cleanup = stack.pop_all()
        self._ksp_limits = self._ksp.getTolerances()

    def destroy(self) -> None:
        self._cleanup.close()

    def attach(self, system: NonlinearSystem, matrix: Matrix, test: StoppingTest) -> None:
        """Set the solver up for a mesh."""
        space = system.space
        stack = self._of_mesh
        self._system = system
        self._test = test
        # SNES refreshes this one. If our PC has another, it refreshes that when it is set up.
        self._operator = matrix
        if self._route is LinearRoute.OUR_PC:
            self._operator = AssembledMatrix(system.entries)
        stack.callback(self._forget_mesh)
        self._unknowns = space.new_vector(on_plex=self._has_options)
        stack.callback(self._unknowns.destroy)
        residual = self._unknowns.duplicate()
        stack.callback(residual.destroy)

        if isinstance(self._operator, AssembledMatrix):
            mat = self._operator.mat
        else:  # our KSP needs no more than its size
            mat = PETSc.Mat().createPython((space.sizes, space.sizes), matrix, comm=self._comm)
            mat.setUp()
        give_prefix(mat)
        stack.callback(mat.destroy)
        stack.callback(self.snes.reset)
        stack.callback(self._arrays.forget)
        self._attach_linear_solver(matrix, test)

        # Without options, nothing in PETSc looks at the mesh, or at the events.
        take_residual = self._residual
        take_jacobian = self._jacobian
        if self._has_options:
            take_residual = event("Residual")(take_residual)
            take_jacobian = event("Jacobian")(take_jacobian)
            give_prefix(space.plex())
            space.plex().viewFromOptions("-dm_view")
            self.snes.setDM(space.plex())
        self.snes.setFunction(take_residual, residual)
        self.snes.setJacobian(take_jacobian, mat, mat)

    def detach(self) -> None:
        """Let go of the mesh."""
        self._of_mesh.close()

    def converge(self) -> tuple[int, int]:
        """Iterate from the system's iterate. Return the nonlinear and the linear iterations."""
        snes = self.snes
        x = self._system.iterate.x
        own_values = x if self._is_whole else x[self._system.space.mesh.owned]
        self._arrays.to_write(self._unknowns)[:] = own_values
        if self._route is LinearRoute.PETSC:
            # PETSc's own linear solvers read options late, when they are set up. The defaults are
            # in the database for no longer than that, so that monitors never meet them.
            with default_options(self._defaults):
                snes.solve(None, self._unknowns)
        else:
            snes.solve(None, self._unknowns)
        iterations = snes.getIterationNumber()
        if (reason := snes.getConvergedReason()) <= 0:
            linear_reason = self._ksp.getConvergedReason()
            raise failure(reason, linear_reason=linear_reason, iterations=iterations)
        self._move_to(self._unknowns)
        return iterations, snes.getLinearSolveIterations()

    def _attach_linear_solver(self, matrix: Matrix, test: StoppingTest) -> None:
        ksp = self._ksp
        given = self._given
        self._ksp_rtol, atol, _, most_iterations = self._ksp_limits
        test.obey(
            rtol=self._ksp_rtol,
            atol=atol if "ksp_atol" in given else 0,
            most_iterations=most_iterations,
        )
        if isinstance(matrix, AssembledMatrix):
            ksp.getPC().setType("none")  # a reset leaves PETSc's multigrid its old levels
            ksp_options.read_again(ksp, given=given, defaults=self._defaults)
        elif self._route is LinearRoute.COMPILED:
            self._own_solve.matrix = matrix
            self._own_solve.tolerance = test.linear
        else:
            self._own_pc.matrix = matrix
            is_direct = not isinstance(matrix, UnassembledMatrix)
            defaults = {**self._defaults, **defaults_with_our_pc(given, is_direct=is_direct)}
            ksp_options.read_again(ksp, given=given, defaults=defaults)
            if ksp.getType() == "cg" and test.linear.forecasts and _OWN_KSP_TEST.isdisjoint(given):
                ksp.setConvergenceTest(ForecastTest(test.linear))

    def _forget_mesh(self) -> None:
        self._own_solve.matrix = None
        self._own_pc.matrix = None
        del self._system, self._operator, self._test

    def _move_to(self, vec: PETSc.Vec) -> None:
        """Make `vec` the system's iterate. PETSc has nearly always just taken its residual."""
        if self._evaluates_often:
            system = self._system
            x = np.empty_like(system.iterate.x)
            system.space.read(vec, x)
            has_moved = system.space.dirichlet.clear_rows(x - system.iterate.x).any()
            self._is_evaluated &= not anywhere(self._comm, has_moved)
        if not self._is_evaluated:
            self._evaluate(vec)

    def _evaluate(self, vec: PETSc.Vec) -> None:
        iterate = self._system.iterate
        if self._is_whole:
            iterate.x[:] = self._arrays.to_read(vec)
        else:
            self._system.space.read(vec, iterate.x)
        iterate.evaluate()
        self._is_evaluated = True

    def _residual(self, snes: PETSc.SNES, at: PETSc.Vec, result: PETSc.Vec) -> None:
        self._evaluate(at)
        if self._is_whole:
            self._arrays.to_write(result)[:] = self._system.iterate.residual
        else:
            self._system.space.assemble(self._system.iterate.residual, result)

    def _jacobian(
        self, snes: PETSc.SNES, at: PETSc.Vec, operator: PETSc.Mat, preconditioning: PETSc.Mat
    ) -> None:
        self._move_to(at)
        self._system.linearise()
        self._is_evaluated = False
        self._operator.refresh()
        if self._evaluates_often and operator != preconditioning:  # as under -snes_mf_operator
            operator.assemble()

    def _test_convergence(
        self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]
    ) -> int:
        _, _, residual_norm = norms
        self._move_to(self._unknowns)
        reason = self._test.reason(iteration, residual_norm)
        if self._test.linear.rtol != self._ksp_rtol:
            self._ksp_rtol = self._test.linear.rtol
            self._ksp.setTolerances(rtol=self._ksp_rtol)
        if self._counts_residuals and not reason and _has_used_up_residuals(snes):
            return Reason.DIVERGED_FUNCTION_COUNT
        return reason


def _has_used_up_residuals(snes: PETSc.SNES) -> bool:
    return 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations()


def _check_choices(snes: PETSc.SNES, given: Collection[str]) -> None:
    if "snes_mf" in given:
        raise InputError(
            "-snes_mf does not linearise the flux, which the schemes and eta_lin rest on. "
            "Use -snes_mf_operator"
        )
    if snes.getType() not in _SNES_TYPES:
        raise InputError(
            f"-snes_type {snes.getType()} does not linearise the flux, which the schemes and "
            f"eta_lin rest on. Use {' or '.join(_SNES_TYPES)}"
        )
