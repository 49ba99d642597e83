"""From stored numbers to grey or RGB. A pixel's samples are along the last axis."""

import io
from contextlib import suppress

import numpy as np

from .picture import white

# CIE 15: L* = 116 f(Y) − 16, a* = 500 (f(X) − f(Y)) and b* = 200 (f(Y) − f(Z)), where f is the cube
# root, and is linear below this value of f.
_LAB_KNEE = 6 / 29
# From XYZ, as shares of those of white, to the light of sRGB. ICC and Photoshop refer L*a*b* to the
# white D50, which takes Bradford's adaptation. The white of sRGB itself is D65.
_SRGB_FROM_D50 = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ]
) * (0.96422, 1.0, 0.82521)
_SRGB_FROM_D65 = np.array(
    [
        [3.2404542, -1.5371385, -0.4985314],
        [-0.9692660, 1.8760108, 0.0415560],
        [0.0556434, -0.2040259, 1.0572252],
    ]
) * (0.95047, 1.0, 1.08883)
_BETWEEN_D65_AND_D50 = 0.33  # in the chromaticity x, which is 0.313 and 0.346 for these
_SRGB_KNEE = 0.0031308  # IEC 61966-2-1: below this light, sRGB's curve is linear


def at_full_range(samples: np.ndarray, brightest: int) -> np.ndarray:
    """Stretch numbers from 0 to `brightest` over 8 bits, or over 16 if they need more."""
    dtype = np.dtype(np.uint8 if brightest <= 255 else np.uint16)
    if brightest == white(dtype):
        return samples.astype(dtype, copy=False)
    return _from_shares(samples / brightest, dtype)


def inverted(samples: np.ndarray) -> np.ndarray:
    """Swap black and white."""
    if samples.dtype.kind == "f":
        return 1 - samples
    if samples.dtype.kind == "i" and samples.min() >= 0:
        return np.iinfo(samples.dtype).max - samples
    return ~samples


def without_premultiplication(colours: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The colours that were stored as their products with the opacity."""
    opacity = _shares(alpha)[..., None]
    shares = np.divide(_shares(colours), opacity, out=np.zeros(colours.shape), where=opacity > 0)
    return _from_shares(shares, colours.dtype)


def from_palette(indices: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """Look up RGB in a palette that has a row for each of red, green and blue."""
    if indices.dtype.itemsize == 1:
        if palette.max() > 255:  # TIFF asks for 16 bits, but some programs write 8
            palette = palette >> 8
        palette = palette.astype(np.uint8)
    return palette.T.take(indices[..., 0], axis=0)


def from_cmyk(inks: np.ndarray, profile: bytes | None) -> np.ndarray:
    """sRGB by the inks' ICC profile. If there is none that works, each ink absorbs its share."""
    if profile:
        from PIL import Image, ImageCms

        height_and_width = (-1, inks.shape[-2])
        flat = _from_shares(_shares(inks), np.dtype(np.uint8)).reshape(*height_and_width, 4)
        image = Image.frombytes("CMYK", (flat.shape[1], flat.shape[0]), flat.tobytes())
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
            rgb = np.asarray(shown).reshape(*inks.shape[:-1], 3)
            return _from_shares(_shares(rgb), inks.dtype)
    light = 1 - _shares(inks)
    return _from_shares(light[..., :3] * light[..., 3:], inks.dtype)


def from_ycbcr(codes: np.ndarray, *, luma: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    """RGB by sections 20 and 21 of TIFF 6.0.

    `luma` has the shares of red, green and blue in Y. `reference` has the codes of zero and of the
    largest value, for Y, Cb and Cr in turn.
    """
    top = np.iinfo(codes.dtype).max
    middle = (top + 1) // 2
    if reference is None:
        reference = np.array([0, top, middle, top, middle, top])
    zero = reference[0::2]
    largest = reference[1::2]
    ranges = np.array([top, middle - 1, middle - 1]) / top
    y, cb, cr = np.moveaxis((codes - zero) * (ranges / (largest - zero)), -1, 0)
    red = y + cr * (2 - 2 * luma[0])
    blue = y + cb * (2 - 2 * luma[2])
    green = (y - luma[0] * red - luma[2] * blue) / luma[1]
    return _from_shares(np.stack([red, green, blue], axis=-1), codes.dtype)


def from_lab(codes: np.ndarray, *, signed: bool, white_point: np.ndarray | None) -> np.ndarray:
    """sRGB from L*a*b* of 8 or 16 bits. a* and b* are `signed`, or else shifted by 128."""
    size = codes.dtype.itemsize
    codes = codes.view(f"u{size}")
    unit = 256 ** (size - 1)  # of a* and b*
    if signed:
        lightness = 100 * _shares(codes[..., 0])
        chroma = codes[..., 1:].view(f"i{size}") / unit
    else:
        lightness = codes[..., 0] / unit * (100 / 255)
        chroma = codes[..., 1:] / unit - 128
    f_y = (lightness + 16) / 116
    f = np.stack([f_y + chroma[..., 0] / 500, f_y, f_y - chroma[..., 1] / 200], axis=-1)
    xyz = np.where(f > _LAB_KNEE, f**3, 3 * _LAB_KNEE**2 * (f - 4 / 29))
    is_d65 = white_point is not None and white_point[0] < _BETWEEN_D65_AND_D50
    to_srgb = _SRGB_FROM_D65 if is_d65 else _SRGB_FROM_D50
    light = (xyz @ to_srgb.T).clip(0, 1)
    srgb = np.where(light > _SRGB_KNEE, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
    return _from_shares(srgb, codes.dtype)


def _shares(samples: np.ndarray) -> np.ndarray:
    """Integers as shares of their type's largest value. Floats are such shares."""
    if samples.dtype.kind == "f":
        return samples
    return samples / np.iinfo(samples.dtype).max


def _from_shares(shares: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return shares.astype(dtype)
    return np.rint(shares.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)
