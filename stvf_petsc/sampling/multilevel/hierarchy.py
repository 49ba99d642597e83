"""The levels: their discretisations, the meshes that hold their fields, and their samples."""

from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ...core.limits import check_cells
from ...driver.budget import CELLS_PER_VERTEX
from ...driver.coverage import why_no_bound
from ...driver.settings import Settings
from ...fem.located import LocatedPoints
from ...mesh.local import LocalMesh
from ...mesh.uniform import refined_cell_count, whole_bisected
from ...model.problem import Problem, with_unchecked
from ..common_mesh import common_mesh
from ..ladder import Rung, refined_settings
from ..quantities import Quantities
from ..settings import EnsembleSettings

# Level l has the samples from l times this on, so that the levels are independent of each other.
_NUMBERS_OF_A_LEVEL = 10**12
_MOST_LEVELS = 25


class Hierarchy:
    """Nothing here sends a message. Each rank builds the meshes that it needs."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        ensemble: EnsembleSettings,
        quantities: Quantities,
    ) -> None:
        """The `settings` are those of level 0."""
        self.problem = problem
        self.settings = settings
        self.ensemble = ensemble
        self.quantities = quantities
        self._meshes = [common_mesh(problem.mesh, settings, depth=ensemble.common_depth)]
        self._first_depth = int(self._meshes[0].level.min())
        # Adapted meshes may be far finer than a uniform one that fits into memory.
        self._meshes_grow = ensemble.quantity == "X" or not settings.adapts_space
        self._in_coarser_mesh: dict[int, LocatedPoints] = {}

    @property
    def flow(self) -> str:
        """The one that the levels tend to, as `-stvf_bound` names it."""
        lowers_eps = self.settings.tol is not None and self.settings.bound == "exact"
        return "exact" if self.ensemble.eps_limit or lowers_eps else "regularised"

    def rung(self, level: int) -> Rung:
        problem = self.problem
        settings = refined_settings(self.settings, space=level, time=level)
        if self.ensemble.eps_limit:
            problem = with_unchecked(problem, eps=problem.eps / 2**level)
        # A bound that steers must not chase an error from ε that no level lowers.
        is_steered = settings.adapts_space and settings.marking in (None, "gap")
        if settings.bound is None and (settings.tol or (is_steered and not settings.tol_space)):
            with_bound = replace(settings, bound=self.flow)
            if settings.tol or why_no_bound(problem, with_bound) is None:
                settings = with_bound
        return Rung(
            problem=problem,
            settings=settings,
            points=self.mesh(level).points,
            quantities=self.quantities,
        )

    def sample_number(self, level: int, index: int) -> int:
        return (self.settings.sample + level * _NUMBERS_OF_A_LEVEL + index) % 2**64

    def mesh(self, level: int) -> LocalMesh:
        """That at whose vertices the level's fields are taken. Each is nested in the one before."""
        if not self._meshes_grow:
            return self._meshes[0]
        while len(self._meshes) <= level:
            depth = self._first_depth + self.problem.mesh.dim * len(self._meshes)
            self._meshes.append(whole_bisected(self.problem.mesh, depth))
        return self._meshes[level]

    def inner_product(self, first: np.ndarray, second: np.ndarray, *, level: int) -> float:
        """That in L² of two functions on the level's mesh."""
        mesh = self.mesh(level)
        return float(first @ mesh.kernels.mass_times(mesh.geometry, second))

    def integral(self, values: np.ndarray, *, level: int) -> float:
        return self.inner_product(values, np.ones_like(values), level=level)

    def prolonged(self, fields: np.ndarray, *, level: int) -> np.ndarray:
        """Each row, from the mesh of the level before to that of this one."""
        if not self._meshes_grow:
            return fields
        if level not in self._in_coarser_mesh:
            coarse = self.mesh(level - 1)
            points = self.mesh(level).points
            self._in_coarser_mesh[level] = LocatedPoints.found_in(coarse, points)
        return np.array([self._in_coarser_mesh[level].of_function(row) for row in fields])

    def obstacle(self, level: int) -> str | None:
        """Why there can be no such level, and what to do about it."""
        settings = self.settings
        dim = self.problem.mesh.dim
        if level >= _MOST_LEVELS:
            return f"There can be only {_MOST_LEVELS} levels. Raise -stvf_rmse"
        if not settings.adapts_time:
            steps = 2**level * self.problem.t_end / settings.first_dt(self.problem.t_end)
            if round(steps) > settings.max_steps:
                return f"Level {level} needs {steps:.0f} steps. Raise -stvf_max_steps or -stvf_dt"
        if not self._meshes_grow:
            return None
        base_cells = refined_cell_count(self.problem.mesh, settings.refine)
        cells = max(self._meshes[0].total_cells, base_cells) * 2 ** (dim * level)
        vertices = cells / CELLS_PER_VERTEX[dim]
        if vertices > settings.max_vertices:
            return (
                f"Level {level} needs about {vertices:.2g} vertices. "
                "Raise -stvf_max_vertices, or start from a coarser -stvf_mesh"
            )
        try:
            check_cells(cells, ranks=1, what=f"The mesh of level {level}")
        except InputError as error:
            return str(error)
        return None
