"""The Krylov method that suits a preconditioner. CG needs one that is symmetric."""

import re
from collections.abc import Collection

from ..core.options.database import given_value

_PC_TYPE = re.compile(r"(\w+_)?pc_type")
_INNER_KSP_TYPE = re.compile(r"\w+_ksp_type")
_ESTIMATES_EIGENVALUES = "esteig"  # in the name of a KSP that is no part of the preconditioner

# On a symmetric matrix, these are symmetric with their defaults. Any other gets GMRES.
_SYMMETRIC_PCS = {
    *("none", "jacobi", "pbjacobi", "sor"),
    *("icc", "ilu", "cholesky", "lu", "svd"),
    *("bjacobi", "redundant", "gamg", "ml", "hypre"),
}
_OUR_PC = "stvf_petsc.Multigrid"
_STATIONARY_METHODS = "preonly", "richardson", "chebyshev"  # with a fixed number of iterations
# These options may take the symmetry away.
_ONE_SIDED = re.compile(
    r"pc_sor_(local_)?(forward|backward)|pc_hypre_boomeramg_(relax_type|grid_sweeps_|smooth_type)"
    r"|mg_levels_up_|pc_mg_distinct_smoothup|pc_factor_drop_tolerance|snes_mf_operator"
)
# And these keep it only with one of the values listed.
_SYMMETRIC_VALUES = {
    "pc_mg_type": ("multiplicative", "additive"),
    "pc_hypre_type": ("boomeramg",),
    "ksp_pc_side": ("left",),  # which is CG's only side
}


def krylov_method(given: Collection[str]) -> str:
    """PETSc's name of the method for the options `given`."""
    if any(map(_has_inner_iteration, given)):
        return "fgmres"  # such a preconditioner differs from one application to the next
    return "cg" if all(map(_keeps_symmetry, given)) else "gmres"


def _has_inner_iteration(name: str) -> bool:
    if _PC_TYPE.fullmatch(name):
        return _value(name) == "ksp"
    if _INNER_KSP_TYPE.fullmatch(name) and _ESTIMATES_EIGENVALUES not in name:
        return _value(name) not in _STATIONARY_METHODS
    return False


def _keeps_symmetry(name: str) -> bool:
    if name in _SYMMETRIC_VALUES:
        return _value(name) in _SYMMETRIC_VALUES[name]
    if not _PC_TYPE.fullmatch(name):
        return not _ONE_SIDED.search(name)
    pc_prefix = name.removesuffix("type")
    match _value(name):
        case "asm":  # by default it restricts with the overlap, and prolongs without
            return _value(f"{pc_prefix}asm_type") in ("basic", "none")
        case "python":
            return _value(f"{pc_prefix}python_type") == _OUR_PC
        case kind:
            return kind in _SYMMETRIC_PCS


def _value(name: str) -> str:
    return given_value(name) or ""
