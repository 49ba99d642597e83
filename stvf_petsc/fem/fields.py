"""Data as users give it: a number, a formula, a function, a file, or values at the vertices."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.formula import Formula, FormulaText
from ..core.formula_parts import with_values
from ..core.formula_program import FormulaProgram
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from . import sources
from .grid import Grid
from .located import LocatedPoints
from .solution import OutsideError, Solution

FieldLike = float | str | os.PathLike[str] | Callable[..., ArrayLike] | ArrayLike
_Evaluate = Callable[[LocatedPoints, Mapping[str, Any]], Any]

_REAL_KINDS = "biuf"  # NumPy's codes for booleans, integers and floats
_VARIABLES_NAMED = 3  # in a message: t, X and W, but not W1, W2, ...


@dataclass(frozen=True, kw_only=True)
class FieldArguments:
    """All that a field may depend on beside space: the solution on its mesh, t and W."""

    mesh: LocalMesh
    x: np.ndarray
    t: float
    w: np.ndarray

    def context(self, located: LocatedPoints, variables: Collection[str]) -> dict[str, Any]:
        """The values of `variables` at the points, which must lie in `mesh` if X is among them."""
        x = located.of_function(self.x) if "X" in variables else None
        return {"t": self.t, "X": x, "W": self.w}


class Field:
    """A function of space, and of those of the allowed `variables` that it names."""

    def __init__(
        self, given: FieldLike, mesh: Mesh, *, name: str, variables: Collection[str] = ()
    ) -> None:
        """Collective, as rank 0 reads a file for all. `name` is for messages."""
        self.name = name
        self.file: str | None = None  # its name, if the field comes from one
        self.variables: set[str] = set()
        self.constant: float | None = None  # its value, if it is known to have only one
        self.program: FormulaProgram | None = None  # of a formula that has no W

        formula = _as_formula(given, mesh, name=name, variables=variables)
        self.formula = formula
        if formula is None and isinstance(given, str | os.PathLike):
            self.file = os.fspath(given)
            self.description = f"file {self.file}"
            given = sources.load(given, mesh)
        else:
            self.description = ""
        self.given = given  # with a file's content in the place of its name
        self.is_function = callable(given)
        self.is_nodal = False  # whether it is given by values at the macro vertices
        # Whether its values at points are all that can be known of it.
        self.is_sampled = self.is_function and not _has_known_pieces(given)

        if formula is not None:
            self._evaluate = self._from_formula(formula, axes="xyz"[: mesh.dim])
        elif callable(given):
            self._evaluate = self._from_function(given, variables)
        else:
            self._evaluate = self._from_numbers(given, mesh)

    def __call__(
        self, located: LocatedPoints, context: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """The values at the points. This may fail on one rank alone."""
        count = len(located.points)
        if count == 0:
            return np.empty(0)
        try:
            values = self._as_real_array(self._evaluate(located, context or {}))
        except OutsideError as error:
            raise InputError(
                f"{self.name} ({self.description}) has no value at {error.point}. "
                "Give data whose mesh covers the whole domain"
            ) from None
        if values.shape not in ((), (count,), (count, 1)):
            raise InputError(
                f"{self.name} returned an array of shape {values.shape} for points of shape "
                f"{located.points.shape}. Return one value for each row"
            )
        values = values.ravel() if values.ndim else np.full(count, values)
        bad = _first_not_finite(values)
        if bad is not None:
            raise InputError(
                f"{self.name} is {values[bad]} at {located.points[bad].tolist()}. "
                "Give data that is finite in the whole domain"
            )
        return values

    def at(self, t: float, mesh: Mesh) -> "Field":
        """The function of space that a field of t is at this time."""
        if "t" not in self.variables:
            return self
        if self.formula is not None:
            text = with_values(self.formula.tree, {"t": t})
            return Field(FormulaText(text), mesh, name=self.name)
        function: Any = self.given
        return Field(lambda points: function(points, t=t), mesh, name=self.name)

    def is_same_as(self, other: "Field") -> bool:
        """Whether both were given alike, so that one fit will do for them."""
        if type(self.given) is not type(other.given):
            return False
        if isinstance(self.given, str):
            return self.given == other.given
        arrays = _arrays_of(self.given)
        if self.given is other.given or not arrays:
            return self.given is other.given
        others = _arrays_of(other.given)
        return len(others) == len(arrays) and all(map(np.array_equal, arrays, others))

    def _as_real_array(self, given: Any) -> np.ndarray:
        try:
            values = np.asarray(given)
        except ValueError:  # a ragged list
            values = np.asarray(None)
        if values.dtype.kind not in _REAL_KINDS:
            raise InputError(
                f"{self.name} gave {type(given).__name__} with {values.dtype} values. Give real "
                "numbers, a formula, or a function that returns one number for each point"
            )
        return values.astype(float)

    def _from_formula(self, formula: Formula, *, axes: str) -> _Evaluate:
        self.description = formula.text
        self.variables = formula.variables - set(axes)
        if self.variables <= {"t", "X"}:
            self.program = FormulaProgram.of(formula.tree)
        if not formula.variables and np.isfinite(formula({})):
            self.constant = float(formula({}))

        def evaluate(located: LocatedPoints, context: Mapping[str, Any]) -> np.ndarray:
            coordinates = dict(zip(axes, located.points.T, strict=True))
            return formula({**coordinates, **context})

        return evaluate

    def _from_function(self, function: Callable[..., Any], allowed: Collection[str]) -> _Evaluate:
        if not self.description:
            self.description = f"function {getattr(function, '__name__', type(function).__name__)}"
        for parameter in _required_after_the_first(function):
            if parameter not in allowed:
                message = (
                    f"{self.name} has the parameter '{parameter}'. "
                    "A function takes one array of points with shape (n, d)"
                )
                if allowed:
                    message += f", and then any of {', '.join(list(allowed)[:_VARIABLES_NAMED])}"
                raise InputError(message)
            self.variables.add(parameter)

        def evaluate(located: LocatedPoints, context: Mapping[str, Any]) -> Any:
            arguments = {name: context[name] for name in self.variables}
            return function(located.points.copy(), **arguments)  # it may change its argument

        return evaluate

    def _from_numbers(self, given: Any, mesh: Mesh) -> _Evaluate:
        values = self._as_real_array(given)
        if values.ndim == 0:
            self.description = repr(float(values))
            if np.isfinite(values):
                self.constant = float(values)
            return lambda located, context: values

        if values.shape != (len(mesh.points),):
            raise InputError(
                f"{self.name} has shape {values.shape}, but the mesh has {len(mesh.points)} "
                "vertices. Give one value for each row of mesh.points"
            )
        bad = _first_not_finite(values)
        if bad is not None:
            raise InputError(f"{self.name} is {values[bad]} at vertex {bad}. Give finite values")
        self.is_nodal = True
        if not self.description:
            self.description = "values at the macro vertices"

        def evaluate(located: LocatedPoints, context: Mapping[str, Any]) -> np.ndarray:
            return located.of_macro_function(values[located.mesh.partition.vertex_numbers])

        return evaluate


def _has_known_pieces(function: Any) -> bool:
    """Whether it is piecewise polynomial, and every rank has all its pieces."""
    if isinstance(function, Solution):
        return function.comm is None or function.comm.size == 1
    return isinstance(function, Grid)


def _arrays_of(given: Any) -> list[np.ndarray]:
    """Those that define a grid or a P1 function, and none for any other field."""
    if isinstance(given, Grid):
        return [given.values, given.low, given.extent]
    if isinstance(given, Solution) and _has_known_pieces(given):
        return [given.points, given.cells, given.values]
    return []


def _first_not_finite(values: np.ndarray) -> int | None:
    finite = np.isfinite(values)
    return None if finite.all() else int(finite.argmin())


def _required_after_the_first(function: Callable[..., Any]) -> list[str]:
    """The names of the parameters without a default that follow the points."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in has no signature
        return []
    return [
        parameter.name
        for parameter in parameters[1:]
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def _as_formula(given: Any, mesh: Mesh, *, name: str, variables: Collection[str]) -> Formula | None:
    """None for what is not text, and for text that names a file. Collective."""
    if not isinstance(given, str):
        return None
    may_be_a_file = not isinstance(given, FormulaText)
    if may_be_a_file and sources.names_file(given):
        return None
    axes = "xyz"[: mesh.dim]
    try:
        # A dictionary keeps the order for messages, and finds one of many modes' W at once.
        return Formula(given, dict.fromkeys([*axes, *variables]), name)
    except InputError:
        if may_be_a_file and _exists_on_rank_0(given, mesh):
            return None
        raise


def _exists_on_rank_0(text: str, mesh: Mesh) -> bool:
    path, _ = sources.split_name(text)
    return mesh.comm.bcast(bool(text) and os.path.exists(path))
