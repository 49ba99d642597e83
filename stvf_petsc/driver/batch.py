"""Stretches of fixed steps for four samples at once."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.events import event
from ..estimate.indicators import MeshIntegrals
from ..mesh.local import LocalMesh
from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath, values_at
from ..model.noise.discrete import DiscreteModes
from ..solver.batch import BATCH_SIZE, BatchSolver
from .batch_noise import LinearNoise, modes_by_vertex
from .fixed_steps import Stretch, TakenSteps, sums_of_steps
from .trial import StepStart


class BatchKernels:
    """What all batches on one mesh share."""

    def __init__(self, solver: BatchSolver) -> None:
        self.solver = solver
        self.integrals = MeshIntegrals(solver.system.space.mesh, paths=BATCH_SIZE)


def suits_batches(modes: DiscreteModes, mesh: LocalMesh) -> bool:
    """With σ = μ X, σ_h must be σ itself."""
    if modes.modes.linear_factors is None:
        return True
    return modes.has_cells_of(mesh) and not modes.is_projected


class Batch:
    """Some samples on a mesh that stays. The first that asks for a stretch takes it for all.

    A sample leaves the batch with the stretch in which one of its solves fails. The next batch may
    use the `kernels` once this one's samples are done.
    """

    def __init__(
        self,
        kernels: BatchKernels,
        start: StepStart,
        *,
        coefficients: Coefficients,
        paths: Sequence[BrownianPath],
        data: Sequence[np.ndarray],
    ) -> None:
        """`start` is that of any sample's first step. Each has its path, and its g in `data`."""
        fields = start.fields
        self._kernels = kernels
        self._paths = paths
        self._dual_shape = fields.dual.shape
        self._lanes = list(range(len(paths)))  # of the samples that have not left
        self._step = 0  # that they have reached
        self._waiting: dict[tuple[int, int], TakenSteps] = {}  # by sample, and the step before

        def in_lanes(*by_lane: np.ndarray) -> np.ndarray:
            """The spare lanes repeat the last."""
            result = fields.mesh.kernels.aligned_zeros(by_lane[0].size * BATCH_SIZE)
            for lane in range(BATCH_SIZE):
                result[lane::BATCH_SIZE] = by_lane[min(lane, len(by_lane) - 1)].ravel()
            return result

        self._x = in_lanes(fields.x)
        self._drift_rate = in_lanes(fields.drift_rate)
        self._noise_sum = in_lanes(fields.noise_sum)
        self._dual = in_lanes(fields.dual)
        self._noise = in_lanes(fields.noise_sum)
        self._factors = factors = start.noise.modes.modes.linear_factors
        self._linear_noises = []
        if factors is not None:
            self._linear_noises = [LinearNoise(factors, path, start.noise.norms) for path in paths]
        kernels.solver.system.bind_arrays(
            coefficients,
            x=self._x,
            noise=self._noise,
            g=in_lanes(*data),
            drift_rate=self._drift_rate,
            dual=self._dual,
        )

    def holds(self, sample: int, *, step: int) -> bool:
        """Whether it has the stretch that follows this step, or can take it."""
        is_in_a_lane = any(self._paths[lane].sample == sample for lane in self._lanes)
        return (sample, step) in self._waiting or (step == self._step and is_in_a_lane)

    def take(
        self,
        stretch: Stretch,
        *,
        sample: int,
        step: int,
        between_steps: Callable[[], object] | None,
    ) -> TakenSteps | None:
        """The whole `stretch`, which follows `step`. None if the sample leaves the batch in it."""
        if step == self._step:
            self._take_for_all(stretch, between_steps)
        return self._waiting.pop((sample, step), None)

    def _take_for_all(self, stretch: Stretch, between_steps: Callable[[], object] | None) -> None:
        solver = self._kernels.solver
        integrals = self._kernels.integrals.kernel
        iterate = solver.system.iterate
        factors = self._factors
        count = len(stretch.ends)
        with event("Noise"):
            modes = modes_by_vertex(stretch, solver.system.space.mesh)
            w = np.zeros((count + 1, self._paths[0].modes, BATCH_SIZE))
            for lane in self._lanes:
                w[:, :, lane] = values_at(self._paths[lane], stretch.times)
            increments = np.diff(w, axis=0)
            if factors is not None:
                increments = (increments * factors[:, None]).sum(axis=1)
            increments = increments.reshape(count, -1)
        x = self._x.reshape(-1, BATCH_SIZE)
        noise = self._noise.reshape(x.shape)

        outcomes = []
        sums = np.empty((count, len(integrals.sums)))
        with event("Solve"):
            for index, tau in enumerate(stretch.lengths.tolist()):
                if factors is None:
                    iterate.mix_noise(modes[index], increments[index])
                else:
                    np.multiply(x, increments[index], out=noise)
                converged = solver.step(tau, self._lanes)
                if len(converged) < len(self._lanes):
                    self._lanes = sorted(converged)
                outcomes.append(converged)
                integrals.integrate(iterate)
                integrals.square_jumps()
                sums[index] = integrals.sums
                iterate.accept(self._noise_sum)
                if between_steps is not None:
                    between_steps()

        for lane in self._lanes:
            own = slice(lane, None, BATCH_SIZE)
            iterations, flux_errors = zip(*[outcome[lane] for outcome in outcomes], strict=True)
            own_sums = sums_of_steps(sums[:, own], flux_errors)
            own_w = w[:, :, lane].copy()
            self._waiting[self._paths[lane].sample, self._step] = TakenSteps(
                nonlinear_its=np.array(iterations),
                linear_its=np.array(iterations),
                sums=own_sums,
                noise=stretch.noise or self._linear_noises[lane].columns(stretch, own_sums, own_w),
                w=own_w[-1],
                x=self._x[own].copy(),
                drift_rate=self._drift_rate[own].copy(),
                noise_sum=self._noise_sum[own].copy(),
                dual=self._dual[own].copy().reshape(self._dual_shape),
                cell_residuals=integrals.cell_residuals[own].copy(),
                cell_jumps=integrals.jumps_by_cell(lane),
            )
        self._step += count
