"""The choice of a format by the file's suffix, and the checks before anything is written."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...core.errors import InputError, StvfWarning
from ...core.files.access import writing
from ...core.files.saving import check_destination
from ..stored import RESULT_FILES, Frame, Stored, main_field, require_frames
from . import meshes
from .rasters import DEFAULT_TYPES, shape_that_went_in, write_raster
from .settings import ExportSettings
from .snapshot import SAME_TIME, frame_at, take_snapshot
from .tables import write_table

_MESH_SUFFIXES = ".vtu", ".pvd", ".xdmf", ".xmf"
SUFFIXES_TEXT = ".vtu, .pvd, .xdmf, .png, .tif, .npy or .csv"


def export(stored: Stored, target: Path, settings: ExportSettings) -> str:
    """Write results in the format that the suffix of `target` names. Return what it holds."""
    suffix = target.suffix.lower()
    _check_options(target, settings)
    require_frames(stored)
    frame = frame_at(stored, settings.time)
    _check_targets([target], stored, overwrite=settings.overwrite)

    with writing(target.parent):
        if suffix == ".pvd":
            frames = stored.frames if settings.time is None else [frame]
            report = _export_series(stored, frames, target, settings)
        else:
            report = _export_frame(stored, frame, target, settings)
    if settings.time is not None and abs(frame.t - settings.time) > SAME_TIME * settings.time:
        warnings.warn(
            f"there is no frame at t = {settings.time:g}, so the nearest is taken. "
            "For that very time, solve with it among -stvf_times",
            StvfWarning,
            stacklevel=1,
        )
    return report


def _export_frame(stored: Stored, frame: Frame, target: Path, settings: ExportSettings) -> str:
    suffix = target.suffix.lower()
    default_fields = None if suffix in _MESH_SUFFIXES else [main_field(stored)]
    snapshot = take_snapshot(frame, settings.field or default_fields)
    size = f"{len(snapshot.cells)} cells"
    if suffix == ".vtu":
        meshes.write_vtu(target, snapshot)
    elif suffix in _MESH_SUFFIXES:
        arrays_file = meshes.arrays_file(target)
        _check_targets([arrays_file], stored, overwrite=settings.overwrite)
        meshes.write_xdmf(target, snapshot)
        size += f", whose arrays are in {arrays_file}"
    elif suffix == ".csv":
        size = f"{write_table(target, snapshot, shape=settings.shape)} rows"
    else:
        size = write_raster(target, snapshot, settings, given_shape=shape_that_went_in(stored))
    return f"{', '.join(snapshot.fields)} at t = {frame.t:g}, as {size}"


def _export_series(
    stored: Stored, frames: Sequence[Frame], index: Path, settings: ExportSettings
) -> str:
    files = [meshes.series_file(index, frame) for frame in frames]
    folder = files[0].parent
    if folder.is_dir():
        _check_targets(files, stored, overwrite=settings.overwrite)
    elif folder.exists():
        raise InputError(f"'{folder}' is in the way of the series' folder. Choose another name")
    names = list(take_snapshot(frames[-1], settings.field).fields)

    folder.mkdir(exist_ok=True)
    for frame, file in zip(frames, files, strict=True):
        # The indicators of a step are absent from the frame of the initial value.
        meshes.write_vtu(file, take_snapshot(frame, names, must_have=False))
    meshes.write_pvd(index, {file: frame.t for frame, file in zip(frames, files, strict=True)})
    return f"{', '.join(names)} up to t = {frames[-1].t:g}, as {len(frames)} files in {folder}"


def _check_options(target: Path, settings: ExportSettings) -> None:
    """Refuse an unknown format, and options that this one would ignore."""
    suffix = target.suffix.lower()
    if suffix in DEFAULT_TYPES:
        return
    if suffix not in (*_MESH_SUFFIXES, ".csv"):
        raise InputError(f"cannot tell the format of '{target}'. End it in {SUFFIXES_TEXT}")
    for name in ("dtype", "range") if suffix == ".csv" else ("dtype", "range", "shape"):
        if getattr(settings, name) is not None:
            raise InputError(f"-stvf_{name} is for a raster. Drop it, or write .png, .tif or .npy")


def _check_targets(paths: Iterable[Path], stored: Stored, *, overwrite: bool) -> None:
    job_folder = stored.folder.resolve()
    for path in paths:
        place = path.resolve()
        if place.is_relative_to(job_folder):
            relative = place.relative_to(job_folder)
            if any(map(relative.match, RESULT_FILES)):
                raise InputError(f"'{path}' has the name of a file of the job. Choose another")
        check_destination(path, overwrite)
