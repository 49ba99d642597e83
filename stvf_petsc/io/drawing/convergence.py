"""The picture of a convergence study: a column for each study, with strong and weak errors."""

from typing import Any

import numpy as np

from ...core.tables import as_columns
from .picture import Band, Chart, Picture, chart_around, marked_line

_AXES = {"space": ("h", "h"), "time": ("dt", "dt"), "both": ("h", "h, with dt in proportion")}
_CONFIDENCE_OPACITY = 0.25
_LOWEST_BAND = 0.1  # of the error: an interval that holds zero has no end on a logarithmic axis


def convergence_picture(summary: dict[str, Any]) -> Picture:
    rows = [
        [_chart(summary, vary, kind) for vary in summary["rates"]] for kind in ("strong", "weak")
    ]
    return Picture(title=f"Errors with 95% confidence. Paths: {summary['samples']}", rows=rows)


def _chart(summary: dict[str, Any], vary: str, kind: str) -> Chart:
    table = as_columns([row for row in summary["errors"] if row["vary"] == vary])
    column, x_label = _AXES[vary]
    x = table[column]
    errors = table[f"{kind}_error"]
    changes = table[f"{kind}_change"]
    margins = table[f"{kind}_margin"]

    is_exact = np.array_equal(errors, changes)
    label = "against the exact solution" if is_exact else "against the finest run"
    curves = marked_line(x, errors, colour=0, label=label)
    if not is_exact:
        curves += marked_line(x, changes, colour=1, label="against the next level")
    band = Band(
        x=x,
        low=np.where(errors > 0, np.maximum(errors - margins, _LOWEST_BAND * errors), np.nan),
        high=errors + margins,
        opacity=_CONFIDENCE_OPACITY,
    )
    rate = summary["rates"][vary][kind]
    title = (
        "strong error" if kind == "strong" else f"weak error of {summary['settings']['quantity']}"
    )
    if rate is not None:
        title += f": rate {rate['value']:.2f} ± {rate['high'] - rate['value']:.2f}"
    return chart_around(title, curves=curves, bands=[band], x_label=x_label, log=True, log_x=True)
