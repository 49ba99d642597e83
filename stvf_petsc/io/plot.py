"""`stvf plot`: a picture and an animation from an output folder, without MPI and PETSc."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.files.access import replacing, writing
from ..fem.solution import Solution
from .drawing.convergence import convergence_picture
from .drawing.fields import function_panels
from .drawing.levels import levels_picture
from .drawing.overview import Scene, overview
from .drawing.picture import Chart, Curve, Picture, chart_around
from .drawing.pillow.files import write_gif, write_png
from .drawing.statistics import MeanAndDeviation
from .stored import Frame, Stored, main_field, read_arrays

# More frames make a smoother animation, which takes longer to draw.
_MOST_ANIMATED_FRAMES = 60


def plot(stored: Stored, folder: Path) -> list[Path]:
    """Write plot.png, and plot.gif if there are several frames. Return the files written."""
    if "errors" in stored.summary:
        picture = convergence_picture(stored.summary)
    elif stored.summary.get("settings", {}).get("rmse") is not None:
        picture = _levels_picture(stored)
    elif stored.samples:
        picture = _ensemble_picture(stored)
    elif stored.frames and stored.history:
        picture = _path_picture(stored)
    else:
        raise InputError(
            f"'{stored.folder}' has no frames to draw. Solve it without -stvf_frames 0"
        )

    picture_file = folder / "plot.png"
    animation_file = folder / "plot.gif"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(picture_file) as draft:
            write_png(picture, draft)
        if len(stored.frames) < 2:
            return [picture_file]
        with replacing(animation_file) as draft:
            write_gif(_stills(stored.frames, field=main_field(stored)), draft)
    return [picture_file, animation_file]


def _path_picture(stored: Stored) -> Picture:
    """The overview of a path, up to its last frame."""
    # The history was read first, so a running job may have a frame beyond it.
    steps = len(stored.history["t"])
    frames = [frame for frame in stored.frames if frame.step <= steps]
    last = frames[-1]
    rows = max(last.step, 1)

    problem = stored.summary["problem"]
    used = stored.summary.get("used", problem)
    lam = problem["lambda"]
    return overview(
        eps=used["eps"],
        lam=lam,
        datum=last.function("g") if lam != 0 else frames[0].solution,
        final=Scene(
            x=last.solution,
            cell_values=last.arrays,
            vertices=len(last.arrays["points"]),
            t=last.t,
            step=last.step,
        ),
        history={name: column[:rows] for name, column in stored.history.items()},
    )


def _levels_picture(stored: Stored) -> Picture:
    if "levels" not in stored.summary or not stored.frames:
        raise InputError(
            f"the multilevel job in '{stored.folder}' has no results yet. "
            "Wait for its end, or go on with `stvf resume`"
        )
    last = stored.frames[-1]
    return levels_picture(
        stored.summary, mean=last.function("mean"), variance=last.function("variance")
    )


def _ensemble_picture(stored: Stored) -> Picture:
    """The samples so far, below the mean and the deviation if the job has written them."""
    table = stored.samples
    succeeded = table["failed"] == 0
    title = f"{succeeded.sum()} samples, {stored.status}"
    charts = [
        _samples_chart(table["sample"][succeeded], table[name][succeeded], name)
        for name in ("energy", "l2_norm")
    ]
    if not stored.frames:
        return Picture(title=title, rows=[charts])
    last = stored.frames[-1]
    fields = MeanAndDeviation.of(last.function("mean"), last.function("variance"))
    return Picture(title=title, rows=[fields.panels(), charts])


def _samples_chart(numbers: np.ndarray, values: np.ndarray, name: str) -> Chart:
    running_mean = np.cumsum(values) / np.arange(1, len(values) + 1)
    curves = [
        Curve(x=numbers, y=values, label="samples", width=2, as_dots=True),
        Curve(x=numbers, y=running_mean, colour=1, label="mean"),
    ]
    return chart_around(f"final {name}", curves=curves, x_label="sample")


def _stills(frames: list[Frame], *, field: str) -> list[Callable[[], Picture]]:
    """Functions that make the pictures of a field in evenly chosen frames, all on one scale."""
    count = min(len(frames), _MOST_ANIMATED_FRAMES)
    numbers = np.rint(np.linspace(0, len(frames) - 1, count)).astype(int)
    chosen = [frames[number] for number in numbers]
    values = [read_arrays(frame.path, only=[field])[field] for frame in chosen]
    extremes = np.array([(each.min(), each.max()) for each in values])

    def still(frame: Frame, frame_values: np.ndarray) -> Picture:
        mesh = read_arrays(frame.path, only=["points", "cells"])  # not all need fit into memory
        function = Solution(mesh["points"], mesh["cells"], frame_values)
        return Picture(title=f"t = {frame.t:.4g}", rows=[function_panels(function, extremes)])

    return [partial(still, *pair) for pair in zip(chosen, values, strict=True)]
