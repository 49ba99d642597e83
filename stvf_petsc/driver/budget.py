"""The steps that the noise needs, and the work that a run without tolerances may do.

Work is counted in cell-steps: the number of cells, summed over the steps.
"""

import math
from dataclasses import replace

from ..mesh.uniform import refined_cell_count
from ..model.problem import Problem
from .control.steps import GROWTH_WITH_TIME, SHRINKAGE_TO_OUTPUT, on_ladder
from .noise_scales import NoiseScales
from .parameters import ControlParameters
from .scales import DataScales
from .settings import BUDGET_CELL_STEPS, FIXED_STEPS, Settings

_BUDGET_MACRO_STEPS = 300  # on a large macro mesh, the budget is so many steps on that
# The mesh may have this many times the macro vertices, and the spare ones.
_BUDGET_FACTOR = 4
_BUDGET_SPARE = 20_000
_LEAST_BUDGET_FACTOR = 1.5  # however many steps the noise needs
_STEPS_ON_THE_LARGEST_MESH = 40  # that the budget must leave room for
CELLS_PER_VERTEX = {1: 1, 2: 2, 3: 5.5}

# An implicit step of length τ gives a mode that decays at the rate r the share 1 / (1 + r τ / 2)
# of its variance. These are the values of r τ: all along the path, and just before an output.
NOISE_STEP = 0.25
_OUTPUT_STEP = 0.02
_GROWTH_WEIGHT = 5  # with σ = μ X, a step has μ² τ at most NOISE_STEP over this
# Each step costs time however small the mesh is, so the noise gets no more steps than this. If it
# would need twice as many, only the steps before the outputs are kept short.
_MOST_NOISE_STEPS = 10_000
_TOLERABLE_SHORTFALL = 2
_MOST_OUTPUT_STEPS = 2000  # before all outputs together
# Noise is weak if it is below this share of the data. Then the bound alone chooses the steps,
# unless the run lasts for so many relaxation times that they would be far too long.
_WEAK_NOISE = 0.25
_LONG_RUN = 12


def noise_rate(problem: Problem, noise: NoiseScales) -> float:
    """The rate that steps must resolve all along the path, for the variance to be right."""
    if noise.size == 0:
        return 0.0
    return problem.coefficients.relaxation_rate + _GROWTH_WEIGHT * noise.growth_rate


def with_budget(
    parameters: ControlParameters,
    problem: Problem,
    settings: Settings,
    *,
    data: DataScales,
    noise: NoiseScales,
) -> ControlParameters:
    """Add the limits that the noise and the budget put on default steps and meshes."""
    macro_mesh = problem.mesh
    base_cells = refined_cell_count(macro_mesh, settings.refine)
    base_vertices = len(macro_mesh.points) * base_cells // len(macro_mesh.cells)
    t_end = problem.t_end
    usual_work = max(BUDGET_CELL_STEPS, _BUDGET_MACRO_STEPS * base_cells)
    work = settings.effort * usual_work
    # Further effort is shared with an adaptive mesh. If the steps could take it all, more effort
    # would make the noise affordable, and leave a coarser mesh than before.
    is_shared = settings.adapts_space and not settings.tol_space
    work_for_steps = min(work, settings.refinement * usual_work) if is_shared else work
    affordable_steps = min(
        _MOST_NOISE_STEPS * settings.refinement,
        work_for_steps / (_LEAST_BUDGET_FACTOR * base_cells),
    )
    parameters = _with_noise_limits(
        parameters, problem, settings, data=data, noise=noise, affordable_steps=affordable_steps
    )
    if settings.tol_space:
        return parameters

    output_steps = _steps_before_outputs(parameters)
    needed_steps = t_end / parameters.noise_dt_max + output_steps
    if not settings.adapts_time and settings.dt is None:
        assert parameters.first_dt is not None
        needed_steps = t_end / parameters.first_dt
    needed_steps = max(needed_steps, _STEPS_ON_THE_LARGEST_MESH * settings.refinement)
    affordable_vertices = work / (needed_steps * CELLS_PER_VERTEX[macro_mesh.dim])
    usual_vertices = settings.refinement * (_BUDGET_FACTOR * base_vertices + _BUDGET_SPARE)
    fewest_vertices = _LEAST_BUDGET_FACTOR * base_vertices
    vertex_budget = max(min(usual_vertices, affordable_vertices), fewest_vertices)
    parameters = replace(parameters, vertex_budget=vertex_budget)
    if settings.dt_min is not None:
        return parameters

    early_share = min(parameters.early_dt_min / parameters.dt_min, 1)
    early_steps = -math.log(early_share) / GROWTH_WITH_TIME * settings.refinement
    most_steps = (
        t_end / min(parameters.dt_min, parameters.noise_dt_max) + early_steps + output_steps
    )
    return replace(parameters, cell_budget=work / most_steps)


def _with_noise_limits(
    parameters: ControlParameters,
    problem: Problem,
    settings: Settings,
    *,
    data: DataScales,
    noise: NoiseScales,
    affordable_steps: float,
) -> ControlParameters:
    t_end = problem.t_end
    rate = noise_rate(problem, noise)
    wanted_steps = rate * t_end / NOISE_STEP * settings.refinement
    steps = min(wanted_steps, affordable_steps)
    if not settings.adapts_time:
        if settings.dt is not None:
            return parameters
        steps = FIXED_STEPS * max(round(steps / FIXED_STEPS), round(settings.refinement), 1)
        return replace(parameters, first_dt=max(t_end / steps, settings.dt_min or 0))

    is_strong = noise.size > _WEAK_NOISE * data.size
    if settings.tol_time or not (is_strong or rate * t_end > _LONG_RUN):
        return parameters
    shortest = settings.dt_min or 0
    if steps > 0 and wanted_steps <= _TOLERABLE_SHORTFALL * steps:
        parameters = replace(parameters, noise_dt_max=max(t_end * on_ladder(1 / steps), shortest))
    output_rate = rate + noise.flattening_rate if is_strong else rate
    if output_rate * t_end > 1:
        wanted = _OUTPUT_STEP / (output_rate * settings.refinement)
        steps_an_output = _MOST_OUTPUT_STEPS * settings.refinement / len(parameters.times)
        reachable = _longest_between_outputs(parameters) * math.exp(
            -SHRINKAGE_TO_OUTPUT * steps_an_output
        )
        share = on_ladder(max(wanted, reachable) / t_end)
        parameters = replace(parameters, output_dt_max=max(share * t_end, shortest))
    return parameters


def _longest_between_outputs(parameters: ControlParameters) -> float:
    mean_interval = parameters.t_end / len(parameters.times)
    return min(parameters.noise_dt_max, parameters.dt_max, mean_interval)


def _steps_before_outputs(parameters: ControlParameters) -> float:
    """How many steps it takes to shrink to `output_dt_max` before each output."""
    longest = _longest_between_outputs(parameters)
    if longest <= parameters.output_dt_max:
        return 0.0
    return (
        len(parameters.times) * math.log(longest / parameters.output_dt_max) / SHRINKAGE_TO_OUTPUT
    )
