"""overview.png: the data, solution, mesh and indicators of one path."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...fem.solution import Solution
from .fields import field_panel, mesh_panel
from .picture import Band, Chart, Curve, Panel, Picture, Scale, chart_around
from .raster import Raster

_History = dict[str, np.ndarray]

_INDICATORS = ("eta_time_2", "eta_space_1", "eta_space_2", "eta_lin", "eta_noise_2", "eta_coarsen")
_BOUND_SHARE_PREFIX = "bound_"  # of the history's columns that add up to the error bound

# The indicators' axis goes on below the curves by this factor, to make room for the legend.
_LEGEND_ROOM = 100
# It ends at this share of its top at the lowest. A wider range would flatten the large indicators.
_LOWEST_SHARE = 1e-12


class Scene(NamedTuple):
    """A path at one time. With a communicator in `x`, the arrays are this rank's part."""

    x: Solution
    cell_values: Mapping[str, np.ndarray]  # the cells' shares of the indicators
    vertices: int  # on all ranks
    t: float
    step: int


def overview(
    *, eps: float, lam: float | str, datum: Solution, final: Scene, history: _History
) -> Picture:
    """The picture, which is whole on rank 0 alone. Collective.

    `datum` is g, or the initial value if λ = 0. A field λ is given by its description.
    """
    x = final.x
    raster = Raster(x.points, x.cells, x.comm)
    is_on_the_same_mesh = datum.cells is x.cells
    datum_raster = raster if is_on_the_same_mesh else Raster(datum.points, datum.cells, datum.comm)

    def cell_panel(values: np.ndarray, title: str) -> Panel:
        return field_panel(raster, raster.of_cells(values), title=title, log=True, colours="magma")

    pull = "λ varies" if isinstance(lam, str) else f"λ = {lam:g}"
    title = f"ε = {eps:.3g}, {pull}, t = {final.t:g}, {final.step} steps"
    datum_title = "datum g" if lam != 0 else "initial value"
    eta_cells = final.cell_values["eta_space_1"] + 2 * final.cell_values["eta_space_2"]
    top = [
        field_panel(datum_raster, datum_raster.of_vertices(datum.values), title=datum_title),
        field_panel(raster, raster.of_vertices(x.values), title="solution X"),
        mesh_panel(raster, vertices=final.vertices),
    ]
    bottom = [
        cell_panel(eta_cells, "cell indicator η_T"),
        indicators_chart(history),
        vertices_and_steps_chart(history),
    ]
    if "error_bound" in history:
        title += f", L² error at most {history['error_bound'][-1]:.3g}"
        top.append(cell_panel(final.cell_values["gap"], "cells' parts of the bound"))
        bottom.append(_bound_chart(history))
    return Picture(title=title, rows=[top, bottom])


def indicators_chart(history: _History) -> Chart:
    """The indicators over time, on a logarithmic scale."""
    curves: list[Curve] = []
    for name in _INDICATORS:
        positive = history[name] > 0
        if positive.any():
            curve = Curve(
                x=history["t"][positive],
                y=history[name][positive],
                colour=len(curves),
                label=name,
                # Only some steps coarsen the mesh, and a line through one point would be invisible.
                as_dots=name == "eta_coarsen" or positive.sum() == 1,
            )
            curves.append(curve)
    chart = chart_around("indicators", curves=curves, x_label="t", log=True)
    if not curves:
        return chart
    scale = chart.y_scale
    low = max(scale.low / _LEGEND_ROOM, _LOWEST_SHARE * scale.high)
    return replace(chart, y_scale=replace(scale, low=low))


def vertices_and_steps_chart(history: _History) -> Chart:
    """The number of vertices against the left axis, and the time step against the right."""
    t = history["t"]
    vertices = history["vertices"]
    dt = history["dt"]
    x_scale = Scale.around([t])
    steps = Chart(
        title="dt",
        x_scale=x_scale,
        y_scale=Scale(low=dt.min() / 2, high=2 * dt.max(), log=True),
        curves=[Curve(x=t, y=dt, colour=1, width=1)],
    )
    return Chart(
        title="vertices",
        x_scale=x_scale,
        y_scale=Scale(low=0, high=1.1 * vertices.max()),
        x_label="t",
        curves=[Curve(x=t, y=vertices)],
        right=steps,
    )


def _bound_chart(history: _History) -> Chart:
    """The error bound over time, as a stack of its shares."""
    bands: list[Band] = []
    below = np.zeros(len(history["t"]))
    for name, share in history.items():
        if name.startswith(_BOUND_SHARE_PREFIX):
            label = name.removeprefix(_BOUND_SHARE_PREFIX)
            band = Band(
                x=history["t"], low=below, high=below + share, colour=len(bands), label=label
            )
            bands.append(band)
            below = band.high
    chart = chart_around("error bound", bands=bands, x_label="t")
    return replace(chart, y_scale=replace(chart.y_scale, low=0))
