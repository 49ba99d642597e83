"""The pictures in a file that is to be denoised, and what the user should know of them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures import Picture, read_pictures, white
from ..core.files.pictures.axes import IN_SPACE, UNKNOWN, as_stored, assumed_axes, with_axes
from ..core.files.pictures.spacing import unequal_spacing
from .channels import array_axes, as_real_array
from .settings import AXIS_LETTERS, PixelSettings


@dataclass(frozen=True, kw_only=True)
class Source:
    pictures: list[Picture]
    warnings: list[str]
    remarks: list[str]  # for the report: what is usual, and still worth knowing


def read_source(path: Path, settings: PixelSettings) -> Source:
    """Read the file, and apply what the `settings` say of its axes."""
    pictures = []
    warnings: list[str] = []
    remarks = []
    for read in read_pictures(path):
        picture = _with_given_axes(read, settings)
        pictures.append(picture)
        warnings += picture.notes
        is_given = settings.axes is not None or settings.channel_axis != "auto"
        is_guessed = not is_given and (read.colour is None or UNKNOWN in read.axes)
        remarks += [*_on_axes(picture, is_guessed=is_guessed), *_on_values(picture, settings)]
        if settings.spacing is None:
            remarks += _on_spacing(picture)
        if picture.maybe_slices:
            (remarks if picture.is_like_a_photograph else warnings).append(
                _on_slices(picture, path)
            )
    if len(pictures) > 1:
        remarks.insert(0, f"The file has {len(pictures)} images. Each is denoised on its own.")
    return Source(pictures=pictures, warnings=warnings, remarks=list(dict.fromkeys(remarks)))


def solver_axes(picture: Picture) -> str:
    """The picture's axes in the letters of `-stvf_axes`. Any others are separate images."""
    return re.sub(f"[^{AXIS_LETTERS}]", "I", assumed_axes(picture))


def _with_given_axes(picture: Picture, settings: PixelSettings) -> Picture:
    if picture.colour is None:
        return _from_bare_array(as_real_array(picture.pixels), settings)
    if settings.channel_axis != "auto":
        raise InputError(
            f"a picture knows its own colours, and this one has the axes {_stored_axes(picture)}. "
            "Drop -stvf_channel_axis. Other letters can be given with -stvf_axes"
        )
    return picture if settings.axes is None else with_axes(picture, settings.axes)


def _from_bare_array(array: np.ndarray, settings: PixelSettings) -> Picture:
    """Its axes stay in their order."""
    axes = array_axes(array.shape, settings)
    axes = axes[:-1].replace("S", "C") + axes[-1]  # only a last axis is written as RGB
    has_colours = axes[-1] in "CS" and array.shape[-1] > 1
    return Picture(array, colour=has_colours, axes=axes, bands=axes[-1] == "C")


def _stored_axes(picture: Picture) -> str:
    """The letters of `-stvf_axes` that say what is done with the picture."""
    return as_stored(picture._replace(axes=solver_axes(picture)))[1]


def _on_axes(picture: Picture, *, is_guessed: bool) -> list[str]:
    lengths = zip(solver_axes(picture), picture.pixels.shape, strict=True)
    long_axes = {letter for letter, length in lengths if length > 1}
    if long_axes <= set("YX" if is_guessed else "YXS"):
        return []
    axes = _stored_axes(picture)
    smoothed = "".join(letter for letter in axes if letter in IN_SPACE)
    if not is_guessed:
        return [f"The axes are {axes}, and {smoothed} are smoothed."]
    if "Z" in long_axes:
        guess = "a volume"
        other = f"For frames in time, give -stvf_axes {axes.replace('Z', 'T')}"
    else:
        guess = "channels"
        other = f"For a volume, give -stvf_axes {IN_SPACE.rjust(len(axes), 'I')}"
    return [f"The file does not name its axes. Assumed {guess}, with the axes {axes}. {other}."]


def _on_values(picture: Picture, settings: PixelSettings) -> list[str]:
    remarks = []
    if picture.conversion is not None:
        top = white(picture.pixels.dtype)
        remarks.append(f"In the file, {picture.conversion}. In the result, white is {top}.")
    if holes := np.count_nonzero(picture.holes()):
        fate = "are inpainted" if settings.inpaint else "stay so. -stvf_inpaint fills them in"
        remarks.append(f"{holes} values are missing, and {fate}.")
    return remarks


def _on_slices(picture: Picture, path: Path) -> str:
    as_slices = _stored_axes(picture).replace("Z", "T").replace("S", "Z")
    taken = "RGB" if picture.alpha is None else "RGB and an alpha, which is not denoised"
    return (
        f"'{path}' has planes that are marked as {taken}. tifffile and scikit-image also save "
        f"three or four slices in that way. If these are slices, give -stvf_axes {as_slices}"
    )


def _on_spacing(picture: Picture) -> list[str]:
    spacing = unequal_spacing(picture)
    if not spacing:
        return []
    ratios = " : ".join(f"{size:.3g}" for size in spacing.values())
    return [
        f"The spacing is {' : '.join(spacing)} = {ratios}. -stvf_spacing 1 smooths all axes alike."
    ]
