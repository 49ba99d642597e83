"""Running a Gmsh `.geo` script as the program Gmsh would, but inside this process."""

import codecs
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...core.files.text import plain_bytes

# `Exit` would end this process in silence. `Abort` ends only the script, but makes Gmsh crash if
# another script has called that one. There both become an error.
_EXIT = re.compile(rb"\bExit(?:\s+\d+)?\s*;")
_EXIT_OR_ABORT = re.compile(_EXIT.pattern + rb"|\bAbort\s*;")
_ENDS_EARLY = "a called script ends early"  # that error starts with these words
_BEFORE_RELATIVE_PATH = re.compile(rb'\b(?:Include|Merge|ShapeFromFile)\s*\(?\s*"(?!/)')
_CALL = re.compile(rb'\b(?P<verb>Include|Merge)\s*"(?P<name>[^"\n]+)"\s*;')
_OWN_FOLDER = re.compile(rb"\bCurrentDir(?:ectory)?\b")
_LONGEST_LINE = 2**14  # in bytes, of those that Gmsh holds at once


def runnable(path: Path, folder: Path) -> dict[Path, Path]:
    """The files to run in the place of the script, and of those that it calls.

    They are copies in `folder`, if Gmsh could not read one of the scripts or would not return.
    The copies reach their own folders through links, since a folder's name may hold a quote.
    """
    scripts = _with_called_scripts(path)
    copies = {script: folder / f"script-{number}.geo" for number, script in enumerate(scripts)}
    safe = {
        script: _EXIT.sub(b"Abort;", plain_bytes(raw))
        if script == path
        else _with_errors_for_ends(plain_bytes(raw), copy=copies[script])
        for script, raw in scripts.items()
    }
    if all(safe[script] == _as_gmsh_reads(raw) for script, raw in scripts.items()):
        return {path: path}
    homes = dict.fromkeys(script.absolute().parent for script in scripts)
    links = {home: folder / f"folder-{number}.link" for number, home in enumerate(homes)}
    for home, link in links.items():
        link.symlink_to(home)
    sources = copies | links
    for script, content in safe.items():
        copies[script].write_bytes(_relocated(content, script=script, sources=sources))
    return sources


def forget_macros(gmsh: Any, folder: Path) -> None:
    """Gmsh keeps them until it opens a file, and refuses a script that defines one again."""
    gmsh.open(_blank_script(folder))


def forget_failed_line(gmsh: Any, folder: Path) -> None:
    """Use up the rest of a line that had an error. Gmsh would start its next script with that."""
    blank = _blank_script(folder)
    for _ in range(_LONGEST_LINE):
        with suppress(Exception):  # gmsh raises nothing more specific
            gmsh.merge(blank)
            return


def _blank_script(folder: Path) -> str:
    blank = folder / "blank.geo"
    blank.write_text("\n")
    return str(blank)


def _with_called_scripts(path: Path) -> dict[Path, bytes]:
    """The content of the script, and of all that it includes or merges by a literal name."""
    scripts = {}
    waiting = [path]
    while waiting:
        script = waiting.pop()
        if script not in scripts:
            scripts[script] = script.read_bytes()
            calls = _CALL.finditer(plain_bytes(scripts[script]))
            waiting += filter(None, (_called_script(call, caller=script) for call in calls))
    return scripts


def _called_script(call: re.Match[bytes], *, caller: Path) -> Path | None:
    """None for a file of another kind, and for one that Gmsh will not be able to read either."""
    called = caller.parent / os.fsdecode(call["name"])
    is_script = call["verb"] == b"Include" or called.suffix.lower() == ".geo"
    if not (is_script and os.path.isfile(called) and os.access(called, os.R_OK)):
        return None
    # Gmsh looks for a script's files beside its name, and not beside the target of a link.
    return called.parent.resolve() / called.name


def _as_gmsh_reads(raw: bytes) -> bytes:
    return raw.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")


def _with_errors_for_ends(content: bytes, *, copy: Path) -> bytes:
    error = f'Error("{_ENDS_EARLY}: {copy.name}");'.encode()
    return _EXIT_OR_ABORT.sub(error, content)


def _relocated(content: bytes, *, script: Path, sources: Mapping[Path, Path]) -> bytes:
    """The script with calls of the copies, and with the full paths of its other files."""

    def call_of_copy(call: re.Match[bytes]) -> bytes:
        called = _called_script(call, caller=script)
        if called is None:
            return call[0]
        return b'%s "%s";' % (call["verb"], os.fsencode(sources[called]))

    content = _CALL.sub(call_of_copy, content)
    home = os.fsencode(sources[script.absolute().parent]) + b"/"
    content = _OWN_FOLDER.sub(lambda _: b'"%s"' % home, content)
    return _BEFORE_RELATIVE_PATH.sub(lambda start: start[0] + home, content)


def script_that_ended_early(error: Exception, sources: Mapping[Path, Path]) -> Path | None:
    """The called script whose `Exit` or `Abort` is the cause of Gmsh's error, if one is."""
    for script, copy in sources.items():
        if f"{_ENDS_EARLY}: {copy.name}" in str(error):
            return script
    return None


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
