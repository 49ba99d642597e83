"""What is refused, or warned of, before the first step, and of a spectrum after the last."""

import math

import numpy as np

from ..core.errors import InputError
from ..core.parallel import largest
from ..estimate.noise import ModeNorms
from ..model.noise.spectrum import SpectralModes
from ..model.noise.waves import largest_widths
from ..model.problem import DEFAULT_EPS, Problem
from .budget import NOISE_STEP, noise_rate
from .coverage import why_no_bound
from .noise_scales import NoiseScales
from .parameters import ControlParameters
from .scales import DataScales
from .settings import DEFAULT_MAX_STEPS, Settings
from .state import PathState

_SHORTEST_DT = 1e-15  # of the end time: adding a shorter step would hardly change a later time
# ε is large if it passes this share of the data's height over the domain's width. On the paper's
# problem it is a tenth of that.
_LARGE_EPS = 0.3
_SUGGESTED_EPS = 2**-5  # of the same ratio
_LONG_NOISE_STEP = 2.5  # times the rate of the noise: beyond it, most of the variance is lost
_HALF_A_WAVE = 0.999 * math.pi  # so that rounding does not decide
_NEGLIGIBLE_VARIANCE = 5e-5  # of a spectrum's: such modes are well under a hundredth of the noise
_UNRESOLVED_ERROR = 0.25  # of ‖σ‖: an adapted mesh may leave less without a warning


def check_step_lengths(problem: Problem, settings: Settings) -> None:
    """Refuse steps with which the run could never end.

    A limit below the default is taken as a request to stop there, and perhaps to resume.
    """
    name = "dt_max" if settings.adapts_time else "dt"
    longest = getattr(settings, name)
    limit = max(settings.max_steps, DEFAULT_MAX_STEPS)
    if longest is not None and longest * limit < problem.t_end * (1 - 1e-9):
        raise InputError(
            f"-stvf_{name} {longest:g} needs {problem.t_end / longest:.3g} steps to reach "
            f"t = {problem.t_end:g}, and the limit is {settings.max_steps}. "
            f"Raise -stvf_{name} or -stvf_max_steps"
        )
    for name in ("dt", "dt_max"):
        length = getattr(settings, name)
        if length is not None and length < _SHORTEST_DT * problem.t_end:
            raise InputError(
                f"-stvf_{name} {length:g} is lost in rounding beside the end time "
                f"{problem.t_end:g}. Give at least {_SHORTEST_DT * problem.t_end:.1g}"
            )


def idle_options(problem: Problem, settings: Settings) -> list[str]:
    """A warning for each option that has no effect."""
    found = []
    if problem.coefficients.largest_lam == 0 and (problem.data.g.constant != 0 or problem.g_noise):
        found.append("g has no effect while λ is 0. Set -stvf_lambda (lam= in Python)")
    for name in settings.without_effect():
        found.append(f"-stvf_{name} has no effect with -stvf_adapt {settings.adapt}")
    if late := [t for t in settings.times if t > problem.t_end]:
        found.append(f"-stvf_times {late[0]:g} is after the end time. Raise -stvf_t_end")
    if settings.bound and (obstacle := why_no_bound(problem, settings)):
        found.append(f"{obstacle}. No error_bound is given")
    return found


def unsuitable_values(
    problem: Problem,
    settings: Settings,
    parameters: ControlParameters,
    *,
    data: DataScales,
    noise: NoiseScales,
) -> list[str]:
    """Warnings of an ε and of steps that are large for the problem's own scales."""
    found = [
        _large_eps(parameters, slope=data.slope),
        _long_steps(problem, settings, parameters, noise),
        _unresolved_on_macro_mesh(problem, settings, parameters),
    ]
    return [message for message in found if message is not None]


def unresolved_on_adapted_mesh(problem: Problem, state: PathState, norms: ModeNorms) -> str | None:
    """A warning if the last mesh, with these `norms`, leaves a spectrum unresolved. Collective."""
    sigma = problem.data.sigma
    if not isinstance(sigma, SpectralModes):
        return None
    # The marks leave a mode unresolved if it does not matter.
    is_large = norms.error.function > _UNRESOLVED_ERROR**2 * norms.size.function
    if not (state.mesh_limit_reached or is_large):
        return None
    mesh = state.fields.mesh
    widths = [largest(mesh.comm, width) for width in largest_widths(mesh.points, mesh.cells)]
    return _unresolved(
        sigma,
        np.array(widths),
        mesh_name="the adapted mesh",
        remedy="Raise -stvf_effort or the limits on the mesh",
    )


def _unresolved_on_macro_mesh(
    problem: Problem, settings: Settings, parameters: ControlParameters
) -> str | None:
    sigma = problem.data.sigma
    follows_mesh = parameters.noise_mesh == "current" and settings.adapts_space
    if follows_mesh or not isinstance(sigma, SpectralModes):
        return None
    remedy = "Give -stvf_noise_mesh current" if settings.adapts_space else "Use a finer -stvf_mesh"
    widths = largest_widths(problem.mesh.points, problem.mesh.cells)
    if parameters.noise_mesh == "macro" or settings.refine == 0:
        return _unresolved(sigma, widths, mesh_name="the macro mesh", remedy=remedy)
    widths = widths / 2**settings.refine
    return _unresolved(sigma, widths, mesh_name="the refined mesh", remedy=remedy)


def _unresolved(
    sigma: SpectralModes, widths: np.ndarray, *, mesh_name: str, remedy: str
) -> str | None:
    """A mode with no more than two cells of these `widths` to its wave length is aliased."""
    is_aliased = (sigma.waves.phase_changes(widths) > _HALF_A_WAVE).any(axis=1)
    lost = sigma.eigenvalues[is_aliased].sum()
    if lost <= _NEGLIGIBLE_VARIANCE * sigma.eigenvalues.sum():
        return None
    return (
        f"{mesh_name} cannot resolve {np.count_nonzero(is_aliased)} of the spectrum's "
        f"{sigma.count} modes, which have {100 * lost / sigma.eigenvalues.sum():.2g}% of its "
        f"variance. {remedy}, or give -stvf_modes {max(is_aliased.argmax(), 1)}"
    )


def _large_eps(parameters: ControlParameters, *, slope: float) -> str | None:
    """Only the default can be an oversight. Whoever gives a large ε wants it."""
    if parameters.eps != DEFAULT_EPS or parameters.bound == "regularised":
        return None
    if slope == 0 or parameters.eps <= _LARGE_EPS * slope:
        return None
    return (
        f"ε = {parameters.eps:g} is large for these data, whose height over the domain's width is "
        f"{slope:.2g}, so the flow blurs them as the heat equation would. "
        f"Give -stvf_eps {_SUGGESTED_EPS * slope:.1g}"
    )


def _long_steps(
    problem: Problem, settings: Settings, parameters: ControlParameters, noise: NoiseScales
) -> str | None:
    rate = noise_rate(problem, noise)
    if rate == 0 or parameters.is_exponential:
        return None
    right = NOISE_STEP / rate
    if settings.adapts_time:
        shortest = settings.dt_min or 0
        remedy = f"Give -stvf_dt_min {right / 10:.1g}, or leave it out"
    else:
        shortest = parameters.first_dt or 0
        remedy = f"Give -stvf_dt {right:.2g}, or let the steps adapt"
    tau = min(shortest, problem.t_end)
    if rate * tau > _LONG_NOISE_STEP:
        cause = f"1/λ = {1 / rate:.2g}"
        effect = f"about {1 + rate * tau / 2:.2g} times too small"
        if noise.growth_rate > 0:
            cause = f"the time scale {1 / rate:.2g} of λ and the noise"
            effect = "wrong"
        return (
            f"steps of {tau:g} are long beside {cause}, so the variance of X comes out {effect}. "
            f"{remedy}"
        )
    resolves_outputs = math.isfinite(parameters.output_dt_max)
    longest = min(parameters.noise_dt_max, parameters.dt_max, problem.t_end)
    if resolves_outputs and rate * longest > _LONG_NOISE_STEP:
        return (
            f"to follow the noise all along would take {problem.t_end / right:.2g} steps. "
            "The steps are short enough only before the end time and -stvf_times. In between, the "
            f"variance of X is too small. If that matters, give -stvf_dt_max {right:.2g}"
        )
    return None
