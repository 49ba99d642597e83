"""Paths of independent Wiener processes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError
from ...kernels import philox

# A given path reaches this far past its last time, relatively, because a sum of time steps may
# pass that time by rounding.
_END_SLACK = 1e-12


class BrownianPath:
    """One path of independent Wiener processes W_k(t), one for each mode of the noise.

    This is the path that `solve` uses for the same seed and sample. Each value is a function of
    the seed, the sample, the mode and the time alone. So it does not depend on the time steps, on
    the number of ranks or modes, or on the order of the calls. `from_samples` makes a path from
    your own values instead.

    Parameters
    ----------
    modes : int
        The number of Wiener processes.
    seed : int, default 0
        The seed of the random numbers, from 0 to 2⁶⁴ − 1.
    sample : int, default 0
        Which of the seed's independent paths this is, from 0 to 2⁶⁴ − 1.

    Attributes
    ----------
    modes, seed, sample : int
        As given. A path from `from_samples` uses no seed or sample, and has 0 for both.
    knots : tuple of two ndarray, or None
        The times and the values of a path from `from_samples`, and None for any other.
    end : float
        The last time at which the path is defined. It is infinite for a random path.
    description : str
        A few words that say which path this is.

    Raises
    ------
    InputError
        If an argument is negative, or the seed or the sample is too large.

    Examples
    --------
    >>> path = stvf.BrownianPath(modes=3, seed=7)
    >>> path(0.5).shape
    (3,)
    >>> fewer = stvf.BrownianPath(modes=2, seed=7)
    >>> np.array_equal(fewer(0.5), path(0.5)[:2])
    True
    """

    def __init__(self, modes: int, seed: int = 0, sample: int = 0) -> None:
        if min(modes, seed, sample) < 0 or max(seed, sample) >= 2**64:
            raise InputError("modes, seed and sample must be whole numbers from 0 to 2^64 - 1")
        self.modes = modes
        self.seed = seed
        self.sample = sample
        self.knots: tuple[np.ndarray, np.ndarray] | None = None
        self.end = np.inf
        self.description = f"seed {seed}, sample {sample}"

    @classmethod
    def from_samples(cls, times: ArrayLike, values: ArrayLike) -> "BrownianPath":
        """Make the path that passes through given values, and is linear between them.

        Parameters
        ----------
        times : array_like of shape (n,)
            At least two times, which start at 0 and increase.
        values : array_like of shape (n, modes)
            The values of W at those times. With one mode, the shape may be (n,).

        Returns
        -------
        BrownianPath
            A path that is defined up to the last time. Give it to `solve` as `path`.

        Raises
        ------
        InputError
            If the shapes do not match, a number is not finite, or the times are not as above.

        Examples
        --------
        >>> path = stvf.BrownianPath.from_samples([0, 1, 2], [0, 4, 2])
        >>> path(1.5).tolist()
        [3.0]
        """
        times = np.array(times, float)
        values = np.array(values, float)
        if values.ndim == 1:
            values = values[:, None]
        _check_knots(times, values)
        path = cls(modes=values.shape[1])
        path.knots = (times, values)
        path.end = times[-1] * (1 + _END_SLACK)
        path.description = f"{len(times)} given samples"
        return path

    def __call__(self, t: float) -> np.ndarray:
        """Evaluate the path.

        Parameters
        ----------
        t : float
            A time from 0 to `end`.

        Returns
        -------
        ndarray of shape (modes,)
            W_k(t) for each mode k.

        Raises
        ------
        InputError
            If the path is not defined at `t`.

        Examples
        --------
        >>> path = stvf.BrownianPath(modes=2)
        >>> np.array_equal(path(0), [0, 0])
        True
        """
        if not (0 <= t <= self.end and math.isfinite(t)):
            raise InputError(f"the path is defined from t = 0 to {self.end:g}, and not at {t:g}")
        return values_at(self, np.array([t], float))[0]


def values_at(path: BrownianPath, times: np.ndarray) -> np.ndarray:
    """W with a row for each of the `times`, at all of which the path must be defined."""
    if path.knots is None:
        return philox.brownian(path.seed, path.sample, times, path.modes)
    knots, values = path.knots
    after = np.searchsorted(knots, times, side="right").clip(max=len(knots) - 1)
    before = after - 1
    fractions = ((times - knots[before]) / (knots[after] - knots[before]))[:, None]
    return (1 - fractions) * values[before] + fractions * values[after]


def _check_knots(times: np.ndarray, values: np.ndarray) -> None:
    if times.ndim != 1 or values.ndim != 2 or len(values) != len(times):
        raise InputError(
            f"a path has times of shape {times.shape} and values of shape {values.shape}. "
            "Give one row of values, with a column a mode, for each time"
        )
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise InputError("a path has times or values that are not finite. Correct them")
    if len(times) < 2 or times[0] != 0 or (np.diff(times) <= 0).any():
        raise InputError("a path needs at least two times, which start at 0 and increase")
