"""The choice of how a path takes its next stretch of fixed steps: in a batch, or alone."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from ..model.coefficients import Coefficients
from ..model.noise.brownian import BrownianPath
from .batch import Batch, BatchKernels, suits_batches
from .control.steps import TimeGrid
from .coverage import is_additive
from .discretisation import datum_noise
from .fixed_steps import Stretch, cost_of_step, state_after, take_stretch
from .setup import SolverSetup
from .shared_start import SharedStart
from .state import PathState
from .trial import StepStart

# An ensemble keeps the stretches up to so many steps, and so many cell-steps, for all its samples.
_SHARED_STEPS = 20_000
_SHARED_CELL_STEPS = 20_000_000


class Skipper:
    """Takes the stretches of one path, for which `has_plain_steps` holds."""

    def __init__(
        self,
        setup: SolverSetup,
        grid: TimeGrid,
        *,
        coefficients: Coefficients,
        path: BrownianPath,
        shared: SharedStart | None,
        shows_every_step: bool,
    ) -> None:
        """If it `shows_every_step`, it takes only a batch's steps, and those one by one.

        So a monitor does not change a sample even in its last bits.
        """
        self._shows_every_step = shows_every_step
        self._setup = setup
        self._grid = grid
        self._coefficients = coefficients
        self._path = path
        self._shared = shared
        self._can_go_alone = is_additive(setup.problem) and not shows_every_step
        self._step = 0  # that whole stretches have reached, with no other step between them

    def can_go_on(self, state: PathState) -> bool:
        """Whether `skip` is worth a try."""
        shared = self._shared
        is_announced = shared is not None and bool(shared.coming_paths)
        return self._can_go_alone or is_announced or self._batch(state) is not None

    def skip(
        self, start: StepStart, *, between_steps: Callable[[], object] | None
    ) -> tuple[PathState, dict[str, np.ndarray]] | None:
        """The result of `state_after`, or None if not even one step could be taken."""
        state = start.state
        if self._shared is not None and self._shared.coming_paths:
            self._form_batch(self._shared, start)
        batch = self._batch(state)
        if batch is None and not self._can_go_alone:
            return None
        stretch = self._stretch(start)
        taken = None
        if batch is not None:
            taken = batch.take(
                stretch, sample=self._path.sample, step=state.step, between_steps=between_steps
            )
        if taken is None and self._can_go_alone:
            taken = take_stretch(
                stretch,
                start,
                solver=self._setup.solver.on(start.discretisation.space),
                coefficients=self._coefficients,
                path=self._path,
                between_steps=between_steps,
            )
        if taken is None:
            return None
        if state.step == self._step and len(taken.nonlinear_its) == len(stretch.ends):
            self._step += len(stretch.ends)
        return state_after(taken, stretch, start, coefficients=self._coefficients)

    def _batch(self, state: PathState) -> Batch | None:
        batch = None if self._shared is None else self._shared.batch
        if batch is not None and batch.holds(self._path.sample, step=state.step):
            return batch
        return None

    def _form_batch(self, shared: SharedStart, start: StepStart) -> None:
        """Of the samples that are announced, if they can be solved together."""
        setup = self._setup
        mesh = start.fields.mesh
        paths = shared.coming_paths
        shared.announce(())
        if not shared.has_sought_kernels and suits_batches(start.noise.modes, mesh):
            solver = setup.solver.for_batches(start.discretisation.space)
            shared.batch_kernels = None if solver is None else BatchKernels(solver)
        shared.has_sought_kernels = True
        if shared.batch_kernels is None:
            return

        assert shared.first_mesh is not None
        g = shared.first_mesh.datum.values
        amplitude = setup.problem.g_noise
        data = [
            g + datum_noise(mesh, amplitude=amplitude, seed=path.seed, sample=path.sample)
            for path in paths
        ]
        shared.batch = Batch(
            shared.batch_kernels, start, coefficients=self._coefficients, paths=paths, data=data
        )

    def _stretch(self, start: StepStart) -> Stretch:
        state = start.state
        # After a failed solve, a path has other steps behind it than the rest.
        is_like_others = state.step == self._step
        kept = self._shared.stretches if self._shared is not None and is_like_others else {}
        if (stretch := kept.get(state.step)) is None:
            times = self._setup.parameters.times
            stop = times[bisect_right(times, state.t)]
            stretch = Stretch.ahead_of(
                start, self._setup, self._grid, stop=stop, is_single=self._shows_every_step
            )
            if state.step < min(_SHARED_STEPS, _SHARED_CELL_STEPS / cost_of_step(start)):
                kept[state.step] = stretch
        return stretch
