"""What the numbers in a TIFF page mean: its colours, its opacity and its missing pixels."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from . import colours
from .orientation import upright
from .picture import Metadata, Picture, white
from .tiff_decoding import Decoded, has_colour_model
from .tiff_metadata import ICC_PROFILE_TAG, is_tifffile_guess, orientation_of, recalibrated

_WHITE_POINT_TAG = 318
_INK_SET_TAG = 332
_CMYK_INKS = 1
_LUMA_TAG = 529
_DEFAULT_LUMA = 0.299, 0.587, 0.114
_REFERENCE_TAG = 532
# The kinds of extra sample that hold the opacity. With the first, colours are multiplied by it.
_ASSOCIATED_ALPHA = 1
_UNASSOCIATED_ALPHA = 2

# How many samples each colour model has. Any further ones are extra.
_MODEL_SAMPLES = {
    "MINISBLACK": 1,
    "MINISWHITE": 1,
    "MASK": 1,
    "PALETTE": 1,
    "RGB": 3,
    "YCBCR": 3,
    "CIELAB": 3,
    "ICCLAB": 3,
    "SEPARATED": 4,
}
_GREY = "MINISBLACK", "MINISWHITE", "MASK"
_LAB = "CIELAB", "ICCLAB"
_DISPLAY_RANGES = "min", "max", "Ranges"  # ImageJ's, which refer to the stored numbers


def as_picture(
    decoded: Decoded, *, mask: np.ndarray | None, metadata: Metadata, path: Path
) -> Picture:
    """The picture that a viewer shows. Where the `mask` is zero, it has no pixels."""
    decoded = _with_known_model(decoded, path)
    page = decoded.page
    pixels, alpha = _shown(decoded)
    missing = _missing(decoded, pixels, mask=mask, no_data=metadata.no_data)
    conversion = _conversion(decoded)
    if conversion is not None:
        metadata = _converted_metadata(metadata, decoded, pixels)

    def turned(array: np.ndarray) -> np.ndarray:
        return upright(array, orientation_of(page), row_axis=len(decoded.axes) - 2)

    has_channels = pixels.shape[-1] > 1
    channels = slice(None) if has_channels else 0
    # The profile of inks or of L*a*b* does not describe the RGB that they have become.
    has_own_profile = decoded.model not in ("SEPARATED", *_LAB)
    notes = []
    if not has_colour_model(page):
        guess = "grey, with 0 for black" if decoded.model == "MINISBLACK" else "in colour, as RGB"
        notes.append(f"'{path}' has no photometric tag, and is taken to be {guess}")
    return Picture(
        turned(pixels)[..., channels],
        colour=has_channels,
        alpha=None if alpha is None else turned(alpha),
        profile=page.tags.valueof(ICC_PROFILE_TAG) if has_own_profile else None,
        axes=decoded.axes + "S" * has_channels,
        channels_at=decoded.samples_at,
        bands=decoded.model in _GREY,
        maybe_slices=decoded.model == "RGB" and is_tifffile_guess(page),
        missing=None if missing is None else turned(missing)[..., channels],
        metadata=metadata,
        notes=tuple(notes),
        conversion=conversion,
    )


def _with_known_model(decoded: Decoded, path: Path) -> Decoded:
    model = decoded.model
    page = decoded.page
    count = decoded.samples.shape[-1]
    if model in (*_LAB, "YCBCR") and count - len(page.extrasamples) == 1:  # lightness alone
        return replace(decoded, model="MINISBLACK")
    if model == "SEPARATED" and page.tags.valueof(_INK_SET_TAG, _CMYK_INKS) != _CMYK_INKS:
        raise InputError(f"'{path}' has other inks than CMYK. Convert it to RGB or grey")
    is_coded_in_floats = model in (*_LAB, "YCBCR") and decoded.samples.dtype.kind == "f"
    if model not in _MODEL_SAMPLES or count < _MODEL_SAMPLES[model] or is_coded_in_floats:
        raise InputError(
            f"'{path}' has the colour model {model} with {count} samples of "
            f"{decoded.samples.dtype}. Convert it to RGB or grey"
        )
    return decoded


def _shown(decoded: Decoded) -> tuple[np.ndarray, np.ndarray | None]:
    """Grey or RGB at the full range of its type, followed by any other channels; and the alpha."""
    count = _MODEL_SAMPLES[decoded.model]
    samples = decoded.samples
    if (bits := _odd_bits(decoded)) is not None:
        samples = colours.at_full_range(samples, 2**bits - 1)
    own = (decoded.samples if decoded.model == "PALETTE" else samples)[..., :count]
    extras = samples[..., count:]

    alpha = None
    kinds = _extra_kinds(decoded)
    opacities = [
        k for k, kind in enumerate(kinds) if kind in (_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA)
    ]
    if opacities:
        alpha = extras[..., opacities[0]]
        extras = np.delete(extras, opacities[0], axis=-1)
        if kinds[opacities[0]] == _ASSOCIATED_ALPHA and decoded.model != "PALETTE":
            own = colours.without_premultiplication(own, alpha)

    shown = _in_grey_or_rgb(own, decoded.model, decoded.page)
    if extras.size:
        shown = np.concatenate([shown, extras], axis=-1)
    return shown, alpha


def _odd_bits(decoded: Decoded) -> int | None:
    """The bits of a sample, if they do not fill its type."""
    bits = decoded.page.bitspersample
    dtype = decoded.samples.dtype
    # tifffile itself stretches samples whose bits differ, as in RGB of 5, 6 and 5.
    if isinstance(bits, int) and dtype.kind in "bu" and bits < 8 * dtype.itemsize:
        return bits
    return None


def _extra_kinds(decoded: Decoded) -> tuple[int, ...]:
    count = decoded.samples.shape[-1] - _MODEL_SAMPLES[decoded.model]
    kinds = tuple(decoded.page.extrasamples)
    if decoded.model == "RGB" and count == 1 and not kinds:  # RGBA from before that tag
        return (_UNASSOCIATED_ALPHA,)
    return kinds[:count]


def _in_grey_or_rgb(samples: np.ndarray, model: str, page: Any) -> np.ndarray:
    if model == "MINISWHITE":
        return colours.inverted(samples)
    if model == "PALETTE":
        return colours.from_palette(samples, page.colormap)
    if model == "SEPARATED":
        return colours.from_cmyk(samples, page.tags.valueof(ICC_PROFILE_TAG))
    if model in _LAB:
        return colours.from_lab(
            samples, signed=model == "CIELAB", white_point=_fractions(page, _WHITE_POINT_TAG)
        )
    if model == "YCBCR":
        luma = _fractions(page, _LUMA_TAG)
        return colours.from_ycbcr(
            samples,
            luma=np.array(_DEFAULT_LUMA) if luma is None else luma,
            reference=_fractions(page, _REFERENCE_TAG),
        )
    return samples


def _fractions(page: Any, code: int) -> np.ndarray | None:
    tag = page.tags.get(code)
    if tag is None:
        return None
    numbers = np.array(tag.value, float)
    return numbers if len(numbers) == tag.count else numbers[0::2] / numbers[1::2]


def _conversion(decoded: Decoded) -> str | None:
    """How the stored numbers differ from those that are shown."""
    if decoded.model == "MINISWHITE":
        return "0 was white"
    if decoded.model not in (*_GREY, "RGB"):
        return f"the colour model was {decoded.model}"
    if (bits := _odd_bits(decoded)) is not None:
        return f"white was {2**bits - 1}"
    return None


def _missing(
    decoded: Decoded, pixels: np.ndarray, *, mask: np.ndarray | None, no_data: float | None
) -> np.ndarray | None:
    """Where the `pixels` are masked, or were stored as `no_data`."""
    missing = np.zeros(pixels.shape, bool)
    if no_data is not None:
        marked = decoded.samples == np.array(no_data).astype(decoded.samples.dtype)
        # In a colour of 8 bits, one sample may well have that value by chance.
        is_by_band = decoded.model in _GREY or (decoded.model == "RGB" and pixels.itemsize > 1)
        if is_by_band and marked.shape == pixels.shape:
            missing |= marked
        else:
            missing |= marked[..., : _MODEL_SAMPLES[decoded.model]].all(axis=-1, keepdims=True)
    if mask is not None:
        missing |= mask == 0
    return missing if missing.any() else None


def _converted_metadata(metadata: Metadata, decoded: Decoded, pixels: np.ndarray) -> Metadata:
    """Bring what refers to the stored numbers in line with those that are shown."""
    imagej = metadata.imagej
    if imagej is not None:
        imagej = {key: value for key, value in imagej.items() if key not in _DISPLAY_RANGES}
    no_data = None  # colours from another model have no such value, and get a mask
    if decoded.model in (*_GREY, "RGB"):
        marked = _missing(decoded, pixels, mask=None, no_data=metadata.no_data)
        no_data = None if marked is None else pixels[marked][0].item()
    stretch = None
    if decoded.model in ("MINISBLACK", "RGB") and (bits := _odd_bits(decoded)) is not None:
        stretch = white(pixels.dtype) / (2**bits - 1)
    metadata = recalibrated(metadata, stretch=stretch)
    return replace(metadata, imagej=imagej, lookup_table=None, no_data=no_data)
