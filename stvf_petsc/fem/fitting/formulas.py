"""Fits of a formula from its enclosures, which miss no feature however small or thin."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...kernels import enclosure
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh
from ..fields import Field
from ..located import LocatedPoints
from ..quadrature import gauss_rule
from .cell_fits import CellFits
from .sampled import fit_by_sampling

# The uncertainty at which a cell is left, as a share of the root of its oscillation. The bound's
# data share rises by about as much. Where the jumps need a slab between their sides, the cost grows
# like its power -(d - 1) / 2.
_TOLERANCE = {1: 0.002, 2: 0.03, 3: 0.08}
_CURVED_SHARE = 0.6  # of it, at one curved jump: that needs no slab, and its error falls faster
# The oscillation of a smooth formula is of second order, and adds little to the bound.
_SMOOTH_SHARE = 1.5
_SMOOTH_TOLERANCE_WITH_X = 0.01  # such a fit gives the user an integral, whose digits count
# That where no bound pays for the uncertainty. The best values then move by about 1% at a ball.
ROUGH_TOLERANCE = {1: 0.002, 2: 0.12, 3: 0.3}
_ROUGH_CURVED_SHARE = 1.5  # the true error at such a jump is a tenth of the uncertainty or less
# An uncertainty below this share of the formula's size is left too.
_NEGLIGIBLE = 1e-10
_BESIDE_CHANGE = 0.04  # and so is one below this share of its usual change in the range of t
_SIZE_POINTS = 1000  # about so many macro vertices give those
# Beyond this share of the root of the oscillation, the uncertainty makes the enclosure's middle a
# worse guess than sampling gives.
_VAGUE = 0.5
_JET_DEGREE = 4  # the kernel's


class _Extent(NamedTuple):
    """About the largest absolute value of a formula, and the height of its range."""

    size: float = 0.0
    height: float = 0.0


class _Prepared(NamedTuple):
    """What all fits of one field share."""

    jets: enclosure.Jets
    extent: _Extent | None  # None if it changes with t


_prepared: WeakKeyDictionary[Field, _Prepared] = WeakKeyDictionary()


def fit_formula(
    field: Field,
    mesh: LocalMesh,
    cells: np.ndarray,
    *,
    earliest: float,
    latest: float,
    x: np.ndarray | None = None,
    tolerance: float | None = None,
) -> CellFits:
    """Fits that hold for every t from `earliest` to `latest`. This may fail on one rank alone.

    `x` has X at the vertices. A `tolerance` is given where no bound pays for the uncertainty.
    """
    t = (earliest + latest) / 2
    jets, extent = _prepare(field, mesh.macro_mesh)
    extent = extent or _extent(field, mesh.macro_mesh, t=t)
    negligible = _NEGLIGIBLE * extent.size
    if earliest < latest:
        negligible += _BESIDE_CHANGE * _usual_change(field, mesh.macro_mesh, earliest, latest)
    curved_share = _CURVED_SHARE if tolerance is None else _ROUGH_CURVED_SHARE
    tolerance = tolerance or _TOLERANCE[mesh.dim]
    smooth_tolerance = _SMOOTH_SHARE * tolerance
    if "X" in field.variables:
        smooth_tolerance = min(smooth_tolerance, _SMOOTH_TOLERANCE_WITH_X)
    else:
        x = None
    volumes = mesh.geometry.volumes.take(cells)
    enclosed = enclosure.fit_cells(
        jets,
        mesh.points,
        mesh.cells.take(cells, axis=0),
        volumes / mesh.macro_mesh.volume,
        solution=x,
        earliest=earliest,
        latest=latest,
        tolerance=tolerance,
        curved_tolerance=curved_share * tolerance,
        smooth_tolerance=smooth_tolerance,
        negligible=negligible,
        height=extent.height,
    )
    fits = CellFits(
        corner_values=enclosed.corner_values,
        oscillation=volumes * enclosed.oscillation,
        uncertainty=np.sqrt(volumes) * enclosed.uncertainty,
        is_sampled=enclosed.is_sampled,
    )
    if enclosed.is_certain.all():
        return fits

    def evaluate(located: LocatedPoints) -> np.ndarray:
        return field(located, {"t": t, "X": None if x is None else located.of_function(x)})

    if enclosed.has_bad_point.any():
        # The field raises the error that names the point. A formula does not ask for its cell.
        point = enclosed.bad_point[None, : mesh.dim]
        context = {"t": t, "X": enclosed.bad_point[-1]}
        field(LocatedPoints(mesh=mesh, cell=cells[:1], points=point), context)
    if earliest == latest:
        is_vague = fits.uncertainty > _VAGUE * np.sqrt(fits.oscillation)
        rows = np.flatnonzero(is_vague & ~enclosed.is_certain)
        _move_to(fits, rows, fit_by_sampling(evaluate, mesh, cells[rows]), volumes=volumes[rows])
    if enclosed.has_bad_point.any():  # the field has values where the kernel found none
        rows = np.flatnonzero(enclosed.has_bad_point)
        fits.set_rows(rows, fit_by_sampling(evaluate, mesh, cells[rows]))
    return fits


def _prepare(field: Field, mesh: Mesh) -> _Prepared:
    if field not in _prepared:
        assert field.program is not None
        _prepared[field] = _Prepared(
            jets=enclosure.Jets(field.program.kernel(), _basis(mesh.dim)),
            extent=None if field.variables == {"t"} else _extent(field, mesh, t=0.0),
        )
    return _prepared[field]


def _extent(field: Field, mesh: Mesh, *, t: float) -> _Extent:
    if "X" in field.variables:
        return _Extent()
    values = _some_values(field, mesh, t)
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return _Extent()
    low = float(finite.min())
    high = float(finite.max())
    return _Extent(size=max(high, -low), height=high - low)


def _usual_change(field: Field, mesh: Mesh, earliest: float, latest: float) -> float:
    with np.errstate(all="ignore"):
        changes = np.abs(_some_values(field, mesh, latest) - _some_values(field, mesh, earliest))
    return float(np.median(np.where(np.isfinite(changes), changes, 0)))


def _some_values(field: Field, mesh: Mesh, t: float) -> np.ndarray:
    """Those at some macro vertices, which are the same on every rank."""
    assert field.formula is not None
    some = mesh.points[:: len(mesh.points) // _SIZE_POINTS + 1]
    variables: dict[str, Any] = dict(zip("xyz", some.T, strict=False))
    return field.formula(variables | {"t": t})


@cache
def _basis(dim: int) -> enclosure.Basis:
    """The monomials in the barycentric coordinates 1 to d, about the centre of a simplex."""
    all_powers = product(range(_JET_DEGREE, -1, -1), repeat=dim)
    powers = sorted((power for power in all_powers if sum(power) <= _JET_DEGREE), key=sum)
    corners = dim + 1

    def monomials(barycentric: np.ndarray) -> np.ndarray:
        return ((barycentric[:, None, 1:] - 1 / corners) ** np.array(powers)).prod(axis=2)

    rule = gauss_rule(dim, _JET_DEGREE + 1)
    # Row k gives the coefficient of the k-th orthonormal polynomial.
    _, triangle = np.linalg.qr(np.sqrt(rule.weights)[:, None] * monomials(rule.barycentric))
    projection = np.linalg.solve(triangle[:corners, :corners], triangle[:corners])
    projection[:, :corners] = np.eye(corners)  # so that a constant stays exact
    return enclosure.Basis(
        powers,
        linear_part=monomials(np.eye(corners))[:, :corners] @ projection,
        orthogonal_part=np.ascontiguousarray(triangle[corners:]),
    )


def _move_to(fits: CellFits, rows: np.ndarray, guesses: CellFits, *, volumes: np.ndarray) -> None:
    """Put better guesses into some rows. By Minkowski's inequality, the move is uncertain too."""
    moves = guesses.corner_values - fits.corner_values[rows]
    corners = moves.shape[1]
    mean_squares = (moves.sum(axis=1) ** 2 + (moves**2).sum(axis=1)) / (corners * (corners + 1))
    drops = (np.sqrt(fits.oscillation[rows]) - np.sqrt(guesses.oscillation)).clip(min=0)
    fits.uncertainty[rows] += np.sqrt(volumes * mean_squares + drops**2)
    fits.corner_values[rows] = guesses.corner_values
    fits.oscillation[rows] = guesses.oscillation
