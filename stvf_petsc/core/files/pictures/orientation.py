"""The orientation tag of EXIF and TIFF."""

from typing import Any

import numpy as np

ORIENTATION_TAG = 274
TRANSPOSED = 5, 6, 7, 8  # the orientations in which rows are stored as columns


def upright(pixels: np.ndarray, orientation: Any, row_axis: int) -> np.ndarray:
    """Undo an orientation, a number from 1 to 8. Any other value changes nothing."""
    column_axis = row_axis + 1
    if orientation in TRANSPOSED:
        pixels = pixels.swapaxes(row_axis, column_axis)
    if orientation in (2, 3, 6, 7):
        pixels = np.flip(pixels, column_axis)
    if orientation in (3, 4, 7, 8):
        pixels = np.flip(pixels, row_axis)
    return pixels
