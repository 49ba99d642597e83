"""`stvf export DIR OUT`. It runs in one process, without MPI and PETSc."""

from collections.abc import Mapping
from pathlib import Path

from ..core.errors import InputError, closest
from ..core.options.declaration import PREFIX, declared
from ..io.export.formats import SUFFIXES_TEXT, export
from ..io.export.settings import ExportSettings
from ..io.stored import load

_OPTIONS = declared(ExportSettings)


def run(given: Mapping[str, str | None], folder: str, target: str) -> None:
    """Write a job's results in the format that the name of `target` asks for."""
    settings = _settings(given)
    stored = load(folder)
    report = export(stored, Path(target), settings)
    status = "" if stored.status == "finished" else f". Status of the job: {stored.status}"
    print(f"Wrote {target}: {report}{status}", flush=True)


def help_text() -> str:
    lines = [option.help_lines for option in _OPTIONS.values()]
    return "\n".join([f"OUT ends in {SUFFIXES_TEXT}.", "", "Export:", *lines])


def _settings(given: Mapping[str, str | None]) -> ExportSettings:
    values = {}
    for name, value in given.items():
        option = _OPTIONS.get(name)
        if option is None:
            guess = closest(name.removeprefix(PREFIX), [each.name for each in _OPTIONS.values()])
            hint = f"Did you mean -{PREFIX}{guess}?" if guess else "`stvf export -help` lists them"
            raise InputError(f"-{name} is not an option of `export`. {hint}")
        if not value and option.kind.needs_value:
            raise InputError(f"-{name} needs a value: {option.help}")
        values[option.attribute] = value or ""
    return ExportSettings(**values)  # type: ignore[arg-type]
