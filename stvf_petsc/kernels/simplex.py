"""The interface of the modules d1, d2 and d3, which are one source compiled for each dimension.

Each module has classes of its own, so the types here are protocols, for annotations only. The
formulas are with the loops, in `cython/`.

A `function` is continuous and piecewise linear, and is given by its values at the vertices.
`corner_values` give a function that may jump between cells, with a row for each cell.
"""

from collections.abc import Sequence
from typing import Any, Protocol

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


class Iterate(Protocol):
    """Newton's iterate `x` on one mesh, and what `evaluate` finds there. Its arrays are reused.

    With four paths, an array has the values of all side by side, and there is no `flux`.
    """

    @property
    def x(self) -> np.ndarray: ...
    @property
    def residual(self) -> np.ndarray: ...
    @property
    def dual(self) -> np.ndarray: ...
    @property
    def flux(self) -> Flux: ...
    @property
    def squares(self) -> np.ndarray:
        """The squared norms that iterate.pxi lists."""

    @property
    def is_iterating(self) -> np.ndarray:
        """1 for each of four paths, until the caller sets it to 0 to hold that path still."""

    @property
    def flux_error(self) -> float:
        """The squared L² error of the flux that the last linearisation gives at `x`."""

    @property
    def smallest_rise(self) -> float:
        """In 1D, ε is at least this over a cell's length."""

    @smallest_rise.setter
    def smallest_rise(self, rise: float) -> None: ...

    def bind(
        self,
        *,
        eps: float,
        lam: float,
        old: np.ndarray,
        start: np.ndarray,
        noise: np.ndarray,
        g: np.ndarray,
        drift_rate: np.ndarray,
        dual: np.ndarray,
        load: np.ndarray | None = None,
        frozen_weights: np.ndarray | None = None,
        coefficients: np.ndarray | None = None,
        row_sums: np.ndarray | None = None,
        boundary_values: np.ndarray | None = None,
    ) -> None:
        """Name the arrays that each `begin` reads, as iterate.pxi describes them."""

    def begin(self, tau: float) -> None:
        """Start a step of this length at `start`."""

    def subtract(self, update: np.ndarray) -> None: ...

    def evaluate(self) -> None:
        """Take the residual at `x`, and write `squares`."""

    def linearise(self) -> None:
        """Write the Jacobian at the point of the last `evaluate`."""

    def unfreeze(self) -> None:
        """Replace the frozen weights of `flux` by the true ones."""

    def mix_noise(self, modes: np.ndarray, increments: np.ndarray) -> None:
        """For four paths: write the sum of the modes times their increments into `noise`."""

    def accept(self, noise_sum: np.ndarray) -> None:
        """Write over the bound `old`, `drift_rate` and `dual`, and add the noise to its sum."""

    def largest_update(self) -> float: ...


class IndicatorIntegrals(Protocol):
    """All that a step's indicators need, on one mesh. Its arrays are reused."""

    @property
    def face_jumps(self) -> np.ndarray:
        """|E| J_E, which is half the sum of q · n |E| over the cells at the face E."""

    @property
    def cell_residuals(self) -> np.ndarray:
        """h² ‖τ λ (g - x) - x + old + noise‖² on each cell."""

    @property
    def sums(self) -> np.ndarray:
        """Those that jumps.pxi lists."""

    def integrate(self, iterate: Iterate) -> None:
        """For the step that `iterate` has solved. This overwrites its residual."""

    def square_jumps(self) -> None:
        """Once `face_jumps` is whole, turn it into the h_E ‖J_E‖², and complete `sums`."""

    def jumps_by_cell(self, path: int) -> np.ndarray:
        """After `square_jumps`: for each cell, half the sum over its faces."""


class Source(Protocol):
    """The bound's residual ρ, without div q."""

    @property
    def cell_means(self) -> np.ndarray: ...

    @property
    def oscillation(self) -> float:
        """The squared norm of the part that is orthogonal to linear functions."""


class FieldSearch(Protocol):
    """Lowers gap_weight G + ‖div q + source‖² / 2 over the P1 vector fields with |q| <= 1.

    Call `take_averaged_dual`, correct that start if you like, and call `begin`. Then call `sweep`
    and `step` in turn.
    """

    @property
    def gradient(self) -> np.ndarray:
        """A row a vertex, to be summed over the ranks before `take_averaged_dual` and `step`."""

    def take_averaged_dual(self) -> np.ndarray:
        """Set q to the mean of the dual around each vertex, and return that."""

    def products_with(self, field: np.ndarray) -> tuple[float, float]:
        """(q, field) and (field, field), with the lumped mass."""

    def add_difference(self, factor: float, first: np.ndarray, second: np.ndarray) -> None:
        """Add factor (first - second) to q."""

    def begin(self) -> None:
        """Move q to the nearest admissible field."""

    def sweep(self) -> None:
        """Write the `gradient` at q."""

    def value(self) -> float:
        """The objective at q. It needs the `gradient` as `sweep` has left it."""

    def step(self, *, length: float, momentum: float) -> None:
        """Move q by `momentum` times its last move, and by `length` step sizes downhill."""

    def field(self) -> np.ndarray:
        """q at the vertices."""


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

    # functions.pxi and jumps.pxi

    def aligned_zeros(self, size: int) -> np.ndarray:
        """Zeros, in which no group of four straddles two lines of the cache."""

    def face_weights(
        self, geometry: Geometry, cell_faces: np.ndarray, face_count: int
    ) -> np.ndarray:
        """For each face E, half of h_E / |E| from each of its cells."""

    # conjugate.pxi and duality.pxi

    def split_field(
        self, q: np.ndarray, *, alpha: np.ndarray, nu: np.ndarray, eps: float
    ) -> results.FieldParts: ...

    def divergence_operator(
        self, geometry: Geometry, vertex_count: int, cell_weights: np.ndarray | None = None
    ) -> results.DivergenceOperator: ...

    def inverse_eigenvalue_bounds(self, blocks: np.ndarray) -> np.ndarray:
        """At most 1 over the largest eigenvalue of each positive semidefinite matrix."""

    # neumann.pxi

    def neumann_normal_sums(
        self,
        geometry: Geometry,
        *,
        cell_faces: np.ndarray,
        on_boundary: np.ndarray,
        dirichlet_bits: np.ndarray,
        vertex_count: int,
    ) -> np.ndarray:
        """At each vertex, the sum of n nᵀ over the unit normals of its Neumann faces."""

    def tangent_projectors(self, normal_sums: np.ndarray) -> np.ndarray:
        """The projector on the null space of each matrix."""

    # gap.pxi

    def bound_integrals(
        self,
        source: Source,
        flux: Flux,
        *,
        q: np.ndarray,
        averaged_flux: np.ndarray | None,
        start: np.ndarray,
        start_scale: float,
        end: np.ndarray,
        eps: float,
        gap_weight: float,
        noise: Any,
        tau: float,
        limits: Any = None,
        viscous_part: np.ndarray | None = None,
        linear_squares: np.ndarray | None = None,
    ) -> results.FieldIntegrals:
        """G in a step, and ρ = div q + source, for q with its bubbles.

        `flux` is that of `end`, and `noise` is a `GapNoise` or None. On plateaus, a cell's gap
        marks it only as far as the `averaged_flux` leaves one too.

        With `FluxLimits`, q is the plastic part of the field. `linear_squares` gets each cell's
        part of the sum `residual`.
        """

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

    def Source(
        self,
        geometry: Geometry,
        *,
        lam: float,
        g_fit: Any,
        xi: np.ndarray,
        pulled: np.ndarray,
        drift: np.ndarray,
        duration: float,
        misfits: Sequence[Any],
        tau: float,
    ) -> Source:
        """lam (g + xi - pulled) - drift / duration + Σ misfits / tau.

        `g_fit` is a `LinearFit`, and each of the `misfits` is a `Combination`.
        """

    def FieldSearch(
        self,
        flux: Flux,
        *,
        dual: np.ndarray,
        source: np.ndarray,
        scaled_basis: np.ndarray,
        step_sizes: np.ndarray,
        lumped: np.ndarray,
        whole_lumped: np.ndarray,
        neumann_vertices: np.ndarray,
        projectors: np.ndarray,
        gap_weight: float,
        eps: float,
        limits: Any = None,
    ) -> FieldSearch:
        """G belongs to the energy |p|_eps at the gradients of `flux`. `source` has a value a cell.

        At the `neumann_vertices`, which are `np.intp`, q stays in the range of the `projectors`.
        `FluxLimits` take the place of the unit ball.
        """

    def Locator(self, geometry: Geometry) -> Locator: ...

    def IndicatorIntegrals(
        self,
        geometry: Geometry,
        *,
        cell_faces: np.ndarray,
        face_weights: np.ndarray,
        paths: int,
    ) -> IndicatorIntegrals:
        """`face_weights` is h_E / |E| on the interior faces, and zero on the others."""

    def Iterate(
        self,
        geometry: Geometry,
        *,
        paths: int,
        edges: np.ndarray,
        cell_edges: np.ndarray,
        dirichlet: np.ndarray,
        lumped: np.ndarray,
        entries: np.ndarray,
        has_diagonal: bool,
        has_consistent_mass: bool,
        updates_dual: bool,
        evaluates_often: bool,
        kept_dual: float,
        dual_step: float,
        resolved_rise: float,
    ) -> Iterate:
        """`entries` gets the matrix: a value for each of the `edges`, and then the diagonal."""

    def Flux(self, geometry: Geometry, *, eps: float, x: np.ndarray | None = None) -> Flux:
        """The flux of x. Without x it is empty, for an `Iterate` to fill."""

    def Geometry(self, points: np.ndarray, cells: np.ndarray) -> Geometry: ...
