"""The space and the data on one mesh."""

from dataclasses import dataclass

import numpy as np

from ..core.events import event
from ..core.parallel import collective, total
from ..estimate.boundary_error import BoundaryMeter
from ..estimate.dual_field import DualSpace
from ..estimate.indicators import MeshIntegrals
from ..estimate.line_field import LineDualSpace
from ..estimate.term_ranges import TermRanges
from ..fem.fields import Field
from ..fem.fit import LinearFit
from ..fem.located import LocatedPoints
from ..fem.projection import l2_projection, lumped_mass
from ..fem.space import Space
from ..kernels import philox
from ..mesh.local import LocalMesh
from ..model.noise.discrete import noise_at_vertices
from ..model.terms import MeshTerms


@dataclass(frozen=True, kw_only=True)
class Datum:
    """The datum g on one mesh."""

    values: np.ndarray  # g_h + ξ at the vertices
    xi: np.ndarray
    squared_error: float  # ‖g - g_h‖²
    fit: LinearFit | None  # None where no step needs it, to save its memory


class Discretisation:
    """All that a step needs, and that depends on the mesh alone. Destroy it after use."""

    def __init__(self, mesh: LocalMesh, datum: Datum, terms: MeshTerms | None) -> None:
        """Collective. If g depends on t, the `datum` is that at t = 0."""
        self.mesh = mesh
        self.datum = datum
        self.terms = terms
        self._term_ranges: TermRanges | None = None
        self._boundary_meter: BoundaryMeter | None = None
        self.space = Space(mesh)
        self._integrals: MeshIntegrals | None = None
        self._dual_space: DualSpace | LineDualSpace | None = None

    def destroy(self) -> None:
        self.space.destroy()
        self.mesh.drop_caches()

    def set_datum(self, datum: Datum) -> None:
        """For another path, which has another ξ."""
        self.datum = datum

    def datum_at(self, t: float, *, method: str) -> Datum:
        """Collective. `method` is that of `discretise`."""
        terms = self.terms
        if terms is None or "g" not in terms.data.evolving:
            return self.datum
        with event("Data"):
            fit = terms.fit_at("g", t)
            return _datum(terms.data.g, fit, self.mesh, method=method, xi=self.datum.xi, t=t)

    def term_ranges(self) -> TermRanges:
        """Collective. They are found at the first call, as only the bound needs them."""
        assert self.terms is not None
        self._term_ranges = self._term_ranges or TermRanges(self.terms)
        return self._term_ranges

    def boundary_meter(self) -> BoundaryMeter | None:
        """None if the boundary values are zero."""
        if self.terms is not None and self.terms.boundary is not None:
            self._boundary_meter = self._boundary_meter or BoundaryMeter(self.terms.boundary)
        return self._boundary_meter

    def integrals(self) -> MeshIntegrals:
        """Collective. It is built at the first call, when the first solve has freed its memory."""
        if self._integrals is None:
            with event("Estimate"):
                self._integrals = MeshIntegrals(self.mesh)
        return self._integrals

    def dual_space(self) -> DualSpace | LineDualSpace:
        """Collective. It is built at the first call, as only the bound needs it."""
        if self._dual_space is None:
            with event("Bound"):
                kind = LineDualSpace if self.mesh.dim == 1 else DualSpace
                self._dual_space = kind(self.space)
        return self._dual_space


def discretise(
    field: Field, fit: LinearFit, mesh: LocalMesh, *, method: str, t: float = 0
) -> np.ndarray:
    """A field as a P1 function, by the `method` that `-stvf_data` names. Collective.

    The interpolant keeps its boundary values. The L² projection is zero at Dirichlet vertices.
    """
    if method == "project":
        return l2_projection(mesh, fit.moments(mesh), lumped=lumped_mass(mesh))
    with collective(mesh.comm):
        return field(LocatedPoints.vertices(mesh), {"t": t})


def datum_noise(mesh: LocalMesh, *, amplitude: float, seed: int, sample: int) -> np.ndarray:
    """ξ at the vertices. It is uniform at each macro vertex, and zero on the Dirichlet boundary."""
    if amplitude == 0:
        return np.zeros(len(mesh.points))
    partition = mesh.partition
    uniforms = philox.vertex_uniforms(seed, sample, partition.vertex_numbers)
    return noise_at_vertices(mesh, amplitude * uniforms * ~partition.on_dirichlet)


def discretise_datum(
    g: Field,
    mesh: LocalMesh,
    *,
    method: str,
    xi: np.ndarray,
    known_fit: LinearFit | None,
    is_for_bound: bool,
) -> Datum:
    """Collective. `known_fit` is the fit of g that has followed the mesh through its changes."""
    may_be_rough = method != "project" and not is_for_bound
    fit = LinearFit.of(g, mesh, known=known_fit, may_be_rough=may_be_rough)
    return _datum(g, fit, mesh, method=method, xi=xi, t=0)


def _datum(
    g: Field, fit: LinearFit, mesh: LocalMesh, *, method: str, xi: np.ndarray, t: float
) -> Datum:
    values = discretise(g, fit, mesh, method=method, t=t)
    return Datum(
        values=values + xi,
        xi=xi,
        squared_error=total(mesh.comm, fit.squared_distances(mesh, values).sum())[0],
        fit=fit,
    )
