"""The proportions of a picture's pixels, as its file gives them."""

import math

from .axes import IN_SPACE, assumed_axes
from .picture import Picture

_EQUAL_SPACING = 1.01  # spacings within this ratio count as equal


def unequal_spacing(picture: Picture) -> dict[str, float]:
    """That of each axis in space, over the finest. Empty if they are alike, or not known."""
    lengths = dict(zip(assumed_axes(picture), picture.pixels.shape, strict=True))
    sizes = {
        letter: size
        for letter, size in picture.metadata.spacing.items()
        if lengths.get(letter, 1) > 1 and 0 < size < math.inf
    }
    least = min(sizes.values(), default=0)
    if max(sizes.values(), default=0) <= _EQUAL_SPACING * least:
        return {}
    return {letter: sizes.get(letter, least) / least for letter in lengths if letter in IN_SPACE}
