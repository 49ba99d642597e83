"""Which solver the user's PETSc options ask for, and the defaults that go with it."""

import re
from collections.abc import Collection
from enum import Enum, auto
from typing import Any

from ..core.options.database import given_value
from .krylov import krylov_method

# Iterating to convergence corrects the linear solver's errors. The schemes with a fixed number of
# iterations are defined by exact solves.
_KSP_RTOL = {"newton": 0.05, "fix": 1e-2, "fix3": 1e-8, "si": 1e-8}
_ICC_RTOL_FACTOR = 0.6  # ICC's norm sees less of the smooth error than multigrid's
_MOST_NEWTON_ITERATIONS = 200
_MOST_FIXED_POINT_ITERATIONS = 2000  # it takes hundreds if ε is small

# Our compiled CG obeys these, and a direct solve meets them.
ITERATION_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_max_it")
# The options of a factorisation or of blocks ask for ICC, which is the default among PETSc's PCs.
_CHOOSES_A_PC = re.compile("pc_type$|pc_factor_|pc_bjacobi_|sub_(pc|ksp)_")
_NEEDS_A_KSP = re.compile("ksp_|mat_view|snes_(ksp_ew|linesearch|mf|fd|test|compare|lag)")
_OF_SOLVERS = re.compile("(snes|ksp|pc|sub|mg|mat|vec|dm|log)_|info$")
_TAKE_MORE_RESIDUALS = re.compile("snes_(linesearch|mf|fd|test|compare|lag)")
_ALTER_UPDATES = {"snes_linesearch_damping", "snes_mf_operator"}
_FULL_STEPS = "none", "basic"  # among the line searches


class LinearRoute(Enum):
    """Who solves the linear systems."""

    COMPILED = auto()  # our CG with our multigrid, or our elimination; no matrix is assembled
    OUR_PC = auto()  # one of PETSc's KSPs, with the same multigrid or elimination as its PC
    PETSC = auto()  # PETSc's KSP and PC


def linear_route(given: Collection[str]) -> LinearRoute:
    """The route that the options `given` call for."""
    if any(_CHOOSES_A_PC.match(name) for name in given):
        return LinearRoute.PETSC
    if any(_NEEDS_A_KSP.match(name) and name not in ITERATION_OPTIONS for name in given):
        return LinearRoute.OUR_PC
    return LinearRoute.COMPILED


def has_solver_options(given: Collection[str]) -> bool:
    """Whether any of the options `given` is for SNES or what it calls, or watches them."""
    return any(_OF_SOLVERS.match(name) for name in given)


def asks_to_iterate(given: Collection[str]) -> bool:
    """Whether the options `given` choose an iterative linear solver, or say when it is to stop."""
    return not {*ITERATION_OPTIONS, "ksp_divtol", "ksp_type"}.isdisjoint(given)


def sets_linear_tolerance(given: Collection[str]) -> bool:
    """Whether the options `given` say how small a linear residual must get."""
    return not {"ksp_rtol", "ksp_atol", "snes_ksp_ew"}.isdisjoint(given)


def one_residual_an_iteration(given: Collection[str]) -> bool:
    """Whether SNES takes just one residual after each Jacobian."""
    return not any(_TAKE_MORE_RESIDUALS.match(name) for name in given)


def alters_updates(given: Collection[str]) -> bool:
    """Whether the options `given` shorten Newton's updates, or give it another Jacobian."""
    if "snes_linesearch_type" in given and given_value("snes_linesearch_type") not in _FULL_STEPS:
        return True
    return not _ALTER_UPDATES.isdisjoint(given)


def solver_defaults(given: Collection[str], *, scheme: str, ranks: int, dim: int) -> dict[str, Any]:
    """The defaults that go with the options `given`, on any mesh."""
    most_iterations = _MOST_FIXED_POINT_ITERATIONS if scheme == "fix" else _MOST_NEWTON_ITERATIONS
    defaults = {
        "snes_linesearch_type": "none",
        "snes_max_it": most_iterations,
        "ksp_rtol": _KSP_RTOL[scheme],
    }
    if "snes_mf_operator" in given:
        # Differences of the residual give Newton's method without a dual, which needs damping.
        defaults["snes_linesearch_type"] = "bt"
    route = linear_route(given)
    if route is LinearRoute.COMPILED:
        return defaults | {"pc_type": "none"}
    if route is LinearRoute.OUR_PC:
        return defaults

    if scheme == "newton":
        defaults["ksp_rtol"] = _ICC_RTOL_FACTOR * _KSP_RTOL[scheme]
    if "ksp_type" not in given:
        defaults |= _ksp_defaults(krylov_method(given))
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


def defaults_with_our_pc(given: Collection[str], *, is_direct: bool) -> dict[str, Any]:
    """Those that let PETSc's KSP do what our compiled solver would."""
    if "ksp_type" in given:
        return {}
    method = krylov_method(given)
    is_exact = is_direct and method == "cg" and "snes_lag_preconditioner" not in given
    return _ksp_defaults("preonly" if is_exact else method)


def _ksp_defaults(method: str) -> dict[str, Any]:
    if method == "cg":
        return {"ksp_type": "cg", "ksp_norm_type": "natural"}
    return {"ksp_type": method}
