"""How far a mesh's coordinates may be from those that were meant, to judge by their digits."""

from decimal import Decimal

import numpy as np

# The fewest digits that programs write by default, as C's `%g` does. Coordinates with fewer are
# round numbers, rather than rounded ones.
USUAL_DIGITS = 6
# Any mesh may have passed through single precision or a CAD kernel, which leaves errors of a few
# times 1e-7 of its size.
_SHARE_OF_EXTENT = 1e-6
_SINGLE_DIGITS = 9  # a number in single precision is written with at most this many
_ROUNDING_STEPS = 2  # the errors of two points, or of several coordinates, add up
_SAMPLE_SIZE = 100  # points; enough that some of their coordinates do not end in a zero


def rounding_error(points: np.ndarray, least_digits: int = USUAL_DIGITS) -> float:
    """The distance up to which rounding may explain that two of the points differ.

    The coordinates are taken to have at least `least_digits` significant digits.
    """
    sample = points[:: 1 + len(points) // _SAMPLE_SIZE].ravel()
    digits, last_place = _written_digits(sample, least_digits)
    with np.errstate(over="ignore"):
        is_single = digits <= _SINGLE_DIGITS or (sample.astype(np.float32) == sample).all()
    precision = np.finfo(np.float32 if is_single else np.float64)
    last_bit = float(precision.eps) * np.abs(points).max()
    extent = np.ptp(points, axis=0).max()
    return max(_ROUNDING_STEPS * max(last_place, last_bit), _SHARE_OF_EXTENT * extent)


def _written_digits(numbers: np.ndarray, least_digits: int) -> tuple[int, float]:
    """The most digits that any number needs, and the largest unit of such a last digit."""
    decimals = [Decimal(repr(number)) for number in numbers.tolist() if number != 0]
    sizes = [(len(number.normalize().as_tuple().digits), number.adjusted()) for number in decimals]
    digits, exponent = max(sizes, default=(0, 0))
    digits = max(digits, least_digits)
    return digits, 10.0 ** (exponent + 1 - digits)


def place(point: np.ndarray) -> str:
    """A point as messages give it, with enough digits to find it far from the origin."""
    return "(" + ", ".join(f"{coordinate + 0.0:.9g}" for coordinate in point) + ")"
