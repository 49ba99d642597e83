"""What the keywords of a deck define: parts, their instances, nodes, elements and sets."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ..number_lines import NumberLines, whole_numbers
from . import placement
from .element_types import ElementType, element_type
from .keywords import Keyword, UnreadConstruct, fields, key
from .placement import Placement

# These make or move nodes or elements.
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION"}
# These join nodes that the elements keep apart.
_CONSTRAINTS = {"TIE", "MPC", "EQUATION", "EMBEDDEDELEMENT"}
_NUMBER_LIST = b"0123456789, \t\n"  # the characters of a set that names no other
_LIST_EVERYTHING = "List every node under *Node, and every element under *Element"

ASSEMBLY = ""  # the key of all that stands outside parts and instances


@dataclass(frozen=True)
class Members:
    """Some nodes or elements in a set."""

    kind: str  # "nodes", "elements", "nodes of elements" or "faces"
    which: np.ndarray | range | slice  # their numbers; a slice has their positions instead
    instance: str | None = None  # the key of their instance, if that is not the set's own
    face: str = ""  # a label such as S2, for the kind "faces"


@dataclass(frozen=True)
class NamedSet:
    name: str  # as the deck first spells it
    members: tuple[Members, ...]


@dataclass
class Elements:
    type: ElementType
    numbers: np.ndarray
    nodes: np.ndarray  # the numbers of each element's nodes


@dataclass
class Scope:
    """A part, an instance or the assembly. Each has numbers and names of its own."""

    name: str
    node_numbers: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    # By the keyword, which is NSET, ELSET or SURFACE, and the key of the name.
    sets: dict[tuple[str, str], NamedSet] = field(default_factory=dict)
    placement: Placement = field(default_factory=Placement)
    unread_surfaces: list[Keyword] = field(default_factory=list)  # they may use later sets

    def add_to_set(self, keyword: str, name: str, members: list[Members]) -> None:
        known = self.sets.get((keyword, key(name)), NamedSet(name.strip('"'), ()))
        self.sets[keyword, key(name)] = NamedSet(known.name, (*known.members, *members))


class Model:
    """The state of a deck after its keywords.

    `instances` has the scopes that make up the mesh, and the assembly last. Each of the `notes`
    follows the name of the file in a warning.
    """

    def __init__(self, keywords: list[Keyword]) -> None:
        self.instances: dict[str, Scope] = {}
        self.notes: list[str] = []
        self._parts: dict[str, Scope] = {}
        self._placed_parts: set[str] = set()
        self._assembly = Scope(ASSEMBLY)
        self._scope = self._assembly
        self._system = Placement()
        self._unended: list[str] = []
        for keyword in keywords:
            self._follow(keyword)
        self._finish()

    def _follow(self, keyword: Keyword) -> None:
        match keyword.name:
            case "PART":
                self._begin_part(keyword)
            case "INSTANCE":
                self._begin_instance(keyword)
            case "ASSEMBLY":
                self._enter(self._assembly, "Assembly")
            case "ENDPART" | "ENDINSTANCE" | "ENDASSEMBLY":
                self._leave()
            case "SYSTEM":
                self._system = placement.of_system(keyword.numbers())
            case "NODE":
                self._add_nodes(keyword)
            case "ELEMENT":
                self._add_elements(keyword)
            case "NSET" | "ELSET":
                self._add_set(keyword)
            case "SURFACE":
                self._scope.unread_surfaces.append(keyword)
            case name if name in _GENERATORS:
                raise UnreadConstruct(keyword.spelling, remedy=_LIST_EVERYTHING)
            case name if name in _CONSTRAINTS:
                self.notes.append(f"has {keyword.spelling}; that is ignored, and joins no nodes")

    def _enter(self, scope: Scope, what: str) -> None:
        self._unended.append(what)
        self._scope = scope
        self._system = Placement()

    def _leave(self) -> None:
        if self._scope is not self._assembly:
            self._add_surfaces()
        del self._unended[-1:]
        self._scope = self._assembly
        self._system = Placement()

    def _begin_part(self, keyword: Keyword) -> None:
        part = Scope(keyword.parameters.get("NAME", "").strip('"'))
        _register(self._parts, part, "parts")
        self._enter(part, "Part")

    def _begin_instance(self, keyword: Keyword) -> None:
        if "INSTANCE" in keyword.parameters:
            raise UnreadConstruct("an *Instance from another analysis", remedy=_LIST_EVERYTHING)
        part_name = keyword.required("PART")
        if key(part_name) not in self._parts:
            raise ValueError(f"it has an instance of the part {part_name}, but no such *Part")
        part = self._parts[key(part_name)]
        instance = Scope(
            name=keyword.required("NAME").strip('"'),
            node_numbers=list(part.node_numbers),
            points=list(part.points),
            elements=list(part.elements),
            sets=dict(part.sets),
            placement=placement.of_instance(keyword.numbers()),
        )
        _register(self.instances, instance, "instances")
        self._placed_parts.add(key(part_name))
        self._enter(instance, "Instance")

    def _finish(self) -> None:
        if self._unended:
            raise EOFError(f"its last *{self._unended[-1]} has no *End {self._unended[-1]}")
        self._add_surfaces()
        unplaced = [
            part
            for name, part in self._parts.items()
            if part.elements and name not in self._placed_parts
        ]
        names = ", ".join(part.name for part in unplaced)
        if self.instances or self._assembly.elements:
            if unplaced:
                self.notes.append(f"has parts without an *Instance, which are left out: {names}")
        elif len(unplaced) > 1:
            raise UnreadConstruct(
                f"the parts {names} without an *Instance",
                remedy="Add an *Assembly that places them, or keep only one *Part",
            )
        elif unplaced:  # a part that was saved alone
            self.instances[key(names) or "PART"] = unplaced[0]
        self.instances[ASSEMBLY] = self._assembly

    def _add_nodes(self, keyword: Keyword) -> None:
        lines = keyword.numbers()
        numbers = lines.column(0)
        points = lines.padded(1, 3)
        system = key(keyword.parameters.get("SYSTEM", "R"))
        if system == "C":
            points = placement.from_cylindrical(points)
        elif system != "R":
            raise UnreadConstruct(f"*Node, system={system}", remedy="Give the nodes' x, y and z")
        self._scope.node_numbers.append(numbers)
        self._scope.points.append(self._system(points))
        if name := keyword.parameters.get("NSET"):
            self._scope.add_to_set("NSET", name, [Members("nodes", numbers)])

    def _add_elements(self, keyword: Keyword) -> None:
        type_name = key(keyword.required("TYPE"))
        elements = self._scope.elements
        start = sum(len(block.numbers) for block in elements)
        count = 0
        if known_type := element_type(type_name):
            records = _records(keyword.numbers(), 1 + known_type.node_count, type_name)
            elements.append(Elements(known_type, numbers=records[:, 0], nodes=records[:, 1:]))
            count = len(records)
        else:
            self.notes.append(f"has {type_name} elements, which are not cells; they are left out")
        if name := keyword.parameters.get("ELSET"):
            members = Members("elements", slice(start, start + count))
            self._scope.add_to_set("ELSET", name, [members])

    def _add_set(self, keyword: Keyword) -> None:
        parameters = keyword.parameters
        instance = key(parameters["INSTANCE"]) if "INSTANCE" in parameters else None
        if keyword.name == "NSET" and "ELSET" in parameters:
            elements = self._listed([parameters["ELSET"]], "ELSET", instance)
            members = [replace(some, kind="nodes of elements") for some in elements]
        elif "GENERATE" in parameters:
            members = [
                Members(_kind_in(keyword.name), range(first, last + 1, step or 1), instance)
                for first, last, step in whole_numbers(keyword.numbers().padded(0, 3))
            ]
        elif not keyword.data.translate(None, _NUMBER_LIST):
            numbers = whole_numbers(keyword.numbers().values)
            members = [Members(_kind_in(keyword.name), numbers, instance)]
        else:
            entries = fields(keyword.data.replace(b"\n", b","))
            members = self._listed(entries, keyword.name, instance)
        self._scope.add_to_set(keyword.name, keyword.required(keyword.name), members)

    def _add_surfaces(self) -> None:
        for keyword in self._scope.unread_surfaces:
            self._add_surface(keyword)

    def _add_surface(self, keyword: Keyword) -> None:
        name = keyword.required("NAME")
        surface_type = key(keyword.parameters.get("TYPE", "ELEMENT"))
        lines = list(filter(None, map(fields, keyword.data.splitlines())))
        if keyword.parameters.keys() & {"COMBINE", "CROP"} or surface_type == "CUTTINGSURFACE":
            self.notes.append(f"derives the *Surface {name} from others; it is not made a part")
        elif surface_type == "NODE":
            nodes = self._listed([line[0] for line in lines], "NSET")
            self._scope.add_to_set("SURFACE", name, nodes)
        elif surface_type == "ELEMENT":  # the other types are rigid tools with no mesh
            entries_by_face = defaultdict(list)
            for entry, *label in lines:
                entries_by_face[key("".join(label[:1]))].append(entry)
            for face, entries in entries_by_face.items():
                elements = self._listed(entries, "ELSET")
                faces = [replace(some, kind="faces", face=face) for some in elements]
                self._scope.add_to_set("SURFACE", name, faces)

    def _listed(
        self, entries: list[str], keyword: str, instance: str | None = None
    ) -> list[Members]:
        """What a list of numbers and names of sets means. Each may follow `INSTANCE.`."""
        members = []
        numbers_by_instance = defaultdict(list)
        for entry in entries:
            owner, label = self._owner_and_label(key(entry), instance)
            if label.isdecimal():
                numbers_by_instance[owner].append(int(label))
                continue
            scope = self._scope if owner is None else self.instances.get(owner)
            if scope is None or (keyword, label) not in scope.sets:
                self.notes.append(f"uses the set {entry} before defining it; it counts as empty")
                continue
            for some in scope.sets[keyword, label].members:
                members.append(some if owner is None else replace(some, instance=owner))
        for owner, numbers in numbers_by_instance.items():
            members.append(Members(_kind_in(keyword), np.array(numbers), owner))
        return members

    def _owner_and_label(self, entry: str, instance: str | None) -> tuple[str | None, str]:
        prefix, dot, label = entry.partition(".")
        if dot and prefix in self.instances:
            return prefix, label
        return instance, entry


def _kind_in(keyword: str) -> str:
    return "nodes" if keyword == "NSET" else "elements"


def _register(scopes: dict[str, Scope], scope: Scope, what: str) -> None:
    if key(scope.name) in scopes:
        raise ValueError(f"it has two {what} named {scope.name}")
    scopes[key(scope.name)] = scope


def _records(lines: NumberLines, width: int, type_name: str) -> np.ndarray:
    """The number and the nodes of each element, which may take several lines."""
    if (lines.lengths >= width).all():  # a beam may have a further node for its orientation
        return lines.integers(0, width)
    record_starts = np.arange(0, len(lines.values), width)
    if len(lines.values) % width or not np.isin(record_starts, lines.starts).all():
        raise EOFError(f"an element of type {type_name} does not have {width - 1} nodes")
    return whole_numbers(lines.values).reshape(-1, width)
