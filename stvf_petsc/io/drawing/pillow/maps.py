"""Painting the panels that show a rectangle of the domain: fields in colours, and edges."""

import numpy as np
from PIL import Image

from ..layout import COLOUR_BAR_GAP, COLOUR_BAR_WIDTH, WIDEST_MAP
from ..picture import ColourMap, Wireframe
from .canvas import PIXELS_PER_POINT, Area, Canvas
from .colours import LEVELS, WHITE, colour_map

_NARROWEST_COLOUR_BAR = 8  # pixels
_SHORTEST_COLOUR_BAR = 80
_INK_STRENGTH = 1.6  # a line that is one pixel wide leaves exp(-1.6) of the brightness


def paint_colour_map(canvas: Canvas, room: Area, panel: ColourMap) -> None:
    area = _to_scale(room, panel)
    colours = colour_map(panel.colours)
    # The table has white as one more level, and a fourth byte so that a colour is one number.
    table = np.zeros((LEVELS + 1, 4), np.uint8)
    table[:, :3] = [*colours, WHITE]
    levels = np.clip(LEVELS * panel.scale.share(panel.image), 0, LEVELS - 1)
    levels[np.isnan(levels)] = LEVELS
    pixels = table.view(np.uint32).ravel()[levels.astype(np.intp)]
    if panel.darkened is not None:
        pixels[panel.darkened] = (pixels[panel.darkened] >> 1) & 0x7F7F7F7F  # halves each byte
    image = Image.frombytes("RGB", pixels.shape[::-1], pixels[::-1].tobytes(), "raw", "RGBX")
    canvas.fill(area, image.resize((area.width, area.height), Image.Resampling.HAMMING))
    _label(canvas, area, panel)

    height = max(area.height, _SHORTEST_COLOUR_BAR)
    bar = Area(
        left=area.right + max(round(COLOUR_BAR_GAP * area.width), _NARROWEST_COLOUR_BAR),
        top=area.top + (area.height - height) // 2,
        width=max(round(COLOUR_BAR_WIDTH * area.width), _NARROWEST_COLOUR_BAR),
        height=height,
    )
    column = Image.fromarray(colours[::-1, None])
    canvas.fill(bar, column.resize((bar.width, bar.height), Image.Resampling.NEAREST))
    canvas.y_axis(bar, panel.scale, on_the_right=True)


def paint_wireframe(canvas: Canvas, room: Area, panel: Wireframe) -> None:
    area = _to_scale(room, panel)
    x = area.width * panel.x_scale.share(panel.edges[..., 0])
    y = area.height * (1 - panel.y_scale.share(panel.edges[..., 1]))
    ink = PIXELS_PER_POINT * panel.width * _lengths_in_pixels(x, y, area)
    # Lines that cross a pixel hide each other in part, so it darkens by a factor for each.
    brightness = np.rint(255 * np.exp(-_INK_STRENGTH * ink)).astype(np.uint8)
    canvas.fill(area, Image.fromarray(brightness))
    _label(canvas, area, panel)


def _lengths_in_pixels(x: np.ndarray, y: np.ndarray, area: Area) -> np.ndarray:
    """How much of the length of the edges with these ends falls on each pixel.

    An edge is laid down as drops, about one to a pixel. Each is shared by the four nearest pixels,
    which smooths the lines.
    """
    dx = x[:, 1] - x[:, 0]
    dy = y[:, 1] - y[:, 0]
    lengths = np.hypot(dx, dy)
    drops = np.ceil(np.maximum(abs(dx), abs(dy))).astype(int) + 1
    edge = np.repeat(np.arange(len(drops)), drops)
    along = (np.arange(len(edge)) - (np.cumsum(drops) - drops)[edge] + 0.5) / drops[edge]
    column, right_share = _whole_and_fraction(x[edge, 0] + along * dx[edge])
    row, lower_share = _whole_and_fraction(y[edge, 0] + along * dy[edge])
    weight = (lengths / drops)[edge]

    stride = area.width + 2
    size = stride * (area.height + 2)
    total = np.zeros(size)
    for down, in_row in enumerate([weight * (1 - lower_share), weight * lower_share]):
        for across, share in enumerate([1 - right_share, right_share]):
            total += np.bincount((row + down) * stride + column + across, in_row * share, size)
    return total.reshape(-1, stride)[: area.height, : area.width]


def _whole_and_fraction(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whole = places.astype(int)
    return whole, places - whole


def _to_scale(room: Area, panel: ColourMap | Wireframe) -> Area:
    """The largest area in the middle of the room that has the shape of the panel's rectangle."""
    x_length = panel.x_scale.high - panel.x_scale.low
    y_length = panel.y_scale.high - panel.y_scale.low
    pixels_per_unit = min(WIDEST_MAP * room.width / x_length, room.height / y_length)
    width = max(round(pixels_per_unit * x_length), 1)
    height = max(round(pixels_per_unit * y_length), 1)
    return Area(
        left=room.left + (room.width - width) // 2,
        top=room.top + (room.height - height) // 2,
        width=width,
        height=height,
    )


def _label(canvas: Canvas, area: Area, panel: ColourMap | Wireframe) -> None:
    canvas.title(area, panel.title)
    canvas.x_axis(area, panel.x_scale)
    canvas.y_axis(area, panel.y_scale)
