"""The fits of a source or a datum that may depend on t. All calls with a mesh are collective."""

import math

import numpy as np

from ..core.errors import InputError
from ..fem.corner_values import cell_squares
from ..fem.fields import Field, FieldArguments
from ..fem.fit import LinearFit
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from .times import in_time_and_space


class EvolvingField:
    """A field a(t) b(x) has its b fitted once on each cell. Any other of t is fitted each step."""

    def __init__(self, field: Field, mesh: Mesh) -> None:
        self.field = field
        self._factor, self._shape = in_time_and_space(field, mesh)
        self.changes_shape = bool(self._shape.variables)

    def fit_of_shape(self, mesh: LocalMesh, *, known: LinearFit | None) -> LinearFit | None:
        """That of b, which the other methods take as `shape`. None if the field has no such b."""
        return None if self.changes_shape else LinearFit.of(self._shape, mesh, known=known)

    def fit_at(self, t: float, mesh: LocalMesh, *, shape: LinearFit | None) -> LinearFit:
        if shape is None:
            unused = np.empty(0)
            arguments = FieldArguments(mesh=mesh, x=unused, t=t, w=unused)
            return LinearFit.of(self.field, mesh, arguments=arguments)
        return shape if self._factor is None else shape.times(self._factor_at(t))

    def drift(
        self,
        times: tuple[float, float],
        mesh: LocalMesh,
        *,
        shape: LinearFit | None,
        fit: LinearFit,
    ) -> tuple[np.ndarray, bool]:
        """How much more uncertain each cell's `fit` at the last of two times is between them.

        The flag says whether that, or the fit, rests on sampling on this rank.
        """
        earliest, latest = times
        is_sampled = bool(fit.is_sampled.any())
        if not self.field.variables:
            return np.zeros(len(mesh.cells)), is_sampled
        if shape is not None:
            assert self._factor is not None
            change, is_guessed = self._factor.largest_change(self._factor_at(latest), times=times)
            sizes = np.sqrt(shape.squared_distance_bounds(mesh, np.zeros(len(mesh.points))))
            return change * sizes, is_sampled or is_guessed
        if self.field.program is not None:
            lasting = LinearFit.of_formula(self.field, mesh, earliest=earliest, latest=latest)
            return _distance(fit, lasting, mesh), is_sampled or bool(lasting.is_sampled.any())
        earlier = [self.fit_at(t, mesh, shape=None) for t in (earliest, (earliest + latest) / 2)]
        return np.maximum(*(_distance(fit, other, mesh) for other in earlier)), True

    def _factor_at(self, t: float) -> float:
        assert self._factor is not None
        factor = float(self._factor({"t": t}))
        if not math.isfinite(factor):
            raise InputError(
                f"{self.field.name} is {factor} at t = {t:g}. Give data that is finite at all times"
            )
        return factor


def _distance(fit: LinearFit, other: LinearFit, mesh: LocalMesh) -> np.ndarray:
    """With this much more uncertainty, `fit` holds wherever `other` does (Minkowski)."""
    moves = cell_squares(mesh, other.corner_values - fit.corner_values)
    rises = (np.sqrt(other.oscillation) - np.sqrt(fit.oscillation)).clip(min=0)
    return np.sqrt(moves + rises**2) + (other.uncertainty - fit.uncertainty).clip(min=0)
