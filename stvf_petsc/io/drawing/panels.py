"""A figure as a grid of panels, and the panel that shows a field."""

from typing import Any

import numpy as np

from .raster import Raster

# Matplotlib's classes. It is slow to load, so it is imported only when something is drawn.
Figure = Any
Axes = Any

# The layout is fixed, because an automatic one takes longer than a small run. These are inches.
_COLOUR_BAR_ROOM = 1.1  # beside each panel
_EXTRA_WIDTH = 0.5
_EXTRA_HEIGHT = 0.6
_LEFT_MARGIN = 0.7
_RIGHT_MARGIN = 0.8
_BOTTOM_MARGIN = 0.5
_TOP_MARGIN = 0.7
_ABOVE_TITLE = 0.1
# And these are shares of a panel's size.
_COLUMN_GAP = 0.3
_ROW_GAP = 0.22
_COLOUR_BAR_BOX = (1.03, 0, 0.04, 1)  # left, bottom, width and height

_MOST_X_INTERVALS = 5  # with more ticks, long numbers would run into each other
# A logarithmic scale ends at this share of the largest value. A wider range shows smaller values,
# and leaves fewer colours for the large ones.
_LOG_FLOOR = 1e-6
_WIDE_RANGE = 100  # of a logarithmic axis that needs no minor ticks


def new_figure(
    *, rows: int, columns: int, title: str, panel_inches: float = 4.0
) -> tuple[Figure, np.ndarray]:
    """A figure that needs no display, and its axes as an array of shape (rows, columns)."""
    from .figure import ShownFigure

    width = (panel_inches + _COLOUR_BAR_ROOM) * columns + _EXTRA_WIDTH
    height = panel_inches * rows + _EXTRA_HEIGHT
    figure = ShownFigure(figsize=(width, height), dpi=100)
    figure.suptitle(title, y=1 - _ABOVE_TITLE / height, parse_math=False)
    layout = {
        "left": _LEFT_MARGIN / width,
        "right": 1 - _RIGHT_MARGIN / width,
        "bottom": _BOTTOM_MARGIN / height,
        "top": 1 - _TOP_MARGIN / height,
        "wspace": _COLUMN_GAP,
        "hspace": _ROW_GAP,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout)
    for panel in axes.flat:
        panel.locator_params("x", nbins=_MOST_X_INTERVALS)
        pin_title(panel)
    return figure, axes


def pin_title(axes: Axes) -> None:
    """Keep Matplotlib from measuring every tick in order to place the title."""
    axes.set_title("", y=1)


def plain_ticks(axis: Any) -> None:
    """If the axis is logarithmic, label it without typesetting, which is slow to load."""
    from matplotlib.ticker import LogFormatter, NullLocator

    if axis.get_scale() == "log":
        axis.set_major_formatter("{x:.0e}")
        axis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
        low, high = sorted(axis.get_view_interval())
        if high > _WIDE_RANGE * low:  # there would be dozens, and each takes time
            axis.set_minor_locator(NullLocator())


def add_colour_bar(axes: Axes, coloured: Any) -> None:
    """Put the scale of what is `coloured` on the right of the panel."""
    bar = axes.figure.colorbar(coloured, cax=axes.inset_axes(_COLOUR_BAR_BOX))
    pin_title(bar.ax)
    plain_ticks(bar.ax.yaxis)


def show_field(
    axes: Axes,
    raster: Raster,
    image: np.ndarray,
    *,
    title: str,
    log: bool = False,
    cmap: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> None:
    """Show an image of the raster: as a curve in 1D, and in colours otherwise.

    With `log`, the scale is logarithmic if any value is positive. `cmap`, `vmin` and `vmax` are
    Matplotlib's, and apply to colours alone.
    """
    if raster.z is not None:
        title += f" at z = {raster.z:.3g}"
    axes.set_title(title)

    largest = np.nanmax(image, initial=0)
    logarithmic = log and largest > 0
    if logarithmic:
        image = np.maximum(image, _LOG_FLOOR * largest)

    if image.ndim == 1:
        axes.plot(raster.x, image)
        axes.set_yscale("log" if logarithmic else "linear")
        plain_ticks(axes.yaxis)
    else:
        coloured = axes.imshow(
            image,
            origin="lower",
            extent=raster.extent,
            norm="log" if logarithmic else None,
            cmap=cmap,
            vmin=vmin,
            vmax=vmax,
        )
        add_colour_bar(axes, coloured)
