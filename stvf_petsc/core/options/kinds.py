"""The kinds of value that an option can take, each with its parser."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..errors import InputError, closest
from ..formula import Formula

_WORDS_FOR_ON = ("", "1", "true", "yes", "on")
_WORDS_FOR_OFF = ("0", "false", "no", "off")
_LARGEST_INTEGER = 2**63 - 1
_MOST_DIGITS = 98  # longer text is read as a formula, which has its own limits
_DECIMAL_COMMA = re.compile(r"(^|[ ,])0,\d")


@dataclass(frozen=True, kw_only=True)
class Kind:
    """What an option takes."""

    syntax: str  # as `-help` shows it
    python_type: str  # as a docstring shows it
    parse: Callable[[Any, str], Any]  # gets text or a Python value, and the name for messages
    needs_value: bool = True


def number(*, above: float | None = None, at_least: float | None = None) -> Kind:
    """A finite number, which may be typed as a formula such as 2^-5."""

    def parse(value: Any, name: str) -> float:
        result = _parse_real(value, name)
        if above is not None and result <= above:
            raise InputError(f"{name} must be greater than {above:g}, not {result:g}")
        if at_least is not None and result < at_least:
            raise InputError(f"{name} must be at least {at_least:g}, not {result:g}")
        return result

    return Kind(syntax="number", python_type="float", parse=parse)


def integer(*, at_least: int, at_most: int = _LARGEST_INTEGER) -> Kind:
    """A whole number, which may be typed as 1e6."""

    def parse(value: Any, name: str) -> int:
        # A seed has more digits than a float can hold.
        is_exact = isinstance(value, Integral) or _is_digits(value)
        result = int(value) if is_exact else _parse_real(value, name)
        if result == int(result) and at_least <= result <= at_most:
            return int(result)
        limits = f"of at least {at_least}" if result < at_least else f"from {at_least} to {at_most}"
        raise InputError(f"{name} must be a whole number {limits}, not {value}")

    return Kind(syntax="integer", python_type="int", parse=parse)


def choice(*words: str) -> Kind:
    """One of a few words, in upper or lower case."""

    def parse(value: Any, name: str) -> str:
        word = str(value).lower()
        if word in words:
            return word
        message = f"{name} must be one of {', '.join(words)}, not {value!r}"
        if guess := closest(word, words):
            message += f". Did you mean {guess}?"
        raise InputError(message)

    quoted = ", ".join(repr(word) for word in words)
    return Kind(syntax="|".join(words), python_type=f"{{{quoted}}}", parse=parse)


def flag_or(*words: str) -> Kind:
    """A choice that may be given as a flag. On stands for the first word, and off for None."""
    as_choice = choice(*words)

    def parse(value: Any, name: str) -> str | None:
        word = str(value).lower()
        if word in _WORDS_FOR_ON:
            return words[0]
        if word in _WORDS_FOR_OFF:
            return None
        return as_choice.parse(value, name)

    return Kind(
        syntax=as_choice.syntax,
        python_type=f"bool or {as_choice.python_type}",
        parse=parse,
        needs_value=False,
    )


def several(kind: Kind) -> Kind:
    """A list of values of one kind. As text, it has commas between them."""

    def parse(value: Any, name: str) -> tuple[Any, ...]:
        if isinstance(value, str):
            if kind.syntax == "number" and _DECIMAL_COMMA.search(value):
                raise InputError(f"{name} {value} has a decimal comma. Write it as 0.01,0.02")
            items = [item.strip() for item in value.split(",")]
        elif _is_sequence(value):
            items = value
        else:
            items = [value]
        return tuple(kind.parse(item, name) for item in items)

    return Kind(
        syntax=f"{kind.syntax},...",
        python_type=f"{kind.python_type} or sequence of {kind.python_type}",
        parse=parse,
    )


def number_or_field(kind: Kind) -> Kind:
    """A number of this kind, or else a field that its owner checks."""

    def parse(value: Any, name: str) -> Any:
        if isinstance(value, str):
            try:
                Formula(value, (), name)
            except InputError:
                return value
        elif callable(value) or isinstance(value, os.PathLike) or _is_sequence(value):
            return value
        elif hasattr(value, "ndim"):
            value = value.item()
        return kind.parse(value, name)

    return Kind(syntax="number|field", python_type="float or field", parse=parse)


def unparsed(*, syntax: str, python_type: str) -> Kind:
    """A value that its owner checks, because the check needs more than the value."""
    return Kind(syntax=syntax, python_type=python_type, parse=lambda value, name: value)


def _is_digits(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    return value.isascii() and value.isdigit() and len(value) <= _MOST_DIGITS


def _is_sequence(value: Any) -> bool:
    """An array with no axes has `__iter__` too, but is a single number."""
    return hasattr(value, "__iter__") and getattr(value, "ndim", 1) > 0


def _parse_real(value: Any, name: str) -> float:
    result = float(Formula(value, (), name)({})) if isinstance(value, str) else value
    if isinstance(result, bool) or not isinstance(result, Real) or not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(result)


def _parse_flag(value: Any, name: str) -> bool:
    word = str(value).lower()
    if word not in _WORDS_FOR_ON + _WORDS_FOR_OFF:
        raise InputError(f"{name} takes no value, or true or false; not {value!r}")
    return word in _WORDS_FOR_ON


def _parse_path(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path, not {value!r}")
    return os.fspath(value)


FLAG = Kind(syntax="", python_type="bool", parse=_parse_flag, needs_value=False)
PATH = Kind(syntax="path", python_type="str or os.PathLike", parse=_parse_path)
NAME = Kind(syntax="name", python_type="str", parse=lambda value, name: str(value))
POSITIVE = number(above=0)
NOT_NEGATIVE = number(at_least=0)
COUNT = integer(at_least=1)
HALVINGS = integer(at_least=0, at_most=28)  # of a mesh's width; more give too many cells
