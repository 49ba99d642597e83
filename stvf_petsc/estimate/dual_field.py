"""The vector field q of the guaranteed bound. Any admissible q gives a true bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.parallel import total
from ..fem.space import Space
from ..mesh.local import LocalMesh, MeshChange

# The objective costs about as much as two sweeps, so the search does not look at it after each.
_SWEEPS_BETWEEN_LOOKS = 8
_MOST_SWEEPS = 200
_STALLED = 0.985  # the search ends when a look finds more than this share of the last value
_MOMENTUM_DELAY = 3  # the momentum of sweep k is k / (k + 3)
# The search is slow to remove smooth errors, which the flux does not have. If it kept all of its
# correction from step to step, they would pile up. With less, it needs more sweeps.
_KEPT_CORRECTION = 0.75
_KEPT_IN_SHORT_STEPS = 0.95  # there are more of those, in which to forget
_FORGETTING_RATE = 10  # for each length of time in which errors add up
_PARALLEL = 1e-14  # normals whose angle has a smaller square count as one


@dataclass(frozen=True, kw_only=True)
class DualGuess:
    """What one step's search for q leaves to the next. Both are given at the vertices."""

    q: np.ndarray
    averaged_flux: np.ndarray

    def transferred(self, change: MeshChange) -> "DualGuess":
        return DualGuess(
            q=change.vertex_values(self.q), averaged_flux=change.vertex_values(self.averaged_flux)
        )

    def start(
        self, averaged_flux: np.ndarray, space: Space, *, share_of_memory: float
    ) -> np.ndarray:
        """The new flux, with most of the correction that the last search has found. Collective.

        When X becomes flat, the flux fades everywhere. The correction then fades with it.
        `share_of_memory` is the length of the step over the time for which errors add up.
        """
        weighted = space.lumped[:, None] * self.averaged_flux
        now, before = total(
            space.comm, np.vdot(weighted, averaged_flux), np.vdot(weighted, self.averaged_flux)
        )
        kept = np.clip(
            1 - _FORGETTING_RATE * share_of_memory, _KEPT_CORRECTION, _KEPT_IN_SHORT_STEPS
        )
        kept = min(max(now / before, 0), kept) if before else 0
        moved = averaged_flux + kept * (self.q - self.averaged_flux)
        lengths = np.sqrt(np.einsum("vk,vk->v", moved, moved).clip(min=1))
        return moved / lengths[:, None]


class DualSpace:
    """Continuous P1 vector fields on one mesh, with |q| <= 1, and q · n = 0 on the Neumann faces.

    All calls are collective.
    """

    def __init__(self, space: Space) -> None:
        mesh = space.mesh
        self.space = space
        self._mesh = mesh
        self._lumped = space.whole_lumped
        lipschitz_bounds = mesh.kernels.divergence_bounds(mesh.geometry, len(mesh.points))
        self._step_sizes = 1 / mesh.halo.add(lipschitz_bounds)
        self._neumann_vertices, self._tangent_projectors = _neumann_constraints(mesh)

    def average(self, cell_field: np.ndarray) -> np.ndarray:
        """A field that is constant on each cell, averaged at the vertices."""
        return self._moments(cell_field) / self._lumped[:, None]

    def minimise(
        self,
        objective: Callable[[np.ndarray], float],
        *,
        start: np.ndarray,
        gradients: np.ndarray,
        source: np.ndarray,
        gap_weight: float,
        eps: float,
    ) -> np.ndarray:
        """Lower G + ‖div q + source‖² / (2 gap_weight) by FISTA (Beck and Teboulle, 2009).

        `objective` evaluates that sum. G belongs to the energy |p|_eps, at p = `gradients`.
        """
        mesh = self._mesh
        gradient_moments = self._tangential(gap_weight * self._moments(gradients))
        barrier = gap_weight * eps * self._lumped * self._step_sizes if eps else None

        value = np.inf
        extrapolated = self._tangential(start.copy())
        q = extrapolated.copy()
        residual_gradient = np.empty_like(q)
        for sweep in range(_MOST_SWEEPS):
            mesh.kernels.fill_dual_residual_gradient(
                mesh.geometry, q=extrapolated, source=source, out=residual_gradient
            )
            self._tangential(mesh.halo.add(residual_gradient))
            mesh.kernels.fista_step(
                extrapolated=extrapolated,
                q=q,
                residual_gradient=residual_gradient,
                gradient_moments=gradient_moments,
                step_sizes=self._step_sizes,
                momentum=sweep / (sweep + _MOMENTUM_DELAY),
                barrier=barrier,
            )
            if (sweep + 1) % _SWEEPS_BETWEEN_LOOKS == 0:
                last_value = value
                value = objective(q)
                if value >= _STALLED * last_value:
                    break
        # The bound needs q to be continuous between ranks, to the last bit.
        return mesh.halo.from_owners(q, mesh.owner)

    def _moments(self, cell_field: np.ndarray) -> np.ndarray:
        mesh = self._mesh
        own = mesh.kernels.field_moments(mesh.geometry, cell_field, len(mesh.points))
        return mesh.halo.add(own)

    def _tangential(self, field: np.ndarray) -> np.ndarray:
        """Remove the components that are normal to Neumann faces, in place."""
        vertices = self._neumann_vertices
        if len(vertices):
            field[vertices] = np.einsum("vij,vj->vi", self._tangent_projectors, field[vertices])
        return field


def _neumann_constraints(mesh: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """The vertices on Neumann faces, and the projectors on the directions along all their faces."""
    dim = mesh.dim
    if len(mesh.partition.forest.dirichlet_faces) == len(mesh.macro_mesh.boundary):
        return np.empty(0, int), np.empty((0, dim, dim))
    face_vertices, normals = _neumann_faces(mesh)
    # The tangents at a vertex are the null space of the sum of n nᵀ over its faces.
    sums = np.zeros((len(mesh.points), dim, dim))
    np.add.at(sums, face_vertices, np.einsum("fi,fj->fij", normals, normals)[:, None])
    mesh.halo.add(sums)
    vertices = np.flatnonzero(np.einsum("vii->v", sums))
    eigenvalues, axes = np.linalg.eigh(sums[vertices])
    is_tangent = eigenvalues < _PARALLEL * eigenvalues[:, -1:]
    return vertices, np.einsum("vik,vk,vjk->vij", axes, is_tangent, axes)


def _neumann_faces(mesh: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and the unit normals of this rank's Neumann faces."""
    faces = mesh.faces
    on_boundary = mesh.match_faces().add(faces.uses.copy()) == 1
    cell, opposite = np.nonzero(on_boundary[faces.of_cell])
    is_neumann = (mesh.dirichlet_bits[cell] >> opposite) & 1 == 0
    cell = cell[is_neumann]
    opposite = opposite[is_neumann]

    # A face's normal is along the gradient of the basis function of the corner opposite it.
    later_corners = mesh.geometry.basis_gradients[cell]
    first_corner = -later_corners.sum(axis=1, keepdims=True)
    basis_gradients = np.concatenate([first_corner, later_corners], axis=1)
    normals = basis_gradients[np.arange(len(cell)), opposite]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return faces.vertices[faces.of_cell[cell, opposite]], normals
