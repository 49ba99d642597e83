"""Choosing a frame by its time, and its fields by their names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError, closest
from ...fem.solution import Solution, cells_at, sample_on_grid
from ..stored import VERTEX_FIELDS, Frame, Stored, read_arrays

# Times that differ by less than this share are the same, as the report shows no more digits.
SAME_TIME = 1e-5


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """The mesh of a frame, with some of its fields."""

    t: float
    points: np.ndarray
    cells: np.ndarray
    fields: dict[str, np.ndarray]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def at_vertices(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.fields.items() if is_at_vertices(name)}

    @property
    def on_cells(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.fields.items() if not is_at_vertices(name)}

    def on_grid(self, name: str, shape: Sequence[int]) -> np.ndarray:
        """A field as `Solution.on_grid` samples it, with NaN outside the mesh."""
        values = self.fields[name]
        if is_at_vertices(name):
            return Solution(self.points, self.cells, values).on_grid(shape)
        mesh = Solution(self.points, self.cells, np.zeros(len(self.points)))
        with_outside = np.append(values, np.nan)  # a point outside is in the cell -1
        return sample_on_grid(mesh, shape, lambda points: with_outside[cells_at(mesh, points)])


def is_at_vertices(name: str) -> bool:
    return name in VERTEX_FIELDS or name == "deviation"


def frame_at(stored: Stored, t: float | None) -> Frame:
    """The frame nearest to a time between the first and the last. None stands for the last."""
    if t is None:
        return stored.frames[-1]
    times = np.array([frame.t for frame in stored.frames])
    if not times[0] * (1 - SAME_TIME) <= t <= times[-1] * (1 + SAME_TIME):
        span = f"from t = {times[0]:g} to" if len(times) > 1 else "only at t ="
        raise InputError(
            f"'{stored.folder}' has frames {span} {times[-1]:g}, and none near {t:g}. "
            "Choose such a time, or solve with that one among -stvf_times"
        )
    return stored.frames[np.abs(times - t).argmin()]


def take_snapshot(frame: Frame, names: Sequence[str] | None, *, must_have: bool = True) -> Snapshot:
    """The fields with these names, or all for None. Without `must_have`, some may be absent."""
    fields = read_arrays(frame.path)  # not kept in the frame, as a series need not fit into memory
    points = fields.pop("points")
    cells = fields.pop("cells")
    if "variance" in fields:
        fields["deviation"] = np.sqrt(fields["variance"].clip(min=0))
    for name in names or ():
        if must_have and name not in fields:
            guess = closest(name.lower(), fields) or closest(name.upper(), fields)
            hint = f"Did you mean {guess}?" if guess else "Name one of those"
            raise InputError(
                f"the frame at t = {frame.t:g} has no field {name!r}, but {', '.join(fields)}. "
                f"{hint}"
            )
    chosen = {name: fields[name] for name in names or fields if name in fields}
    return Snapshot(t=frame.t, points=points, cells=cells, fields=chosen)
