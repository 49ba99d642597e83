"""One path on all levels of the studies, and its errors at the end time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...driver.settings import Settings
from ...fem.located import LocatedPoints
from ...mesh.local import LocalMesh
from ...mesh.uniform import whole_bisected
from ...model.exact import exact_on_path
from ...model.noise.brownian import BrownianPath
from ...model.problem import Problem
from ..ladder import Rung, SamplerPool, refined_settings
from ..quantities import Quantities, check_quantity
from ..sampler import Sample
from .studies import Halvings, Study


@dataclass(frozen=True, kw_only=True)
class PathErrors:
    """Those of one path in one study, with a row for each level.

    A change is the difference from the next level. Against the exact solution, it is the error.
    """

    squared_errors: np.ndarray
    squared_changes: np.ndarray
    # Those of the quantity. For X, there is a column for each vertex.
    weak_errors: np.ndarray
    weak_changes: np.ndarray
    sizes: np.ndarray  # of X and of the quantity on the finest level, which tell what rounding is


@dataclass(frozen=True, kw_only=True)
class ComparedPath:
    number: int
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    errors: list[PathErrors] = field(default_factory=list)  # by study


class Comparison:
    """Nothing here sends a message, but `solve`. Each rank builds the meshes that it needs."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        studies: Sequence[Study],
        quantities: Quantities,
        quantity: str,
    ) -> None:
        """The `settings` are those of the coarsest level."""
        self.problem = problem
        self.settings = settings
        self.studies = studies
        self.quantity = quantity
        self._quantities = quantities
        self._meshes: dict[int, LocalMesh] = {}
        self._in_coarser_mesh: dict[tuple[int, int], LocatedPoints] = {}

    def mesh(self, space: int) -> LocalMesh:
        """That of the runs with so many halvings."""
        if space not in self._meshes:
            depth = self.problem.mesh.dim * (self.settings.refine + space)
            self._meshes[space] = whole_bisected(self.problem.mesh, depth)
        return self._meshes[space]

    def squared_norms(self, rows: np.ndarray, *, space: int) -> np.ndarray:
        """Those of P1 functions on that mesh."""
        mesh = self.mesh(space)
        squares = [row @ mesh.kernels.mass_times(mesh.geometry, row) for row in rows]
        return np.array(squares).clip(min=0)

    def solve(
        self, pool: SamplerPool, numbers: list[int], between_steps: Callable[[], object] | None
    ) -> Iterator[ComparedPath]:
        """Collective over the pool's group."""
        samples: dict[Halvings, list[Sample]] = {}
        for run in sorted({run for study in self.studies for run in study.runs}):
            sampler = pool.sampler(run, partial(self._rung, run))
            samples[run] = list(sampler.solve(numbers, between_steps))
            if samples[run][0].failure is None:
                check_quantity(self.quantity, samples[run][0].names)
        for index, number in enumerate(numbers):
            yield self._compared(number, {run: found[index] for run, found in samples.items()})

    def _rung(self, run: Halvings) -> Rung:
        return Rung(
            problem=self.problem,
            settings=refined_settings(self.settings, space=run.space, time=run.time),
            points=self.mesh(run.space).points,
            quantities=self._quantities,
            solves_closely=True,
        )

    def _compared(self, number: int, samples: dict[Halvings, Sample]) -> ComparedPath:
        for sample in samples.values():
            if sample.failure is not None:
                return ComparedPath(number=number, failure=sample.failure)
        # A warning that some run does without is about a mesh or a step that is meant to be coarse.
        first, *others = samples.values()
        warnings = [text for text in first.warnings if all(text in s.warnings for s in others)]
        errors = [
            self._errors(study, [samples[run] for run in study.runs]) for study in self.studies
        ]
        return ComparedPath(number=number, warnings=warnings, errors=errors)

    def _errors(self, study: Study, samples: list[Sample]) -> PathErrors:
        levels = study.levels
        space = study.space_of_fields
        fields = np.array(
            [
                self._prolonged(sample.fields[-1], start=run.space, end=space)
                for run, sample in zip(study.runs, samples, strict=True)
            ]
        )
        if study.has_exact_reference:
            differences = changes = fields[:levels] - self._exact(samples[0].number, space=space)
            errors = np.array([sample.final["l2_error"] for sample in samples[:levels]])
            squared_errors = squared_changes = errors**2
        else:
            differences = fields[:levels] - fields[-1]
            changes = fields[:levels] - fields[1 : levels + 1]
            squared_errors = self.squared_norms(differences, space=space)
            squared_changes = self.squared_norms(changes, space=space)
        size = size_of_quantity = samples[-1].final["l2_norm"]
        if self.quantity != "X":
            values = np.array([[sample.final[self.quantity]] for sample in samples])
            differences = values[:levels] - values[-1]
            changes = values[:levels] - values[1 : levels + 1]
            size_of_quantity = abs(values[-1, 0])
        return PathErrors(
            squared_errors=squared_errors,
            squared_changes=squared_changes,
            weak_errors=differences,
            weak_changes=changes,
            sizes=np.array([size, size_of_quantity]),
        )

    def _prolonged(self, values: np.ndarray, *, start: int, end: int) -> np.ndarray:
        if start == end:
            return values
        if (start, end) not in self._in_coarser_mesh:
            coarse = self.mesh(start)
            points = self.mesh(end).points
            self._in_coarser_mesh[start, end] = LocatedPoints.found_in(coarse, points)
        return self._in_coarser_mesh[start, end].of_function(values)

    def _exact(self, number: int, *, space: int) -> np.ndarray:
        """The exact solution on that path, at the vertices of that mesh."""
        problem = self.problem
        assert problem.data.exact is not None
        w = BrownianPath(problem.data.sigma.count, self.settings.seed, number)(problem.t_end)
        mesh = self.mesh(space)
        exact = exact_on_path(problem.data.exact, mesh.macro_mesh, w=w)
        return exact(LocatedPoints.vertices(mesh), {"t": problem.t_end, "W": w})
