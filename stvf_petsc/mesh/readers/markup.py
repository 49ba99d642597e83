"""XML files, the numbers in their text, and the files that they name."""

import warnings
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from numpy.typing import DTypeLike

from ...core.errors import InputError
from ...core.files.access import damaged
from ...core.files.text import BYTE_ORDER_MARKS, plain_bytes


def parse_xml(content: bytes, path: Path) -> Element:
    """The root of the document. Tags keep their prefixes, which many files do not declare."""
    encodings: list[str | None] = [None, "iso-8859-1"]  # as declared, or a comment in a code page
    if content.startswith(BYTE_ORDER_MARKS):
        content = plain_bytes(content)
        encodings = ["utf-8"]
    for encoding in encodings:
        try:
            return _parse(content.lstrip(), encoding, path)
        except expat.ExpatError as error:
            cause = f"its XML is broken ({error})"
    raise damaged(path, "mesh file", cause)


def _parse(content: bytes, encoding: str | None, path: Path) -> Element:
    def refuse_entity(_context: str, _base: str | None, name: str | None, _id: str | None) -> int:
        raise InputError(
            f"'{path}' takes text from '{name}' by an external entity, which is not followed. "
            "Put that text in place of the entity"
        )

    builder = TreeBuilder()
    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.ExternalEntityRefHandler = refuse_entity
    parser.Parse(content, True)
    return builder.close()


def own_text(element: Element) -> str:
    """The text of an element, before and after any elements inside it."""
    return " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()


def numbers(text: str | bytes, dtype: DTypeLike) -> np.ndarray:
    """The numbers in a text that has blanks between them. Integers get 64 bits."""
    if not text.strip():
        return np.empty(0, dtype)
    kind = np.dtype(dtype).kind
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # at any other word, NumPy before 2.3 only warns and stops
        for candidate in dtype if kind == "f" else f"{kind}8", float:
            try:
                return np.fromstring(text, candidate, sep=" ")
            except (ValueError, DeprecationWarning):
                continue
    raise SyntaxError("there is other text among its numbers")


def beside(holder: Path, name: str) -> Path:
    """The local file that `holder` names, which need not exist.

    A name is relative to the holder, or to the target if that is a link. Writers also leave
    paths from their own machine or working folder, so the bare name is tried last.
    """
    given = Path(name.strip().replace("\\", "/"))
    candidates = holder.parent / given, holder.resolve().parent / given, holder.parent / given.name
    return next((path for path in candidates if path.is_file()), candidates[0])
