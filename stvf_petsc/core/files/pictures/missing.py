"""What stands in for pixels that have no value."""

import numpy as np


def filled(values: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The floats `values`, with each hole set to the mean of known values near it.

    That is the mean over the smallest block of 2, 4, 8, ... pixels along each axis that has any.
    Without any known value, all are zero.
    """
    if not holes.any():
        return values
    known = np.where(holes, 0, values)
    if holes.all():
        return known
    counts = _block_sums((~holes).astype(np.uint8))
    means = _block_sums(known.astype(float)) / np.maximum(counts, 1)
    coarse = filled(means, counts == 0)
    blocks = np.ix_(*(np.arange(length) // 2 for length in values.shape))
    return np.where(holes, coarse[blocks], values)


def _block_sums(values: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, 2), axis=axis)
    return values
