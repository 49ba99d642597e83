"""A known solution, which may depend on the Brownian path."""

import numpy as np

from ..core.formula import FormulaText
from ..core.formula_parts import with_values
from ..fem.fields import Field, FieldLike
from ..mesh.macro import Mesh


def read_exact(given: FieldLike, mesh: Mesh, *, modes: int) -> Field:
    """Collective. In a formula, W1, W2, ... are the Wiener processes, and W is the first."""
    processes = list(_processes(np.zeros(modes)))
    return Field(given, mesh, name="exact", variables=["t", *processes])


def exact_on_path(exact: Field, mesh: Mesh, *, w: np.ndarray) -> Field:
    """The field for these values of W. A function gets them as its argument when it is called."""
    if exact.formula is None or exact.variables <= {"t"}:
        return exact
    text = with_values(exact.formula.tree, _processes(w))
    return Field(FormulaText(text), mesh, name=exact.name, variables=["t"])


def _processes(w: np.ndarray) -> dict[str, float]:
    numbered = {f"W{mode + 1}": value for mode, value in enumerate(w.tolist())}
    return {"W": numbered["W1"], **numbered} if numbered else {}
