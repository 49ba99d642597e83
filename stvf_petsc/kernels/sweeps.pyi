from collections.abc import Callable
from typing import Protocol, final

import numpy as np

from .results import FactorPattern

class _OffRankEntries(Protocol):
    rows: np.ndarray
    sent: np.ndarray
    ghosts: np.ndarray
    outbox: np.ndarray
    inbox: np.ndarray
    def swap(self) -> None: ...

@final
class Level:
    def __init__(
        self,
        *,
        edges: np.ndarray,
        size: int,
        entry_of_edge: np.ndarray,
        off_rank: _OffRankEntries | None = None,
    ) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def entry_count(self) -> int: ...
    @property
    def position(self) -> np.ndarray: ...
    @property
    def values(self) -> np.ndarray: ...
    @property
    def diagonal(self) -> np.ndarray: ...
    @property
    def mass(self) -> np.ndarray: ...
    @property
    def store(self) -> np.ndarray: ...
    @property
    def b(self) -> np.ndarray: ...
    @property
    def x(self) -> np.ndarray: ...
    @property
    def coarse(self) -> Level | None: ...
    def edges(self) -> np.ndarray: ...
    def attach(
        self,
        coarse: Level,
        *,
        aggregates: np.ndarray,
        slots: np.ndarray,
        visit_twice: bool,
        sum_over_ranks: Callable[[np.ndarray], object] | None = None,
    ) -> None: ...
    def detach(self) -> None: ...
    def refresh(self) -> None: ...
    def precondition(self) -> None: ...

@final
class EntryMap:
    def __init__(
        self,
        level: Level,
        *,
        entries: np.ndarray,
        sources: np.ndarray,
        diagonal_sources: np.ndarray,
        received_sources: np.ndarray,
        received_positions: np.ndarray,
        lumped: np.ndarray,
        fixed: np.ndarray,
    ) -> None: ...
    def load(self, mass: float) -> None: ...

@final
class ConjugateGradients:
    def __init__(
        self, level: Level, *, sum_over_ranks: Callable[[np.ndarray], object] | None = None
    ) -> None: ...
    @property
    def iterations(self) -> int: ...
    @property
    def first_norm(self) -> float: ...
    @property
    def norm(self) -> float: ...
    def solve(
        self,
        b: np.ndarray,
        x: np.ndarray,
        rtol: float,
        floor: float,
        most_iterations: int,
        forecasts: bool = False,
    ) -> int: ...

@final
class Factorisation:
    def __init__(
        self, layout: object, *, lumped: np.ndarray, entries: np.ndarray, paths: int
    ) -> None: ...
    def factor(self, mass: float) -> None: ...
    def solve(self, b: np.ndarray, x: np.ndarray) -> None: ...

def minimum_degree(edges: np.ndarray, size: int, most_work: float) -> FactorPattern | None: ...
def postorder(parents: np.ndarray) -> np.ndarray: ...
def gather(values: np.ndarray, index: np.ndarray, out: np.ndarray) -> None: ...
