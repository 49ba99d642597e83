"""The output folder, and the text files in it."""

import csv
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, TextIO

from ..core.errors import InputError, StoppedError, StvfError
from ..core.files.access import replacing, writing
from ..core.parallel import Comm, collective
from .lock import in_use_error, is_locked, locked
from .stored import RESULT_FILES

if TYPE_CHECKING:
    from .drawing.picture import Picture

_SUMMARY = "summary.json"

# This and `RESULT_FILES` match all that a job writes. Nothing else in a folder is ever touched.
_CHECKPOINTS = "checkpoints/[0-9][0-9][0-9][0-9][0-9][0-9]*"


class OutputFolder:
    """A folder that will take a job's results. Nothing in it changes before `claim`.

    All ranks make it together and use it as a context, which records in summary.json how the job
    ended. Its methods are for rank 0 alone.

    `summary` returns the content of summary.json as the job stands. With `overwrite`, another
    job's results may be removed. A job that is `resumed` owns the folder and its lock already.
    """

    def __init__(
        self,
        comm: Comm,
        path: str,
        *,
        overwrite: bool,
        summary: Callable[[], dict[str, Any]],
        resumed: bool = False,
    ) -> None:
        self.path = Path(path)
        self._comm = comm
        self._overwrite = overwrite
        self._summary = summary
        self._claimed = resumed
        self._begun = False
        self._lock = ExitStack()
        self._open_tables: dict[str, _Table] = {}  # opening one takes as long as a short step
        with collective(comm), writing(self.path):
            if comm.rank == 0 and not resumed:
                self._check_available()

    def __enter__(self) -> "OutputFolder":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._close_tables()
        if error is None:
            # The lock is freed inside the collective block, so that no rank can return and then
            # find the job still running.
            with collective(self._comm), self._lock:
                self._write_summary()
        else:
            # If the summary cannot be written either, the first failure is the one to report.
            with self._lock, suppress(StvfError):
                self._write_summary(status=_status_after(error), message=str(error))

    def claim(self) -> None:
        """Create the folder, lock it, and remove another job's results if the user has asked."""
        if self._claimed:
            return
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            has_lock = self._lock.enter_context(locked(self.path))
            for path in self._results_to_overwrite():
                _remove(path)
            if not has_lock:
                # On a file system without locks, the second of two jobs fails here.
                (self.path / _SUMMARY).touch(exist_ok=False)
        self._claimed = True

    def begin(self, keep: Iterable[str] = ()) -> None:
        """Remove this job's earlier results, and say in the summary that it is running.

        The checkpoints stay, and so do the files that match a pattern in `keep`.
        """
        self.claim()
        self._close_tables()
        with writing(self.path):
            kept = self._matching([_SUMMARY, *keep])
            for path in set(self._matching(RESULT_FILES)) - set(kept):
                path.unlink()
        self._begun = True
        self._write_summary(status="running")

    def append_rows(self, name: str, *rows: Mapping[str, Any]) -> None:
        """Add lines to a CSV table. Numbers keep all their digits."""
        with writing(self.path):
            if name not in self._open_tables:
                self._open_tables[name] = _Table((self.path / name).open("a", encoding="utf-8"))
            self._open_tables[name].write(rows)

    def replace_rows(self, name: str, rows: Iterable[Mapping[str, Any]]) -> None:
        """Write a CSV table anew. A reader finds either the old table or the whole new one."""
        self._close_tables()
        with self.new_file(name) as draft, draft.open("w", encoding="utf-8") as file:
            _Table(file).write(rows)

    def secured_size(self, name: str) -> int:
        """Flush a growing file to the disk, and return its size in bytes, or 0 if it is missing."""
        with writing(self.path):
            try:
                with (self.path / name).open("rb") as file:
                    os.fsync(file.fileno())
                    return os.fstat(file.fileno()).st_size
            except FileNotFoundError:
                return 0

    @contextmanager
    def new_file(self, name: str) -> Iterator[Path]:
        """Yield a path to write to. The file appears under its `name` once it is whole."""
        with writing(self.path), replacing(self.path / name) as draft:
            yield draft

    def draw_overview(self, picture: "Picture") -> None:
        from .drawing.pillow.files import write_png

        with self.new_file("overview.png") as draft:
            write_png(picture, draft)

    def _close_tables(self) -> None:
        for table in self._open_tables.values():
            with suppress(OSError):  # it repeats a failure that `write` has raised
                table.file.close()
        self._open_tables = {}

    def _write_summary(self, **changes: str) -> None:
        if not self._begun:
            return
        with self.new_file(_SUMMARY) as draft:
            summary = self._summary() | changes
            draft.write_text(json.dumps(summary, indent=2) + "\n")

    def _check_available(self) -> None:
        """Raise the errors that `claim` would, before any work has been spent on the job."""
        upwards = (self.path, *self.path.absolute().parents)
        existing = next(path for path in upwards if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"cannot write results to '{self.path}': '{existing}' is not a writable folder. "
                "Choose another -stvf_output"
            )
        if is_locked(self.path):
            raise in_use_error(self.path)
        self._results_to_overwrite()

    def _results_to_overwrite(self) -> list[Path]:
        """What another job has left here. Without `overwrite`, finding anything is an error.

        Checkpoints are listed first: once they are gone, that job cannot be resumed from a folder
        that has lost some of its results.
        """
        found = self._matching([_CHECKPOINTS, *RESULT_FILES])
        if found and not self._overwrite:
            raise InputError(
                f"'{self.path}' holds the results of another run ({found[-1].name}). "
                "Choose another -stvf_output, add -stvf_overwrite, or go on with `stvf resume`"
            )
        return found

    def _matching(self, patterns: Iterable[str]) -> list[Path]:
        found = []
        for pattern in patterns:
            found += sorted(self.path.glob(pattern))
        return found


class _Table:
    """A CSV file that is open for writing at its end."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self._writer = csv.writer(file, lineterminator="\n")
        self._needs_header = file.tell() == 0

    def write(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Hand the rows to the system, under the names of the columns if the file is empty."""
        for row in rows:
            if self._needs_header:
                self._writer.writerow(row.keys())
                self._needs_header = False
            self._writer.writerow(map(str, row.values()))
        self.file.flush()


def _status_after(error: BaseException) -> str:
    """The status in summary.json of a job that `error` has ended."""
    if isinstance(error, StoppedError):
        return "stopped"
    if isinstance(error, Exception):
        return "failed"
    return "interrupted"


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
