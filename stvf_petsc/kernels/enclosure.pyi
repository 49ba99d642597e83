from collections.abc import Sequence
from typing import Any

import numpy as np

from . import results

class Program:
    def __init__(self, instructions: Sequence[Any]) -> None: ...

class Basis:
    def __init__(
        self, powers: list[tuple[int, ...]], *, linear_part: np.ndarray, orthogonal_part: np.ndarray
    ) -> None: ...

class Jets:
    def __init__(self, program: Program, basis: Basis) -> None: ...

def fit_cells(
    jets: Jets,
    points: np.ndarray,
    cells: np.ndarray,
    domain_shares: np.ndarray,
    *,
    solution: np.ndarray | None,
    earliest: float,
    latest: float,
    tolerance: float,
    curved_tolerance: float,
    smooth_tolerance: float,
    negligible: float,
    height: float,
) -> results.EnclosedFits: ...
def sines(angles: np.ndarray, is_cosine: bool) -> np.ndarray: ...
def power_integrals(
    cells: np.ndarray, volumes: np.ndarray, function: np.ndarray, highest: int
) -> list[float]: ...
def squared_norms(
    rows: np.ndarray, nodes: np.ndarray, *, volumes: np.ndarray, basis_gradients: np.ndarray
) -> np.ndarray: ...
def ranges_in_time(
    program: Program,
    starts: np.ndarray,
    ends: np.ndarray,
    *,
    box_low: np.ndarray,
    box_high: np.ndarray,
) -> results.Ranges: ...
def ranges_on_simplices(
    program: Program, corners: np.ndarray, linear: np.ndarray, times: np.ndarray
) -> results.SimplexRanges: ...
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
    quadratic_basis: np.ndarray,
) -> results.WaveBounds: ...
def project_wave_sum(
    waves: np.ndarray,
    nodes: np.ndarray,
    *,
    factor: np.ndarray,
    discrete: np.ndarray,
    is_wanted: np.ndarray,
) -> results.Projections: ...
