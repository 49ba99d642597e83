"""What goes wrong with any file, in plain words."""

import errno
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, StvfError

_LFS_SIGNATURE = b"version https://git-lfs"
_HEAD_BYTES = 64  # enough for that signature after a byte-order mark
# A draft keeps this many characters of its file's name, so that its own name is not too long.
_DRAFT_NAME_LENGTH = 100
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# These show that a file breaks the rules of its format. XML's ParseError is a SyntaxError.
_SIGNS_OF_DAMAGE = (EOFError, zlib.error, SyntaxError)


@contextmanager
def reading(
    path: Path, kind: str, remedy: str = "Check the path", *, way_out: str | None = None
) -> Iterator[None]:
    """Check that the file has content, and turn a failure to read it in the block into a message.

    `kind` is what messages call the file, and `remedy` is the advice if it cannot be opened.
    A reader that knows only a part of its format may fail on a sound file. Give it a `way_out`,
    which says how to get a file that it can read. Without one, every failure means damage.
    """
    _check_content(path, kind, remedy)
    try:
        yield
    except (StvfError, MemoryError):
        raise
    except UnicodeError:
        raise InputError(
            f"the {kind} '{path}' is not in UTF-8, or is damaged. Save it as UTF-8"
        ) from None
    except Exception as error:  # readers raise all kinds on a damaged file
        one_line = " ".join(str(error).split())
        cause = one_line.rstrip(".") or type(error).__name__
        if way_out is None or isinstance(error, _SIGNS_OF_DAMAGE):
            raise damaged(path, kind, cause) from None
        raise InputError(
            f"cannot read the {kind} '{path}': {cause}. It is incomplete, or uses a part of its "
            f"format that the reader does not know. {way_out}"
        ) from None


def damaged(path: Path, kind: str, cause: str) -> InputError:
    """The error for a file that is known to break the rules of its format."""
    return InputError(
        f"cannot read the {kind} '{path}': {cause}. It is truncated or damaged, or has another "
        "format than its name says. Save or copy it again"
    )


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write in the block into a message that names `folder`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some space" if error.errno in _OUT_OF_SPACE else "Make it writable"
        raise StvfError(
            f"cannot write results to '{folder}': {cause}. {remedy}, or use another folder"
        ) from None


@contextmanager
def replacing(path: Path, *, flush: bool = True) -> Iterator[Path]:
    """Yield the path of a draft, which takes the place of `path` once it is whole.

    With `flush`, it must be on the disk first. If the block fails, the draft is removed, and `path`
    stays as it is.
    """
    draft = path.with_name(f".{path.name[-_DRAFT_NAME_LENGTH:]}.part")
    try:
        yield draft
        if flush:
            flush_to_disk(draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def flush_to_disk(path: Path) -> None:
    """Wait until the file would survive a crash of the machine."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def check_format(found: int, known: int, what: str) -> None:
    """Refuse a file whose format version, `found`, is later than the latest `known` one."""
    if found > known:
        raise InputError(
            f"{what} has format version {found}, and this release reads up to {known}. Upgrade"
        )


def _check_content(path: Path, kind: str, remedy: str) -> None:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the {kind} '{path}': {error.strerror}. {remedy}") from None
    if not head:
        raise InputError(f"the {kind} '{path}' is empty. Save or copy it again")
    if _LFS_SIGNATURE in head:
        raise InputError(f"'{path}' is a Git LFS pointer, and not the {kind}. Run `git lfs pull`")
