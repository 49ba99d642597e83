"""Meshes from MED files, as Salome, Code_Aster and Gmsh write them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.files import hdf5
from .elements import Block, add_node_groups, assemble, groups_by_tag
from .number_lines import decoded
from .simplices import FileMesh

# By the first letters of the name of a type, such as TR3.
_SHAPES = {
    "PO1": "vertex",
    "SE": "line",
    "TR": "triangle",
    "QU": "quad",
    "TE4": "tetra",
    "T10": "tetra",
    "PY": "pyramid",
    "P13": "pyramid",
    "PE": "wedge",
    "P1": "wedge",
    "H": "hexahedron",
}
_NAME_BYTES = 80
_NO_PROFILE = b"MED_NO_PROFILE_INTERNAL"


def read(path: Path) -> FileMesh:
    """Read the file's only mesh, with its groups as parts and its fields at nodes."""
    with hdf5.open_file(path) as file:
        name, step = _only_mesh(file, path)
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
        points = _table(step["NOE/COO"])
        # A part may be named by its family's number as well as by its groups.
        names = {
            number: [*groups, str(number)] for number, groups in _groups(families, "ELEME").items()
        }
        blocks = [_block(path, kind, cells, names) for kind, cells in step.get("MAI", {}).items()]
        mesh = assemble(path, points, blocks)
        if "FAM" in step["NOE"]:
            tags = step["NOE/FAM"][()]
            names = {int(tag): [] for tag in np.unique(tags)} | _groups(families, "NOEUD")
            add_node_groups(mesh, groups_by_tag(tags, names))
            mesh.values["point_tags"] = tags
        mesh.values.update(_node_fields(file, len(points)))
    return mesh


def _only_mesh(file: Any, path: Path) -> tuple[str, Any]:
    """The mesh's name, and the group that has its nodes and cells."""
    meshes = file.get("ENS_MAA", {})
    if len(meshes) != 1:
        raise InputError(
            f"'{path}' holds {len(meshes)} meshes ({', '.join(meshes) or 'only fields'}). "
            "Export the one that you want to a file of its own"
        )
    ((name, mesh),) = meshes.items()
    if mesh.attrs.get("TYP", 0) != 0:
        raise InputError(f"'{path}' holds a structured grid. Save it as an unstructured mesh")
    if mesh.attrs.get("REP", 0) in (1, 2):  # cylindrical or spherical
        raise InputError(f"'{path}' has curvilinear coordinates. Save it with Cartesian ones")
    if "NOE" in mesh:  # MED 2 has no steps
        return name, mesh
    if len(mesh) != 1:
        raise InputError(f"'{path}' holds its mesh at {len(mesh)} times. Save only one of them")
    return name, next(iter(mesh.values()))


def _table(dataset: Any) -> np.ndarray:
    """A row for each node or cell, of a dataset that lists one column after the other."""
    count = dataset.attrs["NBR"]
    return dataset[()].reshape(dataset.size // max(count, 1), count).T


def _block(path: Path, kind: str, cells: Any, names: dict[int, list[str]]) -> Block:
    shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
    if shape is None or "NOD" not in cells:
        raise InputError(
            f"'{path}' has cells of MED's type {kind}, or cells that do not list their nodes. "
            "Mesh it with triangles or tetrahedra alone"
        )
    groups = groups_by_tag(cells["FAM"][()], names) if "FAM" in cells else {}
    return Block(shape, _table(cells["NOD"]) - 1, groups)


def _groups(families: Any, kind: str) -> dict[int, list[str]]:
    """The names of the groups that each family of nodes (NOEUD) or cells (ELEME) belongs to."""
    groups = {}
    for family in families.get(kind, {}).values():
        raw = family["GRO/NOM"][()].tobytes() if "GRO/NOM" in family else b""
        padded = [raw[start : start + _NAME_BYTES] for start in range(0, len(raw), _NAME_BYTES)]
        names = [decoded(name.partition(b"\0")[0]).strip() for name in padded]
        groups[int(family.attrs["NUM"])] = list(filter(None, names))
    return groups


def _node_fields(file: Any, point_count: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each field at its last time, and one that has several at each of them too."""
    for name, field in file.get("CHA", {}).items():
        steps = [field[step] for step in sorted(field) if "NOE" in field[step]]
        for index, step in enumerate(steps):
            values = _node_values(file, step["NOE"], point_count)
            yield name, values
            if len(steps) > 1:
                yield f"{name}[{index}] - {step.attrs['PDT']:g}", values


def _node_values(file: Any, at_nodes: Any, point_count: int) -> np.ndarray:
    """The values of one field at one time. A node that has none gets NaN."""
    profile = at_nodes.attrs["PFL"]
    nodes = np.arange(point_count)
    if profile != _NO_PROFILE:
        nodes = file["PROFILS"][profile]["PFL"][()] - 1
    given = at_nodes[profile]["CO"][()].reshape(-1, len(nodes)).T
    values = np.full((point_count, given.shape[1]), np.nan)
    values[nodes] = given
    return values[:, 0] if values.shape[1] == 1 else values
