"""Meshes from Gmsh files."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..text import plain_bytes

_BINARY = re.compile(rb"^\$MeshFormat\s+\S+ 1 ", re.MULTILINE)
_PREAMBLE = re.compile(rb"(\s*\$Comments\n.*?\$EndComments)*\s*", re.DOTALL)


class FileMesh(NamedTuple):
    """The arrays of a mesh file, and what the user should know about how it was read."""

    points: np.ndarray
    cells: np.ndarray
    parts: dict[str, np.ndarray]
    notes: list[str]


def read(path: Path) -> FileMesh:
    """Read a `.msh` file as data, or run a `.geo` script and mesh it."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read the mesh file '{path}': {error.strerror}. "
            "Give a Gmsh file, or interval:N, square:N or cube:N"
        ) from None
    script = path.suffix.lower() == ".geo"
    binary = _BINARY.search(raw, 0, 2**16)
    content = raw[binary.start() :] if binary and not script else plain_bytes(raw)
    content = content if script else _PREAMBLE.sub(b"", content, count=1)
    if not script and not content.startswith(b"$MeshFormat"):  # Gmsh would run it as a script
        raise InputError(
            f"'{path}' is not a Gmsh mesh: it does not start with $MeshFormat. "
            "Save it from Gmsh as a .msh file"
        )
    with _model() as gmsh, tempfile.TemporaryDirectory() as folder:
        # Gmsh runs a file NAME.opt that lies beside a mesh, so it is given a lone copy. A script
        # that it can read stays beside the files that it includes.
        source = path
        if not script or content != raw.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n"):
            source = Path(folder, "mesh.geo" if script else "mesh.msh")
            source.write_bytes(content)
        try:
            gmsh.merge(str(source))
            if script:
                gmsh.model.mesh.generate(gmsh.model.getDimension())
        except Exception as error:  # gmsh raises nothing more specific
            cause = str(error).replace(str(source), str(path))
            raise InputError(
                f"Gmsh cannot read '{path}': {cause}. Check that the file is whole"
            ) from None
        return _arrays(gmsh, path)


@contextmanager
def _model() -> Iterator[Any]:
    """An empty Gmsh model that leaves the caller's own Gmsh models alone."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"cannot load Gmsh: {error}. Install the gmsh package, libGLU and the X libraries"
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    current = gmsh.model.getCurrent()
    gmsh.model.add("stvf-petsc")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)


def _arrays(gmsh: Any, path: Path) -> FileMesh:
    mesh = gmsh.model.mesh
    dim = max((d for d in (1, 2, 3) if len(mesh.getElementTypes(d))), default=0)
    if dim == 0:
        raise InputError(f"'{path}' holds no cells. Generate the mesh before you save it")
    tags, coordinates, _ = mesh.getNodes()
    by_tag = np.argsort(tags)
    notes = set()

    def simplices(d: int, entity: int = -1) -> np.ndarray:
        blocks = [np.empty((0, d + 1), np.uint64)]
        for kind, _, nodes in zip(*mesh.getElements(d, entity), strict=True):
            name, _, order, size, _, corners = mesh.getElementProperties(kind)
            if corners != d + 1:
                raise InputError(
                    f"'{path}' has cells of type {name}. Mesh it with triangles or tetrahedra "
                    "alone: no Recombine, and no extruded layers"
                )
            if order > 1:
                notes.add(f"'{path}' has cells of order {order}; only their corners are used")
            blocks.append(nodes.reshape(-1, size)[:, :corners])
        return np.searchsorted(tags[by_tag], np.concatenate(blocks))

    cells = simplices(dim)
    # Format 2 repeats a cell for each physical group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
    parts = {}
    for _, group in gmsh.model.getPhysicalGroups(dim - 1):
        members = gmsh.model.getEntitiesForPhysicalGroup(dim - 1, group)
        name = gmsh.model.getPhysicalName(dim - 1, group) or str(group)
        parts[name] = np.concatenate([simplices(dim - 1, entity) for entity in members])
    return FileMesh(coordinates.reshape(-1, 3)[by_tag], cells, parts, sorted(notes))
