"""`stvf denoise` and `stvf scale-space`, from a picture file to others."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..core.files.pictures import Picture
from ..core.files.pictures.spacing import unequal_spacing
from ..core.files.saving import check_holds_floats, check_several, check_target, write_picture
from ..core.parallel import broadcast, collective, warn
from ..imaging.holes import ignored_pixels, with_result, without_holes
from ..imaging.source import Source, read_source, solver_axes
from .pixel_tasks import Task


def denoise_file(source: Path, task: Task) -> str:
    """Rank 0 reads and writes, and all ranks solve. Return a report."""
    comm = MPI.COMM_WORLD
    on_rank_0 = None
    with collective(comm):
        if comm.rank == 0:
            on_rank_0 = _checked(read_source(source, task.settings), task)
    read: Source = broadcast(comm, on_rank_0)
    for note in read.warnings:
        warn(comm, note)

    results = [_run(task, picture) for picture in read.pictures]
    with collective(comm):
        if comm.rank == 0:
            models = _models(read.pictures, task)
            for path in task.targets:
                arrays = [result[path] for result in results]
                write_picture(path, *map(with_result, models, arrays))
    return "\n".join([*read.remarks, task.summary()])


def _models(pictures: Sequence[Picture], task: Task) -> list[Picture]:
    """The pictures whose holes and metadata the results get."""
    return [without_holes(each) if task.settings.inpaint else each for each in pictures]


def _checked(source: Source, task: Task) -> Source:
    """Refuse targets that cannot hold the results, and add a warning for what they lose."""
    settings = task.settings
    warnings = list(source.warnings)
    models = _models(source.pictures, task)
    for path in task.targets:
        check_several(path, models)
        if settings.dtype != "same":
            check_holds_floats(path)
        for picture in models:
            result_type = settings.result_type(picture.pixels.dtype)
            like_result = picture._replace(pixels=picture.pixels.astype(result_type, copy=False))
            loss = check_target(path, like_result, settings.overwrite)
            if loss is not None and path == task.targets[0]:  # all targets have the same format
                warnings.append(loss)
    return replace(source, warnings=list(dict.fromkeys(warnings)))


def _run(task: Task, picture: Picture) -> dict[Path, np.ndarray]:
    return task.run(
        picture.pixels,
        holes=ignored_pixels(picture),
        axes=solver_axes(picture),
        channel_axis="auto",
        spacing=task.settings.spacing or tuple(unequal_spacing(picture).values()) or None,
    )
