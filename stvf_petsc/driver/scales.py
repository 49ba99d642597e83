"""The sizes and times that a problem has by itself. All default tolerances are shares of them.

The equation keeps its form if lengths are multiplied by L, values by V and times by V L. So do
these scales, and with them the default meshes and steps.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.errors import InputError
from ..core.events import event
from ..core.parallel import collective, largest, smallest, total
from ..fem.corner_values import cell_means
from ..fem.dirichlet import DirichletCondition
from ..fem.fields import Field
from ..fem.fit import LinearFit
from ..fem.located import LocatedPoints
from ..fem.quadrature import linear_norms
from ..mesh.forest import Forest
from ..mesh.local import LocalMesh
from ..model.boundary_values import MeshBoundary
from ..model.coefficients import decay_integral
from ..model.problem import Problem

# Data that are nearly constant still get a size, of these shares of x0's mean and of the way that
# the mean has to go. Otherwise the tolerances would chase rounding errors.
_ROUNDING = 1e-6
_SHARE_OF_MEAN_CHANGE = 0.01
_XI_MEAN_SQUARE = 6  # the mean of ξ² is about its squared amplitude over this
_LEAST_RESPONSE = 0.1  # the share of a source that moves X, however strongly the flow resists
_INTERVALS = 8  # of the run, in which data of t are looked at
_MOST_STOPS = 24  # that are added to their ends


@dataclass(frozen=True, kw_only=True)
class DataScales:
    """Those of x0, g, ξ, the source and the boundary values."""

    size: float  # the L² size that they can give the solution
    height: float  # the range of values that they can give it
    slope: float  # the range of their own values, divided by the domain's width
    flattening_time: float  # in which the flow flattens x0; infinite if it is flat


@event("Data")
def data_scales(
    problem: Problem,
    macro: LocalMesh,
    *,
    x0_fit: LinearFit,
    g_fit: LinearFit,
    stops: Sequence[float],
) -> DataScales:
    """Collective. `stops` are the times at which the data jump, or have bursts."""
    data = problem.data
    coefficients = problem.coefficients
    edges = _intervals_of_time(problem.t_end, stops) if data.depend_on_time else [0, problem.t_end]
    boundary = _BoundaryScales.of(problem, macro, edges)
    x0 = _Datum(problem, data.x0, x0_fit, macro, boundary=boundary)
    root_of_volume = problem.mesh.volume**0.5
    sizes = [x0.size, _ROUNDING * x0.norm_of_mean, boundary.deviation * root_of_volume]
    height = max(x0.height, boundary.height)
    width = problem.mesh.volume ** (1 / problem.mesh.dim)
    slope = max(x0.contrast, boundary.height) / width
    if (lam := coefficients.largest_lam) > 0:
        strongest_g, _ = _strongest(data.g, macro, edges)
        if data.g.variables:
            g_fit = LinearFit.for_estimates(strongest_g, macro)
        g = _Datum(problem, strongest_g, g_fit, macro, boundary=boundary)
        pull = -math.expm1(-lam * problem.t_end)  # the share of g that reaches X
        pull *= lam / coefficients.relaxation_rate
        xi_size = problem.g_noise * (problem.mesh.volume / _XI_MEAN_SQUARE) ** 0.5
        mean_change = abs(g.mean - x0.mean) * root_of_volume
        sizes += [pull * g.size, pull * xi_size, pull * _SHARE_OF_MEAN_CHANGE * mean_change]
        g_height = max(g.height, problem.g_noise)
        # ξ changes from one macro vertex to the next.
        cell_width = width / len(problem.mesh.cells) ** (1 / problem.mesh.dim)
        slope = max(slope, g.contrast / width, problem.g_noise / cell_width)
        height = max(height, min(lam * problem.t_end, 1) * g_height)
    if data.source is not None:
        source_size, source_height = _response(problem, data.source, macro, edges)
        sizes.append(source_size)
        height = max(height, source_height)
        slope = max(slope, source_height / width)

    # For a ball, this is the time at which it vanishes.
    variation = 0.0 if x0.size <= _ROUNDING * x0.norm_of_mean else x0.variation()
    flattening_time = math.inf if variation == 0 else x0.size**2 / (coefficients.alpha * variation)
    return DataScales(size=max(sizes), height=height, slope=slope, flattening_time=flattening_time)


def data_height(problem: Problem) -> float:
    """About the range of x0, g and b, for data that do not depend on t. Collective."""
    macro = LocalMesh.macro(Forest(problem.mesh, problem.dirichlet_faces).even_partition())
    boundary = _BoundaryScales.of(problem, macro, [0, problem.t_end])
    fields = [problem.data.x0, problem.data.g]
    both = [
        _Datum(problem, field, LinearFit.for_estimates(field, macro), macro, boundary=boundary)
        for field in fields
    ]
    return max(boundary.height, *(datum.contrast for datum in both))


def _intervals_of_time(t_end: float, stops: Sequence[float]) -> list[float]:
    """The ends of some intervals, in each of which the data are looked at once."""
    some_stops = stops[:: len(stops) // _MOST_STOPS + 1]
    return np.union1d(np.linspace(0, t_end, _INTERVALS + 1), some_stops).tolist()


def _strongest(field: Field, macro: LocalMesh, edges: Sequence[float]) -> tuple[Field, float]:
    """The field at the time when it is largest, and for how long it must last like that."""
    if not field.variables:
        return field, edges[-1]
    lengths = np.diff(edges)
    middles = edges[:-1] + lengths / 2
    amplitudes = np.array(
        [largest(macro.comm, np.abs(interpolant(field, macro, t)).max(initial=0)) for t in middles]
    )
    strongest = field.at(middles[amplitudes.argmax()], macro.macro_mesh)
    return strongest, lengths @ amplitudes / amplitudes.max() if amplitudes.any() else edges[-1]


def _response(
    problem: Problem, source: Field, macro: LocalMesh, edges: Sequence[float]
) -> tuple[float, float]:
    """The size and the height that a source can give X, against the flow and the linear terms."""
    strongest, duration = _strongest(source, macro, edges)
    fit = LinearFit.for_estimates(strongest, macro)
    f = _Datum(problem, strongest, fit, macro, boundary=_BoundaryScales())
    coefficients = problem.coefficients
    rate = problem.data.extents["lam"].mean + coefficients.viscous_rate
    duration = decay_integral(duration, rate=rate)
    # On a ball, the flow takes this share of the source away.
    resisted = coefficients.alpha * f.variation() / f.size**2 if f.size > 0 else 0
    share = max(1 - resisted, _LEAST_RESPONSE)
    size = max(share * f.size, _SHARE_OF_MEAN_CHANGE * f.norm_of_mean)
    return duration * size, duration * share * f.contrast


@dataclass(frozen=True, kw_only=True)
class _BoundaryScales:
    """Those of b, at the macro vertices."""

    first_values: np.ndarray | None = None
    mean: float = 0.0  # of those
    deviation: float = 0.0  # the largest root mean square distance from that mean, at any time
    height: float = 0.0

    @classmethod
    def of(cls, problem: Problem, macro: LocalMesh, edges: Sequence[float]) -> "_BoundaryScales":
        values = problem.data.boundary_values
        if values is None:
            return cls()
        comm = macro.comm
        boundary = MeshBoundary(values, macro)
        table = np.array([boundary.at((start + end) / 2) for start, end in pairwise(edges)])
        first_values = boundary.at(0)
        is_own = macro.owned[boundary.condition.vertices]
        first_sum, count = total(comm, first_values[is_own].sum(), is_own.sum())
        mean = first_sum / count
        squares = total(comm, *((table[:, is_own] - mean) ** 2).sum(axis=1))
        return cls(
            first_values=first_values,
            mean=mean,
            deviation=(max(squares) / count) ** 0.5,
            height=largest(comm, table.max(initial=mean)) - smallest(comm, table.min(initial=mean)),
        )


class _Datum:
    """x0, g or f on the macro mesh, measured from the mean of b. Collective.

    With no Dirichlet face, the flow ignores the datum's own mean instead.
    """

    def __init__(
        self,
        problem: Problem,
        field: Field,
        fit: LinearFit,
        macro: LocalMesh,
        *,
        boundary: _BoundaryScales,
    ) -> None:
        comm = macro.comm
        volumes = macro.geometry.volumes
        has_dirichlet = len(problem.dirichlet_faces) > 0
        self._fit = fit
        self._macro = macro
        means = cell_means(fit.corner_values)
        self._boundary_values = boundary.first_values
        self.mean = boundary.mean
        if not has_dirichlet:
            self.mean = total(comm, volumes @ means)[0] / problem.mesh.volume
        self.norm_of_mean = abs(self.mean) * problem.mesh.volume**0.5
        squares = fit.squared_distances(macro, np.full(len(macro.points), self.mean))
        self.size = total(comm, squares.sum())[0] ** 0.5

        self.values = interpolant(field, macro)
        # A feature that lies between the vertices shows in the cells' means and oscillations.
        seen = np.concatenate([self.values, means])
        lowest = smallest(comm, seen.min(initial=self.mean))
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
        with_boundary = DirichletCondition(macro).impose(self.values.copy(), self._boundary_values)
        _, between_cells, _ = own_integrals(macro, with_boundary)
        within_cells = np.sqrt(self._fit.oscillation * geometry.volumes) @ (1 / geometry.diameters)
        return max(total(macro.comm, between_cells, within_cells))


def own_integrals(mesh: LocalMesh, function: np.ndarray) -> tuple[float, float, float]:
    """This rank's shares of those of function², of |∇function| and of |∇function|²."""
    squares, gradient_squares = linear_norms(mesh, function[None]).T
    variations = np.sqrt(gradient_squares * mesh.geometry.volumes)
    return squares.sum(), variations.sum(), gradient_squares.sum()


def interpolant(field: Field, macro: LocalMesh, t: float = 0) -> np.ndarray:
    """Zero if the field has no value at some vertex, which a run that projects it may never ask."""
    with suppress(InputError), collective(macro.comm):
        return field(LocatedPoints.vertices(macro), {"t": t})
    return np.zeros(len(macro.points))
