"""One sample, reduced to what the statistics need."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.errors import InputError, SolverError
from ..core.parallel import collective
from ..driver.fixed_steps import has_plain_steps
from ..driver.forecast import Forecast
from ..driver.run import Monitor, PathRun, need_every_step
from ..driver.setup import SolverSetup
from ..driver.shared_start import SharedStart
from ..driver.state import State
from ..estimate.theorem import TheoremSums
from ..fem.located import LocatedPoints
from ..model.noise.brownian import BrownianPath
from ..solver.batch import BATCH_SIZE
from .quantities import Quantities

_BAND_POINTS = 100

# What a path and a step cost however small the mesh is, in cell-steps. Choices are made by work
# that is counted so, since the clock would make them differ from run to run.
_WORK_OF_A_PATH = 4000
_WORK_OF_A_PLAIN_STEP = 100  # as `has_plain_steps` defines it
_WORK_OF_A_STEP = 1000


def band_times(t_end: float) -> np.ndarray:
    """The evenly spaced times at which each column of the history is averaged."""
    return np.linspace(0, t_end, _BAND_POINTS + 1)[1:]


def _no_values() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """What one path adds to an ensemble. If its solver has failed, it has only the first three."""

    number: int
    warnings: list[str]
    failure: str | None
    final: dict[str, float] = field(default_factory=dict)  # its line in samples.csv
    names: tuple[str, ...] = ()  # the history's columns, and then the functionals
    values: np.ndarray = field(default_factory=_no_values)  # by chosen time and name
    bands: np.ndarray = field(default_factory=_no_values)  # by band time and history column
    fields: np.ndarray = field(default_factory=_no_values)  # X, by chosen time and common vertex
    theorem_sums: TheoremSums = field(default_factory=TheoremSums)
    eps: float = 0.0
    sampled_fields: frozenset[str] = frozenset()  # as in a PathState
    work: float = 0.0  # in cell-steps, with what a path and a step cost on any mesh


class Sampler:
    """Solves samples on the ranks of one group. Destroy it after use."""

    def __init__(
        self,
        setup: SolverSetup,
        *,
        points: np.ndarray,
        quantities: Quantities,
        monitors: Sequence[Monitor],
        forecast: Forecast,
    ) -> None:
        """The solution is evaluated at `points`."""
        self._setup = setup
        self._points = points
        self._quantities = quantities
        self._monitors = monitors
        self._forecast = forecast
        self._shared = SharedStart()
        self._band_times = band_times(setup.parameters.t_end)
        self._located: LocatedPoints | None = None  # the points, in the last mesh of one rank

    def destroy(self) -> None:
        """Collective over the group."""
        self._setup.solver.detach()
        self._shared.destroy()

    @property
    def batch_size(self) -> int:
        """How many samples it is best given at once."""
        setup = self._setup
        may_batch = has_plain_steps(setup, setup.parameters) and setup.solver.may_batch(
            setup.base_mesh
        )
        # The states of the samples that wait for their turn would fill the memory.
        return BATCH_SIZE if may_batch and not need_every_step(self._monitors) else 1

    def solve(
        self, numbers: Sequence[int], between_steps: Callable[[], object] | None
    ) -> Iterator[Sample]:
        """Collective over the group."""
        setup = self._setup
        modes = setup.problem.data.sigma.count
        batch_size = self.batch_size
        for start in range(0, len(numbers), batch_size):
            batch = numbers[start : start + batch_size]
            paths = [BrownianPath(modes, setup.settings.seed, number) for number in batch]
            self._shared.announce(paths)
            for path in paths:
                yield self._solve_one(path, between_steps)

    def _solve_one(self, path: BrownianPath, between_steps: Callable[[], object] | None) -> Sample:
        setup = self._setup
        number = path.sample
        times = setup.parameters.times
        observer = _Observer(times, row_of=self._row, field_of=self._field)
        run = PathRun(
            setup,
            sample=number,
            path=path,
            quiet=True,
            forecast=self._forecast,
            shared=self._shared,
            between_steps=between_steps,
        )
        try:
            last = run.solve([*self._monitors, observer])
        except SolverError as error:
            return Sample(number=number, warnings=run.warnings, failure=str(error))

        history = run.history.columns()
        rows = [observer.rows[t] | self._quantities.along(history, until=t) for t in times]
        is_plain = has_plain_steps(setup, run.parameters)
        work_of_a_step = _WORK_OF_A_PLAIN_STEP if is_plain else _WORK_OF_A_STEP
        return Sample(
            number=number,
            warnings=run.warnings,
            failure=run.shortfall or _first_not_finite(rows),
            final=rows[-1] | run.final_row,
            names=tuple(rows[-1]),
            values=np.array([list(row.values()) for row in rows]),
            bands=self._bands(history),
            fields=np.array([observer.fields[t] for t in times]),
            theorem_sums=last.path_state.theorem_sums,
            eps=run.parameters.eps,
            sampled_fields=last.path_state.sampled_fields,
            work=run.work + _WORK_OF_A_PATH + work_of_a_step * last.step,
        )

    def _bands(self, history: Mapping[str, np.ndarray]) -> np.ndarray:
        """All columns, interpolated linearly at the band times."""
        table = np.array(list(history.values())).T
        places = np.interp(self._band_times, history["t"], np.arange(len(table)))
        before = places.astype(int)
        after = np.minimum(before + 1, len(table) - 1)
        return table[before] + (places - before)[:, None] * (table[after] - table[before])

    def _field(self, state: State) -> np.ndarray:
        """X at the points. On a mesh that stays, they are sought only once."""
        mesh = state.mesh
        if mesh.comm.size > 1:
            return state.solution(self._points)
        if self._located is None or self._located.mesh is not mesh:
            self._located = LocatedPoints.found_in(mesh, self._points)
        return self._located.of_function(state.values)

    def _row(self, state: State) -> dict[str, float]:
        """The state's line of the history, and the functionals."""
        values = {}
        for name, functional in self._quantities.of_state.items():
            with collective(state.comm):
                values[name] = float(functional(state))
        if clashes := values.keys() & state.row:
            raise InputError(f"the functional {min(clashes)} has a column's name. Rename it")
        return state.row | values


class _Observer:
    """A monitor that keeps a row and a field for each of the chosen times."""

    sees_every_step = False

    def __init__(
        self,
        times: Sequence[float],
        *,
        row_of: Callable[[State], dict[str, float]],
        field_of: Callable[[State], np.ndarray],
    ) -> None:
        self._times = times
        self._row_of = row_of
        self._field_of = field_of
        # By time, so that a further pass replaces what an earlier one has seen.
        self.rows: dict[float, dict[str, float]] = {}
        self.fields: dict[float, np.ndarray] = {}

    def __call__(self, state: State) -> None:
        if state.t in self._times:
            self.rows[state.t] = self._row_of(state)
            self.fields[state.t] = self._field_of(state)


def _first_not_finite(rows: Sequence[Mapping[str, float]]) -> str | None:
    for row in rows:
        for name, value in row.items():
            if not math.isfinite(value):
                return f"{name} is {value}"
    return None
