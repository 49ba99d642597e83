"""An early warning of a run that will take hours, or more memory than there is."""

import os
from collections.abc import Callable
from time import perf_counter

import numpy as np
from mpi4py import MPI

from ..core.parallel import Comm, largest, total
from .budget import CELLS_PER_VERTEX
from .control.marking import OVERDRAFT
from .control.steps import longest_step, shortest_step
from .mesh_fields import MeshFields
from .parameters import ControlParameters
from .plan import PassSize
from .settings import Settings
from .state import PathState

_HOUR = 3600
LONG_SECONDS = 2 * _HOUR  # forecasts are rough, so a shorter one would raise false alarms
_UNITS_OF_TIME = {"days": 24 * _HOUR, "hours": _HOUR, "minutes": 60, "seconds": 1}
_GIGABYTE = 1e9

# For cells that the mesh does not have yet. Both were measured on adaptive runs with the bound.
_SECONDS_PER_CELL_STEP = 1.5e-6
_BYTES_PER_CELL = 1200
_SECONDS_PER_CELL_STEP_WITH_TOL = 3e-6  # its ε is smaller, and its solves go further
_SECONDS_PER_STEP = 2e-3
_BYTES_PER_FIXED_CELL = 600
_GRADING = 4  # cells in the mesh for each cell on a jump
# A refinement up to the limit on vertices is announced if that limit is at least this. Below it,
# the limit is met, and reported, within seconds anyway.
_LARGE_MESH = 1_000_000

# Each look costs a few messages. The gap between two looks grows by half, up to this many steps.
_MOST_STEPS_BETWEEN_LOOKS = 200
_SHORTEST_TIMING = 1.0  # seconds: a shorter stretch may have been held up by chance
_GROWING = 1.2  # steps that have grown by this factor since the last look will grow further


class Forecast:
    """Watches the steps of one or more paths, and warns once. All calls are collective."""

    def __init__(
        self,
        comm: Comm,
        settings: Settings,
        *,
        warn: Callable[[str], None],
        further_paths: Callable[[], float] | None = None,
    ) -> None:
        """For an ensemble, `further_paths` says on rank 0 how many its group has still to solve."""
        self._comm = comm
        self._settings = settings
        self._warn = warn
        self._further_paths = further_paths
        self._has_warned = False
        self._memory = _memory_of_machines(comm)

        self._steps = 0
        self._next_look = 1
        # The stretch of steps since the last forecast. The first step has set-up costs of its own.
        self._stretch_began: float | None = None
        self._stretch_steps = 0
        self._stretch_time = 0.0
        self._last_mean_dt = 0.0

    def check_mesh(self, fields: MeshFields, parameters: ControlParameters) -> None:
        """Before a mesh is refined as its excess asks."""
        if self._has_warned or parameters.plan is not None:
            return
        mesh = fields.mesh
        cells = self._coming_cells(fields, parameters)
        bytes_per_cell = _BYTES_PER_FIXED_CELL
        if self._settings.adapts_space or parameters.bound:
            bytes_per_cell = _BYTES_PER_CELL
        size = f"about {cells:.1g} cells and {cells * bytes_per_cell / _GIGABYTE:.2g} GB"
        remedy = self._mesh_remedy()
        if cells * bytes_per_cell > self._memory:
            self._announce(
                f"this run is heading for {size}, and there are {self._memory / _GIGABYTE:.2g} GB. "
                f"{remedy}, or use more machines"
            )
            return
        max_vertices = self._settings.max_vertices
        most_cells = max_vertices * mesh.total_cells / mesh.total_vertices
        if cells >= most_cells > mesh.total_cells and max_vertices >= _LARGE_MESH:
            seconds = cells * _SECONDS_PER_CELL_STEP / self._comm.size
            self._announce(
                f"the tolerance asks for more than the limit of {max_vertices} vertices. "
                f"This run is heading for {size}, at {seconds:.0f} s a step. {remedy}"
            )

    def check_pass(self, size: PassSize, *, dim: int) -> None:
        """When a pilot has forecast the `size` of the pass that is to meet `-stvf_tol`."""
        if self._has_warned:
            return
        seconds = _seconds_of(size, ranks=self._comm.size)
        needed = size.vertices * CELLS_PER_VERTEX[dim] * _BYTES_PER_CELL
        if needed > self._memory:
            self._announce(
                f"this run is heading for {size.vertices:.0e} vertices and "
                f"{needed / _GIGABYTE:.2g} GB, and there are {self._memory / _GIGABYTE:.2g} GB. "
                "Raise -stvf_tol, or use more machines"
            )
        elif seconds > LONG_SECONDS:
            self._announce(
                f"this run is heading for {size.work:.0e} cell-steps, which take about "
                f"{in_words(seconds)}. Raise -stvf_tol, or use more ranks"
            )

    def count_steps(self, steps: int, *, duration: float) -> None:
        """Take note of steps that `after_step` does not see. This is not collective."""
        self._steps += steps
        self._stretch_steps += steps
        self._stretch_time += duration

    def after_step(self, state: PathState, parameters: ControlParameters) -> None:
        self.count_steps(1, duration=state.row["dt"])
        if self._has_warned or self._steps < self._next_look:
            return
        # A sample of fixed steps may be seen at its end alone.
        has_more_like_it = self._further_paths is not None and not self._settings.adapts_time
        if state.t >= parameters.t_end and not has_more_like_it:
            return
        if parameters.plan is not None and self._further_paths is None:  # its pilots know better
            return
        self._next_look = self._steps + min(self._steps // 2 + 1, _MOST_STEPS_BETWEEN_LOOKS)
        if self._stretch_began is None:
            self._begin_stretch()
            return
        seconds = largest(self._comm, perf_counter() - self._stretch_began)
        if seconds < _SHORTEST_TIMING:
            return
        self.check_mesh(state.fields, parameters)
        if not self._has_warned:
            self._check_time(state, parameters, seconds_per_step=seconds / self._stretch_steps)
        self._last_mean_dt = self._stretch_time / self._stretch_steps
        self._begin_stretch()

    def _begin_stretch(self) -> None:
        self._stretch_began = perf_counter()
        self._stretch_steps = 0
        self._stretch_time = 0.0

    def _check_time(
        self, state: PathState, parameters: ControlParameters, *, seconds_per_step: float
    ) -> None:
        dt = self._coming_dt(state, parameters)
        steps = min((parameters.t_end - state.t) / dt, self._settings.max_steps)
        cells = self._coming_cells(state.fields, parameters)
        new_cells = cells - state.fields.mesh.total_cells
        seconds_per_step += new_cells * _SECONDS_PER_CELL_STEP / self._comm.size
        seconds = steps * seconds_per_step
        what = f"{steps:.2g} more steps"
        remedy = self._step_remedy()
        if self._further_paths is not None:
            paths = self._comm.bcast(self._further_paths())
            path_steps = state.step + steps
            seconds += paths * path_steps * seconds_per_step
            what = f"{paths + 1:.0f} more paths of {path_steps:.2g} steps for each group of ranks,"
            remedy = f"Ask for fewer samples, or {remedy[0].lower()}{remedy[1:]}"
        if seconds > LONG_SECONDS:
            self._announce(
                f"at this rate the run takes about {in_words(seconds)}: {what} on about "
                f"{cells:.1g} cells. {remedy}, or use more ranks"
            )

    def _coming_dt(self, state: PathState, parameters: ControlParameters) -> float:
        """The mean length of the steps that are to come. In doubt, it errs on the long side."""
        mean_dt = self._stretch_time / self._stretch_steps
        if not self._settings.adapts_time:
            return mean_dt
        cells = state.fields.mesh.total_cells
        if mean_dt > _GROWING * self._last_mean_dt:
            longest = longest_step(parameters, t=state.t, cells=cells)
            return max(mean_dt, min(longest, parameters.t_end))
        if parameters.step_aim is None and not parameters.limits_paper_steps:
            return mean_dt
        shortest = shortest_step(parameters, t=parameters.t_end, cells=cells)
        return max(mean_dt, min(shortest, parameters.noise_dt_max, parameters.dt_max))

    def _coming_cells(self, fields: MeshFields, parameters: ControlParameters) -> float:
        """A cell on a jump must shrink by its excess, and leaves that to the power d - 1 cells."""
        mesh = fields.mesh
        bisections_left = self._settings.depth_limit(mesh.dim) - mesh.level.astype(float)
        shrinkage = np.minimum(fields.excess, 2 ** (bisections_left / mesh.dim)).clip(min=1)
        added = _GRADING * (shrinkage ** (mesh.dim - 1) - 1).sum()
        wanted = mesh.total_cells + total(mesh.comm, added)[0]
        most_vertices = min(self._settings.max_vertices, OVERDRAFT * parameters.vertex_budget)
        most_cells = most_vertices * mesh.total_cells / mesh.total_vertices
        return max(min(wanted, most_cells), mesh.total_cells)

    def _mesh_remedy(self) -> str:
        for name in ("tol", "tol_space", "tol_data"):
            if getattr(self._settings, name) is not None:
                return f"Raise -stvf_{name} or lower -stvf_max_vertices"
        return "Use a coarser -stvf_mesh" if self._settings.effort <= 1 else "Lower -stvf_effort"

    def _step_remedy(self) -> str:
        settings = self._settings
        names = ["tol_time", "dt_max"] if settings.adapts_time else ["dt"]
        if settings.adapts_space or settings.tol:
            names += ["tol", "tol_space"]
        given = [f"-stvf_{name}" for name in names if getattr(settings, name) is not None]
        if given:
            return f"Raise {' or '.join(given)}"
        return "Lower -stvf_effort or use a coarser -stvf_mesh"

    def _announce(self, message: str) -> None:
        self._has_warned = True
        self._warn(message)


def _memory_of_machines(comm: Comm) -> float:
    """The bytes of all machines on which the ranks run."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if comm.size == 1:
        return memory
    by_machine = dict(comm.allgather((MPI.Get_processor_name(), memory)))
    return sum(by_machine.values())


def duration_of(size: PassSize, *, ranks: int) -> str:
    """About how long a pass towards `-stvf_tol` takes, in words."""
    return in_words(_seconds_of(size, ranks=ranks))


def _seconds_of(size: PassSize, *, ranks: int) -> float:
    return size.work * _SECONDS_PER_CELL_STEP_WITH_TOL / ranks + size.steps * _SECONDS_PER_STEP


def in_words(seconds: float) -> str:
    for unit, length in _UNITS_OF_TIME.items():
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return "a second"
