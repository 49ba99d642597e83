"""The three noise indicators of the paper. Every squared norm here is summed over the modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.parallel import collective
from ..fem import quadrature
from ..fem.fields import FieldArguments
from ..kernels.results import SquaredNorms
from ..model.noise.discrete import DiscreteModes
from .noise_bounds import NoiseBounds

NO_NORMS = SquaredNorms(function=0.0, gradient=0.0)

# Gauss's two points in a step. They are exact where σ is linear in time.
GAUSS_SHARES = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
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

    @classmethod
    def of(
        cls, *, changes: Sequence[SquaredNorms], sizes: Sequence[SquaredNorms], tau: Any
    ) -> "StepNorms":
        """From the squared norms at the two `GAUSS_SHARES`. Arrays stand for several steps."""
        weights = [tau**2 / 2 * (1 - share) for share in GAUSS_SHARES]
        return cls(
            change=weighted_sum([tau / 2, tau / 2], changes),
            weighted_size=weighted_sum(weights, sizes),
        )


def weighted_sum(weights: Sequence[float], norms: Sequence[SquaredNorms]) -> SquaredNorms:
    function = 0.0
    gradient = 0.0
    for weight, term in zip(weights, norms, strict=True):
        function += weight * term.function
        gradient += weight * term.gradient
    return SquaredNorms(function=function, gradient=gradient)


def cell_errors(modes: DiscreteModes, arguments: FieldArguments) -> np.ndarray:
    """About Σ_k ‖σ_k - σ_k,h‖² on each cell, for σ_h on the current mesh. Collective."""
    mesh = modes.mesh
    if modes.modes.linear_factors is not None:
        return np.zeros(len(mesh.cells))
    nodes = quadrature.QuadraticNodes(mesh)
    with collective(mesh.comm):
        exact = modes.exact(nodes.midpoints(), arguments)
    errors = exact - nodes.at_midpoints(modes.values)
    on_edges = np.einsum("ke,ke->e", errors, errors)
    return _MEAN_OF_BUBBLE * mesh.geometry.volumes * on_edges.take(mesh.edges.of_cell).mean(axis=1)


def noise_indicators(
    *, error_integral: SquaredNorms, at_start: ModeNorms, over_step: StepNorms, tau: Any
) -> tuple[dict[str, Any], SquaredNorms]:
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
