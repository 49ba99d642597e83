"""Our part of PETSc's global options database: the options with the prefix of the present call.

All names here are without that prefix.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from petsc4py import PETSc

from .. import petsc
from ..errors import InputError

ABSENT = object()  # as the value of an option, takes that option out of the database

_PREFIX: ContextVar[str] = ContextVar("options_prefix", default="")
_VALID_PREFIX = re.compile("[a-z][a-z0-9_]*")
_OF_THE_PROGRAM = re.compile("log_|info$")  # these have no prefix, and concern everybody


@contextmanager
def using_prefix(prefix: object) -> Iterator[None]:
    """In the block, the options are those that start with `prefix`, which may be empty."""
    text = "" if prefix is None else str(prefix).lower()
    if text and not _VALID_PREFIX.fullmatch(text):
        raise InputError(
            f"{prefix!r} cannot be an options prefix. Give letters, digits and underscores, "
            "with a letter first, such as 'flow_'"
        )
    token = _PREFIX.set(text if not text or text.endswith("_") else f"{text}_")
    try:
        yield
    finally:
        _PREFIX.reset(token)


def give_prefix(*objects: PETSc.Object) -> None:
    """Have these PETSc objects read their options with the prefix."""
    if prefix := _PREFIX.get():
        for each in objects:
            each.setOptionsPrefix(prefix)


def full_name(name: str) -> str:
    """The option's name in the database."""
    return _PREFIX.get() + name


def given_names() -> list[str]:
    """The options that are set. This does not count as reading them."""
    prefix = _PREFIX.get()
    return [
        name.removeprefix(prefix)
        for name in petsc.option_names()
        if name.startswith(prefix) or _OF_THE_PROGRAM.match(name)
    ]


def given_value(name: str) -> str | None:
    """Read an option. Its text is empty if it has no value, and None if it is not set."""
    return petsc.option_value(full_name(name))


@contextmanager
def temporary_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Set the options for the block, and then put back what was there.

    The value None sets a bare flag, and `ABSENT` unsets the option.
    """
    database = PETSc.Options()
    values = {full_name(name): value for name, value in options.items()}
    earlier_values = {name: petsc.option_value(name) for name in values}
    try:
        for name, value in values.items():
            database.delValue(name)  # so that PETSc forgets that an earlier value was read
            if value is not ABSENT:
                database.setValue(name, value)
        yield
    finally:
        for name, earlier in earlier_values.items():
            database.delValue(name)
            if earlier is not None:
                database.setValue(name, earlier or None)  # empty text stands for a bare flag
                petsc.option_value(name)  # read it, or -options_left would call it unused


@contextmanager
def default_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Set, for the block, those of the options that the user has not set."""
    given = set(given_names())
    unset = {name: value for name, value in options.items() if name not in given}
    with temporary_options(unset):
        yield
