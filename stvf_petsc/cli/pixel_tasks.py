"""What `stvf denoise` and `stvf scale-space` do with an array, whatever file it comes from."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from ..api import configure
from ..api.denoise import denoise_array
from ..api.scale_space import check_times, decomposition_of_array, flow_of_array
from ..core.files.pictures import white
from ..core.files.pictures.axes import IN_SPACE
from ..core.files.saving import as_type, holds_floats
from ..imaging.channels import array_axes
from ..imaging.settings import DenoiseSettings, PixelSettings, ScaleSpaceSettings

# Without times, a filter has so many bands up to each of its ends.
_BANDS_TO_AN_END = 10


class Task(Protocol):
    """A command's work on the arrays of one file."""

    targets: list[Path]

    @property
    def settings(self) -> PixelSettings: ...

    def run(
        self, array: np.ndarray, *, holes: np.ndarray | None = None, **changes: Any
    ) -> dict[Path, np.ndarray]:
        """The result for each target, with these `changes` to the settings. Collective."""

    def summary(self) -> str:
        """The end of the report, on all arrays so far."""


class Denoising:
    """The `Task` of `stvf denoise`."""

    def __init__(self, target: Path, options: Mapping[str, Any]) -> None:
        self._started = perf_counter()
        self._options = configure.with_keywords(options, {}, takes=[DenoiseSettings])
        self.settings = configure.settings_from(DenoiseSettings, self._options)
        self.targets = [target]
        if self.settings.samples:
            self.targets += [_beside(target, "mean"), _beside(target, "deviation")]
        self._shapes: list[tuple[int, ...]] = []
        self._weights: list[float] = []
        self._bounds: list[float] = []
        self._remarks: list[str] = []

    def run(
        self, array: np.ndarray, *, holes: np.ndarray | None = None, **changes: Any
    ) -> dict[Path, np.ndarray]:
        settings = replace(self.settings, **changes)
        found = denoise_array(
            array, settings, options=self._options, comm=MPI.COMM_WORLD, holes=holes
        )
        self._shapes.append(array.shape)
        self._weights.append(found.weight)
        if found.error_bound is not None:
            self._bounds.append(found.error_bound)
        results = [found.image]
        if found.mean is not None and found.deviation is not None:
            self._remarks.append(f"The paths are worth {found.effective_samples:.0f} samples.")
            dtype = found.image.dtype
            results += [as_type(found.mean, dtype), self._visible(found.deviation, dtype)]
        return dict(zip(self.targets, results, strict=True))

    def summary(self) -> str:
        weight = "estimated weight" if self.settings.weight is None else "weight"
        weights = _listed(f"{each:.3g}" for each in self._weights)
        work = f"Denoised {_as_text(self._shapes)} values with the {weight} {weights}"
        ending = _ending(work, self.targets, started=self._started)
        return "\n".join([*_on_error(self._bounds), *dict.fromkeys(self._remarks), ending])

    def _visible(self, deviation: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """As floats where the format has them, and else stretched so that the largest is white."""
        path = self.targets[-1]
        if holds_floats(path):
            return deviation.astype(dtype if dtype.kind == "f" else np.float32)
        deviation = np.nan_to_num(deviation)
        largest = deviation.max()
        self._remarks.append(f"In {path}, white is a deviation of {largest / white(dtype):.3g}.")
        return as_type(deviation * (white(dtype) / (largest or 1)), dtype)


class ScaleSpace:
    """The `Task` of `stvf scale-space`."""

    def __init__(self, target: Path, options: Mapping[str, Any]) -> None:
        self._started = perf_counter()
        self._options = configure.with_keywords(options, {}, takes=[ScaleSpaceSettings])
        settings = configure.settings_from(ScaleSpaceSettings, self._options)
        self.settings = replace(settings, times=settings.times or _times_for(settings.band))
        check_times(self.settings.times)
        self.targets = [target]
        if not settings.band:
            self.targets = [
                _beside(target, f"t{time!r}".removesuffix(".0")) for time in settings.times
            ]
        self._shapes: list[tuple[int, ...]] = []
        self._bounds: list[float] = []
        self._remarks: list[str] = []

    def run(
        self, array: np.ndarray, *, holes: np.ndarray | None = None, **changes: Any
    ) -> dict[Path, np.ndarray]:
        settings = replace(self.settings, **changes)
        self._shapes.append(array.shape)
        if settings.band:
            return {self.targets[0]: self._filtered(array, settings, holes=holes)}
        frames = flow_of_array(
            array, settings, options=self._options, comm=MPI.COMM_WORLD, holes=holes
        )
        self._bounds += frames.error_bounds
        return dict(zip(self.targets, frames.arrays, strict=True))

    def summary(self) -> str:
        work = f"Followed the flow of {_as_text(self._shapes)} values"
        ending = _ending(work, self.targets, started=self._started)
        return "\n".join([*_on_error(self._bounds), *self._remarks, ending])

    def _filtered(
        self, array: np.ndarray, settings: ScaleSpaceSettings, *, holes: np.ndarray | None
    ) -> np.ndarray:
        """A band is about zero on average, so the mean is added to let a picture show it."""
        parts = decomposition_of_array(
            array, settings, options=self._options, comm=MPI.COMM_WORLD, holes=holes
        )
        self._remarks.append("     time  mean size of its band")
        for time, size in zip(parts.times, parts.spectrum / white(array.dtype), strict=True):
            self._remarks.append(f"{time:9.4g}  {size:.3g}")
        filtered = parts.filter(*settings.band)
        if len(settings.band) > 1:
            letters = array_axes(array.shape, settings)
            in_space = tuple(axis for axis, letter in enumerate(letters) if letter in IN_SPACE)
            filtered += parts.residual.mean(axis=in_space, keepdims=True)
        return as_type(filtered, settings.result_type(array.dtype))


def _times_for(band: tuple[float, ...]) -> tuple[float, ...]:
    times: list[float] = []
    for start, end in zip([0, *band], band, strict=False):
        if end > 0:
            times += np.linspace(start, end, _BANDS_TO_AN_END + 1)[1:].tolist()
    return tuple(times)


def _beside(target: Path, ending: str) -> Path:
    """A target with no name is left for the checks to refuse."""
    return target.with_name(f"{target.stem}-{ending}{target.suffix}") if target.name else target


def _on_error(bounds: list[float]) -> list[str]:
    if not bounds:
        return []
    bound = max(bounds)
    if bound > 0:  # round it up, so that it stays a bound
        last_digit = 10.0 ** (math.floor(math.log10(bound)) - 1)
        bound = math.ceil(bound / last_digit) * last_digit
    return [f"The root mean square distance to the exact result is at most {bound:.2g}."]


def _ending(work: str, targets: list[Path], *, started: float) -> str:
    return f"{work} in {perf_counter() - started:.1f} s. Wrote {_listed(map(str, targets))}"


def _as_text(shapes: list[tuple[int, ...]]) -> str:
    return _listed(" × ".join(map(str, shape)) for shape in shapes)


def _listed(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))
