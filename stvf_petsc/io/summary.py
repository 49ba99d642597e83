"""The content of summary.json."""

import platform
import re
from dataclasses import asdict
from typing import Any

import mpi4py
import numpy as np
from mpi4py import MPI

from .. import __version__
from ..core import petsc
from ..core.options.database import full_name
from ..core.options.declaration import option_values
from ..driver.advice import Advice
from ..driver.run import PathRun
from ..driver.settings import Settings
from ..model.problem import Problem
from ..sampling.accumulator import Accumulator
from ..sampling.settings import EnsembleSettings
from .stored import FORMAT_VERSION

# A solver's option in the text of PETSc's database, and its value, which may be a negative number.
_SOLVER_OPTION = re.compile(r"(?:^| )-(\w*(?:snes|ksp|pc|mat)_\w+)(?: ([^- ]\S*|-\d\S*))?")

Summary = dict[str, Any]


def describe_job(
    problem: Problem, settings: Settings, *, problem_description: Summary | None = None
) -> Summary:
    """What is solved, how, and with what. A resumed job brings its `problem_description`."""
    grid_shape = problem.data.grid_shape
    return {
        "format_version": FORMAT_VERSION,
        "seed": settings.seed,
        "sample": settings.sample,
        "ranks": problem.mesh.comm.size,
        "problem": (problem_description or problem.description()) | {"t_end": problem.t_end},
        "grid_shape": None if grid_shape is None else list(grid_shape),
        "settings": option_values(settings),
        "petsc_options": _solver_options(),
        "versions": _versions(),
    }


def path_summary(job: Summary, run: PathRun, *, timings: dict[str, float]) -> Summary:
    """The `job`'s description, and how far its path has got."""
    summary: Summary = {"status": "finished"}
    if run.shortfall is not None:
        summary = {"status": "unmet", "message": run.shortfall}
    summary |= job
    summary["warnings"] = list(run.warnings)
    summary["timings"] = timings
    if run.state is None or len(run.history) == 0:
        return summary

    parameters = run.parameters
    summary["used"] = {
        "eps": parameters.eps,
        "marking": parameters.marking,
        "bound": parameters.bound if parameters.bound_holds else None,
        "tol_space": parameters.tol_space,
        "tol_time": parameters.tol_time,
        "noise_mesh": parameters.noise_mesh,
        "passes": run.finished_passes + 1,
        "cell_steps": run.work,
    }
    summary["final"] = run.final_row
    if "error_bound" in run.state.row:
        summary["bound_rests_on_sampling"] = sorted(run.state.sampled_fields)
    summary["estimate"] = run.estimate().terms
    summary["advice"] = asdict(run.advice())
    return summary


def ensemble_summary(
    job: Summary,
    accumulator: Accumulator,
    *,
    problem: Problem,
    settings: EnsembleSettings,
    advice: Advice | None,
    seconds: float,
) -> Summary:
    """The `job`'s description, and the statistics of its samples so far."""
    totals = accumulator.totals
    has_variance = totals.succeeded > 1  # without one there is NaN, which JSON lacks
    expectations = totals.expectations(-1) if has_variance else {}
    summary = job | {
        "status": "finished",
        "samples": totals.succeeded,
        "failed": totals.failed,
        "failures": {str(number): reason for number, reason in totals.failures.items()},
        "standard_error": accumulator.standard_error() if has_variance else None,
        "expectations": {name: value._asdict() for name, value in expectations.items()},
        "estimate": totals.estimate(problem).terms,
        "warnings": list(totals.warnings),
    }
    if "error_bound" in totals.names:
        summary["bound_rests_on_sampling"] = sorted(totals.sampled_fields)
    if advice is not None:
        summary["advice"] = asdict(advice)
    if shortfall := _ensemble_shortfall(accumulator, settings):
        summary["status"] = "unmet"
        summary["message"] = shortfall
    summary["timings"] = {"total": seconds}
    return summary


def _ensemble_shortfall(accumulator: Accumulator, settings: EnsembleSettings) -> str | None:
    totals = accumulator.totals
    if totals.failed:
        number, reason = next(iter(totals.failures.items()))
        return (
            f"{totals.failed} of {totals.taken} samples failed, and the statistics lack them. "
            f"`stvf run -stvf_sample {number}` repeats the first: {reason}"
        )
    if settings.standard_error and not accumulator.is_precise_enough():
        return (
            f"{totals.succeeded} samples do not establish a standard error of "
            f"{settings.standard_error:g} in {settings.quantity}. Raise -stvf_samples"
        )
    return None


def _solver_options() -> dict[str, str]:
    """Those in our part of the database, without its prefix. This does not count as reading."""
    prefix = full_name("")
    found = _SOLVER_OPTION.findall(petsc.all_options())
    return {name.removeprefix(prefix): value for name, value in found if name.startswith(prefix)}


def _versions() -> dict[str, str]:
    """Those of the software that decides the numbers."""
    vendor, mpi_version = MPI.get_vendor()
    return {
        "stvf-petsc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": ".".join(map(str, petsc.VERSION)),
        "mpi4py": mpi4py.__version__,
        "mpi": f"{vendor} {'.'.join(map(str, mpi_version))}",
    }
