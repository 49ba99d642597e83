"""The field q of the guaranteed bound in 1D, where the best one can be found.

For ε = 0 it is given by a taut string, which a single rank finds in one pass. In general the
problem is tridiagonal, with the limits |q| <= 1, and Mehrotra's interior point method (1992) solves
it with direct solves.
"""

import numpy as np

from ..core.parallel import smallest, total
from ..fem.line import LineSystem
from ..fem.space import Space
from ..kernels import line
from ..mesh.local import LocalMesh
from .dual_field import Search

# The interior point method ends when the objective is within this share of its minimum. A tenth of
# it costs about one more iteration.
_TOLERANCE = 1e-4
_ROUNDING = 1e-14  # of the objective at q = 0: a smaller distance from the minimum cannot be seen
_IMBALANCE = 1e-8  # the share of the first imbalance of the force that may be left
_MOST_ITERATIONS = 100  # a safeguard; every iterate is admissible
# A step goes this share of the way to the nearest limit. Longer steps converge faster at the end,
# and shorter ones keep the next step from being blocked.
_STEP_SHARE = 0.99


class LineDualSpace:
    """Continuous P1 functions on a 1D mesh, with |q| <= 1, and q = 0 at the Neumann ends.

    All calls are collective.
    """

    def __init__(self, space: Space) -> None:
        mesh = space.mesh
        self._space = space
        own_cells = np.bincount(mesh.cells.ravel(), minlength=len(mesh.points))
        self._is_neumann = (own_cells == 1) & ~mesh.shared & ~mesh.on_dirichlet
        self._string: _TautString | None = None
        self._interior_point: _InteriorPointMethod | None = None

    def minimise(
        self, *, x: np.ndarray, source: np.ndarray, search: Search, eps: float
    ) -> np.ndarray:
        """The q with the least G + ‖div q + source‖² / (2 gap_weight), at the vertices.

        G belongs to the energy |∇x|_eps, unless the search has limits.
        """
        space = self._space
        is_plain = eps == 0 and search.limits is None and search.damping is None
        if is_plain and space.comm.size == 1 and not x[space.dirichlet.vertices].any():
            self._string = self._string or _TautString(space.mesh, self._is_neumann)
            return self._string.minimise(x=x, source=source, gap_weight=search.gap_weight)
        method = self._interior_point or _InteriorPointMethod(space, self._is_neumann)
        self._interior_point = method
        # Where there is a taut string, the ranks are to find what a single one would.
        tolerance = 0 if is_plain else _TOLERANCE
        return method.minimise(x=x, source=source, search=search, eps=eps, tolerance=tolerance)


class _TautString:
    """For a mesh on one rank."""

    def __init__(self, mesh: LocalMesh, is_neumann: np.ndarray) -> None:
        self._is_closed = not mesh.on_dirichlet.any()
        first, second = mesh.cells.T
        self._left = np.where(mesh.geometry.flipped, second, first).astype(np.intp)
        self._right = np.where(mesh.geometry.flipped, first, second).astype(np.intp)
        self._order = line.left_to_right(
            left=self._left.astype(np.intc),
            right=self._right.astype(np.intc),
            vertex_count=len(mesh.points),
        )
        self._lengths = mesh.geometry.volumes
        self._limits = np.where(is_neumann, 0.0, 1.0)

    def minimise(self, *, x: np.ndarray, source: np.ndarray, gap_weight: float) -> np.ndarray:
        """By parts, -q ∇x in G becomes x div q, which completes the square of the residual."""
        if self._is_closed:  # a constant does not change q, but its rounding would
            x = x - x[0]
        whole_source = source + gap_weight / 2 * (x[self._left] + x[self._right])
        return line.taut_string(
            self._order, lengths=self._lengths, source=whole_source, limits=self._limits
        )


class _InteriorPointMethod:
    def __init__(self, space: Space, is_neumann: np.ndarray) -> None:
        mesh = space.mesh
        self._mesh = mesh
        self._system = LineSystem(mesh, fixed=is_neumann)
        system = self._system
        self._lumped = space.whole_lumped[system.vertices]
        # Each of the two ranks at a shared vertex counts half of that vertex's terms.
        self._shares = (np.where(mesh.shared, 0.5, 1.0) * ~is_neumann)[system.vertices]
        self._free_count = total(mesh.comm, self._shares.sum())[0]

    def minimise(
        self, *, x: np.ndarray, source: np.ndarray, search: Search, eps: float, tolerance: float
    ) -> np.ndarray:
        mesh = self._mesh
        system = self._system
        gap_weight = search.gap_weight
        volumes = mesh.geometry.volumes
        # A cell's ρ² gets the weight w if its length is divided by w, and its source multiplied.
        weights = 1 if search.damping is None else search.damping.weights
        system.links[:] = system.on_links(weights / volumes)
        sources = system.on_links(weights * source)
        gradients = mesh.kernels.gradients(mesh.geometry, x)
        half_rises = gap_weight / 2 * system.on_links(volumes * gradients[:, 0])
        pull = self._whole(half_rises + _shifted(half_rises))
        gradient = self._whole(_shifted(sources) - sources) - pull
        barrier = gap_weight * eps * self._lumped

        energy = volumes @ np.hypot(gradients[:, 0], eps)
        radius = np.ones(len(pull))
        compliance = np.zeros(len(pull))
        if (limits := search.limits) is not None:
            energy += limits.added_energy(mesh, gradients, eps=eps)
            radius = limits.alpha[system.vertices]
            compliance = limits.viscosity[system.vertices] / (gap_weight * self._lumped)
        # With this constant, the method's objective is `gap_weight` times the one above.
        own_constant = gap_weight * energy - (barrier * radius)[self._shares == 0].sum()
        constant, gradient_size = total(mesh.comm, own_constant, self._shares @ np.abs(gradient))
        if gradient_size == 0:
            return np.zeros(len(pull))

        iterate = line.InteriorPoint(
            system.elimination,
            lengths=system.on_links(volumes / weights),
            source=sources,
            pull=pull,
            barrier=barrier,
            radius=radius,
            compliance=compliance,
            share=self._shares,
            gradient=gradient,
            margin=gradient_size / self._free_count,
        )
        is_balanced = limits is None or not limits.is_viscous
        self._converge(iterate, constant=constant, tolerance=tolerance, is_balanced=is_balanced)
        q = system.at_vertices(iterate.field())
        return q.clip(-1, 1) if limits is None else q

    def _converge(
        self, iterate: line.InteriorPoint, *, constant: float, tolerance: float, is_balanced: bool
    ) -> None:
        """The iterate's own gap tells how far it has got only once its force `is_balanced`."""
        rounding = 0.0
        imbalance = 0.0 if is_balanced else 1.0
        for iteration in range(_MOST_ITERATIONS):
            value, gap, excess = total(self._mesh.comm, *iterate.linearise())
            if iteration == 0:
                rounding = _ROUNDING * (abs(value) + abs(constant))
            if not gap > tolerance * (value + constant) + rounding and imbalance < _IMBALANCE:
                return
            self._system.factor()
            # The further the step towards no excess would get, the less excess is aimed at.
            reach = min(self._step_to_limit(iterate), 1)
            mean_excess = excess / (2 * self._free_count)
            iterate.correct(excess=(1 - reach) ** 2 * mean_excess, reach=reach)
            step = min(_STEP_SHARE * self._step_to_limit(iterate), 1)
            iterate.advance(step)
            imbalance *= 1 - step

    def _step_to_limit(self, iterate: line.InteriorPoint) -> float:
        """Solve for a direction, and return how far the iterate can move along it."""
        self._system.solve()
        return smallest(self._mesh.comm, iterate.take_direction())

    def _whole(self, shares: np.ndarray) -> np.ndarray:
        """The sum over the ranks of a value in each slot."""
        system = self._system
        return self._mesh.halo.add(system.at_vertices(shares))[system.vertices]


def _shifted(on_links: np.ndarray) -> np.ndarray:
    """The value on the link before each slot. The last link, which is zero, comes first."""
    return np.concatenate([on_links[-1:], on_links[:-1]])
