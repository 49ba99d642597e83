"""Stretches of fixed steps for four samples at once."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.events import event
from ..estimate.indicators import MeshIntegrals
from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath, values_at
from ..solver.batch import BATCH_SIZE, BatchSolver
from .fixed_steps import Stretch, TakenSteps
from .trial import StepStart


class BatchKernels:
    """What all batches on one mesh share."""

    def __init__(self, solver: BatchSolver, start: StepStart) -> None:
        mesh = start.fields.mesh
        modes = start.noise.modes
        self.solver = solver
        self.integrals = MeshIntegrals(mesh, paths=BATCH_SIZE)
        self.modes = np.empty((len(mesh.points), modes.modes.count))
        for mode, weights in enumerate(np.eye(modes.modes.count)):
            self.modes[:, mode] = modes.combined(weights, mesh)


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
        kernels.solver.system.bind_arrays(
            coefficients,
            x=self._x,
            noise=in_lanes(fields.noise_sum),
            g=in_lanes(*data),
            drift_rate=self._drift_rate,
            dual=self._dual,
        )

    def take(
        self,
        stretch: Stretch,
        *,
        sample: int,
        step: int,
        between_steps: Callable[[], object] | None,
    ) -> TakenSteps | None:
        """The whole `stretch`, which follows `step`. None if the sample has left the batch."""
        if step == self._step and sample in (self._paths[lane].sample for lane in self._lanes):
            self._take_for_all(stretch, between_steps)
        return self._waiting.pop((sample, step), None)

    def _take_for_all(self, stretch: Stretch, between_steps: Callable[[], object] | None) -> None:
        solver = self._kernels.solver
        integrals = self._kernels.integrals.kernel
        iterate = solver.system.iterate
        modes = self._kernels.modes
        count = len(stretch.ends)
        with event("Noise"):
            w = np.zeros((count + 1, modes.shape[1], BATCH_SIZE))
            for lane in self._lanes:
                w[:, :, lane] = values_at(self._paths[lane], stretch.times)
            increments = np.diff(w, axis=0).reshape(count, -1)

        outcomes = []
        sums = np.empty((count, len(integrals.sums)))
        with event("Solve"):
            for index, tau in enumerate(stretch.lengths.tolist()):
                iterate.mix_noise(modes, increments[index])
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
            self._waiting[self._paths[lane].sample, self._step] = TakenSteps(
                nonlinear_its=np.array(iterations),
                linear_its=np.array(iterations),
                sums=sums[:, own],
                flux_errors=np.array(flux_errors),
                w=w[-1, :, lane].copy(),
                x=self._x[own].copy(),
                drift_rate=self._drift_rate[own].copy(),
                noise_sum=self._noise_sum[own].copy(),
                dual=self._dual[own].copy().reshape(self._dual_shape),
                cell_residuals=integrals.cell_residuals[own].copy(),
                cell_jumps=integrals.jumps_by_cell(lane),
            )
        self._step += count
