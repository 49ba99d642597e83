"""The content of summary.json."""

import platform
from dataclasses import asdict
from typing import Any

import mpi4py
import numpy as np
from mpi4py import MPI

from .. import __version__, petsc
from ..driver.loop import Record
from ..noise.brownian import BrownianPath
from ..problem import Problem
from ..settings import Settings

FORMAT_VERSION = 1


def summarise(
    problem: Problem, settings: Settings, path: BrownianPath, record: Record, status: str
) -> dict[str, Any]:
    """What was solved, how, with what, and how far it got."""
    return {
        "format_version": FORMAT_VERSION,
        "status": status,
        "seed": settings.seed,
        "sample": settings.sample,
        "ranks": record.comm.size,
        "problem": problem.description(),
        "settings": asdict(settings),
        "petsc_options": record.petsc_options,
        "path": path.description,
        "final": {**(record.rows[-1] if record.rows else {}), **record.extras},
        "warnings": list(record.warnings),
        "timings": record.timings(),
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    """Those of the software that decides the numbers."""
    vendor, version = MPI.get_vendor()
    return {
        "stvf-petsc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": ".".join(map(str, petsc.VERSION)),
        "mpi4py": mpi4py.__version__,
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
    }
