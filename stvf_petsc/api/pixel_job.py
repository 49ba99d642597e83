"""What `denoise` and `scale_space` share: reading the array and its maps, and finishing results."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.files.pictures import read_picture
from ..core.files.saving import as_type
from ..core.options.database import given_names
from ..core.parallel import Comm, broadcast, collective, warn
from ..imaging.channels import Channels, array_axes, as_real_array
from ..imaging.denoiser import Denoiser, Evolution, Smoothing, long_axes_spacing
from ..imaging.settings import PixelSettings
from ..io.progress import Progress
from . import configure
from .job import solver_context
from .spelling import SpellingCheck

_FOR_NEWTON = re.compile("(snes|ksp|pc|mg|sub|mat|vec|dm)_")
_LEAST_FOR_THE_SOLVER = 0.5  # of the tolerance, if rounding the result may take more than the rest
_LOST_IN_ROUNDING = 0.05  # of the largest rounding error: solving further would not show
_FOR_FLOATS = "Give -stvf_dtype float32, in Python dtype='float32', for floats"


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Results in the shape of the array, along a first axis, in the type that was asked for."""

    arrays: np.ndarray
    error_bounds: list[float]  # where white is 1; NaN if the solver gives none


def given_options(
    kind: type, options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """The `options`, with those `keywords` that do not have their defaults."""
    given = dict(keywords)
    # For this keyword, None means that there are no colours, and "auto" that it is not given.
    axis = given.get("channel_axis", "auto")
    given["channel_axis"] = None if axis == "auto" else str(axis)
    if str(given.get("dtype")) == "same":
        del given["dtype"]
    return configure.with_keywords(configure.read_options(options), given, takes=[kind])


class PixelJob:
    """One array, with its settings. All calls are collective."""

    def __init__(
        self,
        array: ArrayLike,
        settings: PixelSettings,
        *,
        options: Mapping[str, Any],
        comm: Comm,
        holes: np.ndarray | None = None,
    ) -> None:
        """`holes` are a file's own. Those of the `options` that are PETSc's go to the solver."""
        self._settings = settings
        self._options = options
        self._comm = comm
        missing = [] if holes is None else [holes]
        if np.ma.is_masked(array):
            missing.append(np.ma.getmaskarray(array))
        if settings.mask is not None:
            missing.append(self._read_map(settings.mask, "the mask") != 0)
        array = as_real_array(array)
        axes = array_axes(array.shape, settings)
        self.channels = Channels(array, axes, missing=missing, coupled=settings.coupled)
        self.spacing = long_axes_spacing(self.channels, settings.spacing)

        self._factors = None
        if settings.weight_map is not None:
            factors = checked_weights(self._read_map(settings.weight_map, "the weight map"))
            self._factors = self.channels.as_rows(factors, "the weight map")
        keeps_holes = holes is not None and settings.mask is None and not settings.inpaint
        self.inpaints = self.channels.holes is not None and not keeps_holes
        unknown = np.count_nonzero(self.channels.unknown_channels())
        if unknown and self.inpaints:
            warn(comm, f"{unknown} of the channels have no known pixel, and are left as they are")

    def smoothing(self, weight: float) -> Smoothing:
        eps = self._settings.eps or 0.0
        return Smoothing(weight=weight, factors=self._factors, spacing=self.spacing, eps=eps)

    @contextmanager
    def denoiser(self, weight: float, *, solves: int, may_use_newton: bool) -> Iterator[Denoiser]:
        petsc_options = configure.petsc_options(self._options)
        with solver_context(petsc_options) as stack:
            check = SpellingCheck(self._comm, petsc_options)
            progress = (
                stack.enter_context(Progress(self._comm)) if self._settings.progress else None
            )
            denoiser = Denoiser(
                self._comm,
                self.channels,
                self.smoothing(weight),
                by_newton=may_use_newton and self._asks_for_newton(),
                solves=solves,
                report=None if progress is None else progress.report,
            )
            stack.callback(denoiser.destroy)
            yield denoiser
            if denoiser.has_solved:
                check.after_a_step(self._comm)
                check.at_the_end(self._comm)

    def solver_tolerance(self) -> float | None:
        """What is left of the tolerance after rounding the result, in the units of the array."""
        channels = self.channels
        if self._settings.tol is None:
            return None
        tol = self._settings.tol * channels.white
        dtype = self._settings.result_type(channels.dtype)
        rounding = 0.5
        if dtype.kind == "f":
            known = True if channels.holes is None else ~channels.holes
            ends = [end(channels.values, where=known, initial=0) for end in (np.min, np.max)]
            rounding = float(np.finfo(dtype).eps) / 2 * max(abs(float(end)) for end in ends)
        return max(tol - rounding, _LEAST_FOR_THE_SOLVER * tol, _LOST_IN_ROUNDING * rounding)

    def finished(self, evolution: Evolution) -> Frames:
        """Round the results, add that to their bounds, and warn of what falls short."""
        channels = self.channels
        tol = self._settings.tol
        dtype = self._settings.result_type(channels.dtype)
        rounded = as_type(evolution.frames, dtype)
        errors, losses = zip(*map(channels.rounding_error, rounded, evolution.frames), strict=True)
        bounds = (evolution.bounds + errors) / channels.white
        if loss := next(filter(None, losses), None):
            warn(self._comm, f"rounding the result to {dtype} {loss}. {_FOR_FLOATS}")
        reached = f"the error is only known to be at most {bounds.max():.2g}"
        is_met = evolution.is_converged if tol is None else bounds.max() <= tol
        if not is_met and not evolution.is_converged:
            warn(self._comm, f"the iteration is too slow, and {reached}. Give a larger -stvf_tol")
        elif not is_met:
            remedy = "Give a larger -stvf_tol" + " or -stvf_dtype float64" * (dtype != np.float64)
            warn(self._comm, f"with the rounding of {dtype}, {reached}. {remedy}")
        return Frames(arrays=channels.as_array(rounded), error_bounds=bounds.tolist())

    def _asks_for_newton(self) -> bool:
        """Whether PETSc's solvers have options, and nothing is asked that Newton's method lacks."""
        settings = self._settings
        is_plain = (
            settings.tol is None
            and not settings.coupled
            and self.channels.holes is None
            and self._factors is None
            and all(size == 1 for size in self.spacing)
        )
        return is_plain and any(map(_FOR_NEWTON.match, given_names()))

    def _read_map(self, given: Any, what: str) -> np.ndarray:
        """An array, or the brightness of the picture that rank 0 finds at a path."""
        if isinstance(given, str | os.PathLike):
            values = None
            with collective(self._comm):
                if self._comm.rank == 0:
                    values = read_picture(Path(given)).grey()
            given = broadcast(self._comm, values)
        array = np.asarray(given)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{what} has {array.dtype} values. Give real numbers, or a file")
        return array


def checked_weights(weights: np.ndarray) -> np.ndarray:
    if weights.dtype.kind not in "biuf" or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("the weights of the pixels must be finite numbers of at least 0")
    return weights
