"""What several test files share."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stvf_petsc as stvf
from stvf_petsc.core import petsc

ROOT = Path(__file__).parent.parent
MESHES = ROOT / "meshes"
FILES = {1: "rod.msh", 2: "plate.msh", 3: "cylinder.msh"}
TIGHT = {"snes_rtol": 1e-13, "snes_atol": 1e-17, "snes_stol": 1e-13, "ksp_rtol": 1e-7}
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
LAUNCHER_NOTICE = re.compile(
    r"-{70,}\n(prterun|mpiexec)\S* detected that.*?-{70,}\n|\[\S+\] PMIX ERROR[^\n]*\n|\x00",
    re.DOTALL,
)
PLEX_3D = petsc.VERSION >= (3, 26)
# No network is needed, and the cores are shared with other tests.
ONE_MACHINE = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",  # after a failure, mpiexec would wait two seconds
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def launch(
    *words, ranks=1, cwd=None, env=None, timeout=120, stderr=subprocess.PIPE, program=sys.executable
):
    """Run Python with these arguments, under a real mpiexec if there are several ranks."""
    command = [*([MPIEXEC, "-n", ranks] if ranks > 1 else []), program, *words]
    with subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env={**ONE_MACHINE, **os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            pytest.fail(f"no end after {timeout} s: {command}\n{process.communicate()}")
    err = err and LAUNCHER_NOTICE.sub("", err)
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def command(*words, **how):
    """Run `stvf` with these arguments."""
    return launch("-m", "stvf_petsc", *words, **how)


def box(dim, n, **how):
    return (stvf.Mesh.interval, stvf.Mesh.square, stvf.Mesh.cube)[dim - 1](n, **how)


def unstructured(dim, **how):
    return stvf.Mesh.from_file(MESHES / FILES[dim], **how)


class Recorder(list):
    """A monitor that keeps every state whole."""

    def __call__(self, state):
        mesh = state.mesh
        self.append(
            SimpleNamespace(
                t=state.t,
                w=state.w,
                row=state.row,
                points=mesh.gather(state.points),
                cells=mesh.gather_cells(),
                x=mesh.gather(state.values),
                y=mesh.gather(state.transformed.values),
                g=mesh.gather(state.g),
            )
        )


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def volumes(points, cells):
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.abs(np.linalg.det(edges)) / (1, 2, 6)[points.shape[1] - 1]
