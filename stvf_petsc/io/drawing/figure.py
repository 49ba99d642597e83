"""A picture as a Matplotlib figure."""

import numpy as np

from .axes import Axes, Figure, add_colour_bar, new_figure, pin_title, plain_ticks
from .layout import WIDEST_MAP, legend_columns
from .picture import Chart, ColourMap, Picture, Wireframe

# Many edges in one line are quicker to draw, but Matplotlib refuses a line that is too long.
_MOST_EDGES_IN_A_LINE = 20_000


def as_figure(picture: Picture) -> Figure:
    rows = picture.rows
    figure, grid = new_figure(rows=len(rows), columns=len(rows[0]), title=picture.title)
    for panels, row_of_axes in zip(rows, grid, strict=True):
        for panel, axes in zip(panels, row_of_axes, strict=True):
            if isinstance(panel, Chart):
                _show_chart(axes, panel)
            elif isinstance(panel, ColourMap):
                _show_colour_map(axes, panel)
            else:
                _show_wireframe(axes, panel)
    return figure


def _show_chart(axes: Axes, chart: Chart) -> None:
    _show_marks(axes, chart)
    axes.set(xlabel=chart.x_label, xlim=(chart.x_scale.low, chart.x_scale.high))
    if chart.x_scale.log:
        axes.set_xscale("log")
        places = chart.curves[0].x
        axes.set_xticks(places, [f"{place:.2g}" for place in places])
        axes.set_xticks([], minor=True)
    if chart.x_scale.counts:
        axes.locator_params("x", integer=True)
    if chart.labelled:
        axes.legend(fontsize="small", ncol=legend_columns(len(chart.labelled)), loc="best")
    if chart.right is None:
        axes.set_title(chart.title)
        return
    right = axes.twinx()
    pin_title(right)
    _show_marks(right, chart.right)
    axes.set_title(chart.title, loc="left", color=f"C{chart.curves[0].colour}")
    right.set_title(chart.right.title, loc="right", color=f"C{chart.right.curves[0].colour}")


def _show_marks(axes: Axes, chart: Chart) -> None:
    """Draw the bands and the curves, and set the vertical axis."""
    for band in chart.bands:
        axes.fill_between(
            band.x,
            band.low,
            band.high,
            color=f"C{band.colour}",
            alpha=band.opacity,
            linewidth=0,
            label=band.label,
        )
    for curve in chart.curves:
        axes.plot(
            curve.x,
            curve.y,
            "o" if curve.as_dots else "-",
            color=f"C{curve.colour}",
            linewidth=curve.width,
            markersize=2 * curve.width,
            markeredgewidth=0,
            label=curve.label,
        )
    scale = chart.y_scale
    axes.set_ylim(scale.low, scale.high)
    if scale.log:
        axes.set_yscale("log")
    plain_ticks(axes.yaxis)


def _narrow(axes: Axes) -> None:
    axes.set_position(axes.get_position().expanded(WIDEST_MAP, 1))


def _show_colour_map(axes: Axes, panel: ColourMap) -> None:
    _narrow(axes)
    extent = (panel.x_scale.low, panel.x_scale.high, panel.y_scale.low, panel.y_scale.high)
    coloured = axes.imshow(
        panel.image,
        origin="lower",
        extent=extent,
        norm="log" if panel.scale.log else None,
        cmap=panel.colours,
        vmin=panel.scale.low,
        vmax=panel.scale.high,
    )
    if panel.darkened is not None:
        black_rgba = np.zeros((*panel.image.shape, 4))
        black_rgba[..., 3] = panel.darkened / 2
        axes.imshow(black_rgba, origin="lower", extent=extent)
    add_colour_bar(axes, coloured)
    axes.set_title(panel.title)


def _show_wireframe(axes: Axes, panel: Wireframe) -> None:
    _narrow(axes)
    edges = panel.edges
    # A point of NaN after each edge lifts the pen, so that one line can hold many edges.
    pen_up = np.full((len(edges), 1, 2), np.nan)
    strokes = np.concatenate([edges, pen_up], axis=1)
    lines = len(edges) // _MOST_EDGES_IN_A_LINE + 1
    for line in np.array_split(strokes, lines):
        x, y = line.reshape(-1, 2).T
        axes.plot(x, y, color="black", linewidth=panel.width)
    axes.set(
        xlim=(panel.x_scale.low, panel.x_scale.high),
        ylim=(panel.y_scale.low, panel.y_scale.high),
        aspect="equal",
    )
    axes.set_title(panel.title)
