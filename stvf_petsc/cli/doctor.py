"""`stvf doctor`: the versions, and whether mpiexec, mpi4py and PETSc share one MPI.

The checks run in processes of their own, so that they also report on a set-up that crashes. Such a
process runs this module, which then prints what it finds as JSON.
"""

import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from importlib import metadata, util
from pathlib import Path

from .. import __version__
from ..core.errors import StvfError
from ..core.launcher import Launch, find_launch
from ..core.startup import load_mpi

# A longer wait allows for a slow start, but delays the report on a launcher that hangs.
_SECONDS_PER_CHECK = 60
_PACKAGES = ("numpy", "h5py", "gmsh", "meshio", "pillow", "tifffile", "matplotlib")
_MARK = "stvf-doctor "  # stands before the JSON, among whatever else the process prints


@dataclass(frozen=True)
class _Findings:
    """What a process has found on starting mpi4py and PETSc."""

    mpi4py_version: str
    mpi_version: str  # with the vendor
    mpi_libraries: list[str]  # the files that the process has loaded
    mpi_ranks: int
    petsc_version: str
    petsc_scalar: str
    petsc_index_bits: int
    petsc_ranks: int


class _ProbeError(Exception):
    """A process has not reported its findings. The message says why."""


def doctor() -> None:
    """Print a report, and raise an error that lists the faults, if there are any.

    If this process has been launched by mpiexec, srun or the like, it starts no others.
    """
    launch = find_launch(os.environ)
    _print_python_versions()
    faults = _check_mpi_and_petsc(launch)
    if faults:
        raise StvfError("; ".join(faults))
    launcher = "mpiexec" if launch is None else launch.command
    print(f"All is well: {launcher}, mpi4py and PETSc share one MPI.", flush=True)


def _print_python_versions() -> None:
    _print_row("stvf-petsc", __version__)
    _print_row("Python", f"{platform.python_version()}, {sys.executable}")
    for name in _PACKAGES:
        _print_row(name, _installed_version(name))


def _installed_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        # Debian's Gmsh comes without the files that give a version.
        return "not installed" if util.find_spec(package) is None else "installed"


def _check_mpi_and_petsc(launch: Launch | None) -> list[str]:
    """Print their versions, and return the faults."""
    try:
        found = _probe_new_process() if launch is None else _probe_this_process()
    except _ProbeError as error:
        return [f"mpi4py and PETSc do not start: {error}. Install them as the manual says"]
    petsc = f"{found.petsc_version}, {found.petsc_scalar}, {found.petsc_index_bits}-bit indices"
    _print_row("mpi4py", found.mpi4py_version)
    _print_row("MPI", found.mpi_version)
    _print_row("PETSc", petsc)
    _print_row("MPI library", ", ".join(found.mpi_libraries) or "not known")

    faults = []
    if len(found.mpi_libraries) > 1:
        faults.append("mpi4py and PETSc load different MPI libraries. Build both with one mpicc")
    if found.petsc_scalar != "float64":
        faults.append(
            f"PETSc computes with {found.petsc_scalar}. Use a real one in double precision"
        )
    if launch is None:
        faults += _check_launcher(found.mpi_version)
    else:
        _print_row("ranks", f"{found.mpi_ranks}, started by {launch.command}")
        faults += _check_petsc_ranks(found)
    return faults


def _check_launcher(mpi_version: str) -> list[str]:
    """Print where mpiexec is, start two ranks with it, and return the faults."""
    mpiexec = shutil.which("mpiexec")
    _print_row("mpiexec", mpiexec or "not found")
    if mpiexec is None:
        return ["there is no mpiexec on the path. Activate the environment, or load MPI"]
    try:
        found = _probe_new_process(launcher=[mpiexec, "-n", "2"])
    except _ProbeError as error:
        return [f"`mpiexec -n 2` fails: {error}. Use the mpiexec of {mpi_version}"]
    if found.mpi_ranks != 2:
        return [f"this mpiexec starts serial copies. Use that of {mpi_version}"]
    return _check_petsc_ranks(found)


def _check_petsc_ranks(found: _Findings) -> list[str]:
    if found.petsc_ranks != found.mpi_ranks:
        return ["PETSc is built without MPI. Build it again with mpicc on the path"]
    return []


def _print_row(name: str, value: str) -> None:
    print(f"{name:13}{value}", flush=True)


def _probe_this_process() -> _Findings:
    """Start mpi4py and PETSc here, and describe them."""
    load_mpi()
    import mpi4py
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, version = MPI.get_vendor()
    return _Findings(
        mpi4py_version=mpi4py.__version__,
        mpi_version=f"{vendor} {_dotted(version)}",
        mpi_libraries=_loaded_mpi_libraries(),
        mpi_ranks=MPI.COMM_WORLD.size,
        petsc_version=_dotted(PETSc.Sys.getVersion()),
        petsc_scalar=np.dtype(PETSc.ScalarType).name,
        petsc_index_bits=np.iinfo(PETSc.IntType).bits,
        petsc_ranks=PETSc.COMM_WORLD.size,
    )


def _dotted(version: Iterable[int]) -> str:
    return ".".join(str(number) for number in version)


def _loaded_mpi_libraries() -> list[str]:
    """The MPI libraries in this process's memory, on a system that lists them."""
    memory_map = Path("/proc/self/maps")
    if not memory_map.exists():
        return []
    files = re.findall(r"/.*/libmpi(?:ch)?\.so.*", memory_map.read_text())
    return sorted(set(files))


def _probe_new_process(launcher: Sequence[str] = ()) -> _Findings:
    """The findings of a new process, or of one of those that the `launcher` starts."""
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", __spec__.name],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,  # so that it can be killed together with its children
    ) as process:
        try:
            output, errors = process.communicate(timeout=_SECONDS_PER_CHECK)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise _ProbeError(f"no answer in {_SECONDS_PER_CHECK} s") from None
    report = re.search(_MARK + r"({.*?})", output)
    if process.returncode != 0 or report is None:
        raise _ProbeError(_cause_of_failure(errors, process.returncode))
    return _Findings(**json.loads(report[1]))


def _cause_of_failure(errors: str, exit_code: int) -> str:
    """The most telling line of a process's standard error."""
    # Open MPI puts its messages between rules of hyphens.
    lines = [line.strip() for line in errors.splitlines() if line.strip("- ")]
    if not lines:
        return f"exit code {exit_code}"
    line = lines[-1] if "Traceback" in errors else lines[0]
    return line.rstrip(".")


if __name__ == "__main__":
    findings = json.dumps(asdict(_probe_this_process()))
    sys.stdout.write(f"{_MARK}{findings}\n")  # in one piece, so that two ranks' lines do not mix
