"""`stvf plot DIR`. It runs in one process, without MPI and PETSc."""

from collections.abc import Mapping
from pathlib import Path

from ..core.errors import InputError
from ..io.plot import plot
from ..io.stored import load


def run(given: Mapping[str, str | None], folder: str) -> None:
    """Draw a job's results, into its folder or into -stvf_output."""
    if others := sorted(given.keys() - {"stvf_output"}):
        raise InputError(f"-{others[0]} is not an option of `plot`, which takes -stvf_output alone")
    stored = load(folder)
    files = plot(stored, Path(given.get("stvf_output") or folder))
    print(f"Wrote {' and '.join(map(str, files))}. Status of the job: {stored.status}", flush=True)


def help_text() -> str:
    option = "-stvf_output <path>: the folder for the picture and the animation (default: DIR)"
    return f"Plot:\n  {option}"
