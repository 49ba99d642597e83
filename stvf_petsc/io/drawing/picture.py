"""What a picture shows, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

_MARGIN = 0.05  # the room at each end of a chart's axis, as a share of the data's range
# A range below this share of the values is taken for rounding, and the data for a constant.
_NARROWEST_RANGE = 1e-12
_ROOM_AROUND_A_CONSTANT = 0.1  # as a share of it
_DOT_WIDTH = 3


@dataclass(frozen=True, kw_only=True)
class Scale:
    """The range of an axis or of a colour bar."""

    low: float
    high: float
    log: bool = False
    counts: bool = False  # whether its ticks are whole numbers

    @classmethod
    def around(
        cls, arrays: Sequence[np.ndarray], *, log: bool = False, margin: float = _MARGIN
    ) -> "Scale":
        """The scale that holds all values that it can show. It is linear if none is positive."""
        lows = []
        highs = []
        for array in arrays:
            shown = np.isfinite(array) & (array > 0) if log else np.isfinite(array)
            if shown.any():
                lows.append(float(array[shown].min()))
                highs.append(float(array[shown].max()))
        if not lows:
            return cls.around([np.zeros(1)], margin=margin)
        low = min(lows)
        high = max(highs)
        if high - low <= _NARROWEST_RANGE * abs(high):
            room = _ROOM_AROUND_A_CONSTANT * (abs(high) or 1)
            return cls(low=low - room, high=high + room, log=log)
        if log:
            factor = high**margin / low**margin
            return cls(low=low / factor, high=high * factor, log=True)
        room = margin * (high - low)
        return cls(low=low - room, high=high + room)

    def share(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie, from 0 at `low` to 1 at `high`."""
        if not self.log:
            return (values - self.low) / (self.high - self.low)
        logarithms = np.log(np.maximum(values, np.finfo(float).tiny))
        return (logarithms - np.log(self.low)) / (np.log(self.high) - np.log(self.low))


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A line through points, with a gap at each NaN."""

    x: np.ndarray
    y: np.ndarray
    colour: int = 0  # its place in the cycle of colours
    label: str = ""
    width: float = 1.5  # in points
    as_dots: bool = False  # twice as wide, and not joined


@dataclass(frozen=True, kw_only=True)
class Band:
    """The area between two curves."""

    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: int = 0
    label: str = ""
    opacity: float = 1


@dataclass(frozen=True, kw_only=True)
class Chart:
    """A panel of curves over bands. Those with a label are in its legend."""

    title: str
    x_scale: Scale
    y_scale: Scale
    x_label: str = ""
    curves: Sequence[Curve] = ()
    bands: Sequence[Band] = ()
    # A second chart over the same x, with its axis on the right. Each title is then above its axis,
    # in the colour of its first curve.
    right: "Chart | None" = None

    @property
    def labelled(self) -> list[Curve | Band]:
        marks: list[Curve | Band] = [*self.curves, *self.bands]
        return [mark for mark in marks if mark.label]


@dataclass(frozen=True, kw_only=True)
class ColourMap:
    """A panel that shows a field over a rectangle in colours, with a colour bar."""

    title: str
    x_scale: Scale
    y_scale: Scale
    image: np.ndarray  # with the axes (y, x), from the bottom left, and NaN off the mesh
    scale: Scale
    colours: str  # Matplotlib's name for them
    darkened: np.ndarray | None = None  # a mask of the pixels that are half as bright


@dataclass(frozen=True, kw_only=True)
class Wireframe:
    """A panel that shows the edges of a mesh."""

    title: str
    x_scale: Scale
    y_scale: Scale
    edges: np.ndarray  # the coordinates of their ends, with the shape (edges, 2, 2)
    width: float  # of the lines, in points


Panel = Chart | ColourMap | Wireframe


@dataclass(frozen=True, kw_only=True)
class Picture:
    """A grid of panels under a title."""

    title: str
    rows: Sequence[Sequence[Panel]]


def marked_line(x: np.ndarray, y: np.ndarray, *, colour: int, label: str) -> list[Curve]:
    """A line with a dot at each positive value, for a logarithmic axis."""
    shown = np.where(y > 0, y, np.nan)
    return [
        Curve(x=x, y=shown, colour=colour, label=label),
        Curve(x=x, y=shown, colour=colour, width=_DOT_WIDTH, as_dots=True),
    ]


def chart_around(
    title: str,
    *,
    curves: Sequence[Curve] = (),
    bands: Sequence[Band] = (),
    x_label: str = "",
    log: bool = False,
    log_x: bool = False,
    counts_on_x: bool = False,
) -> Chart:
    """A chart whose axes hold all its curves and bands. With `log`, that of y is logarithmic."""
    x = [curve.x for curve in curves] + [band.x for band in bands]
    y = [curve.y for curve in curves]
    for band in bands:
        y += [band.low, band.high]
    return Chart(
        title=title,
        x_scale=replace(Scale.around(x, log=log_x), counts=counts_on_x),
        y_scale=Scale.around(y, log=log),
        x_label=x_label,
        curves=curves,
        bands=bands,
    )
