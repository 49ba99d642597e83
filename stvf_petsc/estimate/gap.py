"""What one step adds to the guaranteed bound: the duality gap G and the residual ρ."""

from typing import NamedTuple

import numpy as np

from ..events import event
from ..fem.fit import Fit
from ..fem.transfer import OldSolution
from ..parallel import total
from ..solver.step import Solved
from .bound import Sources
from .dual_field import DualFields


class Gap(NamedTuple):
    """The outcome of the search for q."""

    sources: Sources
    cells: np.ndarray  # each cell's part of the squared bound, of what refinement can lower
    correction: np.ndarray  # q less the averaged flux, which starts the next search


@event("Bound")
def measure_gap(
    fields: DualFields,
    old: OldSolution,
    solved: Solved,
    *,
    drift: np.ndarray,
    g: Fit,
    xi: np.ndarray | float,
    correction: np.ndarray,
    noise_slopes: np.ndarray | None,
    tau: float,
    lam: float,
    eps: float,
    weight: float,
    memory: float,
) -> Gap:
    """At the end of the step ρ = div q + λ (g + ξ - X) - drift / τ, with the true g.

    `eps` is that of the flow to which the distance is bounded. `noise_slopes` is Σ_k |∇σ_k,h|² on
    each cell, `weight` what ‖ρ‖² / 2 is divided by beside G, and `memory` the time over which
    errors add up.
    """
    space, x, flux = old.space, solved.x, solved.flux
    kernels, geometry = space.kernels, space.geometry
    nodal, change = lam * (xi - x) - drift / tau, x - old.projection
    source, average = kernels.cell_means(geometry, nodal, g.corners, lam), fields.average(flux)
    q = fields.best(average + correction, flux.slopes, source, weight, eps)

    conjugate = -eps * np.sqrt(np.maximum(1 - np.einsum("vk,vk->v", q, q), 0))
    ends = kernels.gradients(geometry, old.projection), flux.slopes
    before, after = (kernels.gaps(geometry, q, conjugate, slopes, eps) for slopes in ends)
    residuals, mixed = kernels.residual_squares(geometry, q, nodal, g.corners, lam, change)
    regularisation = 0 * after if eps else np.minimum(kernels.regularisation_gaps(flux), after)
    bridge = [0.0, 0.0]
    if noise_slopes is not None:  # a bridge's variance is at most tau / 4
        bridge = [kernels.widening(geometry, p, eps, tau / 4 * noise_slopes) for p in ends]
    sums = total(
        space.comm,
        *(before.sum(), after.sum(), *bridge, regularisation.sum()),
        *(residuals.sum(), lam**2 * g.rest.sum(), lam * mixed),
        *(lam**2 * kernels.square(geometry, change), old.lost),
    )
    cells = memory * (2 * (after - regularisation) + memory * (residuals + lam**2 * g.rest))
    return Gap(Sources(*sums), cells, q - average)
