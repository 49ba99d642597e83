"""Meshes from Gmsh files."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.files.text import plain_bytes
from . import gmsh_library, gmsh_script
from .simplices import FileMesh, notes_on_detached, simplices

SUFFIXES = ".msh", ".geo"

_BINARY_HEADER = re.compile(rb"^\$MeshFormat\s+\S+ 1 ", re.MULTILINE)
_LEADING_COMMENTS = re.compile(rb"(\s*\$Comments\n.*?\$EndComments)*\s*", re.DOTALL)
_FINAL_END_LINE = re.compile(rb"\$End\w+$")
_PERIODIC = re.compile(rb"^\$Periodic", re.MULTILINE)
# Only this many bytes are searched for the header and for the last line, to spare a large file.
_HEAD_BYTES = 2**16
_TAIL_BYTES = 99
_ALL_ENTITIES = -1
_ENTITY_NAMES = {1: "Curve", 2: "Surface", 3: "Volume"}


def read(path: Path) -> FileMesh:
    """Run a `.geo` script and mesh it, or read any other file as `.msh` data."""
    with _empty_model() as gmsh, tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() == ".geo":
            return _read_script(gmsh, path, Path(folder))
        return _read_data(gmsh, path, Path(folder))


def _read_script(gmsh: Any, path: Path, folder: Path) -> FileMesh:
    sources = gmsh_script.runnable(path, folder)
    with _errors_explained(path, sources):
        try:
            gmsh_script.forget_macros(gmsh, folder)
            views = _merge(gmsh, sources[path])
        except Exception:
            gmsh_script.forget_failed_line(gmsh, folder)
            raise
        gmsh_script.generate(gmsh)
    reader = _ModelReader(gmsh, path)
    return reader.read(
        views,
        periodic=gmsh_script.is_periodic(gmsh),
        only_groups=not gmsh_script.saves_all(gmsh),
    )


def _read_data(gmsh: Any, path: Path, folder: Path) -> FileMesh:
    content = _mesh_content(path.read_bytes(), path)
    # A mesh always gets a lone copy, because Gmsh would run a file NAME.opt beside it.
    source = folder / "mesh.msh"
    source.write_bytes(content)
    with _errors_explained(path, {path: source}):
        views = _merge(gmsh, source)
    reader = _ModelReader(gmsh, path)
    mesh = reader.read(views, periodic=bool(_PERIODIC.search(content)), only_groups=False)
    mesh.notes += reader.notes_on_unsaved_regions(lists_entities=b"$Entities" in content)
    return mesh


def _merge(gmsh: Any, source: Path) -> list[int]:
    """Add the file to the current model, and return the views that it brings."""
    earlier_views = set(gmsh.view.getTags())
    gmsh.merge(str(source))
    return sorted(set(gmsh.view.getTags()) - earlier_views)


@contextmanager
def _errors_explained(path: Path, sources: Mapping[Path, Path]) -> Iterator[None]:
    """Name the user's files in Gmsh's errors, and not their `sources`, which may be copies."""
    try:
        yield
    except Exception as error:  # gmsh raises nothing more specific
        if called := gmsh_script.script_that_ended_early(error, sources):
            raise InputError(
                f"'{path}' calls '{called}', which has Exit or Abort. Gmsh cannot return from "
                "those in a called script. Remove that command, and what it was to skip"
            ) from None
        cause = str(error)
        for original, source in sources.items():
            cause = cause.replace(str(source), str(original))
        raise InputError(
            f"Gmsh cannot read '{path}': {cause}. Check that the file is whole"
        ) from None


def _mesh_content(raw: bytes, path: Path) -> bytes:
    """The bytes of a `.msh` file from its header on, in a form that Gmsh reads as a mesh."""
    binary_header = _BINARY_HEADER.search(raw, pos=0, endpos=_HEAD_BYTES)
    if binary_header:
        content = raw[binary_header.start() :]
    else:
        content = _LEADING_COMMENTS.sub(b"", plain_bytes(raw), count=1)
    if not content.startswith(b"$MeshFormat"):  # Gmsh would run it as a script
        raise InputError(
            f"'{path}' is not a Gmsh mesh: it does not start with $MeshFormat. "
            "Save it from Gmsh as a .msh file"
        )
    if not _FINAL_END_LINE.search(content.rstrip()[-_TAIL_BYTES:]):
        raise InputError(
            f"'{path}' is truncated: its last section has no $End line. Save or copy it again"
        )
    return content


@contextmanager
def _empty_model() -> Iterator[Any]:
    """Yield the gmsh module, with a new model as its current one.

    If the program is using Gmsh itself, its own models and views are left as they were.
    """
    gmsh = gmsh_library.load()
    in_use = gmsh_library.is_initialized(gmsh)
    if not in_use:
        gmsh_library.initialize(gmsh)
    earlier_model = gmsh.model.getCurrent()
    gmsh.model.add("stvf-petsc")
    earlier_views = set(gmsh.view.getTags())
    try:
        yield gmsh
    finally:
        if in_use:
            for view in set(gmsh.view.getTags()) - earlier_views:
                gmsh.view.remove(view)
            gmsh.model.remove()
            gmsh.model.setCurrent(earlier_model)
        else:
            gmsh_library.finalize(gmsh)


class _ModelReader:
    """Copies Gmsh's current model into arrays, with the nodes in the order of their tags."""

    def __init__(self, gmsh: Any, path: Path) -> None:
        self._gmsh = gmsh
        self._name = f"'{path}'"
        self._notes: list[str] = []
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        self._tags = tags[order]
        self._points = coordinates.reshape(-1, 3)[order]

    def read(self, views: list[int], *, periodic: bool, only_groups: bool) -> FileMesh:
        """The mesh, with the data of those `views` that have values at its nodes.

        With `only_groups`, it has just the cells in physical groups, if there are such cells.
        """
        dim = self._dimension()
        regions = self._regions_in_groups(dim) if only_groups else [_ALL_ENTITIES]
        cells = np.concatenate([self._simplices(dim, region) for region in regions])
        parts = self._physical_groups(dim - 1)
        values = self._node_data(views)
        self._notes += notes_on_detached(
            self._lower_elements(dim, only_groups=only_groups),
            cells=cells,
            point_count=len(self._points),
            source=self._name,
        )
        if periodic:
            self._notes.append(
                f"{self._name} is periodic; that is ignored, and its sides are boundary"
            )
        return FileMesh(self._points, cells, parts=parts, notes=self._notes, values=values)

    def notes_on_unsaved_regions(self, *, lists_entities: bool) -> list[str]:
        """A note if the cells seem to be only a side of the domain that was meant."""
        model = self._gmsh.model
        dim = self._dimension()
        if lists_entities:
            meant = model.getDimension()
            sign = f"its geometry is {meant}D"
        else:
            # Format 2 has no geometry. A line that is meant usually has groups for its ends.
            is_bare_line = (
                dim == 1 and model.getPhysicalGroups(1) and not model.getPhysicalGroups(0)
            )
            meant = 2 if is_bare_line else dim
            sign = "they may be the side of a plate"
        if meant <= dim:
            return []
        return [
            f"{self._name} has only {dim}D cells, and is taken as a {dim}D mesh, but {sign}. "
            f"Gmsh saves only the cells of physical groups: for a {meant}D mesh, add a "
            f"Physical {_ENTITY_NAMES[meant]}, and mesh it with `gmsh -{meant}`"
        ]

    def _dimension(self) -> int:
        """The highest dimension that has elements."""
        for dim in 3, 2, 1:
            if len(self._gmsh.model.mesh.getElementTypes(dim)) > 0:
                return dim
        raise InputError(
            f"{self._name} holds no cells. It is truncated, or was saved before it was meshed, or "
            "its physical groups leave out the domain"
        )

    def _regions_in_groups(self, dim: int) -> list[int]:
        """The entities whose cells Gmsh would save. If no group has any cells, all count."""
        model = self._gmsh.model
        regions = [tag for _, tag in model.getEntities(dim)]
        left_out = [tag for tag in regions if len(model.getPhysicalGroupsForEntity(dim, tag)) == 0]
        if len(left_out) in (0, len(regions)):
            return [_ALL_ENTITIES]
        kind = _ENTITY_NAMES[dim]
        others = f" and {len(left_out) - 1} more" if len(left_out) > 1 else ""
        self._notes.append(
            f"{self._name} leaves {kind} {left_out[0]}{others} out of its physical groups, and so "
            f"out of the mesh, as in Gmsh. If that is not meant, put all in a Physical {kind}"
        )
        return sorted(set(regions) - set(left_out))

    def _simplices(self, dim: int, entity: int) -> np.ndarray:
        """The elements of dimension `dim` on one of the model's entities, or on all."""
        blocks = {}
        for name, order, corners in self._blocks(dim, entity):
            if order > 1:
                self._notes.append(
                    f"{self._name} has cells of order {order}; only their corners are used"
                )
            blocks[name] = corners
        return simplices(blocks, points=self._points, dim=dim, source=self._name, notes=self._notes)

    def _lower_elements(self, dim: int, *, only_groups: bool) -> Iterator[np.ndarray]:
        """The corners of the lines and faces below dimension `dim` that Gmsh would save."""
        model = self._gmsh.model
        saves_all = not only_groups or not model.getPhysicalGroups()
        for lower in range(1, dim):
            for _, entity in model.getEntities(lower):
                if saves_all or len(model.getPhysicalGroupsForEntity(lower, entity)) > 0:
                    yield from (corners for _, _, corners in self._blocks(lower, entity))

    def _blocks(self, dim: int, entity: int) -> Iterator[tuple[str, int, np.ndarray]]:
        """The name, the order and the elements' corners for each type of element."""
        mesh = self._gmsh.model.mesh
        element_types, _, nodes_by_type = mesh.getElements(dim, entity)
        for element_type, nodes in zip(element_types, nodes_by_type, strict=True):
            name, _, order, node_count, _, corner_count = mesh.getElementProperties(element_type)
            corner_tags = nodes.reshape(-1, node_count)[:, :corner_count]
            # Format 2 repeats an element for each physical group that it is in.
            yield name, order, _without_repeats(np.searchsorted(self._tags, corner_tags))

    def _physical_groups(self, dim: int) -> dict[str, np.ndarray]:
        """The simplices of each group of dimension `dim`, by its name or else by its number."""
        model = self._gmsh.model
        groups = {}
        for _, group in model.getPhysicalGroups(dim):
            name = model.getPhysicalName(dim, group) or str(group)
            entities = model.getEntitiesForPhysicalGroup(dim, group)
            groups[name] = np.concatenate([self._simplices(dim, entity) for entity in entities])
        return groups

    def _node_data(self, views: list[int]) -> dict[str, np.ndarray]:
        """The last time step of each view of node data. A node that has no value gets NaN."""
        gmsh = self._gmsh
        named = {}
        for view in views:
            # `gmsh.view.option` would be shorter, but Gmsh 4.8 lacks it.
            prefix = f"View[{gmsh.view.getIndex(view)}]"
            last_step = int(gmsh.option.getNumber(f"{prefix}.NbTimeStep")) - 1
            with suppress(Exception):  # Gmsh raises for a view that is not on the mesh
                kind, tags, data, _, components = gmsh.view.getHomogeneousModelData(view, last_step)
                if kind == "NodeData":
                    values = np.full((len(self._tags), components), np.nan)
                    values[np.searchsorted(self._tags, tags)] = data.reshape(-1, components)
                    named[gmsh.option.getString(f"{prefix}.Name")] = values
        return named


def _without_repeats(elements: np.ndarray) -> np.ndarray:
    """Keep the first of all elements that have the same corners, and keep their order."""
    _, first = np.unique(np.sort(elements), axis=0, return_index=True)
    return elements[np.sort(first)]
