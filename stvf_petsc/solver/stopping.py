"""When the iterations of a step have gone far enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

from petsc4py import PETSc

from ..core.parallel import largest, total
from .equation import NonlinearSystem

FIXED_ITERATIONS = {"si": 1, "fix3": 3}

_ROUNDING = 1e-11  # of the solution's norm: no update needs to be smaller
# The error that a Newton update leaves was measured to be at most about this many times the
# update, times the error of the linearised flux.
_ERROR_PER_FLUX_ERROR = 3
# If ε h is lost in the rounding of X, the flux never settles. After this many iterations, an update
# of this share of what may be left ends them all the same.
_PATIENCE = 24
_SETTLED = 0.01
# A dual that is held back makes the first updates too short, so that they understate the error.
# With this tolerance on the flux, the error that is left is about that of a free dual.
_HELD_BACK_FLUX = 0.01
# A test on the residual has none on the flux beside it, so it leaves only this share of the error.
_RESIDUAL_SHARE = 0.1

# After a step's first linear solve, the later ones may stop at this share of what Newton's method
# may leave of the first residual. Going further would not show in the result.
_LINEAR_SHARE = 0.1
# With a tiny ε, the flux on a plateau hangs on errors that the linear solver's norm hardly sees.
# So after this many of Newton's iterations the linear solves no longer stop early, and after the
# second number they get a tighter tolerance. Most steps end before either.
_SLOW_NEWTON = 8
_VERY_SLOW_NEWTON = 16
_CAREFUL_KSP_RTOL = 1e-3
_MOST_LINEAR_ITERATIONS = 10_000  # PETSc's default

_Reason = PETSc.SNES.ConvergedReason
_ITERATING: int = _Reason.CONVERGED_ITERATING
_SMALL_UPDATE: int = _Reason.CONVERGED_SNORM_RELATIVE


@dataclass(frozen=True, kw_only=True)
class SolverTolerances:
    """Smaller values cost iterations. Larger ones let the solver's error show in the result."""

    update: float = 0.15  # the error that may be left, as a share of the step's local error in time
    flux: float = 0.1  # on the root mean square error of the linearised flux, which is at most 1
    contraction: float = 0.1  # the least share of an update that is taken to be left as error
    fixed_point: float = 1e-4  # on the largest update; the paper's, for data of height 1


@dataclass(slots=True, kw_only=True)
class LinearTolerance:
    """When the next linear solve may stop."""

    rtol: float
    floor: float = 0.0  # a residual of this norm is good enough, whatever the first one was
    most_iterations: int = _MOST_LINEAR_ITERATIONS
    forecasts: bool = True  # whether the newest norm may be extrapolated, which saves a cycle
    first_norm: float = 0.0  # of the latest solve, which writes it


class StoppingTest:
    """Ends the iterations of a scheme, and chooses the `linear` tolerance of each."""

    def __init__(
        self,
        system: NonlinearSystem,
        tolerances: SolverTolerances,
        *,
        t_end: float,
        ksp_rtol: float = 0.0,
        steers_linear_solves: bool = False,
        trusts_updates: bool = True,
    ) -> None:
        """It `trusts_updates` if a small one shows that the error is small.

        That fails with a line search or a differenced Jacobian. The residual then has to show it.
        """
        if system.holds_dual_back:
            flux = min(tolerances.flux, _HELD_BACK_FLUX)
            tolerances = replace(tolerances, flux=flux, contraction=1)
        self._system = system
        self._iterate = system.iterate
        self._comm = system.space.comm
        self._is_whole = self._comm.size == 1
        self._tolerances = tolerances
        self._t_end = t_end
        self._ksp_rtol = ksp_rtol
        self._ksp_atol = 0.0
        self._steers_linear_solves = steers_linear_solves
        self._trusts_updates = trusts_updates
        self._drift_share = 1.0
        self.linear = LinearTolerance(rtol=ksp_rtol, forecasts=steers_linear_solves)

    def obey(self, *, rtol: float, atol: float, most_iterations: int) -> None:
        """Take over the limits that a KSP has read from the options."""
        self._ksp_rtol = rtol
        self._ksp_atol = atol
        self.linear.most_iterations = most_iterations

    def begin(self, tau: float) -> None:
        """Before a step of this length."""
        # Backward Euler's local error is about half the distance from the extrapolated solution.
        # That follows a plain relaxation exactly, where the error is this share of half the drift.
        relaxation_rate = max(self._system.coefficients.lam, 1 / self._t_end)
        self._drift_share = min(1, tau * relaxation_rate)
        self.linear.rtol = self._ksp_rtol
        self.linear.floor = self._ksp_atol

    def reason(self, iteration: int, residual_norm: float) -> int:
        """PETSc's reason to stop at the system's iterate, or 0. Collective."""
        if residual_norm == 0:
            return _Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            return _ITERATING
        scheme = self._system.scheme
        if scheme == "newton":
            *squares, _ = self._iterate.squares.tolist()
            if not self._is_whole:
                squares = total(self._comm, *squares)
            if self._trusts_updates:
                is_small = self.newton_has_converged(iteration, squares)
            else:
                allowed = _RESIDUAL_SHARE * self._allowed_error(squares)
                is_small = self._system.error_by_residual() <= allowed
            if not is_small and self._steers_linear_solves:
                self._choose_linear_tolerance(iteration)
        elif scheme == "fix":
            update = largest(self._comm, self._iterate.largest_update())
            is_small = update < self._tolerances.fixed_point
        else:
            return _Reason.CONVERGED_ITS if iteration == FIXED_ITERATIONS[scheme] else _ITERATING
        return _SMALL_UPDATE if is_small else _ITERATING

    def newton_has_converged(self, iteration: int, squares: Sequence[float]) -> bool:
        """Whether its error is well below that of the time step, by the iterate's `squares`."""
        tolerances = self._tolerances
        update, _, _, _, flux_error = squares
        flux_error = sqrt(flux_error / self._system.flux_scale)
        if flux_error > tolerances.flux and iteration < _PATIENCE:
            return False

        update = sqrt(update)
        allowed = self._allowed_error(squares)
        if iteration >= _PATIENCE and update <= _SETTLED * allowed:
            return True
        if update * tolerances.contraction > allowed or flux_error > tolerances.flux:
            return False
        return update <= allowed or update * _ERROR_PER_FLUX_ERROR * flux_error <= allowed

    def _allowed_error(self, squares: Sequence[float]) -> float:
        """The L² error that Newton's method may leave."""
        _, from_extrapolated, drift, size, _ = squares
        local_error = sqrt(max(from_extrapolated, self._drift_share**2 * drift)) / 2
        return self._tolerances.update * local_error + _ROUNDING * sqrt(size)

    def _choose_linear_tolerance(self, iteration: int) -> None:
        """For the linear solve that follows so many of Newton's iterations."""
        linear = self.linear
        if iteration == 1:
            linear.floor = _LINEAR_SHARE * self._tolerances.update * linear.first_norm
        elif iteration == _SLOW_NEWTON:
            linear.floor = 0
        elif iteration == _VERY_SLOW_NEWTON:
            linear.rtol = _CAREFUL_KSP_RTOL
