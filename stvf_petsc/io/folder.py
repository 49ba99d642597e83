"""The output folder, and the text files in it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, StvfError

# All that a run writes. Nothing else in a folder is ever touched.
_OURS = ("summary.json", "history.csv", "solution.xdmf", "overview.png", "frames/[0-9]*.h5")


class Folder:
    """A folder that will take results. Only one rank has one, and `claim` first changes it."""

    def __init__(self, path: str, overwrite: bool) -> None:
        self.path, self._overwrite = Path(path), overwrite
        with writing(self.path):
            existing = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write results to '{path}': '{existing}' is not a writable folder. "
                "Choose another -stvf_output"
            )
        self._results()

    def claim(self) -> None:
        """Create the folder, and remove an earlier run's files if the user has asked for that."""
        with writing(self.path):
            for file in self._results():
                file.unlink()
            self.path.mkdir(parents=True, exist_ok=True)
            (self.path / "summary.json").touch(exist_ok=False)  # the second of two jobs fails

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        """Replace the file in one move, so that a reader never finds half of it."""
        with writing(self.path):
            draft = self.path / f".{name}.part"
            draft.write_text(json.dumps(content, indent=2) + "\n")
            draft.replace(self.path / name)

    def append_row(self, name: str, row: Mapping[str, float]) -> None:
        """Add a line to a table. Numbers keep all their digits."""
        with writing(self.path), (self.path / name).open("a") as file:
            header = "" if file.tell() else ",".join(row) + "\n"
            file.write(header + ",".join(map(str, row.values())) + "\n")

    def _results(self) -> list[Path]:
        found = [file for pattern in _OURS for file in self.path.glob(pattern)]
        if found and not self._overwrite:
            raise InputError(
                f"'{self.path}' holds the results of another run ({found[0].name}). "
                "Choose another -stvf_output, or add -stvf_overwrite"
            )
        return found


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise StvfError(
            f"cannot write results to '{folder}': {cause}. "
            "Free some space, or choose another -stvf_output"
        ) from None
