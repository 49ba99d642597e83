"""Options as the fields of dataclasses.

An option is declared once. Its parsing, its line in `-help`, its row in the manual and its entry in
the docstrings all follow from that declaration.
"""

import dataclasses
import textwrap
from dataclasses import dataclass
from functools import cache
from typing import Any

from .kinds import Kind

PREFIX = "stvf_"
_HELP_WIDTH = 100

# The kinds of job in which an option may get a new value when the job is resumed.
PATH_JOB = ("path",)
ENSEMBLE_JOB = ("ensemble",)
ANY_JOB = PATH_JOB + ENSEMBLE_JOB


@dataclass(frozen=True, kw_only=True)
class Option:
    """The declaration of `-stvf_<name>`."""

    kind: Kind
    help: str
    default: Any = None
    default_text: str | None = None  # what the default comes to, where its value does not say
    resumable: tuple[str, ...] = ()
    name: str = ""  # on the command line
    attribute: str = ""  # in Python

    @property
    def label(self) -> str:
        return f"-{PREFIX}{self.name}"

    @property
    def shown_default(self) -> str | None:
        """The default in words, or None for an option that is off unless it is given."""
        if self.default_text is not None:
            return self.default_text
        if self.default is None or self.default is False or self.default == ():
            return None
        return "on" if self.default is True else str(self.default)

    @property
    def description(self) -> str:
        """Its purpose and its default."""
        if self.shown_default is None:
            return self.help
        return f"{self.help} (default: {self.shown_default})"

    @property
    def help_lines(self) -> str:
        """Its entry in `-help`."""
        syntax = f" <{self.kind.syntax}>" if self.kind.syntax else ""
        text = f"{self.label}{syntax}: {self.description}"
        return textwrap.fill(text, _HELP_WIDTH, initial_indent="  ", subsequent_indent="      ")

    def parse(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        return self.kind.parse(value, self.label)


def option(
    kind: Kind,
    help: str,
    *,
    default: Any = None,
    default_text: str | None = None,
    resumable: tuple[str, ...] = (),
    name: str = "",
) -> Any:
    """A dataclass field that is also an option. It has the field's name unless `name` is given."""
    return _as_field(
        Option(
            kind=kind,
            help=help,
            default=default,
            default_text=default_text,
            resumable=resumable,
            name=name,
        )
    )


def option_of(owner: type, name: str, **changes: Any) -> Any:
    """A dataclass field for an option that `owner` declares, with `changes` for another command."""
    return _as_field(dataclasses.replace(declared(owner)[PREFIX + name], **changes))


def declared(*owners: Any) -> dict[str, Option]:
    """The options of these dataclasses, by their names in PETSc's database."""
    found = {}
    for owner in owners:
        found.update(_declared_by(owner if isinstance(owner, type) else type(owner)))
    return found


@cache
def _declared_by(owner: type) -> dict[str, Option]:
    found = {}
    for field in dataclasses.fields(owner):
        if declaration := field.metadata.get("option"):
            name = declaration.name or field.name
            found[PREFIX + name] = dataclasses.replace(declaration, name=name, attribute=field.name)
    return found


def parse_fields(instance: Any) -> None:
    """Parse and check the options of a frozen dataclass. It calls this in `__post_init__`."""
    for declaration in declared(instance).values():
        value = declaration.parse(getattr(instance, declaration.attribute))
        object.__setattr__(instance, declaration.attribute, value)


def option_values(instance: Any) -> dict[str, Any]:
    """The values of a dataclass's options, under their names on the command line."""
    return {
        declaration.name: getattr(instance, declaration.attribute)
        for declaration in declared(instance).values()
    }


def _as_field(declaration: Option) -> Any:
    return dataclasses.field(default=declaration.default, metadata={"option": declaration})
