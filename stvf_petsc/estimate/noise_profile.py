"""The size of an additive σ over the whole run. It misses no burst, and no feature of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.parallel import total
from ..fem.fields import Field
from ..fem.fit import LinearFit
from ..fem.located import LocatedPoints
from ..fem.quadrature import even_points
from ..kernels import enclosure
from ..mesh.local import LocalMesh
from ..model.coefficients import decay_integral
from ..model.noise.parts import NoisePart
from ..model.times import DataTimes

_INTERVALS = 8  # of equal length, beside those between the stops
_POINTS = 64  # on each, for a factor in time
_TOLERANCE = 0.4  # on the uncertainty of a fit whose best value is all that counts
_SAMPLES = 1000  # in space, at least
# If no value of a formula is more than this many times its root mean square, a feature that matters
# covers a share of the domain that those samples cannot miss.
_CREST_FACTOR = 5
_NEARLY_LARGEST = 0.9  # so that rounding does not choose among equals
_GOLDEN = (5**0.5 - 1) / 2  # its multiples keep in step with no period


@dataclass(frozen=True, kw_only=True)
class NoiseProfile:
    """The size of σ in the course of a run, to about a factor of two."""

    times: np.ndarray  # from 0 to the end time
    squared_norms: np.ndarray  # the mean of Σ_k ‖σ_k(t)‖² on each interval between them

    @classmethod
    def of(cls, parts: Sequence[NoisePart], macro: LocalMesh, times: DataTimes) -> "NoiseProfile":
        """Collective."""
        is_steady = all(part.a is None and not part.moves for part in parts)
        count = 1 if is_steady else _INTERVALS
        edges = np.array(times.added_to(np.linspace(0, times.t_end, count + 1).tolist()))
        squared_norms = np.zeros(len(edges) - 1)
        for part in parts:
            squared_norms += _mean_squared_norms(part, macro, edges)
        return cls(times=edges, squared_norms=squared_norms)

    def strongest_time(self) -> float:
        """A time in the first interval on which σ is nearly at its largest."""
        index = np.argmax(self.squared_norms >= _NEARLY_LARGEST * self.squared_norms.max())
        return float(self.times[index] + _GOLDEN * (self.times[index + 1] - self.times[index]))

    def largest_variance(self, *, lam: float) -> float:
        """The most that E ‖∫ exp(-λ (t - s)) σ dW‖² reaches in the run."""
        variance = 0.0
        largest = 0.0
        for length, squared_norm in zip(np.diff(self.times), self.squared_norms, strict=True):
            variance *= math.exp(-2 * lam * length)
            variance += squared_norm * decay_integral(length, rate=2 * lam)
            largest = max(largest, float(variance))
        return largest


def _mean_squared_norms(part: NoisePart, macro: LocalMesh, edges: np.ndarray) -> np.ndarray:
    """About the mean of the part's ‖σ(t)‖² on each interval."""
    if part.moves:
        shares = np.arange(1, len(edges)) * _GOLDEN % 1
        return _squared_norms_at(part, macro, (edges[:-1] + shares * np.diff(edges)).tolist())
    in_space = _squared_norms_at(part, macro, [0.0])
    if part.a is None:
        return in_space
    shares = np.arange(1, _POINTS + 1) * _GOLDEN % 1
    values = part.a({"t": edges[:-1] + np.outer(shares, np.diff(edges))})
    # If a is not finite somewhere, the step that meets that reports it.
    return in_space * np.where(np.isfinite(values), values**2, 0).mean(axis=0)


def _squared_norms_at(part: NoisePart, macro: LocalMesh, times: list[float]) -> np.ndarray:
    shapes = part.modes.squared_shapes(macro)
    norms = np.full(len(times), np.nan)
    if part.b.program is not None:
        norms = _sampled_norms(part.b, macro, times, shapes=shapes)
    missing = np.flatnonzero(np.isnan(norms))
    if len(missing) > 0:
        own = [shapes @ _cell_squares(part, macro, times[index]) for index in missing]
        norms[missing] = total(macro.comm, *own)
    return norms


def _sampled_norms(
    b: Field, macro: LocalMesh, times: list[float], *, shapes: np.ndarray
) -> np.ndarray:
    """Those of a formula, from its values. NaN where its range leaves room for a missed feature."""
    assert b.formula is not None
    assert b.program is not None
    barycentric = even_points(macro.dim, math.ceil(_SAMPLES / macro.total_cells))
    located = LocatedPoints.in_cells(macro, np.arange(len(macro.cells)), barycentric)
    coordinates = dict(zip("xyz", located.points.T, strict=False))
    weights = macro.geometry.volumes / len(barycentric)
    own = []
    for t in times:
        values = np.broadcast_to(b.formula(coordinates | {"t": t}), len(located.points))
        with np.errstate(all="ignore"):
            squares = np.square(values).reshape(len(barycentric), -1).sum(axis=0) * weights
            own += [squares.sum(), squares @ shapes]
    plain, weighted = np.reshape(total(macro.comm, *own), (-1, 2)).T

    low, extent = macro.macro_mesh.bounding_box
    ranges = enclosure.ranges_in_time(
        b.program.kernel(), np.array(times), np.array(times), box_low=low, box_high=low + extent
    )
    largest = np.maximum(ranges.high, -ranges.low)
    is_seen = largest <= _CREST_FACTOR * np.sqrt(plain / macro.macro_mesh.volume)
    return np.where(is_seen & np.isfinite(weighted), weighted, np.nan)


def _cell_squares(part: NoisePart, macro: LocalMesh, t: float) -> np.ndarray:
    """‖b(t)‖² on each cell, from its fit."""
    if part.b.program is None:
        fit = LinearFit.of(part.b, macro, arguments=part.arguments(macro, t))
    else:
        fit = LinearFit.of_formula(part.b, macro, earliest=t, latest=t, tolerance=_TOLERANCE)
    return fit.squared_distances(macro, np.zeros(len(macro.points)))
