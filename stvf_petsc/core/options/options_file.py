"""The text of an options file, and its words and aliases in PETSc's own format."""

import os
import re
import shlex
import warnings
from pathlib import Path

from ..errors import InputError, StvfWarning
from ..files.text import CODE_PAGE, decode
from ..startup import launched_rank

_YAML_MARK = ":yaml"  # after a file's name
_YAML_ENDINGS = ".yaml", ".yml", ".json", _YAML_MARK
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$\((\w+)\)")  # of the environment, in a file's name
_LINE_END = re.compile(r"\r+\n?")
_COMMENT = re.compile("#.*")
_OPTION_NAME = re.compile(r"--?[A-Za-z][\w-]*", re.ASCII)
# What word processors and web pages put in place of quotes and spaces.
_TYPOGRAPHIC_QUOTES = tuple("“”„‘’")
_NO_BREAK_SPACES = re.compile(r"(^|\s)\u00a0+|\u00a0+(?=\S)")


def read_text(given: str) -> tuple[str, str]:
    """The path that a name such as ${HOME}/job:yaml stands for, and the text in that file."""
    path = given
    if not os.path.exists(path):
        path = _VARIABLE.sub(_value_of_variable, given.removesuffix(_YAML_MARK))
    not_text = InputError(f"the options file '{path}' is not text. Save it as UTF-8")
    try:
        text, encoding = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read the options file '{path}': {error.strerror}. Check the path"
        ) from None
    except ValueError:  # its UTF-16 is broken, or the path has a null in it
        raise not_text from None
    if "\0" in text:
        raise not_text
    text = _LINE_END.sub("\n", text)
    if encoding.codec == CODE_PAGE:  # which code page it is does not matter in a comment
        text = "\n".join(_without_foreign_comment(line) for line in text.split("\n"))
        if not text.isascii():
            raise InputError(f"the options file '{path}' is not in UTF-8. Save it as UTF-8")
    return path, text


def is_yaml(given: str, text: str) -> bool:
    return given.lower().endswith(_YAML_ENDINGS) or text.startswith(("%YAML", "---"))


def words_and_aliases(text: str, path: str) -> tuple[list[str], dict[str, str]]:
    """The file's command line, and what its lines `alias -short -long` make each name stand for."""
    words: list[str] = []
    aliases: dict[str, str] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        in_line = _split_words(line, path)
        if not in_line or in_line[0].lower() != "alias":
            words += in_line
            continue
        names = in_line[1:]
        if len(names) != 2 or not all(map(_OPTION_NAME.fullmatch, names)):
            raise InputError(
                f"the alias in line {number} of '{path}' needs two options. Write it as in "
                "`alias -eps -stvf_eps`"
            )
        short, long = (name.lstrip("-").lower() for name in names)
        aliases.setdefault(short, long)
    return words, aliases


def warn_of_empty_file(path: str, text: str) -> None:
    """Only rank 0 shows the warning, but a filter that makes it an error does so on every rank."""
    state = "is empty but for comments" if "#" in text else "is empty"
    message = f"the options file '{path}' {state}, so it sets nothing. Save it again, or drop it"
    with warnings.catch_warnings(record=launched_rank() != 0):
        warnings.warn(message, StvfWarning, stacklevel=2)


def _value_of_variable(variable: re.Match[str]) -> str:
    return os.environ.get(variable[1] or variable[2], variable[0])


def _without_foreign_comment(line: str) -> str:
    return line if line.isascii() else _COMMENT.sub("#", line)


def _split_words(line: str, path: str) -> list[str]:
    """The words of a line, without its comment and its quotes."""
    lexer = shlex.shlex(_NO_BREAK_SPACES.sub(" ", line), posix=True)
    lexer.whitespace_split = True
    lexer.escape = ""  # a backslash belongs to a path
    try:
        words = list(lexer)
    except ValueError:
        raise InputError(f"the options file '{path}' has an open quote. Close it") from None
    for word in words:
        if word.startswith(_TYPOGRAPHIC_QUOTES):
            raise InputError(
                f"{word} in '{path}' starts with a typographic quote. Type a plain one"
            )
    return words
