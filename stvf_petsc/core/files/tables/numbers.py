"""Numbers as people write them: with a decimal point or comma, and with digits in groups."""

import re
from collections.abc import Sequence

import numpy as np

POINT = "."
COMMA = ","
SPACES = " \u00a0\u2009\u202f"  # the plain one, and those that do not break a number
_MINUS_SIGNS = "−–‐‑"
_FIRST_FEW = 100
_GROUP_MARKS = {POINT: f",'’{SPACES}", COMMA: f".'’{SPACES}"}  # by the decimal mark


def _grouped(mark: str) -> str:
    """The pattern of a whole number in groups of three digits, or in India's groups of two."""
    in_threes = rf"[1-9]\d{{0,2}}(?:[{_GROUP_MARKS[mark]}]\d{{3}})+"
    return rf"(?:{in_threes}|[1-9]\d?(?:,\d\d)+,\d{{3}})" if mark == POINT else in_threes


def _unsigned(mark: str) -> str:
    return rf"(?:{_grouped(mark)}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"


# Fortran writes the exponent of a double with D.
NUMBER = (
    rf"[-+{_MINUS_SIGNS}]?(?:{_unsigned(POINT)}|{_unsigned(COMMA)})"
    rf"(?:[eEdD][-+{_MINUS_SIGNS}]?\d+)?"
)
_GROUPED = {mark: re.compile(rf"(?<![\d.,]){_grouped(mark)}(?!\d)") for mark in _GROUP_MARKS}
_UNGROUP = {mark: str.maketrans("", "", marks) for mark, marks in _GROUP_MARKS.items()}
_RESPELLINGS = dict.fromkeys(_MINUS_SIGNS, "-") | {"D": "e", "d": "e"}


def to_floats(texts: Sequence[str], mark: str) -> np.ndarray | None:
    """The numbers, or None unless all are finite and are written with this decimal mark."""
    joined = "\n".join(texts)
    if any(group_mark in joined for group_mark in _GROUP_MARKS[mark]):
        joined = _GROUPED[mark].sub(lambda digits: digits[0].translate(_UNGROUP[mark]), joined)
    if "_" in joined or (mark == COMMA and POINT in joined):  # Python would accept these
        return None
    for written, plain in (_RESPELLINGS | {mark: POINT}).items():
        joined = joined.replace(written, plain)
    try:
        values = np.fromiter(map(float, joined.split("\n")), float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def readings(texts: Sequence[str]) -> dict[str, np.ndarray]:
    """The numbers with each decimal mark that fits them all."""
    # The first few usually rule out one mark, which spares a long column a second reading.
    marks = [mark for mark in (POINT, COMMA) if to_floats(texts[:_FIRST_FEW], mark) is not None]
    found = {mark: to_floats(texts, mark) for mark in marks}
    return {mark: values for mark, values in found.items() if values is not None}


def count_readable(texts: Sequence[str], mark: str) -> int:
    """How many of the texts are numbers with this decimal mark, before the first that is not."""
    good = 0
    bad = len(texts) + 1
    while bad - good > 1:
        middle = (good + bad) // 2
        if to_floats(texts[good:middle], mark) is None:
            bad = middle
        else:
            good = middle
    return good


def to_texts(values: np.ndarray, mark: str = POINT) -> list[str]:
    """The shortest texts from which the same numbers are read back."""
    texts = list(map(repr, values.tolist()))
    return texts if mark == POINT else [text.replace(POINT, mark) for text in texts]


def is_monotone(values: np.ndarray) -> bool:
    """Whether each value is above the one before it, or each is below."""
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())
