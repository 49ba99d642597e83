"""The syntax of an input deck: keyword lines, their parameters and data, and included files."""

import re
from dataclasses import dataclass
from pathlib import Path

from ....core.errors import InputError
from ..number_lines import NumberLines, decoded, read_text

# Each pattern starts at the end of the line before, which is much faster to search for than `^`.
_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
# A keyword line goes on after a final comma. Many decks have such a comma before their data too,
# so the next line must look like parameters.
_CONTINUATION = rb"(?:,[ \t]*\n(?=[ \t]*(?:[a-z][\w ]*=|(?:generate|internal|unsorted)\b)))"
_REST_OF_LINE = rb"(?:" + _CONTINUATION + rb"|.)*"
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*(" + _REST_OF_LINE + rb")", re.IGNORECASE)
_INCLUDE_LINE = re.compile(rb"\n[ \t]*\*([ \t]*include\b" + _REST_OF_LINE + rb")", re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_EMPTY_FIELD = re.compile(rb",[ \t]*(?=,[ \t,]*[^\s,])")
_PLACEHOLDER = re.compile(rb"<\w+>")


@dataclass
class Keyword:
    """A keyword line and the data lines under it."""

    spelling: str  # as the deck has it, for messages
    parameters: dict[str, str]  # by their `key`; one without a value has ""
    data: bytes

    @classmethod
    def parse(cls, line: bytes, data: bytes = b"") -> "Keyword":
        """The keyword of a line that comes without its star."""
        spelling, *settings = fields(line) or [""]
        pairs = [setting.partition("=") for setting in settings]
        parameters = {key(name): value.strip() for name, _, value in pairs}
        return cls(f"*{spelling}", parameters, data)

    @property
    def name(self) -> str:
        return key(self.spelling[1:])

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise ValueError(f"a line {self.spelling} has no {parameter}=")
        return self.parameters[parameter]

    def numbers(self) -> NumberLines:
        """The data lines, with 0 for an empty field."""
        if placeholder := _PLACEHOLDER.search(self.data):
            raise UnreadConstruct(
                f"{decoded(placeholder[0])} from *Parameter under {self.spelling}",
                remedy="Write the number in its place",
            )
        return NumberLines.parse(_EMPTY_FIELD.sub(b",0", self.data))


class UnreadConstruct(Exception):
    """A sound deck defines its mesh in a way that the reader does not follow."""

    def __init__(self, construct: str, remedy: str) -> None:
        super().__init__(f"has {construct}, which is not supported. {remedy}")


def key(word: str) -> str:
    """What two spellings of a keyword or a name have in common."""
    return "".join(word.replace('"', "").split()).upper()


def fields(line: bytes) -> list[str]:
    """What stands between those commas of a line that are outside quotes, if it is not blank."""
    return [field.strip() for field in _FIELD.findall(decoded(line)) if field.strip()]


def read_keywords(path: Path) -> list[Keyword]:
    """All keywords of a deck, with the text of other files in the places that name them."""
    _, *pieces = _KEYWORD_LINE.split(_expanded_text([path]))
    keywords = list(map(Keyword.parse, pieces[::2], pieces[1::2]))
    for keyword in keywords:
        if keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.parameters:
            keyword.data += _included_text(keyword, [path])
    return keywords


def _expanded_text(chain: list[Path]) -> bytes:
    """The text of the last file in a chain of includes, with its includes and without comments."""
    text = _COMMENT.sub(b"", b"\n" + read_text(chain[-1]))
    return _INCLUDE_LINE.sub(lambda line: _included_text(Keyword.parse(line[1]), chain), text)


def _included_text(keyword: Keyword, chain: list[Path]) -> bytes:
    """The text that INPUT= names. Abaqus looks in the job's folder, which is mostly the deck's."""
    name = keyword.required("INPUT").strip('"').replace("\\", "/")
    places = [chain[0].parent / name, chain[-1].parent / name, Path(name)]
    included = next(filter(Path.is_file, places), None)
    if included is None:
        raise InputError(
            f"'{chain[-1]}' names the file '{name}' in {keyword.spelling}, but there is no "
            f"'{places[0]}'. Copy it there"
        )
    if any(map(included.samefile, chain)):
        raise InputError(f"'{included}' includes itself. Remove that {keyword.spelling} line")
    return _expanded_text([*chain, included])
