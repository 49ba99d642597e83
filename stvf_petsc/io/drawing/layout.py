"""Where the panels of a picture lie. It is fixed, since an automatic layout takes long."""

from dataclasses import dataclass

PIXELS_PER_INCH = 100

# These are inches.
_COLOUR_BAR_ROOM = 1.1  # beside each panel
_EXTRA_WIDTH = 0.5
_EXTRA_HEIGHT = 0.6
_LEFT_MARGIN = 0.7
_RIGHT_MARGIN = 0.8
_BOTTOM_MARGIN = 0.5
_TOP_MARGIN = 0.7
ABOVE_TITLE = 0.1
# And these are shares of a panel's size.
_COLUMN_GAP = 0.3
_ROW_GAP = 0.22
COLOUR_BAR_GAP = 0.03
COLOUR_BAR_WIDTH = 0.04
WIDEST_MAP = 0.86  # which leaves room for the colour bar of a wide domain, and for its labels

MOST_X_INTERVALS = 5  # with more ticks, long numbers would run into each other


@dataclass(frozen=True, kw_only=True)
class Box:
    """A rectangle. `top` is measured downwards."""

    left: float
    top: float
    width: float
    height: float


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A grid of panels. All lengths are in inches."""

    rows: int
    columns: int
    panel_inches: float = 4.0

    @property
    def width(self) -> float:
        return (self.panel_inches + _COLOUR_BAR_ROOM) * self.columns + _EXTRA_WIDTH

    @property
    def height(self) -> float:
        return self.panel_inches * self.rows + _EXTRA_HEIGHT

    def box(self, row: int, column: int) -> Box:
        """The room for one panel, without its labels."""
        inner_width = self.width - _LEFT_MARGIN - _RIGHT_MARGIN
        inner_height = self.height - _TOP_MARGIN - _BOTTOM_MARGIN
        width = inner_width / (self.columns + _COLUMN_GAP * (self.columns - 1))
        height = inner_height / (self.rows + _ROW_GAP * (self.rows - 1))
        return Box(
            left=_LEFT_MARGIN + column * width * (1 + _COLUMN_GAP),
            top=_TOP_MARGIN + row * height * (1 + _ROW_GAP),
            width=width,
            height=height,
        )


def legend_columns(entries: int) -> int:
    return 1 if entries <= 2 else 2
