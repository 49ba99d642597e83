"""A picture as a PNG file, and several as an animated GIF file."""

import os
import struct
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..layout import ABOVE_TITLE, PIXELS_PER_INCH, Layout
from ..picture import Chart, ColourMap, Picture
from .canvas import TITLE_SIZE, Area, Canvas
from .charts import paint_chart
from .colours import BLACK, WHITE, colour_map, cycle_colour, gradient
from .maps import paint_colour_map, paint_wireframe

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_RGB_BYTES = bytes([8, 2, 0, 0, 0])  # in the header: 8 bits, in colour, and not interlaced
_PNG_COMPRESSION = 1  # of 9. More takes several times as long, and saves about a fifth
_MILLISECONDS_PER_FRAME = 150
# NumPy and Pillow let other threads run for about half of their time, so more would gain little.
_MOST_THREADS = 3


def write_png(picture: Picture, path: Path) -> None:
    """Write the rows without filters. Pillow tries each filter on each, at thrice the time."""
    image = paint(picture)
    rows = np.zeros((image.height, 1 + 3 * image.width), np.uint8)  # each names its filter first
    rows[:, 1:] = np.frombuffer(image.tobytes(), np.uint8).reshape(image.height, -1)
    with path.open("wb") as file:
        file.write(_PNG_SIGNATURE)
        file.write(_png_chunk(b"IHDR", struct.pack(">II", *image.size) + _PNG_RGB_BYTES))
        file.write(_png_chunk(b"IDAT", zlib.compress(rows.data, _PNG_COMPRESSION)))
        file.write(_png_chunk(b"IEND", b""))


def write_gif(stills: Sequence[Callable[[], Picture]], path: Path) -> None:
    """Write an animation that repeats for ever. Each still makes a picture of a function."""
    palette = _gif_palette()

    def painted(still: Callable[[], Picture]) -> Any:
        return paint(still()).quantize(palette=palette, dither=Image.Dither.NONE)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        first, *others = pool.map(painted, stills)
    first.save(
        path,
        format="GIF",
        save_all=True,
        append_images=others,
        duration=_MILLISECONDS_PER_FRAME,
        loop=0,
        optimize=False,
    )


def paint(picture: Picture) -> Any:
    """The picture as a Pillow image."""
    layout = Layout(rows=len(picture.rows), columns=len(picture.rows[0]))
    width = _pixels(layout.width)
    canvas = Canvas(width, _pixels(layout.height))
    canvas.write(picture.title, width / 2, _pixels(ABOVE_TITLE), anchor="ma", size=TITLE_SIZE)
    for row, panels in enumerate(picture.rows):
        for column, panel in enumerate(panels):
            box = layout.box(row, column)
            area = Area(
                left=_pixels(box.left),
                top=_pixels(box.top),
                width=_pixels(box.width),
                height=_pixels(box.height),
            )
            if isinstance(panel, Chart):
                paint_chart(canvas, area, panel)
            elif isinstance(panel, ColourMap):
                paint_colour_map(canvas, area, panel)
            else:
                paint_wireframe(canvas, area, panel)
    return canvas.image


def _png_chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


def _pixels(inches: float) -> int:
    return round(PIXELS_PER_INCH * inches)


def _gif_palette() -> Any:
    """The 256 colours of an animation. Choosing them for a frame takes longer than painting it."""
    sizes = colour_map("cividis")
    colours = [
        gradient(np.array([WHITE, BLACK]), 32),  # text and edges
        gradient(np.array([WHITE, cycle_colour(0)]), 16),  # curves
        gradient(colour_map("viridis"), 128),  # values
        gradient(sizes, 48),
        gradient(sizes * 0.75, 16),  # borders of cells, as they come out when the image is reduced
        gradient(sizes * 0.5, 16),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate(colours).tobytes())
    return palette
