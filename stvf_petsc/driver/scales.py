"""The sizes and times that a problem has by itself. All default tolerances are shares of them.

The equation keeps its form if lengths are multiplied by L, values by V and times by V L. So do
these scales, and with them the default meshes and steps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.events import event
from ..core.parallel import collective, largest, total
from ..estimate.noise_norms import NormMeter
from ..estimate.noise_profile import NoiseProfile
from ..fem.dirichlet import DirichletCondition
from ..fem.fields import Field, FieldArguments
from ..fem.fit import LinearFit
from ..fem.located import LocatedPoints
from ..fem.projection import own_lumped_mass
from ..fem.quadrature import linear_norms
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.problem import Problem

# Data that are nearly constant still get a size, of these shares of x0's mean and of the way that
# the mean has to go. Otherwise the tolerances would chase rounding errors.
_ROUNDING = 1e-6
_SHARE_OF_MEAN_CHANGE = 0.01
_XI_MEAN_SQUARE = 6  # the mean of ξ² is about its squared amplitude over this
_PROBE = 0.99  # σ's dependence on X is measured between X and this multiple of it


@dataclass(frozen=True, kw_only=True)
class DataScales:
    """Those of x0, g and ξ."""

    size: float  # the L² size that they can give the solution
    height: float  # the range of values that they can give it
    slope: float  # the range of their own values, divided by the domain's width
    flattening_time: float  # in which the flow flattens x0; infinite if it is flat


@dataclass(frozen=True, kw_only=True)
class NoiseScales:
    """Those of σ. All are zero without noise."""

    size: float = 0.0  # the root mean square L² size that it can give the solution
    flattening_rate: float = 0.0  # at which the flow damps what the noise adds
    growth_rate: float = 0.0  # μ², if σ changes with X like μ X


@event("Data")
def data_scales(
    problem: Problem, macro: LocalMesh, *, x0_fit: LinearFit, g_fit: LinearFit
) -> DataScales:
    """Collective."""
    x0 = _Datum(problem, problem.data.x0, x0_fit, macro)
    sizes = [x0.size, _ROUNDING * x0.norm_of_mean]
    height = x0.height
    width = problem.mesh.volume ** (1 / problem.mesh.dim)
    slope = x0.contrast / width
    if problem.lam > 0:
        g = _Datum(problem, problem.data.g, g_fit, macro)
        pull = -math.expm1(-problem.lam * problem.t_end)  # the share of g that reaches X
        xi_size = problem.g_noise * (problem.mesh.volume / _XI_MEAN_SQUARE) ** 0.5
        mean_change = abs(g.mean - x0.mean) * problem.mesh.volume**0.5
        sizes += [pull * g.size, pull * xi_size, pull * _SHARE_OF_MEAN_CHANGE * mean_change]
        g_height = max(g.height, problem.g_noise)
        # ξ changes from one macro vertex to the next.
        cell_width = width / len(problem.mesh.cells) ** (1 / problem.mesh.dim)
        slope = max(slope, g.contrast / width, problem.g_noise / cell_width)
        height = max(height, min(problem.lam * problem.t_end, 1) * g_height)

    # For a ball, this is the time at which it vanishes.
    variation = 0.0 if x0.size <= _ROUNDING * x0.norm_of_mean else x0.variation()
    flattening_time = math.inf if variation == 0 else x0.size**2 / variation
    return DataScales(size=max(sizes), height=height, slope=slope, flattening_time=flattening_time)


class _Datum:
    """x0 or g on the macro mesh. With no Dirichlet face, the flow ignores its mean. Collective."""

    def __init__(self, problem: Problem, field: Field, fit: LinearFit, macro: LocalMesh) -> None:
        comm = macro.comm
        volumes = macro.geometry.volumes
        has_dirichlet = len(problem.dirichlet_faces) > 0
        self._fit = fit
        self._macro = macro
        cell_means = fit.corner_values @ np.full(macro.dim + 1, 1 / (macro.dim + 1))
        self.mean = 0.0
        if not has_dirichlet:
            self.mean = total(comm, volumes @ cell_means)[0] / problem.mesh.volume
        self.norm_of_mean = abs(self.mean) * problem.mesh.volume**0.5
        squares = fit.squared_distances(macro, np.full(len(macro.points), self.mean))
        self.size = total(comm, squares.sum())[0] ** 0.5

        self.values = _interpolant(field, macro)
        # A feature that lies between the vertices shows in the cells' means and oscillations.
        seen = np.concatenate([self.values, cell_means])
        lowest = -largest(comm, -seen.min(initial=self.mean))
        seen_range = largest(comm, seen.max(initial=self.mean)) - lowest
        variance = largest(comm, (fit.oscillation / volumes).max(initial=0))
        self.height = max(seen_range, variance**0.5)
        # A dot of height h on the share s of a cell has the mean h s, and a variance near h² s.
        dot_height = variance / seen_range if seen_range > 0 else 0.0
        self.contrast = max(self.height, dot_height)
        if self.height <= _ROUNDING * abs(self.mean):
            self.height = self.contrast = 0.0

    def variation(self) -> float:
        """About its total variation, with its jump at the Dirichlet boundary."""
        macro = self._macro
        geometry = macro.geometry
        with_boundary = DirichletCondition(macro).impose(self.values.copy())
        _, between_cells, _ = _integrals(macro, with_boundary)
        within_cells = np.sqrt(self._fit.oscillation * geometry.volumes) @ (1 / geometry.diameters)
        return max(total(macro.comm, between_cells, within_cells))


def _integrals(mesh: LocalMesh, function: np.ndarray) -> tuple[float, float, float]:
    """This rank's shares of those of function², of |∇function| and of |∇function|²."""
    squares, gradient_squares = linear_norms(mesh, function[None]).T
    variations = np.sqrt(gradient_squares * mesh.geometry.volumes)
    return squares.sum(), variations.sum(), gradient_squares.sum()


def _interpolant(field: Field, macro: LocalMesh) -> np.ndarray:
    """Zero if the field has no value at some vertex, which a run that projects it may never ask."""
    with suppress(InputError), collective(macro.comm):
        return field(LocatedPoints.vertices(macro))
    return np.zeros(len(macro.points))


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
            size=profile.largest_variance(lam=problem.lam) ** 0.5,
            flattening_rate=_flattening_rate(problem, modes),
            growth_rate=_growth_rate(modes, arguments),
        )
    return NoiseScales()


def _typical_solution(problem: Problem, macro: LocalMesh) -> np.ndarray:
    """Half way from x0 to where g pulls it."""
    if "X" not in problem.data.sigma.variables:
        return np.zeros(len(macro.points))
    x0 = _interpolant(problem.data.x0, macro)
    pull = -math.expm1(-problem.lam * problem.t_end)
    return x0 + pull / 2 * (_interpolant(problem.data.g, macro) - x0)


def _flattening_rate(problem: Problem, modes: DiscreteModes) -> float:
    """One over the mean time for which the modes' variance builds up before the flow damps it.

    The amplitude a of a mode moves like da = -κ sign(a) dt + dW with κ = TV(σ) / ‖σ‖², which has
    the rate κ². If ε is large, the flow is the heat equation instead, with the conductivity 1 / ε.
    """
    macro = modes.mesh
    own = np.array([_integrals(macro, mode) for mode in modes.values]).T
    sums = np.reshape(total(macro.comm, *own.ravel()), own.shape)
    squares, variations, gradient_squares = sums[:, sums[0] > 0]
    if len(squares) == 0:
        return 0.0
    rates = np.minimum((variations / squares) ** 2, gradient_squares / (problem.eps * squares))
    # A mode that lasts for the whole run counts with that time.
    times = 1 / (rates + problem.lam + 1 / problem.t_end)
    mean_time = squares @ times / squares.sum()
    return max(1 / mean_time - problem.lam - 1 / problem.t_end, 0.0)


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
