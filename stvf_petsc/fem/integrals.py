"""The integral of a field that may depend on t and X. All calls are collective."""

import math
from operator import mul
from weakref import WeakKeyDictionary

from ..core.parallel import collective, total
from ..kernels import enclosure
from ..mesh.macro import Mesh
from .fields import Field, FieldArguments, FieldLike
from .fit import LinearFit

# A sum below this share of its terms, as for (X - 1e6)^2, has lost too many of its digits.
_CANCELLED = 1e-5
_MOST_FORMULAS = 100  # that are kept for one mesh

# A monitor asks for the same formulas in every step, and reading one costs more than its integral.
_formulas: WeakKeyDictionary[Mesh, dict[str, Field]] = WeakKeyDictionary()


def as_integrand(given: FieldLike | Field, mesh: Mesh) -> Field:
    if isinstance(given, Field):
        return given
    known = _formulas.setdefault(mesh, {})
    if isinstance(given, str) and given in known:
        return known[given]
    field = Field(given, mesh, name="the field", variables=["t", "X"])
    if isinstance(given, str) and field.formula is not None:
        if len(known) == _MOST_FORMULAS:
            known.clear()
        known[given] = field
    return field


def integral(field: Field, arguments: FieldArguments) -> float:
    """That over the whole domain."""
    mesh = arguments.mesh
    volumes = mesh.geometry.volumes
    coefficients = None if field.program is None else field.program.coefficients_in_x
    if coefficients is not None:
        with collective(mesh.comm):  # in a monitor, another rank may have failed before this
            own = enclosure.power_integrals(mesh.cells, volumes, arguments.x, len(coefficients) - 1)
        terms = list(map(mul, coefficients, total(mesh.comm, *own)))
        if _CANCELLED * sum(map(abs, terms)) <= abs(sum(terms)) < math.inf:
            return sum(terms)
    corner_values = LinearFit.of(field, mesh, arguments=arguments).corner_values
    return total(mesh.comm, (volumes @ corner_values).sum() / (mesh.dim + 1))[0]
