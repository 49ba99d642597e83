"""Command lines, and the options files that they name, in PETSc's syntax.

PETSc itself need not have started.
"""

import re
from collections import deque
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from .options_file import is_yaml, read_text, warn_of_empty_file, words_and_aliases
from .yaml_file import yaml_words

# Each of these stands for the options in the file or the text that is its value.
_INCLUDING_OPTIONS = "options_file", "options_file_yaml", "options_string_yaml"

# -name, --name or -name=value
_OPTION = re.compile(r"--?(?P<name>[A-Za-z][\w-]*)(?:=(?P<value>.*))?", re.ASCII | re.DOTALL)
# What word processors and web pages put in place of a hyphen.
_TYPOGRAPHIC_DASHES = tuple("‐‑‒–—−")
_NEGATIVE_WORDS = "-inf", "-infinity"  # PETSc takes these as numbers
# Options files may name further ones. A chain of this length is taken to be a loop.
_DEEPEST = 20
# After one of our options, a word such as -x, -pi or -x-y is a formula if its names are no longer
# than this. A higher limit would swallow options, such as -help.
_LONGEST_VARIABLE = 3


def parse(
    words: Sequence[str], operands: list[str] | None = None, most: int = 0
) -> dict[str, str | None]:
    """The options among `words`, by their names in lower case. A bare flag has the value None.

    An `-options_file` stands for the options in it, and the last value of an option wins. Words
    that belong to no option are appended to `operands`, until that has `most`; any further one is
    an error.
    """
    reader = OptionReader()
    reader.add_words(words, operands=operands, most=most)
    return reader.found


def read_file(path: str, yaml: bool = False) -> dict[str, str | None]:
    """The options in a file. It is YAML if `yaml` is set, or if its name or its start says so."""
    reader = OptionReader()
    reader.add("options_file_yaml" if yaml else "options_file", path)
    return reader.found


class OptionReader:
    """Gathers options in `found`. As in PETSc, prefixes and aliases last beyond their file."""

    def __init__(self) -> None:
        self.found: dict[str, Any] = {}
        self._prefixes: list[str] = []
        self._aliases: dict[str, str] = {}
        self._depth = 0  # the number of options files that are being read

    def add(self, name: str, value: Any) -> None:
        """Take one option, whose name is in lower case and has no hyphen in front."""
        if name == "prefix_push":
            self._prefixes.append((value or "").lower())
        elif name == "prefix_pop":
            self._prefixes = self._prefixes[:-1]
        elif name in _INCLUDING_OPTIONS:
            self._include(name, str(value or ""))
        else:
            name = "".join(self._prefixes) + name
            self.found[self._aliases.get(name, name)] = value

    def add_words(
        self, words: Sequence[str], *, operands: list[str] | None = None, most: int = 0
    ) -> None:
        """Take the options on a command line, as `parse` says."""
        name = None  # of the latest option
        unread = deque(words)
        while unread:
            word = unread.popleft()
            option = _OPTION.fullmatch(word)
            if option is None:
                has_wrong_dash = word.startswith(_TYPOGRAPHIC_DASHES)
                if operands is None or len(operands) == most or has_wrong_dash:
                    raise _stray_word(word, after=name)
                operands.append(word)
                continue

            name = option["name"].lower()
            value = option["value"]
            full_name = "".join(self._prefixes) + name
            meant = name if name == "prefix_pop" else self._aliases.get(full_name, full_name)
            if value is None and unread and _is_value(unread[0], option=meant):
                value = unread.popleft()
            self.add(name, value or None)

    def _include(self, option: str, value: str) -> None:
        if self._depth == _DEEPEST:
            raise InputError(f"the options file '{value}' includes itself. Remove that line")
        if option == "options_string_yaml":
            words = yaml_words(value, "the value of -options_string_yaml")
        else:
            words = self._words_in_file(value, yaml=option == "options_file_yaml")
        self._depth += 1
        self.add_words(words)
        self._depth -= 1

    def _words_in_file(self, given: str, *, yaml: bool) -> list[str]:
        """The command line that the file stands for. Its aliases hold from its first line on."""
        path, text = read_text(given)
        aliases: dict[str, str] = {}
        if yaml or is_yaml(given, text):
            words = yaml_words(text, f"the options file '{path}'")
        else:
            words, aliases = words_and_aliases(text, path)
        self._aliases = aliases | self._aliases
        if not words and not aliases:
            warn_of_empty_file(path, text)
        return words


def as_words(options: dict[str, str | None]) -> list[str]:
    """The command line that gives these options."""
    words = []
    for name, value in options.items():
        words.append(f"-{name}")
        if value:
            words.append(value)
    return words


def _is_value(word: str, option: str) -> bool:
    """Whether the word after an option is its value, and not the next option."""
    if option == "prefix_pop":
        return False
    if word.startswith(_TYPOGRAPHIC_DASHES) and "_" in word:  # an option with the wrong dash
        return False
    as_option = _OPTION.fullmatch(word)
    if as_option is None or word.lower() in _NEGATIVE_WORDS:
        return True
    if word == "-h" or not option.startswith("stvf_"):
        return False
    variables = as_option["name"].split("-")
    return all(len(variable) <= _LONGEST_VARIABLE for variable in variables)


def _stray_word(word: str, after: str | None) -> InputError:
    """The error for a word that is no option and no value. `after` is the option before it."""
    if word.startswith(_TYPOGRAPHIC_DASHES):
        return InputError(f"{word!r} starts with a typographic dash. Type a plain hyphen, -")
    if after is None:
        return InputError(f"{word!r} is not an option. Options start with a hyphen; see -help")
    return InputError(f"{word!r} is left over after -{after}. Put a value with spaces in quotes")
