"""A σ whose modes are all products a(t) b(x). A step then needs only the numbers a(t)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..estimate.noise import GAUSS_SHARES, ModeNorms, StepNorms
from ..estimate.noise_norms import NormMeter
from ..fem.fields import FieldArguments
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from ..model.noise.parts import NoisePart


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """The b of all parts on one mesh."""

    parts: Sequence[NoisePart]
    modes: list[DiscreteModes]
    sizes: np.ndarray  # a row of two squared norms for each part
    errors: np.ndarray  # the same of b - b_h

    def factors(self, times: np.ndarray) -> np.ndarray | None:
        """A row for each time, with the a of each part. None unless all are finite."""
        factors = np.ones((len(times), len(self.parts)))
        for index, part in enumerate(self.parts):
            if part.a is not None:
                factors[:, index] = part.a({"t": times})
        return factors if np.isfinite(factors).all() else None

    def values(self, factors: np.ndarray) -> np.ndarray:
        """Those of σ_h."""
        pairs = zip(factors.tolist(), self.modes, strict=True)
        return np.concatenate([factor * modes.values for factor, modes in pairs])

    def norms(self, factors: np.ndarray) -> ModeNorms:
        squares = factors**2
        return ModeNorms.of(np.array([squares @ self.sizes, squares @ self.errors]))

    def over_step(self, *, frozen_at: float, start: float, tau: float) -> StepNorms | None:
        """None unless the factors are finite."""
        times = np.array([frozen_at, *(start + share * tau for share in GAUSS_SHARES)])
        factors = self.factors(times)
        if factors is None:
            return None
        changes = (factors[1:] - factors[0]) ** 2 @ self.sizes
        return StepNorms.of(changes=changes, sizes=factors[1:] ** 2 @ self.sizes, tau=tau)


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
            sizes=np.array([norms.size for norms in all_norms]),
            errors=np.array([norms.error for norms in all_norms]),
        )
        return self._last
