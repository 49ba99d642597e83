"""The folder `checkpoints/` of a job. A checkpoint appears by one rename, whole or not at all."""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import __version__
from ...core.errors import InputError
from ...core.files.access import check_format, writing
from ...core.parallel import Comm, collective, warn
from . import tree

FORMAT_VERSION = 6
_MANIFEST = "manifest.json"


class CheckpointStore:
    """The numbered checkpoints in a job's output `folder`.

    Each rank writes its own files, so HDF5 need not be parallel. `started_from` is the checkpoint
    that a resumed job has started from. It is known to be sound, so the first `save` keeps it.
    """

    def __init__(self, comm: Comm, folder: Path, started_from: Path | None = None) -> None:
        self._comm = comm
        self._job_folder = folder
        self._folder = folder / "checkpoints"
        self._draft = self._folder / ".draft"
        self._last_sound = started_from

    def save(self, files: dict[str, Any]) -> None:
        """Write a checkpoint, and remove all others but the last sound one. Collective.

        `files` maps the name of each file that this rank writes to the tree that it holds.
        """
        comm = self._comm
        try:
            with collective(comm), writing(self._job_folder):
                if comm.rank == 0:
                    self._remove_draft()
                    self._draft.mkdir(parents=True)
            with collective(comm), writing(self._job_folder):
                digests = self._write_trees(files)
            digests_by_rank = comm.gather(digests)
            with collective(comm), writing(self._job_folder):
                if comm.rank == 0:
                    self._write_manifest(digests_by_rank)
                    self._publish_draft()
        finally:
            if comm.rank == 0:
                self._remove_draft()

    def newest(self) -> Path:
        """The newest checkpoint whose files are as they were written. Collective."""
        comm = self._comm
        checkpoints = comm.bcast(self._oldest_first() if comm.rank == 0 else None)
        complaints: list[str] = []
        for path in reversed(checkpoints):
            with collective(comm):
                own_damage = _find_damage(path, comm)
            damage = max(comm.allgather(own_damage))  # any text beats the empty one
            if not damage:
                for complaint in complaints:
                    warn(comm, f"{complaint}. The earlier checkpoint {path.name} is used")
                return path
            complaints.append(f"the checkpoint '{path}' is damaged: {damage}")
        cause = "; ".join(complaints) or f"'{self._job_folder}' has no checkpoint"
        raise InputError(f"{cause}. Check the path, or start the job again with -stvf_overwrite")

    def _oldest_first(self) -> list[Path]:
        found = [path for path in self._folder.glob("[0-9]*") if path.name.isdecimal()]
        return sorted(found, key=lambda path: int(path.name))

    def _write_trees(self, files: dict[str, Any]) -> dict[str, str]:
        """Write this rank's files into the draft, and return their digests by name."""
        digests = {}
        for name, content in files.items():
            encoded = tree.to_bytes(content)
            _write_to_disk(self._draft / name, encoded)
            digests[name] = _digest(encoded)
        return digests

    def _write_manifest(self, digests_by_rank: list[dict[str, str]]) -> None:
        digests: dict[str, str] = {}
        for of_rank in digests_by_rank:
            digests |= of_rank
        manifest = {"format_version": FORMAT_VERSION, "version": __version__, "files": digests}
        _write_to_disk(self._draft / _MANIFEST, json.dumps(manifest, indent=1).encode())

    def _publish_draft(self) -> None:
        """Give the draft the next number, and remove the checkpoints that it makes needless."""
        _flush_folder(self._draft)
        earlier = self._oldest_first()
        number = int(earlier[-1].name) + 1 if earlier else 0
        published = self._folder / f"{number:06d}"
        self._draft.rename(published)
        _flush_folder(self._folder)
        for old in earlier:
            if old != self._last_sound:
                old.rename(self._draft)  # so that a half-removed checkpoint never has a number
                self._remove_draft()
        self._last_sound = published

    def _remove_draft(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write_to_disk(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _flush_folder(folder: Path) -> None:
    """Wait until the folder's list of names is on the disk, if the file system offers that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _find_damage(checkpoint: Path, comm: Comm) -> str:
    """What is wrong with this rank's share of the files, or "" if nothing is.

    Only digests are compared, so HDF5 never sees a damaged file.
    """
    try:
        manifest = json.loads((checkpoint / _MANIFEST).read_bytes())
        check_format(manifest["format_version"], FORMAT_VERSION, f"the checkpoint '{checkpoint}'")
        files = list(manifest["files"].items())
        for name, digest in files[comm.rank :: comm.size]:
            if _digest((checkpoint / name).read_bytes()) != digest:
                return f"{name} is truncated or changed"
    except InputError:  # a newer format is no damage, though this error is a ValueError
        raise
    except OSError as error:
        name = Path(error.filename or "").name
        return f"{name}: {error.strerror}"
    except (ValueError, KeyError, TypeError, AttributeError):
        return f"{_MANIFEST} is truncated or changed"
    return ""
