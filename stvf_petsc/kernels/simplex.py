"""The interface of the modules d1, d2 and d3, which are one source compiled for each dimension.

Each module has classes of its own, so the types here are protocols, for annotations only. The
formulas are with the loops, in `cython/`.

A `function` is continuous and piecewise linear, and is given by its values at the vertices.
`corner_values` give a function that may jump between cells, with a row for each cell.
"""

from typing import Protocol

import numpy as np

from . import results


class Geometry(Protocol):
    """Volumes, diameters and basis gradients of a list of cells."""

    @property
    def size(self) -> int:
        """The number of cells."""

    @property
    def volumes(self) -> np.ndarray: ...

    @property
    def diameters(self) -> np.ndarray: ...

    @property
    def flipped(self) -> np.ndarray:
        """Whether the edges from corner 0 of each cell have a negative determinant."""

    @property
    def basis_gradients(self) -> np.ndarray:
        """∇φ_i for the corners 1 to dim of each cell. That of corner 0 is minus their sum."""


class Flux(Protocol):
    """The flux ∇x / |∇x|_eps on each cell, as its two factors."""

    @property
    def gradients(self) -> np.ndarray:
        """∇x."""

    @property
    def weights(self) -> np.ndarray:
        """1 / |∇x|_eps."""


class Locator(Protocol):
    """Finds cells by position."""

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or -1."""

    def overlaps(self, other: Geometry) -> np.ndarray:
        """Pairs (cell of `other`, cell of ours), among them all that share volume."""


class Refinement(Protocol):
    """One rank's cells while they are cut: `mark`, `close` until no rank cuts, then `finish`."""

    def mark(self, marked: np.ndarray) -> None:
        """Cut each marked cell once."""

    def close(self, remote_keys: np.ndarray) -> np.ndarray:
        """Cut until no node hangs, be it ours or among the sorted keys from other ranks.

        Return the keys of the new vertices that other ranks may need to hear of.
        """

    def finish(self) -> results.RefinedCells: ...


class SimplexKernels(Protocol):
    """The loops over the cells of a mesh of one dimension."""

    # geometry.pxi

    def gradients(self, geometry: Geometry, function: np.ndarray) -> np.ndarray:
        """The gradient on each cell."""

    def barycentric_coordinates(
        self, geometry: Geometry, containing_cells: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """The coordinates of each point in its cell."""

    def evaluate(
        self,
        geometry: Geometry,
        function: np.ndarray,
        containing_cells: np.ndarray,
        points: np.ndarray,
    ) -> np.ndarray:
        """The value at each point."""

    def oriented_cells(self, geometry: Geometry) -> np.ndarray:
        """The cells with the corners in the order that DMPlex calls positive."""

    # norms.pxi

    def squared_norm(self, geometry: Geometry, function: np.ndarray) -> float:
        """‖function‖²."""

    def cell_squared_norms(self, geometry: Geometry, function: np.ndarray) -> np.ndarray:
        """‖function‖² on each cell."""

    def squared_gradient_norm(self, geometry: Geometry, function: np.ndarray) -> float:
        """‖∇function‖²."""

    def mass_times(self, geometry: Geometry, function: np.ndarray) -> np.ndarray:
        """(function, φ_i) for every vertex i."""

    def cell_squared_distances(
        self, geometry: Geometry, function: np.ndarray, corner_values: np.ndarray
    ) -> np.ndarray:
        """‖function - corner_values‖² on each cell."""

    def quadratic_squared_norms(
        self,
        geometry: Geometry,
        *,
        cell_edges: np.ndarray,
        vertex_values: np.ndarray,
        midpoint_values: np.ndarray,
    ) -> results.SquaredNorms:
        """The norms of the piecewise quadratic function that has these values."""

    # flux.pxi

    def add_residual(
        self,
        flux: Flux,
        *,
        x: np.ndarray,
        change: np.ndarray,
        mass: float,
        tau: float,
        out: np.ndarray,
        frozen_weights: np.ndarray | None = None,
        old_flux: Flux | None = None,
        old_dual: np.ndarray | None = None,
        new_dual: np.ndarray | None = None,
    ) -> float:
        """Fill `flux` from x, and add mass (change, φ_i) + tau (flux, ∇φ_i) to out[i].

        `frozen_weights` replace 1 / |∇x|_eps. The last three arguments go together: given the
        flux and the dual of the last linearisation, write `new_dual`, and return the integral of
        that linearisation's squared error. Without them return 0. `flux` may be `old_flux`, and
        `new_dual` may be `old_dual`.
        """

    def fill_jacobian(
        self,
        flux: Flux,
        *,
        mass: float,
        tau: float,
        dual: np.ndarray,
        cell_edges: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write the entry of the linearised residual for every edge."""

    def newton_squared_norms(
        self,
        *,
        lumped: np.ndarray,
        x: np.ndarray,
        previous_iterate: np.ndarray,
        guess: np.ndarray,
        old: np.ndarray,
        noise: np.ndarray,
    ) -> results.NewtonSquaredNorms: ...

    # jumps.pxi

    def face_weights(
        self, geometry: Geometry, cell_faces: np.ndarray, face_count: int
    ) -> np.ndarray:
        """For each face E, half of h_E / |E| from each of its cells."""

    def indicator_integrals(
        self,
        flux: Flux,
        *,
        x: np.ndarray,
        old: np.ndarray,
        noise: np.ndarray,
        g: np.ndarray,
        tau_lam: float,
        cell_faces: np.ndarray,
        face_count: int,
    ) -> results.IndicatorIntegrals:
        """The integrals for the step from `old` to `x`. `tau_lam` is the product τ λ."""

    def scale_by_squared_diameters(
        self, geometry: Geometry, values: np.ndarray, factor: float
    ) -> None:
        """Multiply each cell's value by `factor` h², in place."""

    def half_sums_over_faces(self, cell_faces: np.ndarray, face_values: np.ndarray) -> np.ndarray:
        """For each cell, half the sum of the values on its faces."""

    # duality.pxi

    def field_moments(self, geometry: Geometry, field: np.ndarray, vertex_count: int) -> np.ndarray:
        """∫ field φ_i for every vertex i, of a vector field that is constant on each cell."""

    def divergence_bounds(self, geometry: Geometry, vertex_count: int) -> np.ndarray:
        """L_i such that ‖div q‖² <= Σ L_i |q_i|² for every P1 vector field q."""

    def fill_dual_residual_gradient(
        self, geometry: Geometry, *, q: np.ndarray, source: np.ndarray, out: np.ndarray
    ) -> None:
        """Write the gradient of ‖div q + source‖² / 2 by q. `source` has a value a cell."""

    def fista_step(
        self,
        *,
        extrapolated: np.ndarray,
        q: np.ndarray,
        residual_gradient: np.ndarray,
        gradient_moments: np.ndarray,
        step_sizes: np.ndarray,
        momentum: float,
        barrier: np.ndarray | None = None,
    ) -> None:
        """Move `q` and `extrapolated` on by one accelerated proximal step, in place.

        The step goes from `extrapolated` along `gradient_moments - residual_gradient`. Its proximal
        map is that of -barrier_i sqrt(1 - |q_i|²), or else the projection on the unit ball.
        """

    def cell_means(
        self, geometry: Geometry, *, function: np.ndarray, corner_values: np.ndarray
    ) -> np.ndarray:
        """The mean of function + corner_values over each cell."""

    def dual_objective(
        self,
        geometry: Geometry,
        *,
        q: np.ndarray,
        conjugate: np.ndarray,
        gradients: np.ndarray,
        source: np.ndarray,
        eps: float,
        gap_weight: float,
    ) -> float:
        """The sum of `duality_gaps`, plus ‖div q + source‖² / (2 gap_weight)."""

    # gap.pxi

    def bound_integrals(
        self,
        geometry: Geometry,
        *,
        q: np.ndarray,
        conjugate: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        end_gradients: np.ndarray,
        function: np.ndarray,
        corner_values: np.ndarray,
        eps: float,
        gap_weight: float,
        variance: np.ndarray | None,
        mean_share: float,
    ) -> results.FieldIntegrals:
        """G in a step, and ρ = div q + function + corner_values, for q with its bubbles."""

    def duality_gaps(
        self,
        geometry: Geometry,
        *,
        q: np.ndarray,
        conjugate: np.ndarray,
        gradients: np.ndarray,
        eps: float,
    ) -> np.ndarray:
        """∫ |p|_eps + conjugate - q · p over each cell, where p is `gradients`."""

    def regularisation_gaps(self, flux: Flux) -> np.ndarray:
        """∫ |∇x| - |∇x|² / |∇x|_eps over each cell."""

    # bisection.pxi and coarsening.pxi

    def order_corners(self, points: np.ndarray, cells: np.ndarray) -> None:
        """Order the corners in place, so that bisection cuts a face alike from both sides."""

    def needed_vertices(
        self, *, cells: np.ndarray, level: np.ndarray, marked: np.ndarray, vertex_count: int
    ) -> np.ndarray:
        """Whether some cell keeps each vertex. A marked cell gives up its newest one."""

    def merge_siblings(
        self,
        *,
        cells: np.ndarray,
        level: np.ndarray,
        dirichlet_bits: np.ndarray,
        needed: np.ndarray,
    ) -> results.MergedCells:
        """Undo the bisections whose midpoints are not `needed`."""

    # search.pxi and overlap.pxi

    def morton_order(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The permutation that sorts the cells along a space-filling curve."""

    def difference_integrals(
        self,
        *,
        fine: Geometry,
        fine_function: np.ndarray,
        coarse: Geometry,
        coarse_function: np.ndarray,
        coarse_cells: np.ndarray,
    ) -> results.DifferenceIntegrals:
        """Integrals of fine_function - coarse_function where fine cell n meets coarse_cells[n]."""

    # The constructors come last, since each hides the protocol of its name from there on.

    def Refinement(
        self,
        *,
        cells: np.ndarray,
        level: np.ndarray,
        dirichlet_bits: np.ndarray,
        keys: np.ndarray,
        shared: np.ndarray,
    ) -> Refinement:
        """Bit i of `dirichlet_bits` says that the face opposite corner i is a Dirichlet face.

        It and `level` are uint8. `shared` marks the vertices that another rank may have.
        """

    def Locator(self, geometry: Geometry) -> Locator: ...

    def Flux(self, geometry: Geometry, *, eps: float, x: np.ndarray | None = None) -> Flux:
        """The flux of x. Without x it is empty, for `add_residual` to fill."""

    def Geometry(self, points: np.ndarray, cells: np.ndarray) -> Geometry: ...
