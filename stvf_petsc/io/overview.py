"""overview.png: data, solution, mesh and indicators of one path."""

from typing import Any

import numpy as np

from ..driver.state import State
from ..problem import Problem
from .panels import MeshView, new_figure, plain_ticks, show_field
from .raster import Raster

_CURVES = ("eta_time_2", "eta_space_1", "eta_space_2", "eta_lin", "eta_noise_2", "eta_coarsen")


def draw_overview(
    problem: Problem, initial: State, final: State, history: dict[str, np.ndarray]
) -> Any:
    """The figure on rank 0, and None on the others. Collective."""
    leaves = final.carried.leaves
    raster = Raster(leaves)
    if problem.lam > 0:
        datum, name = raster.of_vertices(final.g), "datum g"
    else:
        datum, name = Raster(initial.carried.leaves).of_vertices(initial.values), "initial value"
    solution, mesh = raster.of_vertices(final.values), MeshView.of(leaves, raster)
    indicator = raster.of_cells(
        final.cell_values["eta_space_1"] + 2 * final.cell_values["eta_space_2"]
    )
    if final.comm.rank > 0:
        return None

    title = f"ε = {problem.eps:g}, λ = {problem.lam:g}, t = {final.t:g}, {final.step} steps"
    figure, (top, bottom) = new_figure(2, 3, title)
    show_field(top[0], raster, datum, name)
    show_field(top[1], raster, solution, "solution X")
    mesh.show(top[2], raster)
    show_field(bottom[0], raster, indicator, "cell indicator η_T", norm="log", cmap="magma")
    _show_indicators(bottom[1], history)
    _show_sizes(bottom[2], history)
    return figure


def _show_indicators(axes: Any, history: dict[str, np.ndarray]) -> None:
    for name in _CURVES:
        if (shown := history[name] > 0).any():
            style = "." if name == "eta_coarsen" or shown.sum() == 1 else "-"
            axes.semilogy(history["t"][shown], history[name][shown], style, ms=2, label=name)
    axes.set(title="indicators", xlabel="t")
    plain_ticks(axes.yaxis)
    if axes.lines:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low / 100, 1e-12 * high), high)
        axes.legend(fontsize="small", ncol=2, loc="lower right")


def _show_sizes(axes: Any, history: dict[str, np.ndarray]) -> None:
    axes.plot(history["t"], history["vertices"], color="C0")
    axes.set(xlabel="t", ylim=(0, 1.1 * history["vertices"].max()))
    axes.set_title("vertices", loc="left", color="C0")
    steps = axes.twinx()
    steps.semilogy(history["t"], history["dt"], color="C1", linewidth=1)
    steps.set_ylim(history["dt"].min() / 2, 2 * history["dt"].max())
    steps.set_title("dt", loc="right", color="C1")
    plain_ticks(steps.yaxis)
