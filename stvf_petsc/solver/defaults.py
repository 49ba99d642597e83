"""The linear solver and the PETSc options that we use unless the user says otherwise."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..fem.space import Space
from ..parallel import total

# Iterating to convergence corrects linear errors. The other schemes are defined by exact solves.
_KSP_RTOL = {"newton": 0.03, "fix": 1e-2, "fix3": 1e-8, "si": 1e-8}
MULTIGRID_SLACK = 10  # it lowers smooth errors too, so the residual may stay this much larger
_STIFF, _STIFF_SHARE = 200, 0.3  # past this, ICC takes over 20 iterations and multigrid is faster
_SMALL_MESH = 5000  # vertices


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
        blocks = {"pc_type": "bjacobi", "sub_pc_type": "icc"}
        defaults |= blocks if ranks > 1 else {"pc_type": "icc"}
    return defaults


def is_stiff(space: Space, x: np.ndarray, eps: float, tau: float) -> bool:
    """Whether τ / |∇x|_eps is far above h² on many cells. Collective."""
    vertices, cells = space.leaves.totals
    if space.leaves.dim == 1 or vertices < _SMALL_MESH:  # ICC is exact in 1D
        return False
    diffusion = tau * space.kernels.Flux(space.geometry, x, eps).weights
    stiff = np.count_nonzero(diffusion > _STIFF * space.geometry.diameters**2)
    return total(space.comm, stiff)[0] > _STIFF_SHARE * cells
