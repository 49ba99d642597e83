"""The image that is being painted: its text, frames and axes. All lengths are in pixels."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image, ImageDraw, ImageFont

from ..layout import MOST_X_INTERVALS, PIXELS_PER_INCH
from ..picture import Scale
from .colours import BLACK, WHITE, Colour
from .ticks import ticks_of

PIXELS_PER_POINT = PIXELS_PER_INCH / 72

TITLE_SIZE = 17
LABEL_SIZE = 14
SMALL_SIZE = 12
_ABOVE_PANEL = 8  # up to the baseline of its title
_TICK_LENGTH = 5
_TICK_TO_LABEL = 10  # from the frame
_BELOW_PANEL = 30  # down to the name of its axis
_MOST_Y_INTERVALS = 8
# An axis has at least this much for each interval, or its labels would touch.
_ROOM_FOR_X_LABEL = 60
_ROOM_FOR_Y_LABEL = 25
_FEWEST_INTERVALS = 2
_LETTERINGS_KEPT = 256  # most labels come again in the next panel or frame


class Area(NamedTuple):
    """A rectangle of pixels. Its frame runs through `right` and `bottom`, just outside it."""

    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), WHITE)
        self.pen = ImageDraw.Draw(self.image)

    def write(
        self, text: str, x: float, y: float, *, anchor: str, size: int, colour: Colour = BLACK
    ) -> None:
        """`anchor` is l, m or r for the side, and then a, m or s for top, middle or baseline."""
        mask, left, top = _lettering(text, size, anchor)
        self.image.paste(colour, (round(x) + left, round(y) + top), mask)

    def fill(self, area: Area, content: Any) -> None:
        """Put an image of the area's size into it, with a frame."""
        self.image.paste(content, (area.left, area.top))
        self.pen.rectangle((area.left, area.top, area.right, area.bottom), outline=BLACK)

    def title(self, area: Area, text: str, *, side: str = "m", colour: Colour = BLACK) -> None:
        """Write above the area, at the `side` l, m or r."""
        x = {"l": area.left, "m": (area.left + area.right) / 2, "r": area.right}[side]
        y = area.top - _ABOVE_PANEL
        self.write(text, x, y, anchor=f"{side}s", size=TITLE_SIZE, colour=colour)

    def x_axis(self, area: Area, scale: Scale, name: str = "") -> None:
        intervals = min(MOST_X_INTERVALS, area.width // _ROOM_FOR_X_LABEL)
        ticks = ticks_of(scale, most_intervals=max(intervals, _FEWEST_INTERVALS))
        y = area.bottom
        for share, label in zip(scale.share(ticks.values), ticks.labels, strict=True):
            x = area.left + round(share * area.width)
            self.pen.line((x, y, x, y + _TICK_LENGTH), BLACK)
            self.write(label, x, y + _TICK_LENGTH + 3, anchor="ma", size=LABEL_SIZE)
        middle = (area.left + area.right) / 2
        self.write(name, middle, y + _BELOW_PANEL, anchor="ma", size=LABEL_SIZE)
        self.write(ticks.offset, area.right, y + _BELOW_PANEL, anchor="ra", size=SMALL_SIZE)

    def y_axis(self, area: Area, scale: Scale, *, on_the_right: bool = False) -> None:
        intervals = min(_MOST_Y_INTERVALS, area.height // _ROOM_FOR_Y_LABEL)
        ticks = ticks_of(scale, most_intervals=max(intervals, _FEWEST_INTERVALS))
        x = area.right if on_the_right else area.left
        outwards = 1 if on_the_right else -1
        anchor = "lm" if on_the_right else "rm"
        for share, label in zip(scale.share(ticks.values), ticks.labels, strict=True):
            y = area.bottom - round(share * area.height)
            self.pen.line((x, y, x + outwards * _TICK_LENGTH, y), BLACK)
            self.write(label, x + outwards * _TICK_TO_LABEL, y, anchor=anchor, size=LABEL_SIZE)
        self.write(ticks.offset, x, area.top - _ABOVE_PANEL, anchor="ms", size=SMALL_SIZE)


def text_width(text: str, size: int) -> int:
    return round(_font(size).getlength(text))


@lru_cache(maxsize=_LETTERINGS_KEPT)
def _lettering(text: str, size: int, anchor: str) -> tuple[Any, int, int]:
    """The text as a mask, and where its top left corner lies from the anchor."""
    font = _font(size)
    left, top, right, bottom = font.getbbox(text, anchor=anchor)
    mask = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(mask).text((-left, -top), text, fill=255, font=font, anchor=anchor)
    return mask, left, top


@cache
def _font(size: int) -> Any:
    return ImageFont.truetype(_font_file(), size, layout_engine=ImageFont.Layout.BASIC)


@cache
def _font_file() -> str:
    """The font that comes with Matplotlib. That is loaded only if the font is not in its folder."""
    package = find_spec("matplotlib")
    if package is not None and package.origin is not None:
        file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        if file.exists():
            return str(file)
    from matplotlib.font_manager import findfont

    return str(findfont("DejaVu Sans"))
