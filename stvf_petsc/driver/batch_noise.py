"""The noise of four paths in a stretch of fixed steps, laid out as their solver's arrays are."""

import numpy as np

from ..estimate.indicators import IndicatorSums
from ..estimate.noise import GAUSS_SHARES, ModeNorms, StepNorms, noise_indicators
from ..kernels.results import SquaredNorms
from ..mesh.local import LocalMesh
from ..model.noise.brownian import BrownianPath, values_at
from ..model.noise.discrete import DiscreteModes
from .fixed_steps import NoiseColumns, Stretch


def modes_by_vertex(stretch: Stretch, mesh: LocalMesh) -> list[np.ndarray]:
    """For additive noise: σ_h in each step, with a row for each vertex."""
    tables: list[np.ndarray] = []
    last = None
    for modes in stretch.modes:
        tables.append(tables[-1] if modes is last else _table(modes, mesh))
        last = modes
    return tables


def _table(modes: DiscreteModes, mesh: LocalMesh) -> np.ndarray:
    if modes.has_cells_of(mesh):
        return modes.values.T.copy()
    table = np.empty((len(mesh.points), modes.modes.count))
    for mode, weights in enumerate(np.eye(modes.modes.count)):
        table[:, mode] = modes.combined(weights, mesh)
    return table


class LinearNoise:
    """The indicators of σ_k = μ_k X on one path, from the norms that its steps have measured."""

    def __init__(self, factors: np.ndarray, path: BrownianPath, at_start: ModeNorms) -> None:
        self._factors = factors
        self._path = path
        self._size = np.array(at_start.size)  # of σ at the end of the last stretch
        self._error_integral = np.zeros(2)

    def columns(self, stretch: Stretch, sums: IndicatorSums, w: np.ndarray) -> NoiseColumns:
        """For the next stretch, with W at its times.

        After the share θ of a step, X is taken to be (1 + m) X^(n-1) + θ ΔX, where m is what
        μ·W has gained beyond θ times its gain in the whole step.
        """
        tau = stretch.lengths
        starts = stretch.times[:-1]
        squared_factor = self._factors @ self._factors
        # Each of these has a row for the function and one for its gradient.
        after = squared_factor * np.array([sums.solution, sums.solution_gradient])
        before = np.column_stack([self._size, after[:, :-1]])
        change = squared_factor * np.array([sums.change, sums.change_gradient])
        twice_product = after - before - change

        def squared_norms(of_old: np.ndarray, share: float) -> SquaredNorms:
            squares = of_old**2 * before + of_old * share * twice_product + share**2 * change
            return SquaredNorms(*squares.clip(min=0))

        changes = []
        sizes = []
        for share in GAUSS_SHARES:
            gains = values_at(self._path, starts + share * tau) - w[:-1]
            # A product by BLAS could round a step differently in a longer stretch.
            bridge = ((gains - share * np.diff(w, axis=0)) * self._factors).sum(axis=1)
            changes.append(squared_norms(bridge, share))
            sizes.append(squared_norms(1 + bridge, share))
        over_step = StepNorms.of(changes=changes, sizes=sizes, tau=tau)

        integrals = np.column_stack([self._error_integral, over_step.change]).cumsum(axis=1)
        columns, _ = noise_indicators(
            error_integral=SquaredNorms(*integrals[:, :-1]),
            at_start=ModeNorms(),  # σ_h is σ
            over_step=over_step,
            tau=tau,
        )
        self._size = after[:, -1]
        self._error_integral = integrals[:, -1]
        return NoiseColumns(columns=columns, error_integrals=integrals[:, 1:].T)
