"""The options of `denoise` and `scale_space`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures.picture import MOST_CHANNELS
from ..core.options.declaration import option, option_of, parse_fields
from ..core.options.kinds import (
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    Kind,
    choice,
    integer,
    several,
    unparsed,
)
from ..driver.settings import Settings
from ..model.problem import Problem
from ..sampling.settings import EnsembleSettings

DEFAULT_STEPS = 10
_AXIS_NUMBER = integer(at_least=-4, at_most=3)  # of a volume in colour
AXIS_LETTERS = "XYZTCSI"
_MAP = unparsed(syntax="path", python_type="array_like or path")
_TYPE_NAME = choice("same", "float32", "float64")


def _parse_axis(value: Any, name: str) -> int | str:
    word = str(value).lower()
    return word if word in ("auto", "none") else _AXIS_NUMBER.parse(value, name)


def _parse_axes(value: Any, name: str) -> str:
    letters = str(value).upper()
    are_known = set(letters) <= set(AXIS_LETTERS)
    if not are_known or any(letters.count(letter) > 1 for letter in "XYZCS") or "X" not in letters:
        raise InputError(
            f"{name} must have one of the letters {', '.join(AXIS_LETTERS)} for each axis, with "
            f"one X and no other letter twice but T or I, as in TYX; not {value!r}"
        )
    return letters


def _parse_band(value: Any, name: str) -> tuple[float, ...]:
    words = value.removesuffix(":").split(":") if isinstance(value, str) else value
    ends = several(NOT_NEGATIVE).parse(words, name)
    if len(ends) > 2 or (np.diff(ends) <= 0).any():
        raise InputError(f"{name} takes one time, or two rising ones such as 0.1:0.5; not {value}")
    return ends


def _parse_type(value: Any, name: str) -> str:
    """As in NumPy, a type may be given as such, and "float" is float64."""
    is_numpy_type = isinstance(value, type | np.dtype) or value == "float"
    return _TYPE_NAME.parse(np.dtype(value).name if is_numpy_type else value, name)


@dataclass(frozen=True, kw_only=True)
class PixelSettings:
    """Lengths are in pixels. Values of 8 or 16 bits count from 0 to 1, and others as they are."""

    channel_axis: int | str = option(
        Kind(syntax="auto|none|integer", python_type="int, 'auto' or None", parse=_parse_axis),
        "an array's axis of colours; auto takes the last one if there are three or four axes and "
        f"it has at most {MOST_CHANNELS} entries",
        default="auto",
    )
    axes: str | None = option(
        Kind(syntax="letters", python_type="str", parse=_parse_axes),
        "a letter for each axis, as in TZCYX; X, Y and Z are smoothed, while frames (T), channels "
        "(C), colours (S) and separate images (I) are denoised each on its own",
        default_text="what the file says; else all but the colours are smoothed",
    )
    dtype: str = option(
        replace(_TYPE_NAME, parse=_parse_type),
        "the type of the result; floats have the units of the input, and are not rounded",
        default="same",
    )
    tol: float | None = option_of(
        Settings,
        "tol",
        help="the most that the result may differ from the exact one, as a root mean square",
        default_text="3% of what is taken out",
    )
    mask: Any = option(
        _MAP, "an array or a picture that is not zero where pixels are missing; they are inpainted"
    )
    weight_map: Any = option(_MAP, "an array or a picture with a factor on each pixel's weight")
    spacing: tuple[float, ...] | None = option(
        several(POSITIVE),
        "the distance between pixels along each axis in space, or one for all",
        default_text="1; for a file, the ratios in its metadata",
    )
    coupled: bool = option(
        FLAG, "let the colours or channels share their edges, by the vectorial TV", default=False
    )
    eps: float | None = option_of(Problem, "eps", default=None, default_text="0")
    inpaint: bool = option(
        FLAG, "fill a file's own missing pixels in too, as is always done in arrays", default=False
    )
    overwrite: bool = option_of(Settings, "overwrite", help="replace files that exist")
    progress: bool = option_of(Settings, "progress")

    def __post_init__(self) -> None:
        parse_fields(self)
        if self.axes is not None and self.channel_axis != "auto":
            raise InputError("-stvf_axes names the colours too. Drop -stvf_channel_axis")

    def result_type(self, given: np.dtype) -> np.dtype:
        """The type of the result for an input of the `given` type."""
        if self.dtype != "same":
            return np.dtype(self.dtype)
        return np.dtype(float) if given == np.bool_ else given


@dataclass(frozen=True, kw_only=True)
class DenoiseSettings(PixelSettings):
    weight: float | None = option(
        NOT_NEGATIVE,
        "the weight of the total variation, which is 1/λ, as in scikit-image",
        default_text="estimated from the noise",
    )
    t_end: float | None = option_of(
        Problem, "t_end", default=None, default_text="none; the flow goes on to its steady state"
    )
    dt: float | None = option_of(
        Settings,
        "dt",
        help="the longest step",
        default_text=f"1/{DEFAULT_STEPS} of the time; for the stochastic flow, chosen from σ",
    )
    samples: int | None = option_of(
        EnsembleSettings,
        "samples",
        kind=integer(at_least=2),
        help="also find the mean and the deviation of this many paths of the stochastic flow",
        default_text=None,
    )
    sigma: float | None = option_of(
        Problem,
        "sigma",
        kind=NOT_NEGATIVE,
        help="the amplitude of the white noise that drives each pixel of those paths",
        default_text="the picture's noise times sqrt(2/weight)",
    )
    seed: int = option_of(Settings, "seed")


@dataclass(frozen=True, kw_only=True)
class ScaleSpaceSettings(PixelSettings):
    times: tuple[float, ...] = option_of(
        Settings,
        "times",
        kind=several(NOT_NEGATIVE),
        help="the rising times of the results; a disc of radius r and height h is gone at r h / 2",
        default=(),
    )
    dt: float | None = option_of(
        Settings,
        "dt",
        help="the longest step",
        default_text=f"1/{DEFAULT_STEPS} of the next of the times",
    )
    band: tuple[float, ...] = option(
        Kind(syntax="low:high", python_type="str", parse=_parse_band),
        "write only the mean and what vanishes from the time low until high; with no high, all "
        "that outlasts low",
        default=(),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (np.diff(self.times) <= 0).any():
            raise InputError("-stvf_times must rise. Sort them, and give each once")
