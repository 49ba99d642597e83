"""The first control parameters: the user's tolerances, or shares of the problem's own scales."""

import math
from dataclasses import replace

from ..core.errors import InputError
from ..model.problem import Problem
from .budget import with_budget
from .control.steps import on_ladder
from .coverage import noise_mesh, why_no_bound
from .noise_scales import NoiseScales
from .parameters import ControlParameters, stopping_times
from .planning import with_first_plan
from .scales import DataScales
from .settings import PAPER_TOL_SPACE, PAPER_TOL_TIME, Settings
from .step_forms import LARGEST_EXPONENT

# Without a tolerance, a run aims at this share of the L² size of the data. At a jump the error
# falls like the root of h, so the same share costs far more in a higher dimension.
_RELATIVE_ERROR = {1: 0.03, 2: 0.1, 3: 0.3}

# How an error is split among its sources. Larger shares make a run cheaper.
_INITIAL_SHARE = 0.35  # of the tolerance in space
_INITIAL_SHARE_OF_THE_BOUND = 0.32  # likewise; cells that come later do not sharpen a jump again
_STEP_SHARE = 0.22  # of the tolerance in space

# The range of the number of default steps. Each of the default frames needs one, and in 1D the mesh
# follows a front by one bisection a step. The noise's share falls only like τ^(1/4), so without an
# upper limit it would ask for ever more of them.
_FEWEST_STEPS = {1: 30, 2: 20, 3: 20}
_MOST_STEPS = 300
_MOST_PAPER_STEPS = 2000  # its rule halves a step where the bound's would shorten it a little
# Of the problem's time scale. In 1D, the mesh needs the paper's many short steps at the start.
_FIRST_STEP_OF_THE_BOUND = 1 / 200
# With -stvf_tol, the price chooses the steps, and repeats a step that the mesh has not followed.
_FEWEST_STEPS_WITH_TOL = 12
_FIRST_STEP_WITH_TOL = 2**-8  # of the problem's time scale
_FORGETTING_TIMES = 5  # after so many times 1 / λ, the error of a long first step counts no more
_SHORTEST_STEP_WITH_TOL = 1e-9  # likewise
_ROUNDING_OF_TIME = 1e-13  # of the end time

# The first changes of the solution are over after so many of its relaxation times 1 / λ, or of the
# times in which the flow flattens x0.
_RELAXATION_TIMES = 10
_FLATTENING_TIMES = 4
_SHORTEST_TIME_SCALE = 1e-6  # of the end time: what is over sooner is left to the first step


def first_parameters(
    problem: Problem, settings: Settings, *, data: DataScales, noise: NoiseScales
) -> ControlParameters:
    """The parameters that the options ask for."""
    parameters = _given_parameters(problem, settings, marking=_marking(problem, settings))
    if parameters.marking != "gap" and parameters.noise_mesh == "current":
        tol_sigma = _tol_sigma(parameters, problem, settings, data=data, noise=noise)
        parameters = replace(parameters, tol_sigma=tol_sigma)
    if settings.follows_the_paper:
        return parameters
    parameters = _with_time_scale(parameters, problem, settings, data)
    parameters = _with_relative_tolerances(parameters, problem, settings, data=data, noise=noise)
    if settings.tol is not None:
        usual_error = _usual_error(problem, settings, data=data, noise=noise)
        parameters = _steered_by_the_price(parameters, problem, settings)
        return with_first_plan(parameters, problem, settings, usual_error=usual_error)
    if _bound_steers(parameters.marking, settings):
        aim = _l2_aim(problem, settings, data=data, noise=noise)
        parameters = _steered_by_the_bound(parameters, problem, settings, aim=aim)
    return with_budget(parameters, problem, settings, data=data, noise=noise)


def _bound_steers(marking: str, settings: Settings) -> bool:
    return settings.tol is not None or (marking == "gap" and settings.adapts_space)


def _marking(problem: Problem, settings: Settings) -> str:
    """The marking in force. Options that contradict it are refused."""
    marking = settings.marking or ("residual" if settings.follows_the_paper else "gap")
    if settings.tol is None:
        return marking
    if obstacle := why_no_bound(problem, settings):
        raise InputError(f"{obstacle}. Leave out -stvf_tol, or give -stvf_tol_space instead")
    if marking != "gap" or settings.tol_space or settings.tol_time:
        raise InputError(
            "-stvf_tol chooses the marking and the tolerances itself. "
            "Leave out -stvf_marking, -stvf_tol_space and -stvf_tol_time"
        )
    return marking


def _given_parameters(problem: Problem, settings: Settings, *, marking: str) -> ControlParameters:
    """The paper's algorithm with the user's tolerances, or else with the paper's own."""
    tol_space = None
    if settings.adapts_space:
        tol_space = settings.tol_space or PAPER_TOL_SPACE

    tol_time = None
    dt_max = math.inf
    if settings.adapts_time:
        tol_time = settings.tol_time or PAPER_TOL_TIME
        dt_max = settings.dt_max or math.inf

    most_steps = _MOST_STEPS if _bound_steers(marking, settings) else _MOST_PAPER_STEPS
    bound_holds = why_no_bound(problem, settings) is None
    gives_bound = bound_holds and bool(settings.bound or _bound_steers(marking, settings))
    is_linear = problem.data.sigma.linear_factors is not None
    has_one_lam = "lam" not in problem.data.coefficients
    return ControlParameters(
        eps=problem.eps,
        marking=marking,
        bound=settings.bound if bound_holds else None,
        bound_holds=bound_holds,
        noise_mesh=noise_mesh(problem, settings, marking=marking),
        is_exponential=has_one_lam and (settings.tol is not None or (is_linear and gives_bound)),
        tol=settings.tol,
        times=stopping_times(settings.times, problem.t_end),
        decay_time=problem.coefficients.decay_time(problem.t_end),
        tol_space=tol_space,
        tol_initial=None,
        vertex_budget=math.inf,
        tol_time=tol_time,
        step_aim=None,
        first_dt=settings.first_dt(problem.t_end),
        dt_unit=problem.t_end,
        dt_max=dt_max,
        dt_min=settings.dt_min or problem.t_end / (most_steps * settings.refinement),
    )


def _with_time_scale(
    parameters: ControlParameters, problem: Problem, settings: Settings, data: DataScales
) -> ControlParameters:
    """Let the first steps be as short as in a run that ends soon after the first changes."""
    t_end = problem.t_end
    time_scale = min(t_end, _FLATTENING_TIMES * data.flattening_time)
    if (rate := problem.coefficients.relaxation_rate) > 0:
        time_scale = min(time_scale, _RELAXATION_TIMES / rate)
    share = on_ladder(max(time_scale / t_end, _SHORTEST_TIME_SCALE))
    if share == 1:
        return parameters
    parameters = replace(parameters, time_scale=share * t_end)
    if settings.adapts_time and settings.tol_time is None:
        parameters = replace(parameters, first_dt=settings.first_dt(share * t_end))
    if settings.dt_min is None:
        parameters = replace(parameters, early_dt_min=share * parameters.dt_min)
    return parameters


def _with_relative_tolerances(
    parameters: ControlParameters,
    problem: Problem,
    settings: Settings,
    *,
    data: DataScales,
    noise: NoiseScales,
) -> ControlParameters:
    """The paper's tolerances, which are for data of height 1 on the unit square, in other units."""
    volume = problem.mesh.volume
    height = max(data.height, max(data.size, noise.size) / volume**0.5) or 1
    parameters = replace(parameters, height=height)
    if settings.adapts_space and parameters.marking != "gap":
        # η_h has the units of a volume. The printed rule compares it, and the others its root.
        unit = volume if parameters.marking == "printed" else volume**0.5
        aim = _l2_aim(problem, settings, data=data, noise=noise)
        parameters = replace(
            parameters,
            tol_space=PAPER_TOL_SPACE * unit / settings.refinement**0.5,
            tol_initial=_INITIAL_SHARE * aim,
            tol_coarsening=aim,
        )
    if settings.adapts_time and settings.tol_time is None:
        unit = height * volume ** (1 / 2 - 1 / problem.mesh.dim)  # of η_time,2 = ‖∇ΔX‖
        parameters = replace(
            parameters,
            tol_time=PAPER_TOL_TIME * unit / settings.refinement,
            limits_paper_steps=True,
        )
    return parameters


def _l2_aim(problem: Problem, settings: Settings, *, data: DataScales, noise: NoiseScales) -> float:
    """The L² error in space that a pass aims at."""
    if settings.tol_space:
        return settings.tol_space
    return _usual_error(problem, settings, data=data, noise=noise)


def _usual_error(
    problem: Problem, settings: Settings, *, data: DataScales, noise: NoiseScales
) -> float:
    """The L² error that a run without a tolerance aims at."""
    size = max(data.size, noise.size) or 1  # if it is 0, so is the solution
    return _RELATIVE_ERROR[problem.mesh.dim] * size / settings.refinement**0.5


def _tol_sigma(
    parameters: ControlParameters,
    problem: Problem,
    settings: Settings,
    *,
    data: DataScales,
    noise: NoiseScales,
) -> float:
    """An error δ of σ_h causes one of about δ times the root of the time for which it adds up."""
    aim = _usual_error(problem, settings, data=data, noise=noise)
    if settings.tol_space:
        aim *= (settings.tol_space / PAPER_TOL_SPACE) ** 0.5
    return aim / parameters.decay_time**0.5


def _steered_by_the_bound(
    parameters: ControlParameters, problem: Problem, settings: Settings, *, aim: float
) -> ControlParameters:
    """Put the tolerances of the bound's controller in the place of the paper's."""
    parameters = replace(parameters, bound=parameters.bound or "exact")
    if settings.adapts_space:
        parameters = replace(
            parameters, tol_space=aim, tol_initial=_INITIAL_SHARE_OF_THE_BOUND * aim
        )
    if settings.adapts_time and not settings.tol_time:
        tol_time = _STEP_SHARE * aim
        if settings.tol_space:  # then the effort acts on the steps alone
            tol_time /= settings.refinement
        dim = problem.mesh.dim
        shortest = settings.dt_min or 0
        longest = max(problem.t_end / (_FEWEST_STEPS[dim] * settings.refinement), shortest)
        parameters = replace(
            parameters, step_aim=aim, tol_time=tol_time, dt_max=settings.dt_max or longest
        )
        if dim > 1 and settings.dt is None:
            first_dt = _FIRST_STEP_OF_THE_BOUND * parameters.horizon(0) / settings.refinement
            parameters = replace(parameters, first_dt=max(first_dt, shortest))
    return parameters


def _steered_by_the_price(
    parameters: ControlParameters, problem: Problem, settings: Settings
) -> ControlParameters:
    """Give the steps the wide limits within which the controller of -stvf_tol chooses them."""
    parameters = replace(parameters, bound=parameters.bound or "exact")
    if not settings.adapts_time:
        return parameters
    t_end = problem.t_end
    time_scale = parameters.horizon(0)
    shortest = max(_SHORTEST_STEP_WITH_TOL * time_scale, _ROUNDING_OF_TIME * t_end)
    shortest = settings.dt_min or shortest
    longest = t_end / _FEWEST_STEPS_WITH_TOL
    if (factors := problem.data.sigma.linear_factors) is not None and factors.any():
        longest = min(longest, LARGEST_EXPONENT / (2 * float(factors @ factors)))
    output_dt_max = math.inf
    rate = problem.coefficients.decay_rate
    if rate * t_end > 1:  # the effect of an error grows quickly towards an output
        output_dt_max = max(t_end * on_ladder(1 / (rate * t_end)), shortest)
    first_dt = _FIRST_STEP_WITH_TOL * time_scale
    if rate * parameters.times[0] > _FORGETTING_TIMES:
        first_dt = longest
    return replace(
        parameters,
        first_dt=settings.dt or max(first_dt, shortest),
        dt_max=settings.dt_max or max(longest, shortest),
        dt_min=shortest,
        early_dt_min=shortest,
        output_dt_max=output_dt_max,
    )
