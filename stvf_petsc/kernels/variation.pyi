from collections.abc import Sequence

import numpy as np

def iterate(
    *,
    steps: np.ndarray,
    data: np.ndarray,
    fidelity: np.ndarray | None,
    radii: np.ndarray,
    slopes: Sequence[float],
    eps: float,
    u: np.ndarray,
    dual: np.ndarray,
) -> None:
    """Change `u` and `dual` by one iteration for each row (τ, θ, σ) of `steps`.

    The other arrays are all float32 or all float64. cython/variation.pyx describes their axes.
    """

def gap_sums(
    *,
    data: np.ndarray,
    fidelity: np.ndarray | None,
    weights: np.ndarray,
    slopes: Sequence[float],
    eps: float,
    lowest: float,
    highest: float,
    u: np.ndarray,
    dual: np.ndarray,
) -> np.ndarray:
    """The two parts of the duality gap, and Σ c (u - g)², in a row for each plane.

    `data` and `weights` are float64, whatever the type of the other arrays.
    """

def minimise_signal(
    *, data: np.ndarray, fidelity: np.ndarray, weights: np.ndarray, u: np.ndarray
) -> None: ...
def signal_residual(
    *, data: np.ndarray, fidelity: np.ndarray, weights: np.ndarray, u: np.ndarray
) -> float: ...
