"""Finding what parts the cells of a table, and what its rows look like."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from .cells import BLANKS, NO_SEPARATOR, VALUE_KINDS, Kind, kind_of, split
from .lines import COMMENT_MARK, END_COMMENT, Lines, quoted
from .numbers import readings

DECLARATION = re.compile(r'"?sep=(?P<separator>.)"?[,;\t ]*', re.IGNORECASE)  # Excel's first line
_CLEAR_SEPARATORS = "\t", ";", "|"  # no number holds these
# So many lines, from all over the file, and the start of each, show what a row looks like.
_SAMPLE_SIZE = 200
_SAMPLE_LETTERS = 2000
_SAMPLE_CELLS = 32
_PADDED_SEPARATOR = re.compile(r"[ \t]*[,;|][ \t]*")
_LEADING_ZERO = re.compile(r"\s*(-0[, ]|.*[, ]0\d)")  # as in -0,5 or 1,05

_Item = TypeVar("_Item")


class Dialect(NamedTuple):
    """A separator, and the kinds of cell in the rows that are the commonest with it."""

    separator: str
    kinds: tuple[Kind, ...] = ()
    rows: int = 0  # how many of the sampled lines are such rows

    @property
    def value_columns(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in VALUE_KINDS]

    @property
    def score(self) -> float:
        """The rows, each by its share of values, so that a long list of settings loses."""
        values = self.value_columns
        return self.rows * len(values) / (values[-1] + 1) if values else 0


def find_dialect(lines: Lines, filled: Sequence[int], notes: list[str]) -> Dialect:
    """The dialect that makes rows of most of the `filled` lines. A guess adds to the `notes`."""
    texts = [END_COMMENT.sub("", lines.texts[index])[:_SAMPLE_LETTERS] for index in sample(filled)]
    declared = DECLARATION.fullmatch(lines.texts[0])
    if declared:
        dialect = _dialect(texts, declared["separator"])
    else:
        dialect = _likeliest(texts)
        if dialect.separator in (",", BLANKS, NO_SEPARATOR):
            dialect = _one_column_or_several(dialect, texts, lines, notes)
    if dialect.rows == 0:
        last = f"; {lines.where(filled[-1])} is {quoted(lines.texts[filled[-1]])}" if filled else ""
        raise InputError(
            f"'{lines.path}' has no rows of numbers{last}. Write a number in each cell, with "
            "commas, semicolons, tabs or spaces between the cells"
        )
    return dialect


def sample(items: Sequence[_Item]) -> Sequence[_Item]:
    """Some of the items, from all over."""
    return items[:: 1 + len(items) // _SAMPLE_SIZE]


def kinds_in(line: str, separator: str) -> tuple[Kind, ...]:
    """The kinds of the first cells of a line, without empty ones at its end."""
    cells = split(line[:_SAMPLE_LETTERS], separator)[:_SAMPLE_CELLS]
    kinds = [kind_of(cell) for cell in cells]
    while kinds and kinds[-1] is Kind.EMPTY:
        kinds.pop()
    return tuple(kinds)


def _likeliest(texts: Sequence[str]) -> Dialect:
    def with_separator(separator: str) -> Dialect:
        return _dialect([text for text in texts if _is_parted(text, separator)], separator)

    unclear = [with_separator(","), with_separator(BLANKS), _dialect(texts, NO_SEPARATOR)]
    best = max(unclear, key=lambda dialect: (dialect.score, -dialect.kinds.count(Kind.TEXT)))
    clear = max(map(with_separator, _CLEAR_SEPARATORS), key=lambda dialect: dialect.score)
    if best.separator != BLANKS and Kind.TEXT not in best.kinds:  # so its rows have no clear one
        return clear if clear.score > best.score else best
    return clear if 2 * clear.rows > best.rows else best


def _is_parted(text: str, separator: str) -> bool:
    """Whether the separator is in the line, and is not just padding, as the space in "1, 2" is."""
    if separator == BLANKS and any(_has_comma_in_text(cell) for cell in split(text, BLANKS)):
        return False
    if separator in (BLANKS, "\t"):
        text = _PADDED_SEPARATOR.sub(",", text.strip(" "))
    return separator in text or (separator == BLANKS and "\t" in text)


def _has_comma_in_text(cell: str) -> bool:
    return "," in cell and kind_of(cell) is Kind.TEXT


def _dialect(texts: Sequence[str], separator: str) -> Dialect:
    """The kind of row that holds most values with this separator, and the last of equal ones."""
    alike = defaultdict(list)  # by the columns that hold values
    for text in texts:
        kinds = kinds_in(text, separator)
        if Kind.NUMBER in kinds:
            values = tuple(item for item in enumerate(kinds) if item[1] in VALUE_KINDS)
            alike[values].append(kinds)
    found = [Dialect(separator, min(rows, key=len), len(rows)) for rows in alike.values()]
    return max(
        reversed(found),
        key=lambda dialect: dialect.score * len(dialect.value_columns),
        default=Dialect(separator),
    )


def _one_column_or_several(
    best: Dialect, texts: Sequence[str], lines: Lines, notes: list[str]
) -> Dialect:
    """Decide whether a line such as 1,5 or 1 234 is one number or two."""
    one = _dialect(texts, NO_SEPARATOR)
    numbers = [text.strip() for text in texts if kind_of(text) is Kind.NUMBER]
    separator = "," if any("," in text for text in numbers) else BLANKS
    if best.separator != NO_SEPARATOR:
        separator = best.separator
    parted = [text for text in numbers if separator in text]
    several = _dialect(parted, separator)
    if one.rows < best.rows or len(numbers) < 2 or not several.rows:
        return best
    if Kind.TEXT in several.kinds:  # such as the unit in 1.5 V
        return several if separator == BLANKS and several.rows == one.rows else best
    if any(_LEADING_ZERO.match(text) for text in parted):
        return one
    return several if _are_several(parted, numbers, several, lines=lines, notes=notes) else one


def _are_several(
    parted: Sequence[str],
    numbers: Sequence[str],
    several: Dialect,
    *,
    lines: Lines,
    notes: list[str],
) -> bool:
    """Whether those lines among the `numbers` that the separator has `parted` are rows of cells."""
    separator = several.separator
    heading = _heading(lines)
    names = [name for name in split(heading, separator) if name.strip()]
    if len(names) == len(several.kinds) and f"{separator} " not in heading:
        return True
    counts = _counts_evenly([text.partition(separator)[0] for text in parted])
    has_points = separator == "," and any("." in text.partition(",")[2] for text in parted)
    is_whole = len(names) == 1 or len(parted) < len(numbers)
    if is_whole and not counts:
        return False
    if has_points and counts and not is_whole:
        return True
    is_name = len(heading.split()) == len(names) == 1  # and no title
    is_several = (counts or has_points) and not is_name
    if is_several:
        taken = "several numbers. If it is one, start the file with the line sep=;"
    else:
        taken = f"one number. If it is several, add a header such as a{separator}b above the rows"
    notes.append(f"a row of '{lines.path}' such as {quoted(parted[0])} is taken to be {taken}")
    return is_several


def _heading(lines: Lines) -> str:
    """The last text above the first line that is a number."""
    heading = ""
    for text in lines.texts:
        if kind_of(text) is Kind.NUMBER:
            break
        heading = COMMENT_MARK.sub("", text, count=1).strip() or heading
    return heading


def _counts_evenly(texts: Sequence[str]) -> bool:
    """Whether the numbers go up or down in equal steps, as an index or a time does."""
    values = next(iter(readings(texts).values()), np.zeros(2))
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0])
