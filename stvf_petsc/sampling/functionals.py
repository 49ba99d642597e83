"""The quantities that a user asks of each sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError
from ..core.formula import FormulaText
from ..driver.state import State
from ..fem.fields import Field
from ..mesh.macro import Mesh

Functional = Callable[[State], float]

_RESERVED_NAMES = ("X", "sample", "failed", "l2_error", "t", "step")


@dataclass(frozen=True)
class Integral:
    """The functional that integrates a field over the domain."""

    integrand: Field

    def __call__(self, state: State) -> float:
        return state.integral(self.integrand)


def named_functionals(given: Any) -> Mapping[str, Any]:
    """From `name=formula;...`, or a mapping of names to formulas and functions of the state."""
    if isinstance(given, str):
        return _from_text(given)
    if not given:
        return {}
    if not isinstance(given, Mapping):
        raise InputError("functionals must map names to formulas, or to functions of the state")
    return given


def parse_functionals(named: Mapping[str, Any], mesh: Mesh) -> dict[str, Functional]:
    """Each of them as a function of the state. Collective."""
    functionals: dict[str, Functional] = {}
    for name, given in named.items():
        is_usable_name = isinstance(name, str) and name.isidentifier()
        if not is_usable_name or name in _RESERVED_NAMES or given == "":
            raise InputError(f"{name!r} cannot name a functional. Write one as mass=X or power=X^2")
        if callable(given):
            functionals[name] = given
            continue
        integrand = FormulaText(given) if isinstance(given, str) else given
        field = Field(integrand, mesh, name=f"the functional {name}", variables=["t", "X"])
        functionals[name] = Integral(field)
    return functionals


def _from_text(text: str) -> dict[str, str]:
    formulas: dict[str, str] = {}
    for definition in text.split(";"):
        if not definition.strip():
            continue
        name, _, formula = definition.partition("=")
        if name.strip() in formulas:
            raise InputError("two functionals have the same name. Rename one")
        formulas[name.strip()] = formula
    return formulas
