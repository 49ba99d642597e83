"""The vector field q of the guaranteed bound. Any admissible q gives a true bound."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.parallel import Comm, total
from ..fem.space import Space
from ..kernels.simplex import FieldSearch, Source
from ..mesh.local import LocalMesh, MeshChange
from ..solver.step import StepSolution
from .damping import Damping
from .term_ranges import FluxLimits

# A look at the objective needs a sum over the ranks, so the search does not take one in each sweep.
_FIRST_LOOK = 1  # the first step always gains much
_SWEEPS_BETWEEN_LOOKS = 3
_MOST_SWEEPS = 100
_STALLED = 0.985  # the search ends when a look finds more than this share of the last value
# With viscosity, G falls like h², and ρ has to keep up with it. A search that is this thorough
# saves most of the vertices that -stvf_tol would need.
_MOST_VISCOUS_SWEEPS = 1000
_STALLED_WITH_VISCOSITY = 0.9995
# The search is slow to remove smooth errors, which the flux does not have. If it kept all of its
# correction from step to step, they would pile up. With less, it needs more sweeps.
_KEPT_CORRECTION = 0.93


@dataclass(frozen=True, kw_only=True)
class DualGuess:
    """What one step's search for q leaves to the next. Both are given at the vertices."""

    q: np.ndarray
    averaged_flux: np.ndarray

    def transferred(self, change: MeshChange) -> "DualGuess":
        return DualGuess(
            q=change.vertex_values(self.q), averaged_flux=change.vertex_values(self.averaged_flux)
        )

    def correct(self, iterate: FieldSearch, comm: Comm) -> None:
        """Add to the new flux most of the correction that the last search has found. Collective.

        When X becomes flat, the flux fades everywhere. The correction then fades with it.
        """
        now, before = total(comm, *iterate.products_with(self.averaged_flux))
        kept = min(max(now / before, 0), _KEPT_CORRECTION) if before else 0
        iterate.add_difference(kept, self.q, self.averaged_flux)


@dataclass(slots=True, kw_only=True)
class Search:
    """How to seek a q that makes G + ‖ρ‖² / (2 gap_weight) small."""

    gap_weight: float
    guess: DualGuess | None  # from the last step
    other_gaps: float  # about the part of G that no q lowers; if large, the search stops sooner
    limits: FluxLimits | None = None  # in the place of |q| <= 1
    damping: Damping | None = None  # which gives each cell's ρ² a weight


class DualSpace:
    """Continuous P1 vector fields on one mesh, with |q| <= 1, and q · n = 0 on the Neumann faces.

    All calls are collective.
    """

    def __init__(self, space: Space) -> None:
        mesh = space.mesh
        self._space = space
        self._mesh = mesh
        self._unweighted: tuple[np.ndarray, np.ndarray] | None = None
        self._neumann_vertices, self._tangent_projectors = _neumann_constraints(mesh)

    def minimise(
        self, solution: StepSolution, source: Source, search: Search, *, eps: float
    ) -> DualGuess:
        """Lower G + ‖div q + source‖² / (2 gap_weight). G belongs to the energy |∇X|_eps."""
        mesh = self._mesh
        cell_sources = source.cell_means
        lasting_square = source.oscillation
        if search.damping is None:
            self._unweighted = self._unweighted or self._divergence_operator(None)
            scaled_basis, step_sizes = self._unweighted
        else:
            scaled_basis, step_sizes = self._divergence_operator(search.damping.weights)
            cell_sources = cell_sources * np.sqrt(search.damping.weights)
            lasting_square = search.damping.lasting_square
        other_gaps = search.other_gaps / mesh.comm.size
        dual = solution.dual
        if (limits := search.limits) is not None:
            gradients = solution.flux.gradients
            dual = limits.cell_alpha[:, None] * dual + limits.cell_viscosity[:, None] * gradients
            other_gaps += limits.added_energy(mesh, gradients, eps=eps)
        iterate = mesh.kernels.FieldSearch(
            solution.flux,
            dual=dual,
            source=cell_sources,
            scaled_basis=scaled_basis,
            step_sizes=step_sizes,
            lumped=self._space.lumped,
            whole_lumped=self._space.whole_lumped,
            neumann_vertices=self._neumann_vertices,
            projectors=self._tangent_projectors,
            gap_weight=search.gap_weight,
            eps=eps,
            limits=limits,
        )
        mesh.halo.add(iterate.gradient)
        averaged_flux = iterate.take_averaged_dual()
        if search.guess is not None:
            search.guess.correct(iterate, mesh.comm)
        iterate.begin()
        self._descend(
            iterate,
            constant=search.gap_weight * other_gaps + lasting_square / 2,
            is_viscous=limits is not None and limits.is_viscous,
        )
        # The bound needs q to be continuous between ranks, to the last bit.
        q = mesh.halo.from_owners(iterate.field(), mesh.owner)
        return DualGuess(q=q, averaged_flux=averaged_flux)

    def _divergence_operator(self, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The scaled basis and the step sizes of a search."""
        mesh = self._mesh
        operator = mesh.kernels.divergence_operator(mesh.geometry, len(mesh.points), weights)
        step_sizes = mesh.kernels.inverse_eigenvalue_bounds(mesh.halo.add(operator.blocks))
        return operator.scaled_basis, step_sizes

    def _descend(self, iterate: FieldSearch, *, constant: float, is_viscous: bool) -> None:
        """Take steps until they gain little. `constant` is this rank's share of the other terms.

        The lengths and momenta are those of the Chebyshev iteration of the fourth kind (Lottes,
        2023). Of all polynomial methods, it has the best guarantee on a quadratic objective.
        """
        mesh = self._mesh
        has_neighbours = mesh.comm.size > 1
        value = math.inf
        stalled = _STALLED_WITH_VISCOSITY if is_viscous else _STALLED
        for sweep in range(_MOST_VISCOUS_SWEEPS if is_viscous else _MOST_SWEEPS):
            iterate.sweep()
            is_last = False
            if sweep % _SWEEPS_BETWEEN_LOOKS == _FIRST_LOOK:
                last_value = value
                (value,) = total(mesh.comm, iterate.value() + constant)
                is_last = not value < stalled * last_value
            if has_neighbours:
                mesh.halo.add(iterate.gradient)
            iterate.step(
                length=(8 * sweep + 4) / (2 * sweep + 3),
                momentum=max(2 * sweep - 1, 0) / (2 * sweep + 3),
            )
            if is_last:
                return


def _neumann_constraints(mesh: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """The vertices on Neumann faces, and the projectors on the directions along all their faces."""
    dim = mesh.dim
    if len(mesh.partition.forest.dirichlet_faces) == len(mesh.macro_mesh.boundary):
        return np.empty(0, int), np.empty((0, dim, dim))
    sums = mesh.kernels.neumann_normal_sums(
        mesh.geometry,
        cell_faces=mesh.faces.of_cell,
        on_boundary=mesh.match_faces().add(mesh.faces.uses.copy()) == 1,
        dirichlet_bits=mesh.dirichlet_bits,
        vertex_count=len(mesh.points),
    )
    mesh.halo.add(sums)
    vertices = np.flatnonzero(np.einsum("vii->v", sums))
    return vertices, mesh.kernels.tangent_projectors(sums[vertices])
