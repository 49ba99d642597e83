"""How the iterations of a step end."""

from petsc4py import PETSc

from ..core import petsc

Reason = PETSc.SNES.ConvergedReason


class StepFailure(Exception):
    """The solver has not converged. It is raised on all ranks, and its text gives the reason."""


def failure(reason: int, *, linear_reason: int, iterations: int) -> StepFailure:
    """For PETSc's `reason` of a SNES that has diverged."""
    name = petsc.reason_name(Reason, reason)
    if reason == Reason.DIVERGED_LINEAR_SOLVE:
        name += f", KSP {petsc.reason_name(PETSc.KSP.ConvergedReason, linear_reason)}"
    return StepFailure(f"SNES {name} after {iterations} iterations")
