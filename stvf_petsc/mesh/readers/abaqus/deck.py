"""The mesh of an input deck: all its instances in their places, with its sets as parts."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ...entities import rows
from .. import meshio_file
from ..elements import (
    Block,
    Numbering,
    add_node_groups,
    assemble,
    boundary_of,
    ends_first,
    joined,
)
from ..simplices import FileMesh
from .keywords import UnreadConstruct, read_keywords
from .model import ASSEMBLY, Members, Model, Scope

_NO_NUMBERS = np.empty(0, int)


def read(path: Path) -> FileMesh:
    """Read an Abaqus or CalculiX deck."""
    keywords = read_keywords(path)
    if not keywords:  # AVS's UCD files have the same suffix
        return meshio_file.read(path, file_format="avsucd")
    try:
        model = Model(keywords)
    except UnreadConstruct as error:
        raise InputError(f"'{path}' {error}") from None

    instances = {}
    point_count = 0
    for name, scope in model.instances.items():
        instances[name] = _Instance(scope, first_point=point_count)
        point_count += len(instances[name].points)
    points = np.concatenate([instance.points for instance in instances.values()])
    blocks = [block for instance in instances.values() for block in instance.blocks]
    mesh = assemble(path, points, blocks)
    _add_parts(mesh, instances)
    notes = model.notes + [note for instance in instances.values() for note in instance.notes]
    mesh.notes += [f"'{path}' {note}" for note in notes]
    return mesh


class _Instance:
    """A scope's nodes in their places, and its elements in terms of the whole mesh's points."""

    def __init__(self, scope: Scope, first_point: int) -> None:
        self.scope = scope
        self.points = scope.placement(np.concatenate([np.empty((0, 3)), *scope.points]))
        self._first_point = first_point
        node_numbers = np.concatenate([_NO_NUMBERS, *scope.node_numbers])
        self._nodes = Numbering(node_numbers, "node")
        is_moved = (self.points[self._nodes.positions(node_numbers)] != self.points).any(axis=1)
        self.notes = [
            f"defines the node {number} in more than one place; the last counts"
            for number in node_numbers[is_moved][:1]
        ]
        self.blocks = []
        for elements in scope.elements:
            nodes = self._nodes.positions(elements.nodes)
            if elements.type.shape == "line" and elements.type.node_count == 3:
                nodes = ends_first(self.points, nodes)
            self.blocks.append(Block(elements.type.shape, first_point + nodes))
        numbers = [elements.numbers for elements in scope.elements]
        self._elements = Numbering(np.concatenate([_NO_NUMBERS, *numbers]), "element")
        self._repeated_elements = self._elements.repeats()
        self._block_starts = np.cumsum([0, *map(len, numbers)])

    def nodes(self, members: Members) -> Iterator[np.ndarray]:
        """The points that are members of a set, or are the corners of its members."""
        if members.kind == "nodes":
            numbers = _numbers(members, self._nodes)
            yield self._first_point + self._nodes.known_positions(numbers)
        else:
            yield from (corners.ravel() for _, corners in self._corners(members))

    def faces(self, members: Members, dim: int) -> Iterator[np.ndarray]:
        """The elements that are faces themselves, and the faces of cells that a surface names."""
        for index, corners in self._corners(members):
            block_dim = self.blocks[index].dim
            if block_dim == dim - 1 and corners.shape[1] == dim:
                yield corners
            elif block_dim == dim and members.kind == "faces":
                for face in self.scope.elements[index].type.faces(members.face):
                    faces = corners[:, face]
                    is_collapsed = (np.diff(faces, axis=1) == 0).any(axis=1)
                    yield faces[~is_collapsed]

    def _corners(self, members: Members) -> Iterator[tuple[int, np.ndarray]]:
        """The index of each block that has some of these elements, and their corners."""
        if isinstance(members.which, slice):
            positions = np.arange(members.which.start, members.which.stop)
        else:
            numbers = _numbers(members, self._elements)
            if len(unclear := np.intersect1d(numbers, self._repeated_elements)) > 0:
                raise ValueError(f"a set lists the number {unclear[0]}, which two elements have")
            positions = self._elements.known_positions(numbers)
        indices = np.searchsorted(self._block_starts, positions, side="right") - 1
        for index in np.unique(indices):
            in_block = positions[indices == index] - self._block_starts[index]
            yield index, self.blocks[index].corners[in_block]


def _numbers(members: Members, numbering: Numbering) -> np.ndarray:
    """The members' numbers. A generated range may reach far beyond those that are in use."""
    which = members.which
    if isinstance(which, range):
        end = min(which.stop, numbering.ascending[-1:].sum() + 1)
        return np.arange(which.start, end, which.step)
    return np.asarray(which)


def _add_parts(mesh: FileMesh, instances: dict[str, _Instance]) -> None:
    """Make parts of the sets. Of those that share a name, the most exact kind counts."""
    dim = mesh.cells.shape[1] - 1
    boundary = None
    node_groups: dict[str, np.ndarray] = {}
    for keyword in "ELSET", "SURFACE", "NSET":
        faces = defaultdict(list)
        nodes: dict[str, list[np.ndarray]] = defaultdict(list)
        for name, owner, members in _named_members(instances, keyword):
            if members.kind in ("nodes", "nodes of elements"):
                nodes[name].extend(owner.nodes(members))
                continue
            for found in owner.faces(members, dim):
                if members.kind == "faces" and not members.face:  # this means the free faces
                    boundary = boundary_of(mesh) if boundary is None else boundary
                    found = found[np.isin(rows(np.sort(found).astype(np.intc)), rows(boundary))]
                faces[name].append(found)
        for name, found in joined(faces).items():
            mesh.parts.setdefault(name, _without_repeats(found))
        node_groups = joined(nodes) | node_groups
    add_node_groups(mesh, node_groups)


def _named_members(
    instances: dict[str, _Instance], keyword: str
) -> Iterator[tuple[str, _Instance, Members]]:
    """The members of all sets of one keyword, each with a name and the instance that has it.

    An instance's set is called INSTANCE.NAME. NAME alone means those of all instances, unless the
    assembly has a set of that name itself.
    """
    assembly_names = {name for _, name in instances[ASSEMBLY].scope.sets}
    for instance in instances.values():
        for (set_keyword, set_key), named_set in instance.scope.sets.items():
            if set_keyword != keyword:
                continue
            names = []
            if instance.scope.name:
                names.append(f"{instance.scope.name}.{named_set.name}")
            if not names or set_key not in assembly_names:
                names.append(named_set.name)
            for members in named_set.members:
                if members.instance is not None and members.instance not in instances:
                    raise ValueError(f"its set {named_set.name} is in an unknown *Instance")
                owner = instance if members.instance is None else instances[members.instance]
                yield from ((name, owner, members) for name in names)


def _without_repeats(faces: np.ndarray) -> np.ndarray:
    """A set may list an element twice."""
    _, firsts = np.unique(rows(np.sort(faces)), return_index=True)
    return faces[np.sort(firsts)]
