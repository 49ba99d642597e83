"""The size and the rates that the noise has by itself, beside those of `scales.py`."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.events import event
from ..core.parallel import collective, total
from ..estimate.noise_norms import NormMeter
from ..estimate.noise_profile import NoiseProfile
from ..fem.fields import FieldArguments
from ..fem.located import LocatedPoints
from ..fem.projection import own_lumped_mass
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.problem import Problem
from .scales import interpolant, own_integrals

_PROBE = 0.99  # σ's dependence on X is measured between X and this multiple of it


@dataclass(frozen=True, kw_only=True)
class NoiseScales:
    """Those of σ. All are zero without noise."""

    size: float = 0.0  # the root mean square L² size that it can give the solution
    flattening_rate: float = 0.0  # at which the flow damps what the noise adds
    growth_rate: float = 0.0  # μ², if σ changes with X like μ X


@event("Noise")
def noise_scales(problem: Problem, macro: LocalMesh, profile: NoiseProfile | None) -> NoiseScales:
    """Collective. Without a `profile`, σ is taken at half the end time."""
    sigma = problem.data.sigma
    if sigma.count == 0:
        return NoiseScales()
    arguments = FieldArguments(
        mesh=macro,
        x=_typical_solution(problem, macro),
        t=problem.t_end / 2 if profile is None else profile.strongest_time(),
        w=np.full(sigma.count, (problem.t_end / 2) ** 0.5),
    )
    # σ may have no value for these X and W. If the path meets them, it reports that.
    with suppress(InputError):
        modes = DiscreteModes(sigma, macro, arguments, project=False)
        if profile is None:
            size = NormMeter(is_used_once=False).at_start(modes, arguments).size
            profile = NoiseProfile(
                times=np.array([0, problem.t_end]), squared_norms=np.array([size.function])
            )
        return NoiseScales(
            size=profile.largest_variance(
                lam=problem.data.extents["lam"].mean + problem.coefficients.viscous_rate
            )
            ** 0.5,
            flattening_rate=_flattening_rate(problem, modes),
            growth_rate=_growth_rate(modes, arguments),
        )
    return NoiseScales()


def _typical_solution(problem: Problem, macro: LocalMesh) -> np.ndarray:
    """Half way from x0 to where g pulls it."""
    if "X" not in problem.data.sigma.variables:
        return np.zeros(len(macro.points))
    x0 = interpolant(problem.data.x0, macro)
    pull = -math.expm1(-problem.coefficients.largest_lam * problem.t_end)
    return x0 + pull / 2 * (interpolant(problem.data.g, macro) - x0)


def _flattening_rate(problem: Problem, modes: DiscreteModes) -> float:
    """One over the mean time for which the modes' variance builds up before the flow damps it.

    The amplitude a of a mode moves like da = -κ sign(a) dt + dW with κ = TV(σ) / ‖σ‖², which has
    the rate κ². If ε is large, the flow is the heat equation instead, with the conductivity 1 / ε.
    """
    macro = modes.mesh
    own = np.array([own_integrals(macro, mode) for mode in modes.values]).T
    sums = np.reshape(total(macro.comm, *own.ravel()), own.shape)
    squares, variations, gradient_squares = sums[:, sums[0] > 0]
    if len(squares) == 0:
        return 0.0
    alpha = problem.coefficients.alpha
    lam = problem.coefficients.relaxation_rate
    rates = np.minimum(
        (alpha * variations / squares) ** 2, alpha * gradient_squares / (problem.eps * squares)
    )
    # A mode that lasts for the whole run counts with that time.
    times = 1 / (rates + lam + 1 / problem.t_end)
    mean_time = squares @ times / squares.sum()
    return max(1 / mean_time - lam - 1 / problem.t_end, 0.0)


def _growth_rate(modes: DiscreteModes, arguments: FieldArguments) -> float:
    if "X" not in modes.modes.variables:
        return 0.0
    macro = modes.mesh
    nearby = FieldArguments(mesh=macro, x=_PROBE * arguments.x, t=arguments.t, w=arguments.w)
    vertices = LocatedPoints.vertices(macro)
    with collective(macro.comm):
        change = modes.exact(vertices, nearby) - modes.exact(vertices, arguments)
    mass = own_lumped_mass(macro)
    of_sigma, of_x = total(
        macro.comm, (change**2).sum(axis=0) @ mass, (nearby.x - arguments.x) ** 2 @ mass
    )
    return of_sigma / of_x if of_x > 0 else 0.0
