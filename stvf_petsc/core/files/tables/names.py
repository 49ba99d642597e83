"""What the name of a column says of it."""

import re
from collections.abc import Sequence

from .cells import VALUE_KINDS, kind_of

# A column of such a name is no signal, unless the user says so. T is a temperature.
TIME_NAME = re.compile(
    r"t|(?i:(elapsed|date)?[ _]?time[ _]?(stamp)?|date|year|month|day|hour|minute|seconds?|epoch"
    r"|millis|zeit|datum|temps|tiempo|tempo|tijd|время|时间|時間)"
)
# These are positions if they come first. Further on, x may be one axis of a sensor.
POSITION_NAME = re.compile(
    r"x|(?i:pos(ition)?|dist(ance)?|depth|wave(length|number)|freq(uency)?|x-axis)"
)
INDEX_NAME = re.compile(r"[#in]?|id|idx|index|n[or]\.?|row|record|sample|Unnamed: 0", re.IGNORECASE)
NO_NAME = re.compile(r"((V|X|Var|Column ?)?\d+)?")  # as pandas, R, MATLAB and Excel number columns

_UNIT_IN_NAME = re.compile(r"\s*[(\[/,].*|[ _](in )?([mµun]?s|sec|min|h|[mck]?m|utc)$", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuµμmckMG]?(s|V|A|Hz|m|g|Pa|N|W|K)|sec|seconds?|[Vv]olts?|min|h|%|°.?|deg.?|-?"
)


def without_unit(name: str) -> str:
    return _UNIT_IN_NAME.sub("", name)


def likeness_to_names(cells: Sequence[str]) -> tuple[bool, ...]:
    """A key by which the line of names ranks above those of units or settings."""
    has_values = any(kind_of(cell) in VALUE_KINDS for cell in cells)
    bare = [without_unit(cell) for cell in cells]
    has_axis = any(TIME_NAME.fullmatch(name) or POSITION_NAME.fullmatch(name) for name in bare)
    are_units = all(_UNIT.fullmatch(cell) for cell in cells[1:] or cells)
    return not has_values, has_axis, not are_units
