"""All that depends on the mesh alone."""

from functools import cached_property

import numpy as np

from ..estimate.dual_field import DualFields
from ..estimate.indicators import Jumps
from ..events import event
from ..fem.fields import Field
from ..fem.fit import Fit
from ..fem.sites import Sites
from ..fem.space import Space
from ..kernels import philox
from ..mesh.leaves import Leaves
from ..parallel import collective, total
from ..problem import Problem
from ..settings import Settings


class Stage:
    """The space and the datum on one mesh. Everything here is collective. Destroy it after use."""

    def __init__(
        self, problem: Problem, settings: Settings, sample: int, leaves: Leaves, known: Fit | None
    ) -> None:
        """`known` is the fit of g that has followed the mesh here."""
        self.leaves, self._project = leaves, settings.data == "project"
        with event("Data"):
            fit = Fit.of(problem.data.g, leaves, known)
        self.g_fit: Fit | None = fit
        self.space = Space(leaves)
        try:
            with event("Data"):
                plain = self.discretise(problem.data.g, fit)
                self.g_error = total(leaves.comm, fit.square_errors(leaves, plain).sum())[0]
                self.xi = np.zeros_like(plain)
                if problem.g_noise:
                    uniforms = philox.vertex_uniforms(
                        settings.seed, sample, leaves.partition.numbers
                    )
                    self.xi = from_macro(
                        leaves, problem.g_noise * uniforms * ~leaves.partition.fixed
                    )
                self.g = plain + self.xi
        except BaseException:
            self.destroy()
            raise

    def destroy(self) -> None:
        self.space.destroy()

    def g_errors(self) -> np.ndarray:
        """‖g - g_h‖² on each cell, without the noise in g."""
        assert self.g_fit is not None
        return self.g_fit.square_errors(self.leaves, self.g - self.xi)

    def discretise(self, field: Field, fit: Fit) -> np.ndarray:
        """The interpolant, which keeps its boundary values, or the L² projection on the space."""
        if self._project:
            return self.space.project(fit.moments(self.leaves))
        with collective(self.leaves.comm):
            return field(Sites.vertices(self.leaves))

    @cached_property
    def jumps(self) -> Jumps:
        with event("Estimate"):
            return Jumps(self.leaves)

    @cached_property
    def dual_fields(self) -> DualFields:
        with event("Bound"):
            return DualFields(self.space)


def from_macro(leaves: Leaves, values: np.ndarray) -> np.ndarray:
    """A macro function at the vertices, with zero at the Dirichlet vertices."""
    result = Sites.vertices(leaves).of_macro_function(values)
    result[leaves.fixed] = 0
    return result
