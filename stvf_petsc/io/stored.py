"""`load`: the output folder of a job that has finished, is running, or was killed."""

import csv
import json
import os
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.access import check_format, reading
from ..core.files.hdf5 import datasets, frame_files
from ..core.files.text import plain_bytes
from ..fem.solution import Solution
from .lock import is_locked

FORMAT_VERSION = 1  # of the output folder

# Patterns for the files that a job writes, but for its checkpoints.
RESULT_FILES = (
    "summary.json",
    # One path
    "history.csv",
    "solution.xdmf",
    "overview.png",
    "frames/[0-9]*.h5",
    # An ensemble
    "samples.csv",
    "expectations.csv",
    "bands.csv",
    "statistics.xdmf",
    "levels.csv",
    # `stvf converge`
    "convergence.csv",
    # `stvf plot`
    "plot.png",
    "plot.gif",
    # `stvf paper`
    "claims.csv",
    "figure[1-8]-*.png",
    "figure[1-8]-*.csv",
)
VERTEX_FIELDS = ("X", "Y", "g", "mean", "variance")
_INTEGER_COLUMNS = (
    "step",
    "vertices",
    "cells",
    "nonlinear_its",
    "linear_its",
    "rejected",
    "sample",
    "failed",
)


class Frame:
    """A stored mesh with its fields, at one time.

    `load` makes the frames of a job. The file is read on first use, and is not held open.

    Parameters
    ----------
    path : pathlib.Path
        The frame's main file, such as ``out/frames/000040.h5``.

    Attributes
    ----------
    path : pathlib.Path
        That file.
    step : int
        The number of the step, which is 0 for the initial value. An ensemble's frames are
        numbered from 0 in the order of their times.
    t : float
        The time.
    arrays : dict of str to numpy.ndarray
        The mesh and all fields, by name.
    solution : Solution
        X, or an ensemble's mean.

    Raises
    ------
    InputError
        On first use, if the file or a rank's piece of it is missing or damaged.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x*(1 - x)", t_end=0.01)
    >>> _ = stvf.solve(problem, dt=0.005, adapt="none", output="frame-example", picture=False)
    >>> frame = stvf.load("frame-example").frames[-1]
    >>> frame.step, frame.t
    (2, 0.01)
    >>> frame.arrays["cells"].shape
    (8, 2)
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.step = int(path.stem)

    def __repr__(self) -> str:
        return f"<Frame {self.step}>"

    @cached_property
    def t(self) -> float:
        """The time. It is read without the arrays."""
        with reading(self.path, "frame"), datasets(self.path, only=["points"]) as named:
            return float(named["points"].file.attrs["t"])

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """`points` of shape (n, d), `cells` of shape (m, d + 1), and the fields on either."""
        return read_arrays(self.path)

    def function(self, name: str) -> Solution:
        """Give a field at the vertices as a function that can be evaluated and drawn.

        Parameters
        ----------
        name : str
            ``"X"``, ``"Y"`` or ``"g"`` for a path, and ``"mean"`` or ``"variance"`` for an
            ensemble.

        Returns
        -------
        Solution
            The piecewise linear function with those values on the frame's mesh.

        Raises
        ------
        InputError
            If the frame has no such field at its vertices, or cannot be read.

        Examples
        --------
        >>> problem = stvf.Problem(stvf.Mesh.interval(8), lam=1, g="2*x", t_end=0.01)
        >>> _ = stvf.solve(problem, dt=0.01, adapt="none", output="datum-example", picture=False)
        >>> g = stvf.load("datum-example").frames[-1].function("g")
        >>> g([0.25, 0.5]).round(6).tolist()
        [0.5, 1.0]
        """
        arrays = self.arrays
        known = [key for key in VERTEX_FIELDS if key in arrays]
        if name not in known:
            raise InputError(f"a frame has no function {name!r}. This one has {', '.join(known)}")
        return Solution(arrays["points"], arrays["cells"], arrays[name])

    @property
    def solution(self) -> Solution:
        """X, or an ensemble's mean."""
        return self.function("X" if "X" in self.arrays else "mean")


@dataclass(frozen=True, eq=False)
class Stored:
    """What a job had written to its output folder when `load` read it.

    Attributes
    ----------
    folder : pathlib.Path
        The output folder.
    status : str
        ``"running"`` while a job holds the folder, and ``"killed"`` if the job has vanished
        without recording its end. Otherwise it is the status in the summary: ``"finished"``,
        ``"unmet"``, ``"stopped"``, ``"failed"`` or ``"interrupted"``.
    summary : dict
        The content of summary.json.
    history : dict of str to numpy.ndarray
        The columns of history.csv, with a row for each step. It is empty for an ensemble.
    samples : dict of str to numpy.ndarray
        The columns of samples.csv, with a row for each sample. It is empty for one path.
    frames : list of Frame
        The stored meshes and fields, in the order of their times.
    solution : Solution
        X in the last frame, or an ensemble's mean. Without frames, it raises `InputError`.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x*(1 - x)", t_end=0.01)
    >>> _ = stvf.solve(problem, dt=0.005, adapt="none", output="stored-example", picture=False)
    >>> stored = stvf.load("stored-example")
    >>> stored.history["t"].tolist()
    [0.005, 0.01]
    >>> stored.frames
    [<Frame 0>, <Frame 1>, <Frame 2>]
    >>> stored.solution
    <Solution: 9 vertices, 8 cells>
    """

    folder: Path
    status: str
    summary: dict[str, Any] = field(repr=False)
    history: dict[str, np.ndarray] = field(repr=False)
    samples: dict[str, np.ndarray] = field(repr=False)
    frames: list[Frame] = field(repr=False)

    @property
    def solution(self) -> Solution:
        """X in the last frame, or an ensemble's mean."""
        require_frames(self)
        return self.frames[-1].solution


def main_field(stored: Stored) -> str:
    return "mean" if "expectations" in stored.summary else "X"


def require_frames(stored: Stored) -> None:
    if not stored.frames:
        raise InputError(
            f"'{stored.folder}' has no frames. Wait for one, or solve without -stvf_frames 0"
        )


def load(folder: str | os.PathLike[str]) -> Stored:
    """Read the output folder of a job that has finished, is running, or was killed.

    Any rank may call this alone. It changes nothing in the folder.

    Parameters
    ----------
    folder : str or os.PathLike
        The folder that was given to `solve` or `ensemble` as `output`, or to the command as
        ``-stvf_output``.

    Returns
    -------
    Stored
        The job's status, summary, tables and frames. A frame is read when it is first used.

    Raises
    ------
    InputError
        If the folder has no summary.json, if that or a table is damaged, or if a later release
        has written it in a newer format.

    Examples
    --------
    >>> problem = stvf.Problem(stvf.Mesh.interval(8), x0="x*(1 - x)", t_end=0.01)
    >>> result = stvf.solve(problem, dt=0.005, adapt="none", output="load-example", picture=False)
    >>> stored = stvf.load("load-example")
    >>> stored.status
    'finished'
    >>> np.array_equal(stored.history["energy"], result.history["energy"])
    True
    """
    path = Path(folder)
    # Ask this first: a job that ends between the two would otherwise look as if it was killed.
    running = is_locked(path)
    summary_file = path / "summary.json"
    with reading(summary_file, "summary", remedy="Name the output folder of a job"):
        summary = json.loads(summary_file.read_bytes())
        check_format(summary["format_version"], FORMAT_VERSION, f"'{path}'")
        if running:
            status = "running"
        elif summary["status"] == "running":
            status = "killed"
        else:
            status = summary["status"]
    return Stored(
        folder=path,
        status=status,
        summary=summary,
        history=_read_table(path / "history.csv"),
        samples=_read_table(path / "samples.csv"),
        frames=[Frame(file) for file in frame_files(path)],
    )


def read_arrays(frame_file: Path, only: Collection[str] | None = None) -> dict[str, np.ndarray]:
    """A frame's arrays: all, or those among the names in `only`. Its points need its cells."""
    with reading(frame_file, "frame"), datasets(frame_file, only) as named:
        arrays = {name: dataset[...] for name, dataset in named.items()}
    if "cells" in arrays:
        dim = arrays["cells"].shape[1] - 1
        arrays["points"] = arrays["points"][:, :dim].copy()  # in 1D the file has y = 0 as well
        arrays["cells"] = arrays["cells"].astype(np.intc)
    return arrays


def _read_table(path: Path) -> dict[str, np.ndarray]:
    """The columns of a CSV file, by name. A file that is missing or has no whole line has none."""
    if not path.exists() or path.stat().st_size == 0:
        return {}
    with reading(path, "table", remedy="Check its permissions"):
        rows = _finished_rows(path)
        if not rows:
            return {}
        names = rows.pop(0)
        if "t" not in names:
            raise ValueError("its first line does not name the columns, with commas between")
        numbers = np.array(rows, float).reshape(len(rows), len(names))
    table = {}
    for name, column in zip(names, numbers.T, strict=True):
        # A sample that failed has NaN, which no integer can hold.
        is_integer = name in _INTEGER_COLUMNS and np.isfinite(column).all()
        table[name] = column.astype(int) if is_integer else column
    return table


def _finished_rows(path: Path) -> list[list[str]]:
    """The rows of a CSV file up to its last line break. What follows is still being written."""
    finished, _, _ = plain_bytes(path.read_bytes()).rpartition(b"\n")
    lines = finished.decode().splitlines()
    return [row for row in csv.reader(lines) if row]
