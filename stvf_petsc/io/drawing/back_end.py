"""The figures that the `plot` methods of solutions and results return."""

from ...core.plotting import draw
from ...driver.result import Result
from ...fem.solution import Solution
from ...sampling.convergence.result import Convergence
from ...sampling.multilevel.result import MultilevelResult
from ...sampling.result import EnsembleResult
from .axes import Figure
from .convergence import convergence_picture
from .fields import function_panels
from .figure import as_figure
from .levels import levels_picture
from .overview import indicators_chart, vertices_and_steps_chart
from .picture import Panel, Picture
from .statistics import statistics_picture


def _draw_solution(solution: Solution, title: str) -> Figure:
    return as_figure(Picture(title=title, rows=[function_panels(solution)]))


def _draw_result(result: Result) -> Figure:
    history = result.history
    charts: list[Panel] = [indicators_chart(history), vertices_and_steps_chart(history)]
    rows = [function_panels(result.solution), charts]
    return as_figure(Picture(title=f"X at t = {history['t'][-1]:g}", rows=rows))


def _draw_ensemble(result: EnsembleResult) -> Figure:
    return as_figure(statistics_picture(result))


def _draw_levels(result: MultilevelResult) -> Figure:
    return as_figure(levels_picture(result.summary, mean=result.mean, variance=result.variance))


def _draw_convergence(result: Convergence) -> Figure:
    return as_figure(convergence_picture(result.summary))


draw.register(Solution, _draw_solution)
draw.register(Result, _draw_result)
draw.register(EnsembleResult, _draw_ensemble)
draw.register(MultilevelResult, _draw_levels)
draw.register(Convergence, _draw_convergence)
