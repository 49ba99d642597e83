"""A Matplotlib figure as a grid of axes. Importing this loads Matplotlib, which is slow."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure as MatplotlibFigure
from matplotlib.ticker import LogFormatter, NullLocator

from .layout import (
    ABOVE_TITLE,
    COLOUR_BAR_GAP,
    COLOUR_BAR_WIDTH,
    MOST_X_INTERVALS,
    PIXELS_PER_INCH,
    Layout,
)

Axes = Any

_WIDE_RANGE = 100  # of a logarithmic axis that needs no minor ticks


class Figure(MatplotlibFigure):
    """A figure that a notebook shows even if pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def new_figure(
    *, rows: int, columns: int, title: str, panel_inches: float = Layout.panel_inches
) -> tuple[Figure, np.ndarray]:
    """A figure that needs no display, and its axes as an array of shape (rows, columns)."""
    layout = Layout(rows=rows, columns=columns, panel_inches=panel_inches)
    figure = Figure(figsize=(layout.width, layout.height), dpi=PIXELS_PER_INCH)
    figure.suptitle(title, y=1 - ABOVE_TITLE / layout.height, parse_math=False)
    first = layout.box(0, 0)
    diagonal_neighbour = layout.box(1, 1)
    last = layout.box(rows - 1, columns - 1)
    grid = {
        "left": first.left / layout.width,
        "right": (last.left + last.width) / layout.width,
        "bottom": 1 - (last.top + last.height) / layout.height,
        "top": 1 - first.top / layout.height,
        "wspace": (diagonal_neighbour.left - first.left) / first.width - 1,
        "hspace": (diagonal_neighbour.top - first.top) / first.height - 1,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid)
    for panel in axes.flat:
        panel.locator_params("x", nbins=MOST_X_INTERVALS)
        pin_title(panel)
    return figure, axes


def pin_title(axes: Axes) -> None:
    """Keep Matplotlib from measuring every tick in order to place the title."""
    axes.set_title("", y=1)


def plain_ticks(axis: Any) -> None:
    """If the axis is logarithmic, label it without typesetting, which is slow to load."""
    if axis.get_scale() == "log":
        axis.set_major_formatter("{x:.0e}")
        axis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
        low, high = sorted(axis.get_view_interval())
        if high > _WIDE_RANGE * low:  # there would be dozens, and each takes time
            axis.set_minor_locator(NullLocator())


def add_colour_bar(axes: Axes, coloured: Any) -> None:
    """Put the scale of what is `coloured` on the right of the panel."""
    box = (1 + COLOUR_BAR_GAP, 0, COLOUR_BAR_WIDTH, 1)  # left, bottom, width and height
    bar = axes.figure.colorbar(coloured, cax=axes.inset_axes(box))
    pin_title(bar.ax)
    plain_ticks(bar.ax.yaxis)
