"""x0 and g on the current mesh."""

import numpy as np

from ..fem import quadrature
from ..fem.fields import Field
from ..fem.sites import Sites
from ..fem.space import Space
from ..kernels import philox
from ..mesh.leaves import Leaves
from ..parallel import collective, total
from .state import State


def interpolate(field: Field, leaves: Leaves) -> np.ndarray:
    """The values at the vertices. Collective."""
    with collective(leaves.comm):
        return field(Sites.vertices(leaves))


def discretise(field: Field, space: Space, project: bool) -> np.ndarray:
    """The interpolant, which keeps its boundary values, or the L² projection on the space."""
    if project:
        return space.project(quadrature.moments(space.leaves, field, 1))[0]
    return interpolate(field, space.leaves)


def square_errors(field: Field, leaves: Leaves, discrete: np.ndarray, t: float = 0) -> np.ndarray:
    """‖field - discrete‖² on each cell. Collective."""
    return quadrature.cell_integrals(
        leaves, lambda sites: (field(sites, {"t": t}) - sites.of_function(discrete)) ** 2
    )


def distance(field: Field, state: State) -> float:
    """‖field(t) - X‖."""
    errors = square_errors(field, state.carried.leaves, state.values, state.t)
    return total(state.comm, errors.sum())[0] ** 0.5


def from_macro(leaves: Leaves, values: np.ndarray) -> np.ndarray:
    """A macro function at the vertices, with zero at the Dirichlet vertices."""
    result = Sites.vertices(leaves).of_macro_function(values)
    result[leaves.fixed] = 0
    return result


def data_noise(leaves: Leaves, seed: int, sample: int) -> np.ndarray:
    """ξ with amplitude 1: U(-1, 1) at each macro vertex off the Dirichlet boundary."""
    partition = leaves.partition
    uniforms = philox.vertex_uniforms(seed, sample, partition.numbers)
    return from_macro(leaves, uniforms * ~partition.fixed)
