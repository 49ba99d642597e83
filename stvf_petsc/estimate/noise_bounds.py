"""Upper bounds on δ(t) = σ(t) - σ_h during a step, for additive noise.

They come from the fits of σ's fields, and so miss no small feature. All calls are collective.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.parallel import total
from ..fem.fit import LinearFit
from ..fem.quadrature import linear_norms
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.noise.misfit import Combination, Misfit, squared_norm_of_sum
from ..model.noise.parts import NoisePart
from ..model.times import inside_of_step


@dataclass(slots=True, kw_only=True)
class StepBounds:
    """What the bound needs to know of σ in one step. A norm is a root sum over the modes.

    δ(t)·ΔW is the sum of `on_cells`, and a rest whose norm is at most `by_mesh` + `by_time`.
    """

    discrete_size: float = 0.0  # ‖σ_h‖
    error: float = 0.0  # at least ‖δ(t)‖, at every t inside the step
    on_cells: tuple[Combination, ...] = ()
    by_mesh: float = 0.0
    by_time: float = 0.0  # from the change of σ during the step
    sampled_fields: frozenset[str] = frozenset()  # the names of those that rest on sampling

    def add(self, other: "StepBounds") -> None:
        """Take in the errors of further modes."""
        self.error = math.hypot(self.error, other.error)
        self.on_cells += other.on_cells
        self.by_mesh += other.by_mesh
        self.by_time += other.by_time
        self.sampled_fields |= other.sampled_fields


@dataclass(frozen=True, kw_only=True)
class _Shape:
    """A part's modes b e_k on one mesh, without its factor in time."""

    mesh: LocalMesh
    fit: LinearFit  # of b
    discrete: np.ndarray
    misfit: Misfit
    discrete_size: float
    error: float
    size: float  # at least that of the true modes
    is_sampled: bool


class NoiseBounds:
    """δ on the mesh of σ_h, at the time at which σ_h is frozen."""

    def __init__(
        self,
        parts: Sequence[NoisePart],
        modes: DiscreteModes,
        *,
        known_fits: Sequence[LinearFit] = (),
        earlier: "NoiseBounds | None" = None,
    ) -> None:
        """`known_fits` are `fits` that have followed the mesh. An `earlier` one saves time."""
        self._parts = parts
        self._modes = modes
        self._factors = [1.0 if part.a is None else float(part.a({"t": modes.t})) for part in parts]
        self._shapes: list[_Shape] = []
        known = iter(known_fits)
        for index, part in enumerate(parts):
            known_fit = None if part.moves else next(known, None)
            before = None if earlier is None or part.moves else earlier._shapes[index]
            self._shapes.append(self._shape(part, known_fit=known_fit, before=before))

        # The fits that are worth carrying to the next mesh.
        self.fits = tuple(
            shape.fit for part, shape in zip(parts, self._shapes, strict=True) if not part.moves
        )
        self.cell_squares = np.zeros(len(modes.mesh.cells))  # at least Σ_k ‖δ_k‖² on each cell
        sizes = []
        errors = []
        for factor, shape in zip(self._factors, self._shapes, strict=True):
            self.cell_squares += factor**2 * shape.misfit.cell_squares
            sizes.append(factor * shape.discrete_size)
            errors.append(factor * shape.error)
        self.discrete_size = math.hypot(*sizes)
        self.error = math.hypot(*errors)

    def during(
        self, mesh: LocalMesh, *, start: float, end: float, increment: np.ndarray
    ) -> StepBounds:
        """For a step on `mesh` with this ΔW. σ may jump at its ends."""
        times = inside_of_step(start, end)
        whole = StepBounds(discrete_size=self.discrete_size)
        for part, shape, factor in zip(self._parts, self._shapes, self._factors, strict=True):
            weights = increment[part.rows]
            if part.moves:
                whole.add(_while_moving(part, shape, weights, times=times))
            else:
                whole.add(_while_still(part, shape, weights, times=times, frozen=factor))

        if whole.on_cells and not self._modes.has_cells_of(mesh):
            whole.by_mesh += _norm(whole.on_cells, self._modes.mesh)
            whole.on_cells = ()
        return whole

    def _shape(
        self, part: NoisePart, *, known_fit: LinearFit | None, before: _Shape | None
    ) -> _Shape:
        modes = self._modes
        mesh = modes.mesh
        if before is not None and before.mesh is mesh:
            return before
        arguments = part.arguments(mesh, modes.t)
        fit = LinearFit.of(part.b, mesh, known=known_fit, arguments=arguments)
        own = modes
        if part.a is not None:
            own = DiscreteModes(part.modes, mesh, arguments, project=modes.is_projected)
        discrete = own.values[part.rows] if own is modes else own.values
        is_whole = len(discrete) == len(own.values)
        cell_norms = own.cell_norms() if is_whole else linear_norms(mesh, discrete)
        # A projection changes on every cell, and samples may differ from one fit to the next.
        is_local = not (modes.is_projected or part.b.is_sampled)
        earlier = before.misfit if before is not None and is_local else None
        misfit = part.modes.misfit(fit, mesh, discrete, earlier=earlier)
        squared_size, squared_error, sampled_cells = total(
            mesh.comm,
            cell_norms[:, 0].sum(),
            misfit.cell_squares.sum(),
            np.count_nonzero(fit.is_sampled),
        )
        size = squared_size**0.5 + squared_error**0.5
        if part.a is not None and part.modes.count == 1:  # for many modes it would cost too much
            whole = part.modes.misfit(fit, mesh, np.zeros_like(discrete), earlier=None)
            size = min(size, total(mesh.comm, whole.cell_squares.sum())[0] ** 0.5)
        return _Shape(
            mesh=mesh,
            fit=fit,
            discrete=discrete,
            misfit=misfit,
            discrete_size=squared_size**0.5,
            error=squared_error**0.5,
            size=size,
            is_sampled=sampled_cells > 0,
        )


def _while_still(
    part: NoisePart,
    shape: _Shape,
    weights: np.ndarray,
    *,
    times: tuple[float, float],
    frozen: float,
) -> StepBounds:
    """For σ = a(t) b(x), with σ_h = a(t₀) b_h. Then δ = a(t₀) (b - b_h) + (a - a(t₀)) b."""
    on_cells = (shape.misfit.combined(frozen * weights),)
    if part.a is None:
        names = _name_if(part, shape.is_sampled)
        return StepBounds(error=shape.error, on_cells=on_cells, sampled_fields=names)

    mesh = shape.mesh
    change, is_change_sampled = part.a.largest_change(frozen, times=times)
    own_square = mesh.kernels.squared_norm(mesh.geometry, weights @ shape.discrete)
    combined_size = total(mesh.comm, own_square)[0] ** 0.5 + shape.error * math.hypot(*weights)
    return StepBounds(
        error=abs(frozen) * shape.error + change * shape.size,
        on_cells=on_cells,
        by_time=change * min(combined_size, shape.size * math.hypot(*weights)),
        sampled_fields=_name_if(part, shape.is_sampled or is_change_sampled),
    )


def _while_moving(
    part: NoisePart, shape: _Shape, weights: np.ndarray, *, times: tuple[float, float]
) -> StepBounds:
    """For a field whose shape changes with time, and so is fitted anew for each step."""
    mesh = shape.mesh
    earliest, latest = times
    if part.b.program is not None:
        fits = [LinearFit.of_formula(part.b, mesh, earliest=earliest, latest=latest)]
    else:
        fits = [
            LinearFit.of(part.b, mesh, arguments=part.arguments(mesh, t))
            for t in ((earliest + latest) / 2, latest)
        ]
    misfits = [part.modes.misfit(fit, mesh, shape.discrete, earlier=None) for fit in fits]
    squared_errors = total(mesh.comm, *(misfit.cell_squares.sum() for misfit in misfits))
    at_start = _norm([shape.misfit.combined(weights)], mesh)
    later = max(_norm([misfit.combined(weights)], mesh) for misfit in misfits)
    return StepBounds(
        error=max(max(squared_errors) ** 0.5, shape.error),
        by_mesh=at_start,
        by_time=max(later - at_start, 0),
        sampled_fields=_name_if(part, fits[0].rests_on_sampling(mesh)),
    )


def _norm(terms: Sequence[Combination], mesh: LocalMesh) -> float:
    return total(mesh.comm, squared_norm_of_sum(terms, mesh))[0] ** 0.5


def _name_if(part: NoisePart, is_sampled: bool) -> frozenset[str]:
    return frozenset([part.b.name] if is_sampled else [])
