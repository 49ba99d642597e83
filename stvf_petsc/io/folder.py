"""The output folder, and the text files in it."""

import csv
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from ..errors import InputError, StvfError
from ..parallel import Comm, collective

# All that a job writes. Nothing else in a folder is ever touched.
_OURS = (
    *("summary.json", "history.csv", "solution.xdmf", "overview.png", "frames/[0-9]*.h5"),
    *("samples.csv", "expectations.csv", "bands.csv", "statistics.xdmf"),
    *("claims.csv", "figure[1-8]-*.png", "figure[1-8]-*.csv"),
)


class Folder:
    """A folder that will take results. Nothing in it changes before `claim`.

    All ranks make it and use it as a context, which records in summary.json how the job ended.
    Its methods are for rank 0.
    """

    def __init__(
        self, comm: Comm, path: str, overwrite: bool, summary: Callable[[], dict[str, Any]]
    ) -> None:
        self.path, self.claimed = Path(path), False
        self._comm, self._overwrite, self._summary = comm, overwrite, summary
        with collective(comm), writing(self.path):
            if comm.rank == 0:
                self._check()

    def __enter__(self) -> "Folder":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            with collective(self._comm):
                self._write_summary()
        else:
            with suppress(StvfError):  # the first failure is the one to report
                status = "failed" if isinstance(error, Exception) else "interrupted"
                self._write_summary(status=status, message=str(error))

    def claim(self) -> None:
        """Create the folder, and remove earlier results if they are ours or the user has asked."""
        with writing(self.path):
            for file in self._results():
                file.unlink()
            self.path.mkdir(parents=True, exist_ok=True)
            (self.path / "summary.json").touch(exist_ok=False)  # the second of two jobs fails
        self.claimed = True
        self._write_summary(status="running")

    def append_rows(self, name: str, *rows: Mapping[str, Any]) -> None:
        """Add lines to a table. Numbers keep all their digits."""
        with writing(self.path), (self.path / name).open("a", encoding="utf-8") as file:
            table = csv.writer(file, lineterminator="\n")
            if rows and not file.tell():
                table.writerow(rows[0])
            table.writerows(map(str, row.values()) for row in rows)

    def save(self, name: str, figure: Any) -> None:
        with writing(self.path):
            figure.savefig(self.path / name)

    def _write_summary(self, **changes: str) -> None:
        """Replace the file in one move, so that a reader never finds half of it."""
        if self.claimed:
            with writing(self.path):
                draft = self.path / ".summary.json.part"
                draft.write_text(json.dumps(self._summary() | changes, indent=2) + "\n")
                draft.replace(self.path / "summary.json")

    def _check(self) -> None:
        existing = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write results to '{self.path}': '{existing}' is not a writable folder. "
                "Choose another -stvf_output"
            )
        self._results()

    def _results(self) -> list[Path]:
        found = [file for pattern in _OURS for file in self.path.glob(pattern)]
        if found and not (self._overwrite or self.claimed):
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
