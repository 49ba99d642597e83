"""What the coefficients α, ν and λ amount to on the whole domain, and whether they are allowed."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.parallel import collective, largest, smallest, total
from ..fem.fields import Field
from ..fem.located import LocatedPoints
from ..fem.ranges import Simplices, ranges_on, sample_points
from ..mesh.entities import rows
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh

# Where an enclosure leaves a forbidden value possible, the worst simplices are halved and sampled.
_MOST_HALVINGS = 60
_MOST_SIMPLICES = 512
_ROUNDING = 1e-12  # of the largest value: sin(pi*x) is not negative at x = 1
# The first eigenvalue of -Δ on a ball of volume 1. In 2D it has the first zero of Bessel's J_0.
_OF_BALLS = {1: math.pi**2, 2: math.pi * 2.4048**2, 3: math.pi**2 * (4 * math.pi / 3) ** (2 / 3)}


@dataclass(frozen=True, kw_only=True)
class Extent:
    """The values of a coefficient. `least` is a lower bound, and the others are estimates."""

    least: float
    mean: float
    largest: float

    @classmethod
    def of_number(cls, value: float) -> "Extent":
        return cls(least=value, mean=value, largest=value)


def survey(field: Field, macro: LocalMesh, *, may_vanish: bool) -> Extent:
    """Refuse a coefficient that is negative somewhere, or zero unless it may be. Collective."""
    comm = macro.comm
    cells = Simplices.of_cells(macro)
    barycentric = sample_points(macro.dim + 1)
    with collective(comm):
        values = field(cells.points(barycentric)).reshape(-1, len(barycentric))
    most = largest(comm, np.abs(values).max(initial=0))
    check = _SignCheck(field, rounding=_ROUNDING * most, may_vanish=may_vanish)
    with collective(comm):
        check.at(LocatedPoints.vertices(macro))
        least = _least_value(field, cells, check)
    (integral,) = total(comm, macro.geometry.volumes @ values.mean(axis=1))
    return Extent(
        least=max(smallest(comm, least), 0.0),
        mean=integral / macro.macro_mesh.volume,
        largest=most,
    )


def refusal(name: str, value: float, point: np.ndarray, *, may_vanish: bool) -> InputError:
    """The error for a forbidden value of a coefficient."""
    wanted = "at least 0" if may_vanish else "above 0"
    place = ", ".join(f"{coordinate:.6g}" for coordinate in point)
    return InputError(
        f"{name} is {value:.3g} at ({place}). Give a field that is {wanted} in the whole domain"
    )


@dataclass(frozen=True)
class _SignCheck:
    field: Field
    rounding: float
    may_vanish: bool

    def is_forbidden(self, values: np.ndarray) -> np.ndarray:
        return values < -self.rounding if self.may_vanish else values <= 0

    def at(self, located: LocatedPoints) -> None:
        values = self.field(located)
        if self.is_forbidden(values).any():
            worst = values.argmin()
            point = located.points[worst]
            raise refusal(self.field.name, values[worst], point, may_vanish=self.may_vanish)


def _least_value(field: Field, simplices: Simplices, check: _SignCheck) -> float:
    """A lower bound on this rank's cells."""
    barycentric = sample_points(simplices.mesh.dim + 1)
    least = math.inf
    for _ in range(_MOST_HALVINGS):
        check.at(simplices.points(barycentric))
        low = ranges_on(field, simplices)[0].low
        is_in_doubt = check.is_forbidden(low)
        worst = np.argsort(low)[: min(np.count_nonzero(is_in_doubt), _MOST_SIMPLICES)]
        least = min(least, np.delete(low, worst).min(initial=math.inf))
        if len(worst) == 0:
            return least
        simplices = simplices[worst].halved()
    return 0.0


def friedrichs_constant(mesh: Mesh, dirichlet_faces: np.ndarray) -> float:
    """A number μ with ‖∇u‖² >= μ ‖u‖² for every u that vanishes on these faces. It may be 0.

    If no Neumann face stands across an axis, each line along it ends on Dirichlet faces, and has
    at most the length of the bounding box. With no Neumann face at all, a ball of the same volume
    has a smaller constant than the domain (Faber and Krahn).
    """
    is_neumann = ~np.isin(rows(mesh.boundary), rows(dirichlet_faces))
    corners = mesh.points[mesh.boundary[is_neumann]]
    edges = corners[:, 1:] - corners[:, :1]
    # The faces' shadows along each axis, which are the components of their normals.
    shadows = np.abs([np.linalg.det(np.delete(edges, axis, axis=2)) for axis in range(mesh.dim)])
    is_closed = (shadows <= _ROUNDING * shadows.max(axis=0)).all(axis=1)
    _, extent = mesh.bounding_box
    of_box = float(np.sum((math.pi / extent[is_closed]) ** 2))
    if is_neumann.any():
        return of_box
    return max(of_box, _OF_BALLS[mesh.dim] / mesh.volume ** (2 / mesh.dim))
