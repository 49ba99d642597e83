"""Running a Gmsh `.geo` script as the program Gmsh would, but inside this process."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from ...core.files.text import plain_bytes

_EXIT = re.compile(rb"\bExit(?:\s+\d+)?\s*;")
_BEFORE_RELATIVE_PATH = re.compile(rb'\b(?:Include|Merge|ShapeFromFile)\s*\(?\s*"(?!/)')


def runnable(path: Path, folder: Path) -> Path:
    """The script itself, or a copy in `folder` if Gmsh could not read it or would exit."""
    raw = path.read_bytes()
    # `Exit` would end this process in silence. `Abort` ends only the script.
    content = _EXIT.sub(b"Abort;", plain_bytes(raw))
    if content == raw.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n"):
        return path
    home = os.fsencode(path.absolute().parent) + b"/"
    copy = folder / "mesh.geo"
    copy.write_bytes(_BEFORE_RELATIVE_PATH.sub(lambda start: start[0] + home, content))
    return copy


def generate(gmsh: Any) -> None:
    """Mesh the model, unless the script has done so itself, and perhaps refined the result."""
    model = gmsh.model
    dim = model.getDimension()
    if not all(len(model.mesh.getElementTypes(*entity)) for entity in model.getEntities(dim)):
        model.mesh.generate(dim)


def is_periodic(gmsh: Any) -> bool:
    """Whether the mesh of some curve or surface is a copy of another's."""
    model = gmsh.model
    entities = [*model.getEntities(1), *model.getEntities(2)]
    return any(len(model.mesh.getPeriodicNodes(*entity)[1]) for entity in entities)


def saves_all(gmsh: Any) -> bool:
    """Whether Gmsh would also save the cells that are in no physical group."""
    return bool(gmsh.option.getNumber("Mesh.SaveAll"))
