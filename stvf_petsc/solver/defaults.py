"""The PETSc options that each scheme uses unless the user says otherwise."""

from collections.abc import Collection
from typing import Any

# Iterating to convergence corrects linear errors. The other schemes are defined by exact solves.
_KSP_RTOL = {"newton": 0.03, "fix": 1e-2, "fix3": 1e-8, "si": 1e-8}


def solver_defaults(scheme: str, ranks: int, given: Collection[str]) -> dict[str, Any]:
    """Defaults that go with the options `given`."""
    defaults = {
        "snes_linesearch_type": "none",
        "snes_max_it": 2000 if scheme == "fix" else 100,
        "ksp_rtol": _KSP_RTOL[scheme],
    }
    if "ksp_type" not in given:
        defaults |= {"ksp_type": "cg", "ksp_norm_type": "natural"}
    if "pc_type" not in given:
        defaults |= (
            {"pc_type": "bjacobi", "sub_pc_type": "icc"} if ranks > 1 else {"pc_type": "icc"}
        )
    return defaults
