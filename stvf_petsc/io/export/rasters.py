"""A field of a snapshot as a picture, a stack of pictures or an array."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...core.errors import InputError, StvfWarning
from ...core.files.hdf5 import datasets
from ...core.files.pictures import Picture
from ...core.files.saving import as_type, write_picture
from ..stored import Stored
from .settings import DEFAULT_PIXELS, ExportSettings
from .snapshot import Snapshot

DEFAULT_TYPES = {".png": "uint8", ".tif": "float32", ".tiff": "float32", ".npy": "float64"}
_BRIGHTNESS_FIELDS = "X", "Y", "g", "mean"  # on the scale of a picture that went in
# A field may pass black or white by this share of their distance, and be clipped without a word.
# P1 functions overshoot a little at jumps.
_OVERSHOOT = 0.1
# Where a checkpoint's job.h5 has the pixels of g and of x0, if they are grids.
_STORED_GRIDS = "fields/g/arrays", "fields/x0/arrays"


def write_raster(
    path: Path, snapshot: Snapshot, settings: ExportSettings, *, given_shape: tuple[int, ...] | None
) -> str:
    """Write the snapshot's one field. `given_shape` is that of the picture that went in.

    Return the size of the raster and the meaning of its numbers, for the report.
    """
    suffix = path.suffix.lower()
    dtype = np.dtype(settings.dtype or DEFAULT_TYPES[suffix])
    _check_format(suffix, dtype, snapshot, settings)
    [name] = snapshot.fields
    values = snapshot.on_grid(name, settings.shape or given_shape or [DEFAULT_PIXELS[snapshot.dim]])
    is_inside = ~np.isnan(values)
    if not is_inside.any():
        raise InputError("no pixel has its centre in the mesh. Give a larger -stvf_shape")

    report = f"{' × '.join(map(str, values.shape))} values"
    if dtype.kind == "f":
        write_picture(path, Picture(values.astype(dtype), colour=False))
        return report if is_inside.all() else f"{report}, with NaN outside the mesh"

    black, white = _black_and_white(
        values[is_inside], settings, field=name, had_picture=given_shape is not None
    )
    largest = np.iinfo(dtype).max
    brightness = np.where(is_inside, (values - black) / (white - black), 0)
    alpha = None if is_inside.all() or suffix == ".npy" else (is_inside * largest).astype(dtype)
    write_picture(path, Picture(as_type(brightness * largest, dtype), colour=False, alpha=alpha))
    return f"{report}, from black at {black:.6g} to white at {white:.6g}"


def shape_that_went_in(stored: Stored) -> tuple[int, ...] | None:
    """The shape of g, or else of x0, if one of them was a picture or another grid."""
    if "grid_shape" in stored.summary:
        return tuple(stored.summary["grid_shape"] or ()) or None
    # Before version 0.4, only the checkpoints knew it.
    for job_file in stored.folder.glob("checkpoints/[0-9]*/job.h5"):
        with suppress(OSError), datasets(job_file) as named:
            for group in _STORED_GRIDS:
                # A grid is stored as its values, corner and sides. A P1 function has cells second.
                if f"{group}/1" in named and named[f"{group}/1"].ndim == 1:
                    return named[f"{group}/0"].shape
    return None


def _check_format(
    suffix: str, dtype: np.dtype, snapshot: Snapshot, settings: ExportSettings
) -> None:
    if len(snapshot.fields) > 1:
        raise InputError("a raster holds one field. Export them one by one, or as .vtu")
    if snapshot.dim == 1 and suffix != ".npy":
        raise InputError(f"a 1D result is no picture, so {suffix} cannot hold it. Use .csv or .npy")
    if snapshot.dim == 3 and suffix == ".png":
        raise InputError("a 3D result needs a stack, which .png cannot hold. Use .tif or .npy")
    if dtype.kind == "f" and suffix == ".png":
        raise InputError(f".png cannot hold {dtype}. Use -stvf_dtype uint16, or .tif")
    if dtype.kind == "f" and settings.range is not None:
        raise InputError(
            f"{dtype} keeps the values as they are. Drop -stvf_range, or add -stvf_dtype uint16"
        )


def _black_and_white(
    values: np.ndarray, settings: ExportSettings, *, field: str, had_picture: bool
) -> tuple[float, ...]:
    """The values that become the least and the largest integer."""
    if isinstance(settings.range, tuple):
        return settings.range
    low = float(values.min())
    high = float(values.max())
    if settings.range is None and field in _BRIGHTNESS_FIELDS:
        if low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT:
            return 0, 1
        if had_picture:
            warnings.warn(
                f"{field} goes from {low:.3g} to {high:.3g}, and is clipped at 0 and 1. "
                "To keep all of it, give -stvf_range auto, or write floats to a .tif",
                StvfWarning,
                stacklevel=1,
            )
            return 0, 1
    if low == high:
        return low, low + max(abs(low), 1)
    return low, high
