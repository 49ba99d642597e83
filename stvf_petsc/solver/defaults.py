"""The PETSc options that we use unless the user says otherwise."""

import re
from collections.abc import Collection
from typing import Any

# Iterating to convergence corrects linear errors. The other schemes are defined by exact solves.
_KSP_RTOL = {"newton": 0.05, "fix": 1e-2, "fix3": 1e-8, "si": 1e-8}
_TIGHTER = 0.6  # ICC's norm sees less of the smooth error than multigrid's
_ANY_SOLVER = re.compile(
    r"ksp_(rtol|atol|divtol|max_it|monitor|monitor_short|view|converged_reason"
    r"|error_if_not_converged)"
)
_LINEAR = re.compile(r"(ksp|pc|sub|mg|mat)_|snes_(mf|fd|test_jacobian|compare|lag_pre)")


def needs_matrix(given: Collection[str], dim: int) -> bool:
    """Whether PETSc's own solvers are to work on an assembled matrix. In 1D, ICC is exact."""
    return dim == 1 or any(_LINEAR.match(n) and not _ANY_SOLVER.fullmatch(n) for n in given)


def one_residual_a_step(given: Collection[str]) -> bool:
    """Whether SNES takes just one residual after each Jacobian."""
    return not any(re.match("snes_(linesearch|mf|fd|test|compare|lag)", name) for name in given)


def solver_defaults(scheme: str, ranks: int, given: Collection[str], dim: int) -> dict[str, Any]:
    """Defaults that go with the options `given`."""
    defaults = {
        "snes_linesearch_type": "none",
        "snes_max_it": 2000 if scheme == "fix" else 100,
        "ksp_rtol": _KSP_RTOL[scheme],
    }
    if not needs_matrix(given, dim):
        return defaults | {"pc_type": "none"}
    if scheme == "newton":
        defaults["ksp_rtol"] = _TIGHTER * _KSP_RTOL[scheme]
    if "ksp_type" not in given:
        defaults |= {"ksp_type": "cg", "ksp_norm_type": "natural"}
    if "pc_type" not in given:
        blocks = {"pc_type": "bjacobi", "sub_pc_type": "icc"}
        defaults |= blocks if ranks > 1 else {"pc_type": "icc"}
    return defaults
