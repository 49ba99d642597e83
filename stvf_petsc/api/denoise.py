"""`denoise` and `denoise_samples`: the flow on the pixels of an array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core.errors import InputError
from ..core.files.saving import as_type
from ..core.options.docstrings import documents_options
from ..core.parallel import Comm, as_comm, warn
from ..imaging.channels import Channels, array_axes, as_real_array
from ..imaging.denoiser import WEIGHT_PER_NOISE, Denoiser
from ..imaging.settings import DenoiseSettings
from ..io.progress import Progress
from . import configure
from .job import solver_context
from .spelling import SpellingCheck

_LARGEST_VALUE = 1e12  # times the weight: beside a larger one, the flow's changes are rounding


@dataclass(frozen=True, eq=False)
class Denoised:
    """What `denoise_samples` returns. The arrays have the shape and the units of the input.

    Attributes
    ----------
    image : numpy.ndarray
        The result of the flow without noise, in the type of the input unless `dtype` is given.
    weight : float
        The weight that was given, or estimated.
    mean, deviation : numpy.ndarray
        Those of the stochastic paths at each pixel, as floats.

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


@documents_options(DenoiseSettings)
@configure.under_its_prefix
def denoise(
    array: ArrayLike,
    weight: float | None = None,
    *,
    channel_axis: int | str | None = "auto",
    axes: str | None = None,
    dtype: DTypeLike = "same",
    eps: float | None = None,
    t_end: float | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
) -> np.ndarray:
    """Take the noise out of a signal, a picture or a volume. All ranks call it together.

    The result minimises ‖X - array‖² / 2 + weight TV(X), as that of scikit-image's
    `denoise_tv_chambolle` does. With `t_end`, it is instead the flow of that energy from `array` at
    that time. Colours are denoised one by one.

    Parameters
    ----------
    array : array_like
        Real numbers on up to three axes, beside those of colours or frames. Integers of 8 or 16
        bits count from 0 to 1, and other values as they are. It must be the same on all ranks.
    <options>
    options : dict, optional
        Our options and PETSc's, by their names on the command line, such as `{"stvf_dt": 0.01}`.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    comm : mpi4py or petsc4py communicator, optional
        The ranks that share the work. Default: all.

    Returns
    -------
    numpy.ndarray
        Of the shape of `array`, and of its type unless `dtype` is given, on all ranks. If rounding
        to integers changes the signal, as it does for low photon counts, there is a warning.

    Raises
    ------
    InputError
        If the array is not finite and real or has too many axes, or if an option cannot be used.
    SolverError
        If Newton's method fails.

    Examples
    --------
    >>> step = np.repeat([0.0, 1.0], 10)
    >>> stvf.denoise(step, weight=1)[[0, -1]].round(1).tolist()
    [0.1, 0.9]
    """
    keywords: dict[str, Any] = {"weight": weight, "axes": axes, "eps": eps, "t_end": t_end}
    if str(dtype) != "same":  # which leaves the choice to the options
        keywords["dtype"] = dtype
    given = _given_options(options, keywords, channel_axis=channel_axis)
    settings = configure.settings_from(DenoiseSettings, given)
    if settings.samples:
        raise InputError("`denoise` returns one array. Call `denoise_samples` for statistics")
    return denoise_array(array, settings, options=given, comm=as_comm(comm)).image


@documents_options(DenoiseSettings)
@configure.under_its_prefix
def denoise_samples(
    array: ArrayLike,
    weight: float | None = None,
    *,
    samples: int,
    channel_axis: int | str | None = "auto",
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
    **keywords: Any,
) -> Denoised:
    """Denoise an array, and sample the stochastic flow to see how certain each pixel is.

    All ranks call it together. Without `t_end`, the paths start at the denoised array.

    Parameters
    ----------
    array : array_like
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
    keywords.update(weight=weight, samples=samples)
    given = _given_options(options, keywords, channel_axis=channel_axis)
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
    """Collective. Those of the `options` that are PETSc's go to the solver.

    The array's values at the `holes` have no effect, and those of the result there no meaning.
    """
    array = as_real_array(array)
    channels = Channels(array, array_axes(array.shape, settings), holes=holes)
    if settings.sigma is not None and not settings.samples:
        raise InputError(
            "-stvf_sigma drives the paths of -stvf_samples. To smooth more, set -stvf_weight"
        )
    noise = channels.noise() if settings.weight is None or settings.samples else 0.0
    weight = _weight(channels, settings, noise=noise, comm=comm)

    image = channels.values.copy()
    mean = channels.values.copy() if settings.samples else None
    deviation = np.zeros_like(image) if settings.samples else None
    if weight > 0 and channels.shape:
        petsc_options = configure.petsc_options(options)
        with solver_context(petsc_options) as stack:
            check = SpellingCheck(comm, petsc_options)
            report = stack.enter_context(Progress(comm)).report if settings.progress else None
            denoiser = Denoiser(comm, channels, settings, weight=weight, noise=noise, report=report)
            stack.callback(denoiser.destroy)
            for channel in range(len(image)):
                change, start = denoiser.without_noise(channel)
                image[channel] += change
                check.after_a_step(comm)
                if mean is not None and deviation is not None:
                    statistics = denoiser.with_noise(channel, start=start)
                    mean[channel] += statistics.mean_change
                    deviation[channel] = statistics.deviation
            check.at_the_end(comm)

    dtype = settings.result_type(array.dtype)
    if dtype.kind != "f" and (loss := channels.rounding_loss(image)):
        remedy = "Give -stvf_dtype float32, in Python dtype='float32', for floats"
        warn(comm, f"rounding the result to {dtype} {loss}. {remedy}")
    return Denoised(
        image=as_type(channels.as_array(image), dtype),
        weight=weight,
        mean=None if mean is None else channels.as_array(mean),
        deviation=None if deviation is None else channels.as_array(deviation),
    )


def _given_options(
    options: Mapping[str, Any] | None, keywords: Mapping[str, Any], *, channel_axis: Any
) -> dict[str, Any]:
    # For this keyword, None means that there are no colours, and "auto" that it is not given.
    axis = None if channel_axis == "auto" else str(channel_axis)
    return configure.with_keywords(
        configure.read_options(options), {**keywords, "channel_axis": axis}, takes=[DenoiseSettings]
    )


def _weight(channels: Channels, settings: DenoiseSettings, *, noise: float, comm: Comm) -> float:
    weight = settings.weight
    if weight is None:
        weight = WEIGHT_PER_NOISE[len(channels.shape)] * noise
        if weight == 0:
            warn(
                comm,
                "no noise was found, so nothing is changed. Give -stvf_weight to smooth anyway",
            )
    if weight > 0 and channels.shape and np.abs(channels.values).max() > _LARGEST_VALUE * weight:
        raise InputError(f"the weight {weight:g} is lost in rounding at these values. Raise it")
    return weight
