from collections.abc import Sequence
from typing import Any

import numpy as np

from . import results

class Program:
    def __init__(self, instructions: Sequence[Any]) -> None: ...

def fit_cells(
    program: Program,
    points: np.ndarray,
    cells: np.ndarray,
    domain_shares: np.ndarray,
    *,
    earliest: float,
    latest: float,
    tolerance: float,
    negligible: float,
) -> results.EnclosedFits: ...
def ranges_in_time(
    program: Program,
    starts: np.ndarray,
    ends: np.ndarray,
    *,
    box_low: np.ndarray,
    box_high: np.ndarray,
) -> results.Ranges: ...
def wave_distances(
    angles: np.ndarray,
    cells: np.ndarray,
    factor: np.ndarray,
    functions: np.ndarray,
    *,
    wave_numbers: np.ndarray,
    amplitudes: np.ndarray,
    is_cosine: bool,
    barycentric: np.ndarray,
    weights: np.ndarray,
    degree: int,
    nodes: np.ndarray,
    quadratic_basis: np.ndarray,
) -> results.WaveBounds: ...
