"""The paper's eight figures, each with its data as a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...fem.solution import Solution
from ...io.drawing.axes import Axes, Figure, add_colour_bar, new_figure, plain_ticks
from .runs import Experiments, SolutionPath, TimeLevel

_Rows = list[dict[str, Any]]

# A curve is a column of the history, or with this prefix the time average of one.
_AVERAGE_PREFIX = "mean_"
_CURVE_TITLES = {
    "mean_eta_h": "time average of η_h",
    "mean_eta_time_2": "time average of η_time,2",
    "mean_eta_lin": "time average of η_lin",
    "vertices": "nodes",
    "dt": "time step",
}
_CORNER_COLUMNS = ("x1", "y1", "x2", "y2", "x3", "y3")


@dataclass(frozen=True)
class PaperFigure:
    """A figure, the rows of its table, and the name that their two files share."""

    name: str
    drawing: Figure
    rows: _Rows


def all_figures(experiments: Experiments) -> Iterator[PaperFigure]:
    """Draw the figures one at a time, in the paper's order."""
    at_tol_0 = experiments.by_tolerance[0].time_levels
    at_tol_1 = experiments.by_tolerance[1].time_levels
    yield _datum("figure1-data", at_tol_0[0])
    yield _solutions("figure2-solutions-tol0", at_tol_0, title="One path, TOL_0")
    yield _meshes("figure3-meshes-tol0", at_tol_0, title="Its meshes, TOL_0")
    yield _solutions("figure4-solutions-tol1", at_tol_1, title="One path, TOL_1")
    yield _meshes("figure5-meshes-tol1", at_tol_1, title="Its meshes, TOL_1")

    by_tolerance = {f"TOL_{k}": path for k, path in enumerate(experiments.by_tolerance)}
    yield _curves("figure6-space", by_tolerance, title="Space", curves=["mean_eta_h", "vertices"])
    yield _curves("figure7-time", by_tolerance, title="Time", curves=["mean_eta_time_2", "dt"])

    by_scheme = {scheme.upper(): path for scheme, path in experiments.by_scheme.items()}
    yield _curves(
        "figure8-linearisation",
        by_scheme,
        title="Linearisation, TOL_0",
        curves=["mean_eta_lin", "mean_eta_time_2", "dt", "mean_eta_h"],
    )


def _datum(name: str, initial: TimeLevel) -> PaperFigure:
    """The datum without its noise, the noise, and their sum."""
    drawing, (panels,) = new_figure(rows=1, columns=3, title="The datum on the macro mesh")
    points = initial.solution.points
    cells = initial.solution.cells
    without_noise = initial.g - initial.xi
    _show_function(panels[0], Solution(points, cells, without_noise), "g_h")
    _show_function(panels[1], Solution(points, cells, initial.xi), "ξ_h")
    _show_function(panels[2], Solution(points, cells, initial.g), "g_h + ξ_h")
    x, y = points.T
    columns = {"x": x, "y": y, "g": without_noise, "xi": initial.xi, "g_plus_xi": initial.g}
    return PaperFigure(name, drawing, _as_rows(columns))


def _solutions(name: str, time_levels: Sequence[TimeLevel], *, title: str) -> PaperFigure:
    """X at each time. The table has a row for each node."""
    drawing, (panels,) = new_figure(rows=1, columns=len(time_levels), title=title)
    rows = []
    for axes, time_level in zip(panels, time_levels, strict=True):
        solution = time_level.solution
        _show_function(axes, solution, f"t = {time_level.t:g}", vmin=0, vmax=1)
        x, y = solution.points.T
        rows += _as_rows({"x": x, "y": y, "X": solution.values}, t=time_level.t)
    return PaperFigure(name, drawing, rows)


def _meshes(name: str, time_levels: Sequence[TimeLevel], *, title: str) -> PaperFigure:
    """The mesh at each time. The table has a row for each triangle."""
    drawing, (panels,) = new_figure(rows=1, columns=len(time_levels), title=title)
    rows = []
    for axes, time_level in zip(panels, time_levels, strict=True):
        points = time_level.solution.points
        cells = time_level.solution.cells
        x, y = points.T
        axes.triplot(x, y, cells, color="black", linewidth=0.25)
        _fit_to_domain(axes, f"t = {time_level.t:g}, {len(points)} nodes")
        corners = points[cells].reshape(len(cells), len(_CORNER_COLUMNS))
        columns = dict(zip(_CORNER_COLUMNS, corners.T, strict=True))
        rows += _as_rows(columns, t=time_level.t)
    return PaperFigure(name, drawing, rows)


def _curves(
    name: str, paths: Mapping[str, SolutionPath], *, title: str, curves: list[str]
) -> PaperFigure:
    """A panel for each of the `curves`, two to a row, with a line for each of the `paths`."""
    drawing, panels = new_figure(rows=len(curves) // 2, columns=2, title=title, panel_inches=4.5)
    rows = []
    for label, path in paths.items():
        t = path.history["t"]
        columns = {curve: _curve_values(path, curve) for curve in curves}
        rows += _as_rows({"t": t} | columns, run=label)
        for axes, curve in zip(panels.flat, curves, strict=True):
            axes.semilogy(t, columns[curve], label=label)
    for axes, curve in zip(panels.flat, curves, strict=True):
        axes.set(title=_CURVE_TITLES[curve], xlabel="t")
        axes.legend()
        plain_ticks(axes.yaxis)
    return PaperFigure(name, drawing, rows)


def _curve_values(path: SolutionPath, curve: str) -> np.ndarray:
    if curve.startswith(_AVERAGE_PREFIX):
        return path.time_average(curve.removeprefix(_AVERAGE_PREFIX))
    return path.history[curve]


def _show_function(
    axes: Axes,
    function: Solution,
    title: str,
    *,
    vmin: float | None = None,
    vmax: float | None = None,
) -> None:
    x, y = function.points.T
    coloured = axes.tripcolor(
        x, y, function.cells, function.values, shading="gouraud", vmin=vmin, vmax=vmax
    )
    add_colour_bar(axes, coloured)
    _fit_to_domain(axes, title)


def _fit_to_domain(axes: Axes, title: str) -> None:
    axes.set(title=title, aspect="equal", xmargin=0, ymargin=0)


def _as_rows(columns: Mapping[str, np.ndarray], **constants: Any) -> _Rows:
    """The rows of a table with these columns. Each row starts with the `constants`."""
    lists = [column.tolist() for column in columns.values()]
    rows = []
    for values in zip(*lists, strict=True):
        rows.append(constants | dict(zip(columns, values, strict=True)))
    return rows
