"""`denoise` and `denoise_samples`: the flow on the pixels of an array."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core.errors import InputError
from ..core.options.docstrings import documents_options
from ..core.parallel import Comm, as_comm, warn
from ..imaging.denoiser import Uncertainty
from ..imaging.flow import STEADY_STATE, steps_with_pull
from ..imaging.posterior import Plan
from ..imaging.settings import DenoiseSettings
from ..imaging.weight import noise_deviation, weight_for
from . import configure
from .pixel_job import PixelJob, checked_weights, given_options

_TOO_LONG_STEP = 10  # times the wanted one: the deviation may then be off by more than 5%


@dataclass(frozen=True, eq=False)
class Denoised:
    """What `denoise_samples` returns, and `denoise` with `full_output`.

    The arrays have the shape and the units of the input.

    Attributes
    ----------
    image : numpy.ndarray
        The result of the flow without noise, in the type of the input unless `dtype` is given.
    weight : float
        The weight that was given, or estimated. Of an array of weights, it is the mean.
    mean, deviation : numpy.ndarray or None
        Those of the stochastic flow at each pixel, as floats.
    error_bound : float or None
        The root mean square distance from `image` to the exact result, over the known pixels, is
        at most this. It has the units of the weight. Newton's method gives None.
    effective_samples : float or None
        So many independent samples would give `mean` as accurately, on average over the pixels.

    Examples
    --------
    >>> found = stvf.denoise_samples(np.tri(8), weight=0.1, samples=2, sigma=0.1)
    >>> found.weight, found.deviation.shape
    (0.1, (8, 8))
    """

    image: np.ndarray
    weight: float
    mean: np.ndarray | None = None
    deviation: np.ndarray | None = None
    error_bound: float | None = None
    effective_samples: float | None = None


@overload
def denoise(
    array: ArrayLike, weight: ArrayLike | None = ..., *, full_output: Literal[True], **keywords: Any
) -> Denoised: ...


@overload
def denoise(array: ArrayLike, weight: ArrayLike | None = ..., **keywords: Any) -> np.ndarray: ...


@documents_options(DenoiseSettings)  # type: ignore[misc]  # the overloads do not list the keywords
@configure.under_its_prefix
def denoise(
    array: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    channel_axis: int | str | None = "auto",
    axes: str | None = None,
    dtype: DTypeLike = "same",
    tol: float | None = None,
    mask: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    coupled: bool | None = None,
    eps: float | None = None,
    t_end: float | None = None,
    dt: float | None = None,
    full_output: bool = False,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
) -> np.ndarray | Denoised:
    """Take the noise out of a signal, a picture or a volume. All ranks call it together.

    The result minimises ‖X - array‖² / 2 + weight TV(X), as that of scikit-image's
    `denoise_tv_chambolle` does. With `t_end`, it is instead the flow of that energy from `array` at
    that time. Colours are denoised one by one, unless they are `coupled`.

    Parameters
    ----------
    array : array_like
        Real numbers on up to three axes, beside those of colours or frames. Integers of 8 or 16
        bits count from 0 to 1, and other values as they are. It must be the same on all ranks.
        Values that are masked, NaN or infinite are inpainted.
    weight : float or array_like, optional
        The weight of the total variation, which is 1/λ, as in scikit-image; or one for each pixel.
        Default: estimated from the noise.
    <options>
    full_output : bool, default False
        Return a `Denoised`, which also has the weight and the bound on the error.
    options : dict, optional
        Our options and PETSc's, by their names on the command line, such as `{"stvf_dt": 0.01}`.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    comm : mpi4py or petsc4py communicator, optional
        The ranks that share the work. Default: all.

    Returns
    -------
    numpy.ndarray or Denoised
        Of the shape of `array`, and of its type unless `dtype` is given, on all ranks. If rounding
        to integers changes the signal, as it does for low photon counts, there is a warning.

    Raises
    ------
    InputError
        If the array is not real or has too many axes, or if an option cannot be used.
    SolverError
        If options for PETSc's solvers ask for Newton's method, and that fails.

    Examples
    --------
    >>> step = np.repeat([0.0, 1.0], 10)
    >>> stvf.denoise(step, weight=1)[[0, -1]].round(1).tolist()
    [0.1, 0.9]
    """
    keywords = {
        "channel_axis": channel_axis,
        "axes": axes,
        "dtype": dtype,
        "tol": tol,
        "mask": mask,
        "spacing": spacing,
        "coupled": coupled,
        "eps": eps,
        "t_end": t_end,
        "dt": dt,
    }
    given = given_options(DenoiseSettings, options, keywords | _weight_keywords(weight))
    settings = configure.settings_from(DenoiseSettings, given)
    if settings.samples:
        raise InputError("`denoise` returns one array. Call `denoise_samples` for statistics")
    found = denoise_array(array, settings, options=given, comm=as_comm(comm))
    return found if full_output else found.image


@documents_options(DenoiseSettings)
@configure.under_its_prefix
def denoise_samples(
    array: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    samples: int,
    channel_axis: int | str | None = "auto",
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
    **keywords: Any,
) -> Denoised:
    """Denoise an array, and sample the stochastic flow to see how certain each pixel is.

    All ranks call it together. Without `t_end`, the paths start at the denoised array, and
    are averaged over time. They then sample the posterior for a total variation prior.

    Parameters
    ----------
    array : array_like
        As in `denoise`.
    weight : float or array_like, optional
        As in `denoise`.
    samples : int
        How many paths to solve. At least 2.
    <options>
    options : dict, optional
        Our options and PETSc's, by their names on the command line.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    comm : mpi4py or petsc4py communicator, optional
        The ranks that share the work. Default: all.
    **keywords
        Any of the other parameters below.

    Returns
    -------
    Denoised
        What `denoise` would return, with the mean and the deviation of the paths.

    Other Parameters
    ----------------
    <other options>

    Raises
    ------
    InputError, SolverError
        As in `denoise`.

    Examples
    --------
    >>> noisy = np.repeat([0.0, 1.0], 10) + np.random.default_rng(0).normal(0, 0.1, 20)
    >>> found = stvf.denoise_samples(noisy, samples=4, seed=1)
    >>> bool((found.deviation > 0).all())
    True
    """
    keywords.update(_weight_keywords(weight), samples=samples, channel_axis=channel_axis)
    given = given_options(DenoiseSettings, options, keywords)
    settings = configure.settings_from(DenoiseSettings, given)
    return denoise_array(array, settings, options=given, comm=as_comm(comm))


def denoise_array(
    array: ArrayLike,
    settings: DenoiseSettings,
    *,
    options: Mapping[str, Any],
    comm: Comm,
    holes: np.ndarray | None = None,
) -> Denoised:
    """Collective. The arguments are those of a `PixelJob`."""
    job = PixelJob(array, settings, options=options, comm=comm, holes=holes)
    channels = job.channels
    if settings.sigma is not None and not settings.samples:
        raise InputError(
            "-stvf_sigma drives the paths of -stvf_samples. To smooth more, set -stvf_weight"
        )
    noise = noise_deviation(channels) if settings.weight is None or settings.samples else 0.0
    weight = settings.weight
    if weight is None:
        weight = weight_for(channels, noise=noise, spacing=job.spacing)
        if weight == 0 and not job.inpaints:
            remedy = "Give -stvf_weight to smooth anyway"
            warn(comm, f"no noise was found, so nothing is changed. {remedy}")

    steps = STEADY_STATE
    if settings.t_end:
        steps = steps_with_pull(settings.t_end, dt=settings.dt, weight=weight)
    plan = _plan(job, settings, weight=weight, noise=noise, comm=comm)
    solves = len(steps) + (0 if plan is None else plan.samples * plan.steps)
    uncertainty = None
    with job.denoiser(weight, solves=solves, may_use_newton=True) as denoiser:
        evolution = denoiser.without_noise(steps, tol=job.solver_tolerance())
        (exact,) = evolution.frames
        if plan is not None:
            uncertainty = denoiser.with_noise(plan, start=None if settings.t_end else exact)
        elif settings.samples:
            uncertainty = Uncertainty(
                mean=exact.copy(),
                deviation=np.zeros_like(exact),
                effective_samples=settings.samples,
            )

    frames = job.finished(evolution)
    (bound,) = frames.error_bounds
    return Denoised(
        image=frames.arrays[0],
        weight=weight,
        mean=None if uncertainty is None else channels.as_array(uncertainty.mean),
        deviation=None if uncertainty is None else channels.as_array(uncertainty.deviation),
        error_bound=None if math.isnan(bound) else bound,
        effective_samples=None if uncertainty is None else uncertainty.effective_samples,
    )


def _weight_keywords(weight: Any) -> dict[str, Any]:
    """An array of weights is its mean times a map."""
    if np.ndim(weight) == 0:
        return {"weight": weight.item() if isinstance(weight, np.ndarray) else weight}
    weights = checked_weights(np.asarray(weight))
    mean = float(weights.mean(dtype=float)) if weights.size else 0.0
    return {"weight": mean, "weight_map": np.divide(weights, mean or 1, dtype=float)}


def _plan(
    job: PixelJob, settings: DenoiseSettings, *, weight: float, noise: float, comm: Comm
) -> Plan | None:
    """That of the stochastic paths. None if there are none, or if nothing would move them."""
    if not settings.samples or weight == 0 or not job.channels.shape:
        return None
    plan = Plan.of(settings, weight=weight, noise=noise, slope=job.smoothing(weight).slope)
    if plan.deviation == 0:
        return None
    if plan.tau > _TOO_LONG_STEP * plan.wanted_tau:
        warn(
            comm,
            "the weight is so large beside the noise that the deviation may be too large. "
            f"Give -stvf_dt {plan.wanted_tau * weight:.1g} to be sure, which takes longer",
        )
    return plan
