"""The elements of an XDMF file, with its includes and references followed."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from ....core.errors import InputError
from ....core.files.access import reading
from ..markup import beside, own_text, parse_xml

_URL = re.compile(r"\s*[A-Za-z][\w+.-]+://")
_POINTER = re.compile(r"\s*(xpointer|element)\((.*)\)\s*", re.DOTALL)
# A step of an XPath, and the tests that it may have in brackets.
_STEP = re.compile(r"""\s*(//?)([\w*:]+)((?:\[(?:[^\]"']|"[^"]*"|'[^']*')*\])*)\s*""")
_TEST = re.compile(r"""\[((?:[^\]"']|"[^"]*"|'[^']*')*)\]""")
_TERM = re.compile(r"""self::(\w+)|@(\w+)\s*=\s*("[^"]*"|'[^']*')""")
# More links in a row than this are taken for a circle.
_MOST_LINKS = 30


@dataclass(frozen=True)
class Node:
    """An element, with the file that it is in."""

    element: Element
    path: Path
    documents: dict[Path, Element]  # for each file read so far, an element that holds its root
    links: int = 0  # how many includes and references have led here

    @classmethod
    def root(cls, path: Path) -> "Node":
        documents = {path: _document(path)}
        return cls(documents[path][0], path, documents)

    @property
    def text(self) -> str:
        return own_text(self.element)

    def get(self, *names: str, default: str = "") -> str:
        """The first of these attributes that the element has. Their case does not matter."""
        attributes = {name.lower(): value for name, value in self.element.attrib.items()}
        found = [attributes[name.lower()] for name in names if name.lower() in attributes]
        return found[0].strip() if found else default

    def children(self, tag: str) -> list["Node"]:
        """The elements with this tag that it holds or includes."""
        nodes = [replace(self, element=child) for child in self.element]
        included = [found for node in nodes for found in node._included()]
        return [node._referred_to() for node in included if node.element.tag == tag]

    def file(self, name: str) -> Path:
        """The local file of this name, which is relative to its own file or to the first."""
        if _URL.match(name):
            raise InputError(
                f"'{self.path}' refers to {name}, and only local files are read. "
                "Copy that file beside it, and name the copy there"
            )
        candidates = [beside(holder, name) for holder in (self.path, next(iter(self.documents)))]
        return next((path for path in candidates if path.is_file()), candidates[0])

    def _included(self) -> list["Node"]:
        """What an XInclude stands for. Any other element stands for itself."""
        if self.element.tag.rpartition(":")[2] != "include":
            return [self]
        if self.get("parse") == "text":
            raise ValueError("it includes a file as text")
        path = self.file(self.get("href")) if self.get("href") else self.path
        pointer = _POINTER.fullmatch(self.get("xpointer", default="element(/1)"))
        if not pointer:
            raise ValueError(f"it has the pointer {self.get('xpointer')}")
        scheme, query = pointer.groups()
        if scheme == "element":
            query = re.sub(r"\d+", r"*[\g<0>]", query)
        return [found for node in self._select(path, query) for found in node._included()]

    def _referred_to(self) -> "Node":
        reference = self.get("Reference")
        if not reference:
            return self
        query = self.text if reference.upper() == "XML" else reference
        return self._select(self.path, query)[0]._referred_to()

    def _select(self, path: Path, query: str) -> list["Node"]:
        if self.links >= _MOST_LINKS:
            raise SyntaxError("its includes or references go round in a circle")
        if path not in self.documents:
            with reading(path, "mesh file", f"'{self.path}' includes it, so copy it too"):
                self.documents[path] = _document(path)
        elements = _xpath(self.documents[path], query)
        if not elements:
            raise InputError(
                f"'{self.path}' refers to {query}, but '{path}' has no such element. "
                "Save the mesh together with its tags and functions"
            )
        return [Node(element, path, self.documents, self.links + 1) for element in elements]


def _document(path: Path) -> Element:
    document = Element("")
    document.append(parse_xml(path.read_bytes(), path))
    return document


def _xpath(document: Element, query: str) -> list[Element]:
    """The elements that an absolute XPath selects.

    ElementTree's own search lacks `self::`, and miscounts a position that follows another test.
    """
    if _STEP.sub("", query):
        raise ValueError(f"it has the XPath {query}")
    found = [document]
    for slashes, tag, tests in _STEP.findall(query):
        parents = found if slashes == "/" else [inner for top in found for inner in top.iter()]
        found = []
        for parent in dict.fromkeys(parents):
            children = [child for child in parent if tag in ("*", child.tag)]
            for test in _TEST.findall(tests):
                children = _passing(children, test.strip())
            found += children
    return found


def _passing(elements: list[Element], test: str) -> list[Element]:
    """The elements that pass a test of position, or of tags and attributes."""
    if test.isdecimal():
        return elements[int(test) - 1 : int(test)]
    if test == "last()":
        return elements[-1:]
    connectives = set(_TERM.sub(" ", test).split())
    if connectives not in (set(), {"and"}, {"or"}):
        raise ValueError(f"it has the XPath test [{test}]")
    combine = any if "or" in connectives else all
    terms = _TERM.findall(test)
    return [
        element
        for element in elements
        if combine(
            element.tag == tag if tag else element.get(name) == quoted[1:-1]
            for tag, name, quoted in terms
        )
    ]
