"""The text of a mesh file, and its lines of numbers as arrays."""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.files.text import plain_bytes
from .piece import groups_in_order

# Commas part numbers as spaces do, and Fortran writes the exponent of a double with a D.
_PLAIN_NUMBERS = bytes.maketrans(b",Dd", b" Ee")
_LINE_END = -np.inf  # stands among the numbers for the end of a line
# Text is split into words this many bytes at a time, because words take ten times the memory.
_CHUNK_BYTES = 2**22
_SHOWN_LETTERS = 40
_GZIP_SIGNATURE = b"\x1f\x8b"


@dataclass
class NumberLines:
    """Lines that may differ in how many numbers they have."""

    values: np.ndarray  # the numbers of all lines
    starts: np.ndarray  # where each line starts among them
    lengths: np.ndarray

    @classmethod
    def parse(cls, text: bytes) -> "NumberLines":
        """The lines of `text` that are not blank."""
        marked = np.concatenate([_marked_numbers(chunk) for chunk in _chunks(text)])
        is_end = marked == _LINE_END
        lengths = np.diff(np.flatnonzero(is_end), prepend=-1) - 1
        lengths = lengths[lengths > 0]
        return cls(values=marked[~is_end], starts=np.cumsum(lengths) - lengths, lengths=lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, lines: slice | np.ndarray) -> "NumberLines":
        return NumberLines(self.values, self.starts[lines], self.lengths[lines])

    def first(self, count: int, what: str) -> "NumberLines":
        """The `count` lines that the file has announced."""
        if len(self) < count:
            raise EOFError(f"it has only {len(self)} of its {count} {what}")
        return self[:count]

    def floats(self, first: int, count: int) -> np.ndarray:
        """`count` numbers of each line, from the column `first` on."""
        if (self.lengths < first + count).any():
            raise EOFError(f"a line has {self.lengths.min()} numbers in place of {first + count}")
        return self.values[self.starts[:, None] + np.arange(first, first + count)]

    def integers(self, first: int, count: int) -> np.ndarray:
        """As `floats`, for whole numbers."""
        return whole_numbers(self.floats(first, count))

    def column(self, index: int) -> np.ndarray:
        """One whole number of each line."""
        return self.integers(index, 1)[:, 0]

    def padded(self, first: int, count: int) -> np.ndarray:
        """As `floats`, with zeros where a line ends early."""
        columns = np.arange(first, first + count)
        is_given = columns < self.lengths[:, None]
        table = np.zeros(is_given.shape)
        table[is_given] = self.values[(self.starts[:, None] + columns)[is_given]]
        return table

    def split_by(self, keys: np.ndarray) -> Iterator[tuple[int, "NumberLines"]]:
        """Each key with the lines that have it, in the order in which the keys first occur."""
        for alike in groups_in_order(keys):
            yield int(keys[alike[0]]), self[alike]


def read_text(path: Path) -> bytes:
    """The plain text of a file, which may be compressed."""
    raw = path.read_bytes()
    return plain_bytes(gzip.decompress(raw) if raw.startswith(_GZIP_SIGNATURE) else raw)


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Floats that must be whole numbers, as integers."""
    is_whole = np.isfinite(values) & (values == np.floor(values))
    if not is_whole.all():
        raise ValueError(f"it has {values[~is_whole][0]:g} in place of a whole number")
    return values.astype(int)


def decoded(name: bytes) -> str:
    """A name in a file that does not state its encoding."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _chunks(text: bytes) -> Iterator[bytes]:
    """Whole lines of the text, some at a time."""
    start = 0
    while (end := text.find(b"\n", start + _CHUNK_BYTES)) >= 0:
        yield text[start:end]
        start = end
    yield text[start:]


def _marked_numbers(text: bytes) -> np.ndarray:
    """The numbers in the text, with `_LINE_END` after each line."""
    mark = f" {_LINE_END} ".encode()
    words = (text.translate(_PLAIN_NUMBERS).replace(b"\n", mark) + mark).split()
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        word = next(word for word in text.replace(b",", b" ").split() if not _is_number(word))
        raise ValueError(
            f"it has {decoded(word)[:_SHOWN_LETTERS]!r} in place of a number"
        ) from None


def _is_number(word: bytes) -> bool:
    try:
        float(word.translate(_PLAIN_NUMBERS))
    except ValueError:
        return False
    return True
