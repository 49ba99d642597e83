"""An additive σ, taken apart by the fields that make its modes."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.formula import Formula, FormulaText
from ...core.formula_parts import separated
from ...fem.fields import Field, FieldArguments
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh
from .modes import Modes
from .times import Signal


@dataclass(frozen=True, kw_only=True)
class NoisePart:
    """The modes a(t) b(x) e_k(x) that one field makes. If its shape moves, b depends on t too."""

    rows: slice  # among all modes
    b: Field
    modes: Modes  # b e_k
    a: Formula | None = None
    signal: Signal | None = None  # encloses a

    @property
    def moves(self) -> bool:
        return bool(self.b.variables)

    def arguments(self, mesh: LocalMesh, t: float) -> FieldArguments:
        x = np.zeros(len(mesh.points))
        return FieldArguments(mesh=mesh, x=x, t=t, w=np.zeros(self.modes.count))


def noise_parts(sigma: Modes, mesh: Mesh) -> list[NoisePart]:
    parts = []
    first_row = 0
    for factor in sigma.factors:
        a, b = _in_time_and_space(factor, mesh)
        modes = sigma.part(b)
        rows = slice(first_row, first_row + modes.count)
        signal = None if a is None else Signal(a.tree)
        parts.append(NoisePart(rows=rows, b=b, modes=modes, a=a, signal=signal))
        first_row = rows.stop
    return parts


def _in_time_and_space(factor: Field, mesh: Mesh) -> tuple[Formula | None, Field]:
    if factor.variables and factor.formula is not None:
        # The parts are written out as text, which may get too long or too deep for a formula.
        with suppress(InputError, RecursionError):
            if texts := separated(factor.formula.tree):
                a = Formula(texts.in_time, ["t"], factor.name)
                return a, Field(FormulaText(texts.in_space), mesh, name=factor.name)
    return None, factor
