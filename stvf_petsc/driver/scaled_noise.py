"""A σ whose modes are all products a(t) b(x). A step then needs only the numbers a(t)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import sub

import numpy as np

from ..estimate.noise import GAUSS_SHARES, ModeNorms, StepNorms, weighted_sum
from ..estimate.noise_norms import NormMeter
from ..fem.fields import FieldArguments
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.noise.parts import NoisePart


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """The b of all parts on one mesh."""

    parts: Sequence[NoisePart]
    modes: list[DiscreteModes]
    sizes: list[SquaredNorms]
    errors: list[SquaredNorms]  # those of b - b_h

    def scaled_at(self, t: float) -> "ScaledShapes | None":
        """None if a factor is not finite. σ itself is then to be evaluated, and names the point."""
        factors = self.factors_at([t])
        return None if factors is None else ScaledShapes(shapes=self, factors=factors[0])

    def factors_at(self, times: list[float]) -> list[tuple[float, ...]] | None:
        """For each time, the a of each part. None unless all are finite."""
        variables = {"t": np.array(times)}
        by_part = [
            [1.0] * len(times) if part.a is None else part.a(variables).tolist()
            for part in self.parts
        ]
        if not all(math.isfinite(factor) for factors in by_part for factor in factors):
            return None
        return list(zip(*by_part, strict=True))


@dataclass(frozen=True, kw_only=True)
class ScaledShapes:
    """σ at the start of a step."""

    shapes: Shapes
    factors: tuple[float, ...]

    def values(self) -> np.ndarray:
        """Those of σ_h."""
        pairs = zip(self.factors, self.shapes.modes, strict=True)
        return np.concatenate([factor * modes.values for factor, modes in pairs])

    def norms(self) -> ModeNorms:
        squares = _squares(self.factors)
        return ModeNorms(
            size=weighted_sum(squares, self.shapes.sizes),
            error=weighted_sum(squares, self.shapes.errors),
        )

    def over_step(self, *, start: float, tau: float) -> StepNorms | None:
        """None unless the factors are finite."""
        later = self.shapes.factors_at([start + share * tau for share in GAUSS_SHARES])
        if later is None:
            return None
        sizes = self.shapes.sizes
        changes = [map(sub, factors, self.factors) for factors in later]
        return StepNorms.of(
            changes=[weighted_sum(_squares(change), sizes) for change in changes],
            sizes=[weighted_sum(_squares(factors), sizes) for factors in later],
            tau=tau,
        )


def _squares(numbers: Iterable[float]) -> list[float]:
    return [number * number for number in numbers]


class ShapeFinder:
    """Finds the shapes anew only if the mesh has changed."""

    def __init__(self, parts: Sequence[NoisePart], *, follows_mesh: bool, project: bool) -> None:
        self._parts = parts
        self._project = project
        self._meters = [NormMeter(is_used_once=not follows_mesh) for _ in parts]
        self._last: Shapes | None = None

    def on(self, mesh: LocalMesh, arguments: FieldArguments) -> Shapes:
        """Collective."""
        last = self._last
        if last is not None and last.modes[0].mesh is mesh:
            return last
        all_modes = []
        all_norms = []
        for index, part in enumerate(self._parts):
            earlier = None if last is None else last.modes[index]
            modes = DiscreteModes(
                part.modes, mesh, arguments, project=self._project, earlier=earlier
            )
            all_modes.append(modes)
            all_norms.append(self._meters[index].at_start(modes, arguments))
        self._last = Shapes(
            parts=self._parts,
            modes=all_modes,
            sizes=[norms.size for norms in all_norms],
            errors=[norms.error for norms in all_norms],
        )
        return self._last
