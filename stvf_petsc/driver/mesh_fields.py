"""The arrays that follow the mesh through its changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..estimate.dual_field import DualGuess
from ..fem.fit import LinearFit
from ..mesh.local import LocalMesh, MeshChange


@dataclass(frozen=True, kw_only=True)
class MeshFields:
    """X on this rank's mesh, and all else at its vertices and cells that the next step needs."""

    mesh: LocalMesh
    x: np.ndarray
    drift_rate: np.ndarray  # the last step's change of X without the noise, over its length
    dual: np.ndarray  # Newton's dual variable w on each cell
    excess: np.ndarray  # each cell's indicator over its share of the tolerance
    noise_sum: np.ndarray  # the paper's Σ_h
    g_fit: LinearFit | None = None
    x0_fit: LinearFit | None = None  # only while the first mesh is refined
    sigma_fits: tuple[LinearFit, ...] = ()  # if σ_h lives on this mesh, and the bound needs them
    term_fits: Mapping[str, LinearFit] = field(default_factory=dict)  # of `MeshTerms`
    dual_guess: DualGuess | None = None  # where the bound's search for q starts

    def transferred(self, change: MeshChange) -> "MeshFields":
        """The same fields on the changed mesh. Collective."""
        return MeshFields(
            mesh=change.mesh,
            x=change.vertex_values(self.x),
            drift_rate=change.vertex_values(self.drift_rate),
            dual=change.cell_values(self.dual),
            excess=change.cell_values(self.excess),
            noise_sum=change.vertex_values(self.noise_sum),
            g_fit=None if self.g_fit is None else self.g_fit.transferred(change),
            x0_fit=None if self.x0_fit is None else self.x0_fit.transferred(change),
            sigma_fits=tuple(fit.transferred(change) for fit in self.sigma_fits),
            term_fits={name: fit.transferred(change) for name, fit in self.term_fits.items()},
            dual_guess=None if self.dual_guess is None else self.dual_guess.transferred(change),
        )

    def marked_by(self, excess: np.ndarray) -> "MeshFields":
        return replace(self, excess=excess)
