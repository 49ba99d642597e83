"""What describes a built-in mesh: numbers, the text of `-stvf_mesh`, or the shape of a picture."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures import SUFFIXES, read_picture
from ..core.files.pictures.as_data import shape_in_space, spacing_in_space
from ..core.limits import MOST_CELLS
from .structured import CELLS_PER_BOX

_UNIT_DIMENSIONS = {"interval": 1, "square": 2, "cube": 3}
_WHOLE_NUMBER = re.compile("[0-9]{1,18}")  # few enough digits for 64 bits
_BETWEEN_DIVISIONS = re.compile("[x×,]")
_SPELLING = "Write it as box:40x30, box:40x30:4,3 or box:40x30:-2,0:2,3"
# By dimension: the divisions of a picture's longest side. Adaptivity refines them where needed.
_PICTURE_DIVISIONS = {1: 32, 2: 32, 3: 16}
# A division must be this share of the largest coordinate, or rounding would distort its cells.
_LEAST_SPACING = 1e-10


@dataclass(frozen=True, kw_only=True)
class Box:
    """A box and its divisions. Each tuple has an entry for x, and then for y and z."""

    divisions: tuple[int, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    name: str  # which `-stvf_mesh` takes

    @property
    def cell_count(self) -> int:
        return CELLS_PER_BOX[len(self.divisions)] * math.prod(self.divisions)


def unit_box(kind: str, n: Any) -> Box:
    """The unit interval, square or cube, with `n` divisions along each axis."""
    dim = _UNIT_DIMENSIONS[kind]
    largest_n = int((MOST_CELLS / CELLS_PER_BOX[dim]) ** (1 / dim))
    if not isinstance(n, int | np.integer) or not 1 <= n <= largest_n:
        raise InputError(f"{kind}:N needs a whole number N from 1 to {largest_n}, not {n!r}")
    return Box(divisions=(int(n),) * dim, lower=(0,) * dim, upper=(1,) * dim, name=f"{kind}:{n}")


def checked_box(cells: Any, *, lower: Any = None, upper: Any = None) -> Box:
    """The box that a user's numbers describe. Its corners are by default those of the unit box."""
    divisions = _divisions(cells)
    dim = len(divisions)
    low = np.zeros(dim) if lower is None else _corner(lower, dim=dim, name="lower")
    high = np.ones(dim) if upper is None else _corner(upper, dim=dim, name="upper")
    if (high <= low).any():
        raise InputError(
            f"a box from {low.tolist()} to {high.tolist()} is empty. "
            "Give an upper corner that lies above the lower one along each axis"
        )
    if ((high - low) / divisions).min() < _LEAST_SPACING * np.abs([low, high]).max():
        raise InputError(
            f"the cells of a box from {low.tolist()} to {high.tolist()} would be lost in the "
            "rounding of its coordinates. Move it towards the origin, or make it less thin"
        )
    return Box(
        divisions=divisions,
        lower=tuple(low.tolist()),
        upper=tuple(high.tolist()),
        name=f"box:{'x'.join(map(str, divisions))}:{_corner_text(low)}:{_corner_text(high)}",
    )


def box_from_text(text: str) -> Box | None:
    """The box that the text spells out, or None if it is the name of a file."""
    kind, colon, rest = text.partition(":")
    if colon and kind in _UNIT_DIMENSIONS:
        return unit_box(kind, _whole_number_or_text(rest))
    if not colon or kind != "box":
        return None

    divisions, *corners = rest.split(":")
    if len(corners) > 2:
        raise InputError(f"'{text}' has more than two corners. {_SPELLING}")
    try:
        cells = [int(word) for word in _BETWEEN_DIVISIONS.split(divisions)]
        numbers = [[float(word) for word in corner.split(",")] for corner in corners]
    except ValueError:
        raise InputError(f"cannot read the numbers in '{text}'. {_SPELLING}") from None
    upper = numbers.pop() if numbers else None
    lower = numbers.pop() if numbers else None
    return checked_box(cells, lower=lower, upper=upper)


def names_picture(text: str) -> bool:
    """Whether the text has the form PICTURE or PICTURE:N."""
    path, _ = _split_divisions(text)
    return path.suffix.lower() in SUFFIXES


def box_of_picture(text: str) -> Box:
    """The box in the shape of PICTURE, whose longest side is 1. PICTURE:N divides that N times."""
    path, n = _split_divisions(text)
    picture = read_picture(path)
    shape = shape_in_space(picture)
    if len(shape) not in _PICTURE_DIVISIONS or 0 in shape:
        raise InputError(f"'{path}' has the shape {shape}. Give a picture with one to three axes")
    if n is None:
        n = min(_PICTURE_DIVISIONS[len(shape)], max(shape))
    if not isinstance(n, int) or n < 1:
        raise InputError(f"{path}:N needs a whole number N of at least 1, not {n!r}")
    lengths = np.multiply(shape, spacing_in_space(picture))[::-1]
    sides = (lengths / lengths.max()).tolist()
    return checked_box([max(round(n * side), 1) for side in sides], upper=sides)


def _split_divisions(text: str) -> tuple[Path, int | str | None]:
    """The path and the number in FILE:N. A picture's own name may hold a colon."""
    path, colon, n = text.rpartition(":")
    if not colon or Path(text).suffix.lower() in SUFFIXES:
        return Path(text), None
    return Path(path), _whole_number_or_text(n)


def _whole_number_or_text(text: str) -> int | str:
    return int(text) if _WHOLE_NUMBER.fullmatch(text) else text


def _divisions(given: Any) -> tuple[int, ...]:
    numbers = np.atleast_1d(np.array(given, object)).tolist()
    are_counts = all(isinstance(n, int | np.integer) and n >= 1 for n in numbers)
    if not are_counts or len(numbers) not in CELLS_PER_BOX:
        raise InputError(
            "a box needs a positive whole number of cells for each of one to three axes, "
            f"such as (40, 30), and not {given!r}"
        )
    return tuple(map(int, numbers))


def _corner(given: Any, *, dim: int, name: str) -> np.ndarray:
    try:
        corner = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        corner = np.empty(0)
    if corner.shape != (dim,) or not np.isfinite(corner).all():
        raise InputError(
            f"the {name} corner of a {dim}D box is {given!r}. Give a finite number for each axis"
        )
    return corner


def _corner_text(corner: np.ndarray) -> str:
    return ",".join(repr(number).removesuffix(".0") for number in corner.tolist())
