"""`stvf denoise`: from a file to a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

from ..api import configure
from ..api.denoise import Denoised, denoise_array
from ..core.files.pictures import Picture
from ..core.files.saving import (
    as_type,
    check_holds_floats,
    check_several,
    check_target,
    write_picture,
)
from ..core.parallel import Comm, broadcast, collective, warn
from ..imaging.holes import ignored_pixels, with_result
from ..imaging.settings import DenoiseSettings
from ..imaging.source import Source, read_source, solver_axes


def denoise_file(source: Path, target: Path, options: Mapping[str, Any]) -> str:
    """Rank 0 reads and writes, and all ranks solve. Return a report."""
    comm = MPI.COMM_WORLD
    started = perf_counter()
    options = configure.with_keywords(options, {}, takes=[DenoiseSettings])
    settings = configure.settings_from(DenoiseSettings, options)
    targets = targets_of(target, with_statistics=settings.samples is not None)

    on_rank_0 = None
    with collective(comm):
        if comm.rank == 0:
            on_rank_0 = _checked(read_source(source, settings), targets, settings)
    read: Source = broadcast(comm, on_rank_0)
    for note in read.warnings:
        warn(comm, note)

    results = [_denoise(picture, settings, options=options, comm=comm) for picture in read.pictures]
    with collective(comm):
        if comm.rank == 0:
            _write(results, targets, like=read.pictures)

    return "\n".join([*read.remarks, summary(results, settings, targets, started=started)])


def summary(
    results: Sequence[Denoised],
    settings: DenoiseSettings,
    targets: Mapping[str, Path],
    *,
    started: float,
) -> str:
    """The report's last line. `started` is the `perf_counter` at the start of the command."""
    shapes = dict.fromkeys(" × ".join(map(str, result.image.shape)) for result in results)
    weights = dict.fromkeys(f"{result.weight:.3g}" for result in results)
    weight = "estimated weight" if settings.weight is None else "weight"
    return (
        f"Denoised {', '.join(shapes)} values with the {weight} {', '.join(weights)} in "
        f"{perf_counter() - started:.1f} s. Wrote {', '.join(map(str, targets.values()))}"
    )


def targets_of(target: Path, *, with_statistics: bool) -> dict[str, Path]:
    """The file for each array of the result."""
    targets = {"image": target}
    if with_statistics and target.name:
        for name in ("mean", "deviation"):
            targets[name] = target.with_stem(f"{target.stem}-{name}")
    return targets


def _checked(source: Source, targets: Mapping[str, Path], settings: DenoiseSettings) -> Source:
    """Refuse targets that cannot hold the results, and add a warning for what they lose."""
    warnings = list(source.warnings)
    for name, path in targets.items():
        check_several(path, source.pictures)
        if settings.dtype != "same":
            check_holds_floats(path)
        for picture in source.pictures:
            result_type = settings.result_type(picture.pixels.dtype)
            like_result = picture._replace(pixels=picture.pixels.astype(result_type, copy=False))
            loss = check_target(path, like_result, settings.overwrite)
            if loss is not None and name == "image":  # all targets have the same format
                warnings.append(loss)
    return replace(source, warnings=list(dict.fromkeys(warnings)))


def _denoise(
    picture: Picture, settings: DenoiseSettings, *, options: Mapping[str, Any], comm: Comm
) -> Denoised:
    settings = replace(settings, axes=solver_axes(picture), channel_axis="auto")
    holes = ignored_pixels(picture)
    return denoise_array(picture.pixels, settings, options=options, comm=comm, holes=holes)


def _write(
    results: Sequence[Denoised], targets: Mapping[str, Path], *, like: Sequence[Picture]
) -> None:
    for name, path in targets.items():
        pictures = [
            with_result(picture, as_type(getattr(result, name), result.image.dtype))
            for picture, result in zip(like, results, strict=True)
        ]
        write_picture(path, *pictures)
