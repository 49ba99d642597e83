"""The nonlinear system of one step.

(X - X^(n-1) - N, phi) + tau (∇X / |∇X|_eps, ∇phi) + tau lambda (X - g_h, phi) = 0
"""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .. import petsc
from ..database import default_options
from ..errors import InputError
from ..events import event
from ..fem.space import Space
from ..fem.transfer import OldSolution
from ..parallel import Comm, largest, total
from .defaults import MULTIGRID_SLACK, is_stiff, solver_defaults
from .multigrid import Multigrid

FIXED_POINT_TOLERANCE = 1e-4  # on the update, in the maximum norm
ROUNDING = 1e-11  # relative to the solution
_NEWTON_TYPES = "newtonls", "ksponly"
_ITERATIONS = {"si": 1, "fix3": 3}
_Reason = PETSc.SNES.ConvergedReason


class NewtonTolerances(NamedTuple):
    """Newton's method stops when it meets both."""

    update: float = 0.2  # as a share of the step's local error in time
    flux: float = 0.1  # on the linearised flux, in the root mean square; the flux is at most 1


class Solved(NamedTuple):
    """The outcome of one solve."""

    x: np.ndarray
    flux: Any  # of x, as the kernels hold it
    dual: np.ndarray  # Newton's w, or for the other schemes the flux itself
    nonlinear_its: int
    linear_its: int
    eta_lin: float  # this rank's share
    failure: str | None


class StepSolver:
    """One SNES for a whole run. The fixed-point schemes are Newton's method with w = 0."""

    def __init__(
        self, comm: Comm, scheme: str, lam: float, t_end: float, tolerances: NewtonTolerances
    ) -> None:
        self.comm, self.scheme, self.lam, self._tolerances = comm, scheme, lam, tolerances
        self._rate = max(lam, 1 / t_end)  # at which the solution is expected to change
        self._space: Space | None = None
        self._at: tuple[np.ndarray, Any] | None = None  # the last function seen, and its flux
        self._linearised: Any = None  # the flux at the last Jacobian
        given = petsc.option_names()
        self._chooses_pc = not any(name.startswith(("pc_", "sub_")) for name in given)
        self._chooses_test = not {"ksp_rtol", "ksp_type", "ksp_norm_type"} & set(given)
        self._stiff = False
        with ExitStack() as stack:
            stack.enter_context(default_options(solver_defaults(scheme, comm.size, given)))
            self.snes = PETSc.SNES().create(comm)
            stack.callback(self.snes.destroy)
            if scheme in _ITERATIONS or not {"snes_rtol", "snes_atol", "snes_stol"} & set(given):
                self.snes.setConvergenceTest(self._test)
            self.snes.setFromOptions()
            if (kind := self.snes.getType()) not in _NEWTON_TYPES:
                raise InputError(
                    f"-snes_type {kind} does not linearise the flux, which the schemes and "
                    f"eta_lin rest on. Use {' or '.join(_NEWTON_TYPES)}"
                )
            self._cleanup = stack.pop_all()

    def destroy(self) -> None:
        self._cleanup.close()

    @event("Solve")
    def solve(
        self,
        old: OldSolution,
        noise: np.ndarray,
        g: np.ndarray,
        tau: float,
        eps: float,
        rate: np.ndarray,
        dual: np.ndarray,
    ) -> Solved:
        """Take a step. `rate` (the last drift a unit of time) and `dual` start Newton's method."""
        space, newton = old.space, self.scheme == "newton"
        self._tau, self._eps, self._mass = tau, eps, 1 + tau * self.lam
        self._load = space.moments(old.nodal + noise + tau * self.lam * g) + old.remainder_moments
        self._frozen = old.weights(self._eps)[0] if self.scheme == "si" else None
        self._dual = dual if newton else np.zeros_like(dual)
        self._at, self._linearised = None, None
        self._undriven = old.projection + noise
        self._guess = self._undriven + tau / self._mass * rate if newton else old.projection
        space.store(self._guess, space.unknowns)
        # Judged by the old solution: the noise in the guess hides the plateaus, which soon return.
        self._attach(space, self._chooses_pc and is_stiff(space, old.nodal, eps, tau / self._mass))

        self.snes.solve(None, space.unknowns)

        x, flux = self._evaluate(space, space.unknowns)
        if self._frozen is None:
            eta_lin = self._flux_error(space, flux)
        else:
            flux = space.kernels.Flux(space.geometry, x, self._eps)
            eta_lin = old.frozen_flux_error(x, self._eps)
        self._update_dual(space, flux)
        dual = self._dual if newton else flux.slopes * flux.weights[:, None]
        iterations = self.snes.getIterationNumber(), self.snes.getLinearSolveIterations()
        return Solved(x, flux, dual, *iterations, eta_lin, self._failure())

    def _attach(self, space: Space, stiff: bool) -> None:
        """Set the solver up for a new mesh, or for the other preconditioner."""
        if space is self._space and stiff == self._stiff:
            return
        if space is not self._space:
            space.dm.viewFromOptions("-dm_view")
        self._space, self._stiff, ksp = space, stiff, self.snes.getKSP()
        self.snes.reset()
        # A reset leaves multigrid its old levels, and makes the KSP forget its viewers.
        ksp.getPC().setType("none")
        ksp.setFromOptions()
        if stiff:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(Multigrid(space))
            if self._chooses_test:  # any other norm costs one more cycle
                ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
                ksp.setTolerances(rtol=MULTIGRID_SLACK * ksp.getTolerances()[0])
        self.snes.setDM(space.dm)
        self.snes.setFunction(self._residual, space.right_side, (space,))
        self.snes.setJacobian(self._jacobian, space.matrix.mat, space.matrix.mat, (space,))

    def _evaluate(self, space: Space, vec: PETSc.Vec) -> tuple[np.ndarray, Any]:
        x = space.function(vec)
        if self._at is None or not np.array_equal(x, self._at[0]):
            self._at = x, space.kernels.Flux(space.geometry, x, self._eps, self._frozen)
        return self._at

    @event("Residual")
    def _residual(self, snes: PETSc.SNES, at: PETSc.Vec, result: PETSc.Vec, space: Space) -> None:
        x, flux = self._evaluate(space, at)
        space.assemble(space.kernels.residual(flux, x, self._mass, self._tau, self._load), result)

    @event("Jacobian")
    def _jacobian(
        self, snes: PETSc.SNES, at: PETSc.Vec, operator: PETSc.Mat, _: PETSc.Mat, space: Space
    ) -> None:
        flux, matrix = self._evaluate(space, at)[1], space.matrix
        self._update_dual(space, flux)
        self._linearised, edges = flux, space.leaves.edges.of_cell
        space.kernels.jacobian(flux, self._mass, self._tau, self._dual, edges, matrix.edge_values)
        if operator != matrix.assemble(self._mass):  # as under -snes_mf_operator
            operator.assemble()

    def _update_dual(self, space: Space, flux: Any) -> None:
        if self.scheme == "newton" and self._linearised is not None:
            self._dual = space.kernels.updated_dual(self._linearised, flux, self._dual)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if norms[2] == 0:
            return _Reason.CONVERGED_FNORM_ABS
        if self.scheme in _ITERATIONS:
            return _Reason.CONVERGED_ITS if iteration == _ITERATIONS[self.scheme] else 0
        space = self._space
        assert space is not None
        x, flux = self._evaluate(space, space.unknowns)
        small = iteration > 0 and self._is_small(x - self._iterate, x, space.lumped)
        if small and self.scheme == "newton":
            error, volume = total(self.comm, self._flux_error(space, flux), space.lumped.sum())
            small = error <= self._tolerances.flux**2 * volume
        self._iterate: np.ndarray = x
        return _Reason.CONVERGED_SNORM_RELATIVE if small else 0

    def _is_small(self, update: np.ndarray, x: np.ndarray, lumped: np.ndarray) -> bool:
        if self.scheme == "fix":
            return largest(self.comm, np.abs(update).max(initial=0)) < FIXED_POINT_TOLERANCE
        parts = update, x - self._guess, x - self._undriven, x
        squares = total(self.comm, *(np.einsum("i,i,i", lumped, f, f) for f in parts))
        update_size, surprise, drift, size = np.sqrt(squares)
        # Backward Euler's local error is about half the distance from the extrapolated guess.
        # The guess follows a plain relaxation exactly, where the error is a share of the drift.
        local_error = max(surprise, min(1, self._tau * self._rate) * drift) / 2
        return update_size <= self._tolerances.update * local_error + ROUNDING * size

    def _flux_error(self, space: Space, flux: Any) -> float:
        if self._linearised is None:
            return 0.0
        return space.kernels.linearisation_error(self._linearised, flux, self._dual)

    def _failure(self) -> str | None:
        if (reason := self.snes.getConvergedReason()) > 0:
            return None
        name = petsc.reason_name(_Reason, reason)
        if reason == _Reason.DIVERGED_LINEAR_SOLVE:
            linear = self.snes.getKSP().getConvergedReason()
            name += f", KSP {petsc.reason_name(PETSc.KSP.ConvergedReason, linear)}"
        return f"SNES {name} after {self.snes.getIterationNumber()} iterations"
