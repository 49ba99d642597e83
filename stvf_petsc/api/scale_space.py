"""`scale_space` and `spectral_decomposition`: the flow on pixels, with no pull to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.options.docstrings import documents_options
from ..core.parallel import Comm, as_comm
from ..imaging.flow import steps_without_pull
from ..imaging.settings import ScaleSpaceSettings
from ..imaging.spectrum import Decomposition, decompose, frame_times
from . import configure
from .pixel_job import Frames, PixelJob, given_options


@documents_options(ScaleSpaceSettings)
@configure.under_its_prefix
def scale_space(
    array: ArrayLike,
    times: ArrayLike,
    *,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
    **keywords: Any,
) -> np.ndarray:
    """Follow the flow dX = div(∇X / |∇X|) dt from X = array. All ranks call it together.

    Small and faint features vanish first, and the edges of the others stay where they are.

    Parameters
    ----------
    array : array_like
        As in `denoise`.
    <options>
    options, options_prefix, comm
        As in `denoise`.
    **keywords
        Any of the other parameters below.

    Returns
    -------
    numpy.ndarray
        X at each of the times, along a new first axis, in the type of `array` unless `dtype` is
        given. `tol` bounds its distance to the result of exact implicit steps.

    Other Parameters
    ----------------
    band : None
        This is for the command. In Python, call `spectral_decomposition`.
    <other options>

    Raises
    ------
    InputError
        As in `denoise`.

    Examples
    --------
    >>> step = np.repeat([0.0, 1.0], 10)
    >>> stvf.scale_space(step, [1, 2, 9])[:, 0].round(3).tolist()
    [0.1, 0.2, 0.5]
    """
    given, settings = _read(options, {**keywords, "times": times})
    return flow_of_array(array, settings, options=given, comm=as_comm(comm)).arrays


@configure.under_its_prefix
def spectral_decomposition(
    array: ArrayLike,
    times: ArrayLike,
    *,
    options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: Any = None,
    **keywords: Any,
) -> Decomposition:
    """Split an array by the times at which its features vanish. All ranks call it together.

    Parameters
    ----------
    array : array_like
        As in `denoise`.
    times : sequence of float
        The positive, rising times of the bands.
    options, options_prefix, comm
        As in `denoise`.
    **keywords
        As in `scale_space`. The result always has floats.

    Returns
    -------
    Decomposition
        The bands, their spectrum, and filters.

    Raises
    ------
    InputError
        As in `denoise`.

    Examples
    --------
    >>> parts = stvf.spectral_decomposition(np.tri(8), [0.5, 1.0])
    >>> np.allclose(parts.bands.sum(axis=0) + parts.residual, np.tri(8))
    True
    """
    given, settings = _read(options, {**keywords, "times": times})
    return decomposition_of_array(array, settings, options=given, comm=as_comm(comm))


def flow_of_array(
    array: ArrayLike,
    settings: ScaleSpaceSettings,
    *,
    options: Mapping[str, Any],
    comm: Comm,
    holes: np.ndarray | None = None,
) -> Frames:
    """Collective. The arguments are those of a `PixelJob`."""
    job = PixelJob(array, settings, options=options, comm=comm, holes=holes)
    steps = steps_without_pull(settings.times, dt=settings.dt)
    with job.denoiser(settings.times[-1], solves=len(steps), may_use_newton=False) as denoiser:
        evolution = denoiser.without_noise(steps, tol=job.solver_tolerance())
    return job.finished(evolution)


def decomposition_of_array(
    array: ArrayLike,
    settings: ScaleSpaceSettings,
    *,
    options: Mapping[str, Any],
    comm: Comm,
    holes: np.ndarray | None = None,
) -> Decomposition:
    """Collective. The arguments are those of a `PixelJob`."""
    times = frame_times(settings.times)
    settings = replace(settings, times=tuple(times), dtype="float64")
    frames = flow_of_array(array, settings, options=options, comm=comm, holes=holes)
    return decompose(frames.arrays, times)


def check_times(times: Sequence[float]) -> None:
    if not len(times):
        raise InputError("the flow needs times. Give some, as in -stvf_times 0.1,0.3,1")


def _read(
    options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], ScaleSpaceSettings]:
    given = given_options(ScaleSpaceSettings, options, keywords)
    settings = configure.settings_from(ScaleSpaceSettings, given)
    check_times(settings.times)
    if settings.band:
        raise InputError("-stvf_band is for the command. Call `spectral_decomposition(...).filter`")
    return given, settings
