"""The options of `stvf export`."""

import re
from dataclasses import dataclass
from typing import Any

from ...core.errors import InputError
from ...core.options.declaration import option, parse_fields
from ...core.options.kinds import COUNT, FLAG, NAME, NOT_NEGATIVE, Kind, choice, number, several

# By dimension: the pixels along the longest side, if no picture went in.
DEFAULT_PIXELS = {1: 512, 2: 512, 3: 128}
_BETWEEN_LENGTHS = re.compile("[x×]")


def _parse_shape(value: Any, name: str) -> tuple[int, ...]:
    return several(COUNT).parse(_BETWEEN_LENGTHS.sub(",", str(value)), name)


def _parse_range(value: Any, name: str) -> str | tuple[float, ...]:
    if str(value).lower() == "auto":
        return "auto"
    ends = tuple(number().parse(word, name) for word in str(value).split(","))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} takes auto, or two different numbers such as -1,0.5; not {value}")
    return ends


@dataclass(frozen=True, kw_only=True)
class ExportSettings:
    """Which of a job's results are exported, and how."""

    time: float | None = option(
        NOT_NEGATIVE,
        "the time, of which the nearest frame is taken",
        default_text="the last frame, and for .pvd all",
    )
    field: tuple[str, ...] | None = option(
        several(NAME),
        "the fields; a raster takes one",
        default_text="all in a mesh file, and otherwise X or the mean",
    )
    shape: tuple[int, ...] | None = option(
        Kind(syntax="[[slices,]rows,]columns", python_type="str", parse=_parse_shape),
        "the shape of a raster, or of the grid on which a table is sampled; one number counts the "
        "pixels along the longest side",
        default_text="that of the picture that went in, or else "
        f"{DEFAULT_PIXELS[2]}, and in 3D {DEFAULT_PIXELS[3]}",
    )
    dtype: str | None = option(
        choice("uint8", "uint16", "float32", "float64"),
        "the type of a raster's pixels",
        default_text="uint8 in .png, float32 in .tif and float64 in .npy",
    )
    range: str | tuple[float, ...] | None = option(
        Kind(syntax="auto|black,white", python_type="str", parse=_parse_range),
        "the values of black and white in a raster of integers; auto takes the field's extremes",
        default_text="0,1 where that suits the field, or else auto",
    )
    overwrite: bool = option(FLAG, "replace files that exist", default=False)

    def __post_init__(self) -> None:
        parse_fields(self)
