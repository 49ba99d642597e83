"""The discretisations that each study solves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...core.errors import InputError
from ...driver.budget import CELLS_PER_VERTEX
from ...driver.settings import Settings
from ...mesh.uniform import refined_cell_count
from ...model.problem import Problem
from .settings import DEFAULT_LEVELS, DEFAULT_SAMPLES, FEWEST_LEVELS, ConvergenceSettings

_DEFAULT_WORK = 2e8  # cell-steps, beyond which the default is the fewest levels


class Halvings(NamedTuple):
    """How many times the width of the coarsest cells is halved, and the coarsest step."""

    space: int
    time: int


@dataclass(frozen=True, kw_only=True)
class Study:
    """Its first `levels` runs are compared. Any further ones lead up to the finer reference."""

    vary: str
    levels: int
    has_exact_reference: bool
    runs: tuple[Halvings, ...]
    space_of_fields: int  # the halvings of the mesh on which its runs are compared


def with_defaults(
    problem: Problem, settings: Settings, convergence: ConvergenceSettings
) -> ConvergenceSettings:
    """The same with the studies, the levels and the samples filled in."""
    has_exact = problem.data.exact is not None
    if convergence.reference == "exact" and not has_exact:
        raise InputError("-stvf_reference exact needs a known solution. Give -stvf_exact")
    usual_studies = ("space", "time", "both") if has_exact else ("space", "time")
    samples = convergence.samples or (DEFAULT_SAMPLES if problem.is_random else 1)
    if problem.is_random and samples < 2:
        raise InputError("one sample gives no confidence interval. Raise -stvf_samples")
    filled = replace(
        convergence,
        vary=tuple(dict.fromkeys(convergence.vary)) or usual_studies,
        levels=convergence.levels or DEFAULT_LEVELS,
        samples=samples,
    )
    if convergence.levels is None:
        runs = {run for study in studies_of(problem, filled) for run in study.runs}
        work = samples * sum(cells_of(run, problem, settings) * 2**run.time for run in runs)
        if work * problem.t_end / settings.first_dt(problem.t_end) > _DEFAULT_WORK:
            filled = replace(filled, levels=FEWEST_LEVELS)
    return filled


def studies_of(problem: Problem, convergence: ConvergenceSettings) -> list[Study]:
    return [_study(vary, problem, convergence) for vary in convergence.vary]


def cells_of(run: Halvings, problem: Problem, settings: Settings) -> int:
    return refined_cell_count(problem.mesh, settings.refine + run.space)


def check_size(study: Study, problem: Problem, settings: Settings) -> None:
    """Refuse one that would pass the limits on vertices or steps."""
    finest = Halvings(space=study.space_of_fields, time=study.runs[-1].time)
    vertices = cells_of(finest, problem, settings) / CELLS_PER_VERTEX[problem.mesh.dim]
    if vertices > settings.max_vertices:
        raise InputError(
            f"the study in {study.vary} needs about {vertices:.2g} vertices. Give a coarser "
            "-stvf_mesh or fewer -stvf_levels, or raise -stvf_max_vertices"
        )
    steps = round(2**finest.time * problem.t_end / settings.first_dt(problem.t_end))
    if steps > settings.max_steps:
        raise InputError(
            f"the study in {study.vary} needs {steps} steps. Give a longer -stvf_dt or fewer "
            "-stvf_levels, or raise -stvf_max_steps"
        )


def _study(vary: str, problem: Problem, convergence: ConvergenceSettings) -> Study:
    levels = convergence.levels
    assert levels is not None
    is_exact = convergence.reference == "exact"
    if convergence.reference is None:
        is_exact = vary == "both" and problem.data.exact is not None

    # A run that is two halvings finer is a better reference, but beyond 1D that costs too much.
    further = 2 if vary == "time" or problem.mesh.dim == 1 else 1
    needs_finer_runs = not is_exact or convergence.quantity != "X"
    # A finer run shares the error of what is not varied. The exact solution does not.
    unvaried = levels - 1 if is_exact else 0
    runs = tuple(
        Halvings(
            space=unvaried if vary == "time" else level,
            time=unvaried if vary == "space" else level,
        )
        for level in range(levels + further if needs_finer_runs else levels)
    )
    return Study(
        vary=vary,
        levels=levels,
        has_exact_reference=is_exact,
        runs=runs,
        # The exact solution is interpolated on that mesh, which is to show the errors in a cell.
        space_of_fields=runs[-1].space if needs_finer_runs else runs[-1].space + 1,
    )
