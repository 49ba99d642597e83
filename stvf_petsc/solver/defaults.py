"""The PETSc options that hold unless the user says otherwise."""

import re
from collections.abc import Collection
from typing import Any

# Iterating to convergence corrects the linear solver's errors. The schemes with a fixed number of
# iterations are defined by exact solves.
_KSP_RTOL = {"newton": 0.05, "fix": 1e-2, "fix3": 1e-8, "si": 1e-8}
_ICC_RTOL_FACTOR = 0.6  # ICC's norm sees less of the smooth error than multigrid's
_MOST_NEWTON_ITERATIONS = 200
_MOST_FIXED_POINT_ITERATIONS = 2000  # it takes hundreds if ε is small

ITERATION_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")
_OF_LINEAR_SOLVERS = re.compile(r"(ksp|pc|sub|mg|mat)_|snes_(mf|fd|test_jacobian|compare|lag_pre)")
_KNOWN_TO_OURS = re.compile(
    r"ksp_(rtol|atol|divtol|max_it|monitor|monitor_short|view|converged_reason"
    r"|error_if_not_converged)"
)
_OF_SOLVERS = re.compile("(snes|ksp|pc|sub|mg|mat|vec|dm|log)_|info$")
_TAKE_MORE_RESIDUALS = re.compile("snes_(linesearch|mf|fd|test|compare|lag)")


def needs_matrix(given: Collection[str]) -> bool:
    """Whether the options `given` call for PETSc's own solvers, on an assembled matrix."""
    return any(
        _OF_LINEAR_SOLVERS.match(name) and not _KNOWN_TO_OURS.fullmatch(name) for name in given
    )


def has_solver_options(given: Collection[str]) -> bool:
    """Whether any of the options `given` is for SNES or what it calls, or watches them."""
    return any(_OF_SOLVERS.match(name) for name in given)


def limits_iterations(given: Collection[str]) -> bool:
    """Whether the options `given` say when an iterative linear solver is to stop."""
    return not set(ITERATION_OPTIONS).isdisjoint(given)


def one_residual_an_iteration(given: Collection[str]) -> bool:
    """Whether SNES takes just one residual after each Jacobian."""
    return not any(_TAKE_MORE_RESIDUALS.match(name) for name in given)


def solver_defaults(given: Collection[str], *, scheme: str, ranks: int, dim: int) -> dict[str, Any]:
    """The defaults that go with the options `given`."""
    most_iterations = _MOST_FIXED_POINT_ITERATIONS if scheme == "fix" else _MOST_NEWTON_ITERATIONS
    defaults = {
        "snes_linesearch_type": "none",
        "snes_max_it": most_iterations,
        "ksp_rtol": _KSP_RTOL[scheme],
    }
    if not needs_matrix(given):
        if dim == 1:
            return defaults | {"ksp_type": "preonly"}
        return defaults | {"pc_type": "none"}  # our CG has its multigrid built in

    if scheme == "newton":
        defaults["ksp_rtol"] = _ICC_RTOL_FACTOR * _KSP_RTOL[scheme]
    if "ksp_type" not in given:
        defaults |= {"ksp_type": "cg", "ksp_norm_type": "natural"}
    if "pc_type" in given:
        # GAMG would smooth with the eigenvalues of a mesh's first matrix, and become indefinite.
        defaults["pc_gamg_use_sa_esteig"] = "false"
    else:
        if ranks == 1:
            defaults |= {"pc_type": "icc"}
        else:
            defaults |= {"pc_type": "bjacobi", "sub_pc_type": "icc"}
        if dim == 1 and "sub_pc_type" not in given:
            # Along the line the matrix is tridiagonal, so that ICC is a complete factorisation.
            prefix = "" if ranks == 1 else "sub_"
            defaults[f"{prefix}pc_factor_mat_ordering_type"] = "rcm"
    return defaults
