"""The terms beyond the paper's equation, on one mesh and in one step."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.parallel import collective, total
from ..fem.corner_values import cell_means, cell_squares, moments_of
from ..fem.fields import Field
from ..fem.fit import LinearFit
from ..mesh.local import LocalMesh
from .boundary_values import MeshBoundary
from .data import Data
from .survey import Extent, refusal
from .uneven_pull import UnevenPull

_ROUNDING = 1e-9  # of a coefficient's largest value


class CellCoefficients:
    """The means of α, ν and a field λ on each cell. Making one is collective."""

    def __init__(
        self, mesh: LocalMesh, *, alpha: np.ndarray, viscosity: np.ndarray, lam: np.ndarray | None
    ) -> None:
        self.table = np.column_stack(
            [alpha, viscosity, np.zeros_like(alpha) if lam is None else lam]
        )
        self.alpha = self.table[:, 0]
        self.viscosity = self.table[:, 1]
        self.lam = None if lam is None else self.table[:, 2]
        (self.squared_alpha,) = total(mesh.comm, mesh.geometry.volumes @ alpha**2)  # its integral
        if lam is not None:
            self.own_pull = moments_of(mesh, np.repeat(lam[:, None], mesh.dim + 1, axis=1))
            self.whole_pull = mesh.halo.add(self.own_pull.copy())  # (λ, φ_i)


@dataclass(frozen=True, kw_only=True)
class StepTerms:
    """What the step to some time needs of them. A term that the problem lacks is None."""

    cells: CellCoefficients | None
    source: LinearFit | None
    target: np.ndarray | None  # the corner values to which a field λ pulls
    load: np.ndarray | None  # this rank's share of (f + λ target, φ_i)
    boundary_values: np.ndarray | None  # at the Dirichlet vertices

    def pull(self, mesh: LocalMesh, x: np.ndarray) -> np.ndarray:
        """The corner values of λ (target - x), which are zero unless λ is a field."""
        if self.target is None:
            return np.zeros(mesh.cells.shape)
        assert self.cells is not None
        assert self.cells.lam is not None
        return self.cells.lam[:, None] * (self.target - x[mesh.cells])

    def forcing(self, mesh: LocalMesh, x: np.ndarray) -> np.ndarray:
        """The same with the source added."""
        pull = self.pull(mesh, x)
        return pull if self.source is None else pull + self.source.corner_values

    def energy(self, mesh: LocalMesh, x: np.ndarray) -> float:
        """This rank's share of ∫ λ (x - target)² / 2 - f x, for a field λ."""
        if self.load is None:
            return 0.0
        if self.target is None:
            return -float(self.load @ x)
        assert self.cells is not None
        energy = float(self.cells.lam @ cell_squares(mesh, self.target - x[mesh.cells])) / 2
        return energy if self.source is None else energy - float(self.source.moments(mesh) @ x)


class MeshTerms:
    """All that depends on the mesh alone. All calls are collective.

    `fits` has those that are worth carrying to the next mesh, by the names of their fields.
    """

    def __init__(self, data: Data, mesh: LocalMesh, *, known_fits: Mapping[str, LinearFit]) -> None:
        self.data = data
        self.mesh = mesh
        self.fits: dict[str, LinearFit] = {}
        for name, field in data.coefficients.items():
            self.fits[name] = LinearFit.of(field, mesh, known=known_fits.get(name))
        for name, evolving in data.evolving.items():
            if (fit := evolving.fit_of_shape(mesh, known=known_fits.get(name))) is not None:
                self.fits[name] = fit

        self.boundary = None
        if data.boundary_values is not None:
            self.boundary = MeshBoundary(data.boundary_values, mesh)
        self._uneven_pull = None
        if "lam" in data.coefficients:
            self._uneven_pull = UnevenPull(data.coefficients["lam"], self.fits["lam"], mesh)
        self.cells = self._cell_coefficients() if data.coefficients else None
        self._last: tuple[np.ndarray, StepTerms] | None = None  # for that g_h

    def fit_at(self, name: str, t: float) -> LinearFit:
        """That of one of the `evolving` data."""
        return self.data.evolving[name].fit_at(t, self.mesh, shape=self.fits.get(name))

    def at(self, t: float, *, g: np.ndarray, xi: np.ndarray) -> StepTerms:
        """`g` is g_h + ξ at that time."""
        if self._last is not None and self._last[0] is g and not self.data.depend_on_time:
            return self._last[1]
        mesh = self.mesh
        source = None if self.data.source is None else self.fit_at("source", t)
        forcing = None if source is None else source.corner_values
        target = None
        if self._uneven_pull is not None:
            assert self.cells is not None
            assert self.cells.lam is not None
            target = g[mesh.cells]
            uneven = self._uneven_pull.cells
            means = self._uneven_pull.means_of(self.data.g, t)
            target[uneven] = means[:, None] + xi[mesh.cells[uneven]]
            pulled = self.cells.lam[:, None] * target
            forcing = pulled if forcing is None else forcing + pulled
        terms = StepTerms(
            cells=self.cells,
            source=source,
            target=target,
            load=None if forcing is None else moments_of(mesh, forcing),
            boundary_values=None if self.boundary is None else self.boundary.at(t),
        )
        self._last = (g, terms)
        return terms

    def _cell_coefficients(self) -> CellCoefficients:
        count = len(self.mesh.cells)
        means = {
            name: self._means(field, self.fits[name], self.data.extents[name])
            for name, field in self.data.coefficients.items()
        }
        if self._uneven_pull is not None:
            means["lam"][self._uneven_pull.unweighted_cells] = 0
        return CellCoefficients(
            self.mesh,
            alpha=means.get("alpha", np.ones(count)),
            viscosity=means.get("viscosity", np.zeros(count)),
            lam=means.get("lam"),
        )

    def _means(self, field: Field, fit: LinearFit, extent: Extent) -> np.ndarray:
        """A finer mesh may show forbidden values that the survey's samples have missed."""
        mesh = self.mesh
        means = cell_means(fit.corner_values)
        most = means + fit.uncertainty / np.sqrt(mesh.geometry.volumes)
        with collective(mesh.comm):
            if (most < -_ROUNDING * extent.largest).any():
                cell = most.argmin()
                point = mesh.points[mesh.cells[cell]].mean(axis=0)
                raise refusal(field.name, means[cell], point, may_vanish=field.name != "alpha")
        return means.clip(min=0 if field.is_sampled else extent.least)
