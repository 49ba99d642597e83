"""The functions σ_k in the noise Σ_k σ_k dW_k."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ...core.formula_parts import is_multiple_of
from ...fem.fields import Field, FieldLike
from ...fem.fit import LinearFit
from ...fem.located import LocatedPoints
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh
from .misfit import ListedMisfit, Misfit


class Modes(Protocol):
    """A noise model."""

    count: int
    variables: set[str]  # what it depends on beside space: any of t, X and W
    description: list[str]
    fields: list[Field]  # those that the user gave
    factors: list[Field]  # each multiplies the fixed shapes of some consecutive modes
    linear_factors: np.ndarray | None  # the numbers μ_k, if the modes are known to be μ_k X

    def __call__(self, located: LocatedPoints, context: Mapping[str, Any]) -> np.ndarray:
        """A row of values for each mode. `context` has t, X at the points, and W of all modes."""
        ...

    def part(self, factor: Field) -> "Modes":
        """The modes that one of the `factors` would make if it were this field."""
        ...

    def squared_shapes(self, macro: LocalMesh) -> np.ndarray:
        """For a part: about the mean on each cell of Σ_k σ_k², if its factor were 1."""
        ...

    def misfit(
        self, fit: LinearFit, mesh: LocalMesh, rows: np.ndarray, *, earlier: Misfit | None
    ) -> Misfit:
        """For a part whose factor has this fit: the σ_k - rows_k.

        `earlier` is that on another mesh, if it is the same on the cells that both have.
        """
        ...


class ListedModes:
    """Modes that are given one by one.

    In a formula, W is the mode's own Wiener process, and W1, W2, ... are those of all modes.
    A function's parameter W gets the array of all of them.
    """

    def __init__(self, sigma: Sequence[FieldLike | Field], mesh: Mesh) -> None:
        self._mesh = mesh
        self.count = len(sigma)
        self._mode_of_process = {f"W{mode + 1}": mode for mode in range(self.count)}
        allowed = ["t", "X", "W", *self._mode_of_process]
        self.fields = [
            given
            if isinstance(given, Field)
            else Field(given, mesh, name=self._name(mode), variables=allowed)
            for mode, given in enumerate(sigma)
        ]
        self.factors = self.fields
        self.description = [field.description for field in self.fields]
        self.variables: set[str] = set()
        for field in self.fields:
            for name in field.variables:
                self.variables.add("W" if name in self._mode_of_process else name)
        self.linear_factors = _linear_factors(self.fields) if self.variables == {"X"} else None

    def __call__(self, located: LocatedPoints, context: Mapping[str, Any]) -> np.ndarray:
        w = context["W"]
        values = np.empty((self.count, len(located.points)))
        for mode, field in enumerate(self.fields):
            own_context = dict(context)
            own_context["W"] = w.copy() if field.is_function else w[mode]
            for name in field.variables & self._mode_of_process.keys():
                own_context[name] = w[self._mode_of_process[name]]
            values[mode] = field(located, own_context)
        return values

    def part(self, factor: Field) -> "ListedModes":
        return ListedModes([factor], self._mesh)

    def squared_shapes(self, macro: LocalMesh) -> np.ndarray:
        return np.ones(len(macro.cells))

    def misfit(
        self, fit: LinearFit, mesh: LocalMesh, rows: np.ndarray, *, earlier: Misfit | None
    ) -> Misfit:
        return ListedMisfit(fit, mesh, rows[0])

    def _name(self, mode: int) -> str:
        return f"mode {mode + 1} of sigma" if self.count > 1 else "sigma"


def _linear_factors(fields: Sequence[Field]) -> np.ndarray | None:
    factors = np.zeros(len(fields))
    for mode, field in enumerate(fields):
        if field.formula is not None and is_multiple_of("X", field.formula.tree):
            factors[mode] = field.formula({"X": np.float64(1)})
        elif field.constant != 0:
            return None
    return factors if np.isfinite(factors).all() else None


def listed(sigma: Any) -> list[FieldLike]:
    """The modes in a `sigma` argument: text with `;`, a list, the rows of an array, or one."""
    if sigma is None:
        return []
    if isinstance(sigma, str):
        return [part.strip() for part in sigma.split(";") if part.strip()]
    if isinstance(sigma, list | tuple):
        return list(sigma)
    if isinstance(sigma, np.ndarray) and sigma.ndim == 2:
        return list(sigma)
    return [sigma]
