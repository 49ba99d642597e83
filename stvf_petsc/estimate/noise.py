"""The three noise indicators of the paper. Every squared norm here is summed over the modes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.parallel import collective, total
from ..fem import quadrature
from ..fem.fields import FieldArguments
from ..fem.located import LocatedPoints
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..model.noise.discrete import DiscreteModes
from .noise_bounds import NoiseBounds

NO_NORMS = SquaredNorms(function=0.0, gradient=0.0)

# Gauss's two points in a step. They are exact where σ is linear in time.
_GAUSS_SHARES = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
# On more cells than this, σ is taken to be quadratic on each. That needs far fewer points.
_FINE_MESH = 20_000
_FINE_CHANGING_MESH = 2000  # the same where the norms are needed again and again
_MOST_VALUES = 10**8  # unless the values of all modes at all those points would fill the memory
# Quadrature has missed something if the upper bound on ‖σ - σ_h‖ is this many times its value.
_MISSED = 3
_ROUNDING = 1e-6  # of ‖σ_h‖
_MEAN_OF_BUBBLE = 8 / 15  # the mean square of a parabola between its zeros, over its squared height


@dataclass(frozen=True, kw_only=True)
class ModeNorms:
    """The squared norms of σ and of σ - σ_h at one time."""

    size: SquaredNorms = NO_NORMS
    error: SquaredNorms = NO_NORMS

    def mended_by(self, bounds: NoiseBounds) -> "ModeNorms":
        """With the norms from the bounds, if those show that quadrature has missed a feature."""
        seen = self.error.function**0.5 + _ROUNDING * bounds.discrete_size
        if bounds.error <= _MISSED * seen:
            return self
        size = max(self.size.function, bounds.error**2)
        return ModeNorms(
            size=self.size._replace(function=size),
            error=self.error._replace(function=bounds.error**2),
        )


@dataclass(frozen=True, kw_only=True)
class StepNorms:
    """Integrals over a step of the squared norms of σ."""

    change: SquaredNorms  # ∫ ‖σ(s) - σ(t_(n-1))‖² ds
    weighted_size: SquaredNorms  # ∫ (t_n - s) ‖σ(s)‖² ds

    @classmethod
    def of_constant_modes(cls, norms: ModeNorms, *, tau: float) -> "StepNorms":
        weight = tau**2 / 2
        weighted_size = SquaredNorms(
            function=weight * norms.size.function, gradient=weight * norms.size.gradient
        )
        return cls(change=NO_NORMS, weighted_size=weighted_size)


def mode_norms(modes: DiscreteModes, arguments: FieldArguments) -> ModeNorms:
    """Collective."""
    factors = modes.modes.linear_factors
    if factors is not None and modes.has_cells_of(arguments.mesh):
        (size,) = _linear_norms(factors, arguments.mesh, [arguments.x])
        return ModeNorms(size=_as_norms(size))

    def functions(located: LocatedPoints) -> Iterator[np.ndarray]:
        exact = modes.exact(located, arguments)
        yield exact - modes.discrete(located)
        yield exact

    error, size = _squared_norms(modes, modes.smooth_on(arguments), functions, count=2)
    return ModeNorms(size=_as_norms(size), error=_as_norms(error))


def step_norms(
    modes: DiscreteModes, arguments_at: Callable[[float], FieldArguments], *, tau: float
) -> StepNorms:
    """Collective. `arguments_at` gives t, X and W after a share of the step."""
    at_start = arguments_at(0)
    at_gauss_points = [arguments_at(share) for share in _GAUSS_SHARES]

    def functions(located: LocatedPoints) -> Iterator[np.ndarray]:
        start = modes.exact(located, at_start)
        for arguments in at_gauss_points:
            exact = modes.exact(located, arguments)
            yield exact - start
            yield exact

    if (factors := modes.modes.linear_factors) is not None:
        values = [x for at in at_gauss_points for x in (at.x - at_start.x, at.x)]
        norms = _linear_norms(factors, at_start.mesh, values)
    else:
        norms = _squared_norms(modes, modes.smooth_on(at_start), functions, count=4)
    changes = norms[0::2]
    sizes = norms[1::2]
    weights = tau**2 / 2 * (1 - np.array(_GAUSS_SHARES))
    return StepNorms(
        change=_as_norms(tau * changes.mean(axis=0)), weighted_size=_as_norms(weights @ sizes)
    )


def cell_errors(modes: DiscreteModes, arguments: FieldArguments) -> np.ndarray:
    """About Σ_k ‖σ_k - σ_k,h‖² on each cell, for σ_h on the current mesh. Collective."""
    mesh = modes.mesh
    if modes.modes.linear_factors is not None:
        return np.zeros(len(mesh.cells))
    midpoints = quadrature.QuadraticNodes(mesh).midpoints()
    with collective(mesh.comm):
        errors = modes.exact(midpoints, arguments) - modes.discrete(midpoints)
    on_edges = np.einsum("ke,ke->e", errors, errors)
    return _MEAN_OF_BUBBLE * mesh.geometry.volumes * on_edges.take(mesh.edges.of_cell).mean(axis=1)


def noise_indicators(
    *, error_integral: SquaredNorms, at_start: ModeNorms, over_step: StepNorms, tau: float
) -> tuple[dict[str, float], SquaredNorms]:
    """A step's indicators, and the `error_integral` ∫ ‖σ - σ_h‖² dt carried on to its end.

    eta_noise_1 and eta_noise_2 have the same formula, in the norms of σ and of its gradient.
    """
    past = error_integral
    error = at_start.error
    size = over_step.weighted_size
    this_step = SquaredNorms(
        function=over_step.change.function + tau * error.function,
        gradient=over_step.change.gradient + tau * error.gradient,
    )
    columns = {
        "eta_noise_1": tau * past.function + size.function + tau**2 * error.function,
        "eta_noise_2": tau * past.gradient + size.gradient + tau**2 * error.gradient,
        "eta_noise_3": this_step.function,
    }
    carried_on = SquaredNorms(
        function=past.function + this_step.function, gradient=past.gradient + this_step.gradient
    )
    return columns, carried_on


def _squared_norms(
    modes: DiscreteModes,
    mesh: LocalMesh,
    functions: Callable[[LocatedPoints], Iterator[np.ndarray]],
    *,
    count: int,
) -> np.ndarray:
    """A row of `SquaredNorms` for each of `count` functions, which have a row for each mode."""
    mode_count = modes.modes.count
    node_values = mode_count * (mesh.total_vertices + mesh.total_cells)
    is_found_once = mesh.is_macro and "X" not in modes.modes.variables
    fine_mesh = _FINE_MESH if is_found_once else _FINE_CHANGING_MESH
    sums = np.zeros((count, len(NO_NORMS)))
    with collective(mesh.comm):
        rules: Iterator[quadrature.GaussPoints | quadrature.QuadraticNodes]
        if mesh.total_cells > fine_mesh and node_values < _MOST_VALUES:
            rules = iter([quadrature.QuadraticNodes(mesh)])
        else:
            rules = quadrature.batches(mesh, functions=mode_count)
        for rule in rules:
            sums += [rule.squared_norms(rows) for rows in functions(rule.located)]
    return np.reshape(total(mesh.comm, *sums.ravel()), sums.shape)


def _linear_norms(factors: np.ndarray, mesh: LocalMesh, functions: list[np.ndarray]) -> np.ndarray:
    """A row of `SquaredNorms` for each P1 function times the `factors`."""
    own = []
    for function in functions:
        own.append(mesh.kernels.squared_norm(mesh.geometry, function))
        own.append(mesh.kernels.squared_gradient_norm(mesh.geometry, function))
    return (factors @ factors) * np.reshape(total(mesh.comm, *own), (len(functions), -1))


def _as_norms(pair: np.ndarray) -> SquaredNorms:
    return SquaredNorms(*pair.tolist())
