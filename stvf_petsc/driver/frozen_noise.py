"""σ_h for the coming step, and what is known of its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..estimate.noise import ModeNorms, StepNorms, cell_errors
from ..estimate.noise_bounds import NoiseBounds
from ..estimate.noise_norms import NormMeter
from ..fem.fields import FieldArguments
from ..fem.fit import LinearFit
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.noise.modes import Modes
from ..model.noise.parts import NoisePart
from .mesh_fields import MeshFields
from .scaled_noise import ScaledShapes, ShapeFinder


@dataclass(frozen=True, kw_only=True)
class FrozenNoise:
    """σ at the start of a step."""

    modes: DiscreteModes
    norms: ModeNorms
    meter: NormMeter
    scaled: ScaledShapes | None  # if σ changes with t, by factors alone
    bounds: NoiseBounds | None = None  # for the bound, with additive noise
    # If σ_h lives on the current mesh: Σ_k ‖σ_k - σ_k,h‖² on each cell, and the fits of σ's fields.
    cell_errors: np.ndarray | None = None
    fits: tuple[LinearFit, ...] = ()

    def over_step(
        self, arguments: Callable[[], Sequence[FieldArguments]], *, start: float, tau: float
    ) -> StepNorms:
        """Collective. `arguments` gives those at the start and at the step's Gauss points."""
        if not self.modes.modes.variables:
            return StepNorms.of_constant_modes(self.norms, tau=tau)
        if self.scaled is not None:
            norms = self.scaled.over_step(start=start, tau=tau)
            if norms is not None:
                return norms
        return self.meter.over_step(self.modes, arguments(), tau=tau)


class NoiseFreezer:
    """Finds σ_h anew only if its mesh has changed, or if σ depends on more than space.

    All calls are collective.
    """

    def __init__(
        self,
        sigma: Modes,
        *,
        parts: Sequence[NoisePart],
        is_bounded: bool,
        follows_mesh: bool,
        project: bool,
    ) -> None:
        """σ has `parts` if it is additive. It `is_bounded` if the run has a bound."""
        self._sigma = sigma
        self._bounded_parts = parts if is_bounded else []
        self._follows_mesh = follows_mesh and sigma.count > 0
        self._project = project
        self._meter = NormMeter(is_used_once=not (follows_mesh or sigma.variables))
        self._shape_finder: ShapeFinder | None = None
        if sigma.variables and parts and not any(part.moves for part in parts):
            self._shape_finder = ShapeFinder(parts, follows_mesh=follows_mesh, project=project)
        self._last: FrozenNoise | None = None
        self._on_macro_mesh: FrozenNoise | None = None  # with which every path begins
        # Those on the macro mesh, if σ depends on space alone. They stay as they were first found:
        # on other ranks they would differ in the last bits.
        self.constant_norms: ModeNorms | None = None if sigma.count else ModeNorms()

    @property
    def last_norms(self) -> ModeNorms | None:
        return None if self._last is None else self._last.norms

    def restore(self, constant_norms: ModeNorms | None) -> None:
        """Take those of a checkpoint."""
        self.constant_norms = constant_norms

    @event("Noise")
    def freeze(
        self, *, fine: MeshFields, fields: MeshFields, t: float, w: np.ndarray
    ) -> FrozenNoise:
        """For a step on the mesh of `fields`. `fine` has X as it was before any coarsening."""
        known = fields if self._follows_mesh else fine
        mesh = fields.mesh if self._follows_mesh else self._macro_mesh_of(fine.mesh)
        last = self._last
        if self._on_macro_mesh is not None and self._on_macro_mesh.modes.mesh is mesh:
            last = self._on_macro_mesh
        if last is not None and last.modes.mesh is mesh and not self._sigma.variables:
            self._last = last
            return last
        arguments = FieldArguments(mesh=known.mesh, x=known.x, t=t, w=w)
        self._last = self._frozen(mesh, arguments, known_fits=fields.sigma_fits, last=last)
        if mesh.is_macro:
            self._on_macro_mesh = self._last
        return self._last

    def _macro_mesh_of(self, mesh: LocalMesh) -> LocalMesh:
        if self._last is not None and self._last.modes.partition is mesh.partition:
            return self._last.modes.mesh
        return mesh if mesh.is_macro else LocalMesh.macro(mesh.partition.unshared())

    def _frozen(
        self,
        mesh: LocalMesh,
        arguments: FieldArguments,
        *,
        known_fits: Sequence[LinearFit],
        last: FrozenNoise | None,
    ) -> FrozenNoise:
        scaled = None
        if self._shape_finder is not None:
            scaled = self._shape_finder.on(mesh, arguments).scaled_at(arguments.t)
        modes = DiscreteModes(
            self._sigma,
            mesh,
            arguments,
            project=self._project,
            earlier=None if last is None else last.modes,
            values=None if scaled is None else scaled.values(),
        )
        # The norms come first, so that their temporaries are gone before the bounds take memory.
        norms = self.constant_norms
        if norms is None:
            norms = self._meter.at_start(modes, arguments) if scaled is None else scaled.norms()
        bounds = None
        if self._bounded_parts:
            earlier = None if last is None else last.bounds
            bounds = NoiseBounds(self._bounded_parts, modes, known_fits=known_fits, earlier=earlier)
            if self.constant_norms is None:
                norms = norms.mended_by(bounds)
        if not (self._sigma.variables or self._follows_mesh):
            self.constant_norms = norms

        errors = None
        if self._follows_mesh:
            errors = cell_errors(modes, arguments) if bounds is None else bounds.cell_squares
        return FrozenNoise(
            modes=modes,
            norms=norms,
            meter=self._meter,
            scaled=scaled,
            bounds=bounds,
            cell_errors=errors,
            fits=bounds.fits if self._follows_mesh and bounds is not None else (),
        )
