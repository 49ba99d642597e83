"""overview.png: the data, solution, mesh and indicators of one path."""

from typing import NamedTuple

import numpy as np

from ...mesh.local import LocalMesh
from .mesh_view import MeshView
from .panels import Axes, Figure, new_figure, pin_title, plain_ticks, show_field
from .raster import Raster

_History = dict[str, np.ndarray]

_INDICATORS = ("eta_time_2", "eta_space_1", "eta_space_2", "eta_lin", "eta_noise_2", "eta_coarsen")
_BOUND_SHARE_PREFIX = "bound_"  # of the history's columns that add up to the error bound

# The indicators' axis goes on below the curves by this factor, to make room for the legend.
_LEGEND_ROOM = 100
# It ends at this share of its top at the lowest. A wider range would flatten the large indicators.
_LOWEST_SHARE = 1e-12


class Scene(NamedTuple):
    """A path at one time, on this rank's part of the mesh."""

    mesh: LocalMesh
    x: np.ndarray  # X at the vertices
    cell_values: dict[str, np.ndarray]  # the cells' shares of the indicators
    t: float
    step: int


def draw_overview(
    *,
    eps: float,
    lam: float,
    datum_mesh: LocalMesh,
    datum: np.ndarray,
    final: Scene,
    history: _History,
) -> Figure | None:
    """The figure on rank 0, and None on the others. Collective.

    `datum` holds g at the vertices of `datum_mesh`, or the initial value if λ = 0.
    """
    mesh = final.mesh
    has_bound = "error_bound" in history
    eta_cells = final.cell_values["eta_space_1"] + 2 * final.cell_values["eta_space_2"]

    # All ranks help to make the images, and rank 0 alone draws them.
    raster = Raster(mesh)
    datum_raster = raster if datum_mesh is mesh else Raster(datum_mesh)
    datum_image = datum_raster.of_vertices(datum)
    solution_image = raster.of_vertices(final.x)
    mesh_view = MeshView.of(mesh, raster)
    eta_image = raster.of_cells(eta_cells)
    gap_image = raster.of_cells(final.cell_values["gap"]) if has_bound else None
    if mesh.comm.rank > 0:
        return None

    title = f"ε = {eps:.3g}, λ = {lam:g}, t = {final.t:g}, {final.step} steps"
    if has_bound:
        title += f", L² error at most {history['error_bound'][-1]:.3g}"
    figure, (top, bottom) = new_figure(rows=2, columns=4 if has_bound else 3, title=title)
    show_field(top[0], raster, datum_image, title="datum g" if lam > 0 else "initial value")
    show_field(top[1], raster, solution_image, title="solution X")
    mesh_view.show(top[2])
    show_field(bottom[0], raster, eta_image, title="cell indicator η_T", log=True, cmap="magma")
    show_indicators(bottom[1], history)
    show_vertices_and_steps(bottom[2], history)
    if gap_image is not None:
        gap_title = "cells' parts of the bound"
        show_field(top[3], raster, gap_image, title=gap_title, log=True, cmap="magma")
        _show_bound(bottom[3], history)
    return figure


def show_indicators(axes: Axes, history: _History) -> None:
    """Plot the indicators over time, on a logarithmic scale."""
    for name in _INDICATORS:
        positive = history[name] > 0
        if not positive.any():
            continue
        # Only some steps coarsen the mesh, and a line through one point would be invisible.
        as_dots = name == "eta_coarsen" or positive.sum() == 1
        style = "." if as_dots else "-"
        times = history["t"][positive]
        axes.semilogy(times, history[name][positive], style, markersize=2, label=name)
    axes.set(title="indicators", xlabel="t")
    plain_ticks(axes.yaxis)
    if axes.lines:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low / _LEGEND_ROOM, _LOWEST_SHARE * high), high)
        _add_legend(axes)


def show_vertices_and_steps(axes: Axes, history: _History) -> None:
    """Plot the number of vertices against the left axis, and the time step against the right."""
    t = history["t"]
    vertices = history["vertices"]
    axes.plot(t, vertices, color="C0")
    axes.set(xlabel="t", ylim=(0, 1.1 * vertices.max()))
    axes.set_title("vertices", loc="left", color="C0")

    dt = history["dt"]
    right = axes.twinx()
    pin_title(right)
    right.semilogy(t, dt, color="C1", linewidth=1)
    right.set_ylim(dt.min() / 2, 2 * dt.max())
    right.set_title("dt", loc="right", color="C1")
    plain_ticks(right.yaxis)


def _show_bound(axes: Axes, history: _History) -> None:
    """Plot the error bound over time, as a stack of its shares."""
    columns = [name for name in history if name.startswith(_BOUND_SHARE_PREFIX)]
    shares = [history[name] for name in columns]
    labels = [name.removeprefix(_BOUND_SHARE_PREFIX) for name in columns]
    axes.stackplot(history["t"], shares, labels=labels)
    axes.set(title="error bound", xlabel="t")
    _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    axes.legend(fontsize="small", ncol=2, loc="lower right")
