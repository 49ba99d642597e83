"""An additive σ, taken apart by the fields that make its modes."""

from dataclasses import dataclass

import numpy as np

from ...fem.fields import Field, FieldArguments
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh
from ..times import TimeFactor, in_time_and_space
from .modes import Modes


@dataclass(frozen=True, kw_only=True)
class NoisePart:
    """The modes a(t) b(x) e_k(x) that one field makes. If its shape moves, b depends on t too."""

    rows: slice  # among all modes
    b: Field
    modes: Modes  # b e_k
    a: TimeFactor | None = None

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
        a, b = in_time_and_space(factor, mesh)
        modes = sigma.part(b)
        rows = slice(first_row, first_row + modes.count)
        parts.append(NoisePart(rows=rows, b=b, modes=modes, a=a))
        first_row = rows.stop
    return parts
