import numpy as np

from .results import BoundCourse, InteriorPointSums, LineOrder

def left_to_right(*, left: np.ndarray, right: np.ndarray, vertex_count: int) -> LineOrder: ...

class Elimination:
    def __init__(self, *, kept: np.ndarray, fixed: np.ndarray) -> None: ...
    @property
    def row_sums(self) -> np.ndarray: ...
    @property
    def links(self) -> np.ndarray: ...
    @property
    def values(self) -> np.ndarray: ...
    @property
    def kept_row_sums(self) -> np.ndarray: ...
    @property
    def kept_links(self) -> np.ndarray: ...
    @property
    def kept_values(self) -> np.ndarray: ...
    def factor(self) -> None: ...
    def forward(self) -> None: ...
    def backward(self) -> None: ...

class SlotMap:
    def __init__(
        self,
        system: Elimination,
        *,
        entries: np.ndarray,
        link_edges: np.ndarray,
        link_masses: np.ndarray,
        lumped: np.ndarray,
        row_slots: np.ndarray,
    ) -> None: ...
    def load_matrix(self, mass: float) -> None: ...
    def load_values(self, b: np.ndarray) -> None: ...
    def read_values(self, x: np.ndarray) -> None: ...

class InteriorPoint:
    def __init__(
        self,
        system: Elimination,
        *,
        lengths: np.ndarray,
        source: np.ndarray,
        pull: np.ndarray,
        barrier: np.ndarray,
        radius: np.ndarray,
        compliance: np.ndarray,
        share: np.ndarray,
        gradient: np.ndarray,
        margin: float,
    ) -> None: ...
    def field(self) -> np.ndarray: ...
    def linearise(self) -> InteriorPointSums: ...
    def correct(self, *, excess: float, reach: float) -> None: ...
    def take_direction(self) -> float: ...
    def advance(self, step: float) -> None: ...

def taut_string(
    order: LineOrder, *, lengths: np.ndarray, source: np.ndarray, limits: np.ndarray
) -> np.ndarray: ...
def follow_bound(
    start: list[float],
    *,
    gaps: list[float],
    bridge_gaps: list[float],
    regularisation_gap: float,
    squared_residuals: list[float],
    added_residuals: list[float],
    added_gaps: list[float],
    sigma_size: float,
    sigma_error: float,
    tau: float,
    lam: float,
    largest_lam: float,
    rate: float,
    intervals: int,
    gap_duration: float,
    residual_duration: float,
) -> BoundCourse: ...
