"""The spectral decomposition of the total variation flow, φ(t) = t ∂²X/∂t² (Gilboa, 2014)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition:
    """An array as the sum of bands, each with the features that vanish at about one time.

    A disc of radius r and height h vanishes at the time r h / 2. A feature that vanishes between
    two of the times is shared by their bands. All arrays are floats, in the units of the input.

    Attributes
    ----------
    times : numpy.ndarray
        The time of each band.
    bands : numpy.ndarray
        One array like the input for each time.
    residual : numpy.ndarray
        What outlasts all bands. With them it adds up to the input, whose holes are inpainted.
    spectrum : numpy.ndarray
        The mean absolute value of each band. It peaks at the scales that the input has.

    Examples
    --------
    >>> pulse = np.repeat([0.0, 1.0, 0.0], [499, 2, 499])
    >>> parts = stvf.spectral_decomposition(pulse, [0.5, 1.0, 1.5])
    >>> float(parts.times[parts.spectrum.argmax()])
    1.0
    """

    times: np.ndarray
    bands: np.ndarray
    residual: np.ndarray
    spectrum: np.ndarray

    def filter(self, low: float = 0.0, high: float = math.inf) -> np.ndarray:
        """Add up the bands of some times.

        Parameters
        ----------
        low : float, default 0
            The earliest time that is kept. A later one takes out fine detail.
        high : float, default infinity
            Bands from this time on are left out. Unless it is infinite, so is the residual, which
            has the mean.

        Returns
        -------
        numpy.ndarray
            Of the shape of the input.

        Examples
        --------
        >>> pulses = np.repeat([0.0, 1.0, 0.0, 1.0, 0.0], [300, 1, 300, 8, 300])
        >>> parts = stvf.spectral_decomposition(pulses, np.arange(1, 25) / 4)
        >>> parts.filter(high=2)[[300, 604]].round(1).clip(0).tolist()
        [1.0, 0.0]
        """
        if not low < high:
            raise InputError(f"the band from {low:g} to {high:g} is empty. Give a higher end")
        chosen = slice(*np.searchsorted(self.times, [low, high]))
        total = self.bands[chosen].sum(axis=0)
        return total + self.residual if high == math.inf else total


def frame_times(times: Sequence[float]) -> list[float]:
    """Those at which X is needed for bands at the `times`: 0, they, and one more."""
    if times[0] == 0:
        raise InputError("nothing vanishes at the time 0. Give positive -stvf_times")
    with_zero = [0.0, *times]
    return [*with_zero, 2 * with_zero[-1] - with_zero[-2]]


def decompose(frames: np.ndarray, times: Sequence[float]) -> Decomposition:
    """From X at the `frame_times`. The frames are overwritten.

    X - t ∂X/∂t is what outlasts t. It is constant between two frames, and a band is its jump.
    """
    for k in range(len(times) - 1):
        frames[k] -= times[k] / (times[k + 1] - times[k]) * (frames[k + 1] - frames[k])
    bands = frames[:-2]
    for k in range(len(bands)):
        bands[k] -= frames[k + 1]
    return Decomposition(
        times=np.array(times[1:-1]),
        bands=bands,
        residual=frames[-2],
        spectrum=np.array([_mean_size(band) for band in bands]),
    )


def _mean_size(band: np.ndarray) -> float:
    """Channels that have only holes may be NaN."""
    return float(np.nansum(np.abs(band))) / band.size
