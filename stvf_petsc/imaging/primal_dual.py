"""The accelerated primal-dual method of Chambolle and Pock (2011), stopped by its duality gap.

It iterates in single precision where that can reach the tolerance. The gap is always evaluated in
double precision, against the data as they are given.
"""

import math
from typing import Any

import numpy as np

from ..core.parallel import Comm
from ..kernels import variation
from .coarse_grid import CoarseGrid, has_wide_parts, is_flattened
from .energy import SPACE_AXES, Energy, Minimum, Report
from .inpainting import range_in_holes, usual_contrast
from .slab import GHOST_PLANES, Slab

MOST_ITERATIONS = 100_000

# Unless a tolerance is given, it is this share of the change from the data, which is about the
# noise. The iterations grow like its reciprocal.
TOLERANCE_PER_CHANGE = 0.03
# A clean picture hardly changes. So the change counts as at least this share of the weight, and
# the weight as at most this share of the largest value.
_LEAST_CHANGE = 0.25
# The gap in holes falls only in proportion to the weight. With holes, it need only be small beside
# the energy of a gradient that is this share of the contrast.
_USUAL_GRADIENT = 0.01

# The step τ starts at one of these values, and falls like 1 / (γ k). The theory allows γ up to 1,
# but a third of that needs the fewest iterations.
_FIRST_STEP = 1.0
_FIRST_STEP_FROM_COARSE = 0.2
_GAMMA = 0.35
# Holes have no pull, and would freeze if τ went on falling. So it stays at this share of the
# contrast over the weight.
_STEP_IN_HOLES = 0.025
# Values in holes may creep along a nearly flat valley of the energy. So if the next check is this
# many iterations away, they start with a step that is so many times as long.
_SLOW_ITERATIONS = 3000
_LONG_STEP = 300
# The last solve is a good start unless the weights have grown by more than this factor.
_MOST_WARM_GROWTH = 4
_MANY_ITERATIONS = 40  # if it took more, a coarser grid is the better start for wide parts

# The gap costs as much as several iterations. It is next evaluated when it should be small enough,
# if the bound falls like this power of the iterations, but within these factors of their number.
_FIRST_CHECK = 16
_RATE = 1.2
_LEAST_GROWTH = 1.1
_MOST_GROWTH = 4.0
_MOST_UPDATES_BETWEEN_CHECKS = 10**9  # of one pixel each, so that progress is reported
_NEXT_FIRST_CHECK = 0.9  # of the iterations that the last solve took
_FEWEST_ITERATIONS = 3

# Rounding u by r leaves a gap of about w r a pixel. A tolerance must be this many times the root.
_ROUNDING_MARGIN = 4
_USUAL_LAST_STEP = 0.01  # a step τ cannot mend an error below r / τ
_MOST_SINGLE_ITERATIONS = 5000  # in case rounding holds the gap up all the same
_LARGEST_SINGLE_EPS = 1e6  # above which squares might overflow
_LARGEST_FLOOR = 1e-6  # rounding does not excuse a larger error
_LINE_BYTES = 64  # of the cache


class PrimalDual:
    """A `Minimiser` for any energy. Making one is collective."""

    def __init__(self, comm: Comm, energy: Energy, *, report: Report | None = None) -> None:
        self.slab = Slab(comm, energy.shape[0])
        self._comm = comm
        self._energy = energy
        self._report = report
        self._known_count = energy.known_count
        self._has_holes = energy.has_holes
        self._mean_weight = float(energy.weights.mean()) * max(energy.slopes)
        self._squared_norm = 4 * sum(slope**2 for slope in energy.slopes)  # bounds that of ∇

        held = self.slab.held
        _, channels, rows, columns = energy.shape
        if energy.weights.ndim:
            self._weights = energy.weights[held, 0]
        else:
            self._weights = np.full((1, 1, columns), energy.weights)
        self._fidelity = None if energy.fidelity is None else energy.fidelity[held]
        # The axis of each component of p, which cython/variation.pyx describes.
        self._flux_axes: list[int | None] = channels * [*(SPACE_AXES if rows > 1 else (0, 3))]
        if energy.eps > 0:
            self._flux_axes.append(None)

        # The state of the last solve. `_data` is in the precision of the iteration.
        self._share = 0.0
        self._contrast = 0.0  # only holes need it
        self._first_check = _FIRST_CHECK
        self._data = np.empty(0)
        self._u = np.empty(0)
        self._dual = np.empty(0)

    def solve(self, data: np.ndarray, *, share: float, tol: float | None) -> Minimum:
        is_near = share <= _MOST_WARM_GROWTH * self._share
        if not is_near or self._first_check > _MANY_ITERATIONS:
            whole = self.slab.gather(data)
            is_wide = has_wide_parts(self._energy, whole, share=share)
            if is_wide and is_flattened(self._energy, whole, share=share):
                self._share = 0.0
                return Minimum(u=np.zeros_like(data) + self._energy.mean(whole), bound=0.0)
            if is_wide or not is_near:
                step = self._start(whole, share=share, tol=tol, is_wide=is_wide)
                return self._converge(data, step=step, tol=tol)
        self._start_from_last(data, share=share)
        return self._converge(data, step=_FIRST_STEP, tol=tol)

    def _start(self, whole: np.ndarray, *, share: float, tol: float | None, is_wide: bool) -> float:
        """Set the state from the data, or from a coarser grid. Return the first step."""
        self._share = share
        self._first_check = _FIRST_CHECK
        if self._has_holes:
            self._contrast = usual_contrast(whole)
        held = self.slab.held
        # The first iterations leave an error of a fair share of the weight.
        first_bound = min(share * self._mean_weight, 1) / _FIRST_CHECK
        dtype = np.float32 if self._single_will_do(first_bound, iterations=0) else np.float64
        self._data = _aligned(whole[held], dtype)
        self._u = _aligned(whole[held], dtype)
        planes, _, rows, columns = self._u.shape
        per_line = _LINE_BYTES // self._u.itemsize
        padded = columns + 1 if columns < 4 * per_line else (columns // per_line + 1) * per_line
        zeros = np.broadcast_to(dtype(0), (planes, len(self._flux_axes), rows, padded))
        self._dual = _aligned(zeros, dtype)

        grid = CoarseGrid(self._energy)
        if not is_wide or not grid.axes:
            return _FIRST_STEP
        energy, data = grid.problem(whole)
        coarse = PrimalDual(self._comm, energy)
        coarse_tol = tol and max(tol, self._default_tolerance(change=0))
        is_wide = has_wide_parts(energy, data, share=share)
        step = coarse._start(data, share=share, tol=coarse_tol, is_wide=is_wide)
        coarse._converge(data[coarse.slab.held], step=step, tol=coarse_tol)
        self._u[:] = grid.prolonged(coarse.slab.gather(coarse._u))[held]
        dual = coarse.slab.gather(coarse._dual)[..., : energy.shape[-1]]
        for k, axis in enumerate(self._flux_axes):
            component = grid.prolonged(dual[:, k : k + 1], flux_axis=axis)
            self._dual[:, k : k + 1, :, :columns] = component[held]
        return _FIRST_STEP_FROM_COARSE

    def _start_from_last(self, data: np.ndarray, *, share: float) -> None:
        """Expect the same change as in the last solve, in proportion to the weights."""
        self._u -= self._data
        if self._has_holes and self._fidelity is not None:
            self._u *= self._fidelity
        if share != self._share:
            self._u *= share / self._share
            self._dual *= share / self._share
        self._share = share
        self._data[:] = data
        self._u += self._data

    def _converge(self, data: np.ndarray, *, step: float, tol: float | None) -> Minimum:
        """Iterate from the state, with `step` as the first τ."""
        weights = self._share * self._weights
        floor = min(self._rounding_floor(np.float64), _LARGEST_FLOOR)
        lowest = highest = 0.0
        if self._has_holes:
            whole = self.slab.gather(data)
            lowest, highest = range_in_holes(self._energy, whole, share=self._share)
        most_at_once = max(
            _MOST_UPDATES_BETWEEN_CHECKS // math.prod(self._energy.shape), _FIRST_CHECK
        )
        done = 0
        due = self._first_check
        while True:
            steps = self._steps(due - done, first=step)
            self._iterate(steps, weights=weights)
            step = steps[-1, 0] * steps[-1, 1]
            done = due
            sums = variation.gap_sums(
                data=data, weights=weights, lowest=lowest, highest=highest, **self._arguments()
            )
            slack, residual, change = self.slab.gather(sums).sum(axis=0) / self._known_count
            bound = distance_bound(slack=slack, residual=residual)
            wanted = max(tol or self._default_tolerance(change=change**0.5), floor)
            if bound <= wanted or done >= MOST_ITERATIONS:
                self._first_check = max(int(_NEXT_FIRST_CHECK * done), _FEWEST_ITERATIONS)
                return Minimum(u=self._u.astype(float), bound=bound, is_converged=bound <= wanted)

            growth = (bound / wanted) ** (1 / _RATE)
            due = math.ceil(done * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
            due = min(due, done + most_at_once, MOST_ITERATIONS)
            if self._report is not None:
                self._report(1 / growth, f"iteration {done}")
            if self._u.dtype == np.float32 and not self._single_will_do(bound, iterations=done):
                self._data = _aligned(data, np.float64)
                self._u = _aligned(self._u, np.float64)
                self._dual = _aligned(self._dual, np.float64)

    def _steps(self, count: int, *, first: float) -> np.ndarray:
        """A row (τ, θ, σ) for each iteration, with τ σ ‖∇‖² ≤ 1 for the next τ."""
        least = np.full(count, _STEP_IN_HOLES * self._contrast / (self._share * self._mean_weight))
        if self._has_holes and count >= _SLOW_ITERATIONS:
            least *= np.geomspace(_LONG_STEP, 1 / _LONG_STEP, count).clip(min=1)
        steps = np.empty((count, 3))
        step = max(first, least[0])
        for row, floor in zip(steps, least.tolist(), strict=True):
            theta = max((1 + 2 * _GAMMA * step) ** -0.5, min(floor / step, 1))
            row[:] = step, theta, 1 / (self._squared_norm * theta * step)
            step *= theta
        return steps

    def _iterate(self, steps: np.ndarray, *, weights: np.ndarray) -> None:
        # The balls are a little too small, so that rounding cannot carry p out of the true ones.
        dtype = self._u.dtype
        margin = (len(self._flux_axes) + 8) * (np.finfo(dtype).eps / 4 + np.finfo(float).eps)
        radii = (weights * (1 - float(margin))).astype(dtype)
        arguments = self._arguments()
        at_once = GHOST_PLANES if self.slab.is_shared else len(steps)
        for first in range(0, len(steps), at_once):
            some = steps[first : first + at_once]
            variation.iterate(steps=some, data=self._data, radii=radii, **arguments)
            self.slab.update_ghosts(self._u)
            self.slab.update_ghosts(self._dual)

    def _arguments(self) -> dict[str, Any]:
        """Those that both kernels take."""
        if self._fidelity is not None:
            self._fidelity = self._fidelity.astype(self._u.dtype, copy=False)
        return {
            "fidelity": self._fidelity,
            "slopes": self._energy.slopes,
            "eps": self._energy.eps,
            "u": self._u,
            "dual": self._dual,
        }

    def _default_tolerance(self, *, change: float) -> float:
        """`change` is the root mean square of u - g."""
        weight = min(self._share * self._mean_weight, _LEAST_CHANGE)
        for_holes = math.sqrt(_USUAL_GRADIENT * self._contrast * weight)
        return TOLERANCE_PER_CHANGE * max(change, _LEAST_CHANGE * weight, for_holes)

    def _single_will_do(self, bound: float, *, iterations: int) -> bool:
        return (
            bound > self._rounding_floor(np.float32)
            and iterations < _MOST_SINGLE_ITERATIONS
            and self._energy.eps < _LARGEST_SINGLE_EPS
        )

    def _rounding_floor(self, dtype: type) -> float:
        """The least tolerance that can be relied on to be reached in this precision."""
        rounding = float(np.finfo(dtype).eps) / 2
        of_variation = math.sqrt(self._share * self._mean_weight * rounding)
        return _ROUNDING_MARGIN * (of_variation + rounding / _USUAL_LAST_STEP)


def distance_bound(*, slack: float, residual: float) -> float:
    """A bound on ‖u - u*‖ from the gap T + R / 2, with T the `slack` and R the `residual`.

    With v = g + div p, R = ‖u - v‖², and the gap is at least (‖u - u*‖² + ‖v - u*‖²) / 2. So u*
    lies within √(T + R / 4) of the midpoint of u and v.
    """
    return math.sqrt(residual) / 2 + math.sqrt(max(slack + residual / 4, 0))


def _aligned(values: np.ndarray, dtype: type) -> np.ndarray:
    """A copy that starts at a line of the cache, from which wide vectors load twice as fast."""
    size = values.size * np.dtype(dtype).itemsize
    memory = np.empty(size + _LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _LINE_BYTES
    copy: np.ndarray = memory[start : start + size].view(dtype).reshape(values.shape)
    copy[:] = values
    return copy
