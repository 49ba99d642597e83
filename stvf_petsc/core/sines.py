"""sin and cos of arrays. NumPy's would take most of the time in evaluating a typical σ."""

import numpy as np

from ..kernels import enclosure


def sin(angles: np.ndarray) -> np.ndarray:
    return enclosure.sines(angles.ravel(), False).reshape(angles.shape)


def cos(angles: np.ndarray) -> np.ndarray:
    return enclosure.sines(angles.ravel(), True).reshape(angles.shape)
