"""Painting curves, bands and their legend."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ..layout import legend_columns
from ..picture import Band, Chart, Curve
from .canvas import PIXELS_PER_POINT, SMALL_SIZE, Area, Canvas, text_width
from .colours import WHITE, cycle_colour

# Pillow's lines are jagged. So a chart is painted this many times as large, and then reduced.
_ENLARGEMENT = 3
# Points far off the panel are drawn this many heights from it, within the range of Pillow's ints.
_FARTHEST = 100

# The legend, in pixels.
_LEGEND_MARGIN = 6
_LEGEND_ROW = 18
_SYMBOL_WIDTH = 23
_SYMBOL_TO_LABEL = 9
_BETWEEN_COLUMNS = 20
_BAND_SYMBOL_HEIGHT = 8
_LEGEND_OPACITY = 0.8
_LEGEND_BORDER = (204, 204, 204)


def paint_chart(canvas: Canvas, area: Area, chart: Chart) -> None:
    large = Image.new("RGB", (_ENLARGEMENT * area.width, _ENLARGEMENT * area.height), WHITE)
    _paint_marks(large, chart)
    if chart.right is not None:
        _paint_marks(large, chart.right)
    canvas.fill(area, large.reduce(_ENLARGEMENT))
    canvas.x_axis(area, chart.x_scale, chart.x_label)
    canvas.y_axis(area, chart.y_scale)
    if chart.labelled:
        _paint_legend(canvas, area, chart.labelled)
    if chart.right is None:
        canvas.title(area, chart.title)
        return
    canvas.y_axis(area, chart.right.y_scale, on_the_right=True)
    for side, titled in ("l", chart), ("r", chart.right):
        canvas.title(area, titled.title, side=side, colour=cycle_colour(titled.curves[0].colour))


def _paint_marks(image: Any, chart: Chart) -> None:
    pen = ImageDraw.Draw(image, "RGBA")

    def pixels(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        down = np.clip(1 - chart.y_scale.share(y), -_FARTHEST, _FARTHEST)
        return np.column_stack([chart.x_scale.share(x), down]) * image.size

    for band in chart.bands:
        colour = (*cycle_colour(band.colour), round(255 * band.opacity))
        lower = pixels(band.x, band.low)
        upper = pixels(band.x, band.high)
        for part in _finite_parts(band.low + band.high):
            outline = np.concatenate([lower[part], upper[part][::-1]])
            pen.polygon(outline.ravel().tolist(), fill=colour)
    for curve in chart.curves:
        points = pixels(curve.x, curve.y)
        width = round(_ENLARGEMENT * PIXELS_PER_POINT * curve.width)
        if curve.as_dots:
            # A chart may have far more dots than places for them.
            places = np.rint(points[np.isfinite(curve.y)] / _ENLARGEMENT)
            for x, y in (_ENLARGEMENT * np.unique(places, axis=0)).tolist():
                pen.ellipse(
                    (x - width, y - width, x + width, y + width), cycle_colour(curve.colour)
                )
        else:
            for part in _finite_parts(curve.y):
                pen.line(points[part].ravel().tolist(), cycle_colour(curve.colour), width)


def _finite_parts(values: np.ndarray) -> Iterator[slice]:
    """The stretches of two or more finite values."""
    is_finite = np.concatenate([[False], np.isfinite(values), [False]])
    changes = np.flatnonzero(is_finite[1:] != is_finite[:-1])
    for start, end in changes.reshape(-1, 2).tolist():
        if end - start > 1:
            yield slice(start, end)


def _paint_legend(canvas: Canvas, area: Area, marks: list[Curve | Band]) -> None:
    columns = legend_columns(len(marks))
    rows = math.ceil(len(marks) / columns)
    label_width = max(text_width(mark.label, SMALL_SIZE) for mark in marks)
    column_width = _SYMBOL_WIDTH + _SYMBOL_TO_LABEL + label_width + _BETWEEN_COLUMNS
    box = _emptiest_corner(
        canvas,
        area,
        width=columns * column_width - _BETWEEN_COLUMNS + 2 * _LEGEND_MARGIN,
        height=rows * _LEGEND_ROW + _LEGEND_MARGIN,
    )
    ImageDraw.Draw(canvas.image, "RGBA").rectangle(
        (box.left, box.top, box.right, box.bottom),
        fill=(*WHITE, round(255 * _LEGEND_OPACITY)),
        outline=_LEGEND_BORDER,
    )
    for number, mark in enumerate(marks):
        column, row = divmod(number, rows)
        x = box.left + _LEGEND_MARGIN + column * column_width
        y = box.top + (_LEGEND_MARGIN + _LEGEND_ROW) // 2 + row * _LEGEND_ROW
        _paint_symbol(canvas, mark, x, y)
        label_start = x + _SYMBOL_WIDTH + _SYMBOL_TO_LABEL
        canvas.write(mark.label, label_start, y, anchor="lm", size=SMALL_SIZE)


def _paint_symbol(canvas: Canvas, mark: Curve | Band, x: int, y: int) -> None:
    colour = cycle_colour(mark.colour)
    if isinstance(mark, Band):
        canvas.pen.line((x, y, x + _SYMBOL_WIDTH, y), colour, _BAND_SYMBOL_HEIGHT)
        return
    width = round(PIXELS_PER_POINT * mark.width)
    if mark.as_dots:
        middle = x + _SYMBOL_WIDTH // 2
        canvas.pen.ellipse((middle - width, y - width, middle + width, y + width), colour)
    else:
        canvas.pen.line((x, y, x + _SYMBOL_WIDTH, y), colour, width)


def _emptiest_corner(canvas: Canvas, area: Area, *, width: int, height: int) -> Area:
    """The corner of the area in which a box of this size hides the fewest borders of marks."""
    corners = [
        Area(left, top, width, height)
        for top in (area.bottom - _LEGEND_MARGIN - height, area.top + _LEGEND_MARGIN)
        for left in (area.right - _LEGEND_MARGIN - width, area.left + _LEGEND_MARGIN)
    ]

    def hidden(box: Area) -> int:
        pixels = np.asarray(canvas.image.crop((box.left, box.top, box.right, box.bottom)))
        return np.count_nonzero(pixels[1:] != pixels[:-1])

    return min(corners, key=hidden)
