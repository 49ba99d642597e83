"""The picture of a multilevel job: Giles's four charts, the mean and the deviation."""

from typing import Any

import numpy as np

from ...core.tables import as_columns
from ...fem.solution import Solution
from .picture import Chart, Curve, Picture, chart_around, marked_line
from .statistics import MeanAndDeviation


def levels_picture(summary: dict[str, Any], *, mean: Solution, variance: Solution) -> Picture:
    levels = as_columns(summary["levels"])
    number = levels["level"]
    rates = summary["rates"]

    def chart(title: str, rate: str | None, **curves: np.ndarray) -> Chart:
        marks: list[Curve] = []
        for colour, (label, values) in enumerate(curves.items()):
            label = label if len(curves) > 1 else ""
            marks += marked_line(number, values, colour=colour, label=label)
        if rate is not None and rates[rate] is not None:
            title += f": {rate} = {rates[rate]:.2f}"
        return chart_around(title, curves=marks, x_label="level", log=True, counts_on_x=True)

    def from_level_1(values: np.ndarray) -> np.ndarray:
        return np.where(number > 0, values, np.nan)

    means = chart(
        "size of the mean",
        "alpha",
        quantity=abs(levels["plain_mean"]),
        correction=from_level_1(abs(levels["mean"])),
    )
    variances = chart(
        "variance",
        "beta",
        quantity=levels["plain_variance"],
        correction=from_level_1(levels["variance"]),
    )
    work = chart("cell-steps of a sample", "gamma", work=levels["work"])
    samples = chart("samples", None, samples=levels["samples"])
    fields = MeanAndDeviation.of(mean, variance).panels(f" at t = {summary['problem']['t_end']:g}")
    title = (
        f"Multilevel Monte Carlo for {summary['settings']['quantity']}: sampling error "
        f"{summary['standard_error']:.2g}, estimated bias {summary['bias']:.2g}"
    )
    return Picture(title=title, rows=[[means, variances, fields[0]], [work, samples, fields[1]]])
