"""What petsc4py lacks, and what differs between PETSc versions.

The C functions that petsc4py does not wrap are called through ctypes, in the PETSc library that
petsc4py has loaded.
"""

import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .errors import InputError, SolverError
from .parallel import Comm

VERSION: tuple[int, int, int] = PETSc.Sys.getVersion()
INT = np.dtype(PETSc.IntType)  # 32 or 64 bits, as PETSc was built

_LIBRARY = ctypes.CDLL(PETSc.__file__)
_PetscInt = np.ctypeslib.as_ctypes_type(INT)
# PetscTrFree is a variable that points to a function of the memory and of the caller's line,
# function and file.
_FreeFunction = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p
)

# The error codes that point to the user's options or files, and not to the computation.
_INPUT_ERROR_CODES = (
    56,  # PETSC_ERR_SUP
    62,  # PETSC_ERR_ARG_WRONG
    63,  # PETSC_ERR_ARG_OUTOFRANGE
    65,  # PETSC_ERR_FILE_OPEN
    79,  # PETSC_ERR_FILE_UNEXPECTED
    86,  # PETSC_ERR_ARG_UNKNOWN_TYPE
    92,  # PETSC_ERR_MISSING_FACTOR
)
_RANK_PREFIX = re.compile(r"^\[\s*\d+\] ")  # on each line of a traceback
_OPTION_NAME = re.compile(r"(?:^| )-([a-z]\w*)(?= |$)")


def check_build() -> None:
    """Refuse a PETSc that has no MPI, or whose scalars are not the kernels' real doubles."""
    if PETSc.COMM_WORLD.size == 1 and MPI.COMM_WORLD.size > 1:
        raise InputError(
            f"mpi4py sees {MPI.COMM_WORLD.size} ranks, but PETSc sees one. "
            "Build PETSc with the mpicc of that MPI; `stvf doctor` checks the result"
        )
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc computes with {np.dtype(PETSc.ScalarType)}; "
            "use one that is built with real scalars in double precision"
        )


def plain(comm: Comm) -> Comm:
    """The communicator as mpi4py's own class: petsc4py refuses subclasses, such as pkl5's."""
    return MPI.Intracomm(comm)


def option_used(name: str) -> bool:
    """Whether anything has read the option."""
    used = ctypes.c_int(0)
    _call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def option_value(name: str) -> str | None:
    """The whole text of an option: empty if it has no value, and None if it is not set.

    This counts as reading the option.
    """
    key = f"-{name}".encode()
    value = ctypes.c_char_p()
    found = ctypes.c_int(0)
    # The two null pointers stand for the global database, and for no prefix.
    _call("PetscOptionsFindPair", None, None, key, ctypes.byref(value), ctypes.byref(found))
    return _decoded(value) if found.value else None


def all_options() -> str:
    """The options database as a command line. This does not count as reading an option."""
    allocated = ctypes.c_char_p()
    _call("PetscOptionsGetAll", None, ctypes.byref(allocated))
    text = _decoded(allocated)
    free = _FreeFunction.in_dll(_LIBRARY, "PetscTrFree")
    free(allocated, 0, b"all_options", b"petsc.py")
    return text


def option_names() -> list[str]:
    """The names in the options database, in lower case and without their hyphens."""
    return _OPTION_NAME.findall(all_options().lower())


def reason_name(kind: type, reason: int) -> str:
    """The name of a converged reason. `kind` is the `ConvergedReason` class of KSP or SNES."""
    for name in dir(kind):
        if name.isupper() and getattr(kind, name) == reason:
            return name
    return str(reason)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn a PETSc error in the block into one of ours, with its message but not its traceback."""
    try:
        yield
    except PETSc.Error as error:
        message = f"PETSc stopped: {_cause(error)}. Check the PETSc options; `-help` lists them"
        if error.ierr in _INPUT_ERROR_CODES:
            raise InputError(message) from error
        raise SolverError(message) from error


def _cause(error: PETSc.Error) -> str:
    """The last line of PETSc's traceback that is not a place in its source."""
    lines = str(error).splitlines()[1:]  # the first has only the error's code
    for line in reversed(lines):
        if "() at " not in line:
            return _RANK_PREFIX.sub("", line).strip().rstrip(".")
    return str(error)


def _call(name: str, *arguments: Any) -> None:
    """Call one of PETSc's C functions, and raise its error as petsc4py would."""
    function = getattr(_LIBRARY, name)
    code = function(*map(_as_c_argument, arguments))
    if code != 0:
        raise PETSc.Error(code)


def _as_c_argument(argument: Any) -> Any:
    if isinstance(argument, PETSc.Object):
        return ctypes.c_void_p(argument.handle)
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, int):
        return _PetscInt(argument)
    return argument


def _decoded(text: ctypes.c_char_p) -> str:
    """A copy of a C string, which may be null, or hold a file name that is not UTF-8."""
    return (text.value or b"").decode(errors="surrogateescape")
