"""The values b that X takes on the Dirichlet boundary."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.parallel import collective
from ..fem.dirichlet import DirichletCondition
from ..fem.fields import Field, FieldLike
from ..fem.located import LocatedPoints
from ..mesh.entities import corner_sets
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from ..mesh.parts import MacroParts

_NAME = "boundary_values"
_PART_AND_FIELD = re.compile(r"([^=<>!]+)=(?!=)(.+)", re.DOTALL)  # which no comparison matches


def by_part(given: Any) -> dict[str, FieldLike] | None:
    """From a mapping, or from text such as `left=1;right=t`. None if it is a single field."""
    if isinstance(given, Mapping):
        return {str(name): field for name, field in given.items()}
    if not isinstance(given, str) or not _PART_AND_FIELD.fullmatch(given):
        return None
    fields: dict[str, FieldLike] = {}
    for item in filter(str.strip, given.split(";")):
        match = _PART_AND_FIELD.fullmatch(item)
        if match is None or match[1].strip() in fields:
            raise InputError(
                f"-stvf_{_NAME} cannot use {item!r}. Name each part once, as in left=1;right=0"
            )
        fields[match[1].strip()] = match[2].strip()
    return fields


class BoundaryValues:
    """A field for the whole Dirichlet boundary, and others for some of its named parts."""

    def __init__(self, given: Any, mesh: Mesh) -> None:
        """Collective."""
        parts = by_part(given)
        self.default = Field(given if parts is None else 0, mesh, name=_NAME, variables=["t"])
        self.of_parts = {
            name: Field(field, mesh, name=f"{_NAME} on {name}", variables=["t"])
            for name, field in (parts or {}).items()
        }
        self.fields = [self.default, *self.of_parts.values()]
        self.moves = any(field.variables for field in self.fields)
        self.vanish = all(field.constant == 0 for field in self.fields)

    @property
    def description(self) -> str | dict[str, str]:
        of_parts = {name: field.description for name, field in self.of_parts.items()}
        return of_parts or self.default.description


@dataclass(frozen=True, kw_only=True)
class DirichletFaces:
    """Those of one rank, with a row for each."""

    cell: np.ndarray
    opposite: np.ndarray  # the cell's corner that is not on the face
    vertices: np.ndarray
    field: np.ndarray  # its place in `BoundaryValues.fields`


class MeshBoundary:
    """The boundary values on one mesh. All calls are collective."""

    def __init__(self, values: BoundaryValues, mesh: LocalMesh) -> None:
        self.values = values
        self.mesh = mesh
        self.condition = DirichletCondition(mesh)
        self.faces = faces = _dirichlet_faces(values, mesh)
        # Where parts meet, the one that is named last gives the value.
        negated = np.zeros(len(mesh.points), int)
        np.minimum.at(negated, faces.vertices.ravel(), -faces.field.repeat(mesh.dim))
        self._field_of_vertex = -mesh.halo.least(negated)
        self._constant_values: np.ndarray | None = None

    def at(self, t: float) -> np.ndarray:
        """b at the vertices of the `condition`."""
        if self._constant_values is not None:
            return self._constant_values
        mesh = self.mesh
        vertices = self.condition.vertices
        function = np.zeros(len(mesh.points))
        with collective(mesh.comm):
            for place, field in enumerate(self.values.fields):
                own = vertices[self._field_of_vertex[vertices] == place]
                located = LocatedPoints(
                    mesh=mesh, cell=mesh.vertex_cells[own], points=mesh.points[own]
                )
                function[own] = field(located, {"t": t})
        found = mesh.halo.from_owners(function, mesh.owner)[vertices]
        if not self.values.moves:
            self._constant_values = found
        return found

    def imposed_on(self, function: np.ndarray, t: float) -> np.ndarray:
        """A copy of the function that has the values b."""
        return self.condition.impose(function.copy(), self.at(t))


def _dirichlet_faces(values: BoundaryValues, mesh: LocalMesh) -> DirichletFaces:
    corner_count = mesh.dim + 1
    cells = np.flatnonzero(mesh.dirichlet_bits)
    fields = np.zeros((len(cells), corner_count), int)
    if values.of_parts:
        macro_mesh = mesh.macro_mesh
        parts = MacroParts(
            points=macro_mesh.points,
            cells=macro_mesh.cells,
            faces={name: macro_mesh.parts[name] for name in values.of_parts},
        )
        inherited = parts.inherited_by(mesh.points, mesh.cells[cells])
        for place, faces in enumerate(inherited.values(), start=1):
            fields[tuple(faces.T)] = place
    rows, opposite = np.nonzero(mesh.dirichlet_bits[cells, None] >> np.arange(corner_count) & 1)
    corners = corner_sets(corner_count, mesh.dim)[opposite]
    return DirichletFaces(
        cell=cells[rows].astype(np.intc),
        opposite=opposite,
        vertices=np.take_along_axis(mesh.cells[cells[rows]], corners, axis=1),
        field=fields[rows, opposite],
    )
