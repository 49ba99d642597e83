"""`stvf paper`: run the experiments, draw the figures, and check the claims."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

from ...api import configure
from ...api.problem import problem_from_options
from ...core.errors import InputError
from ...core.options.database import ABSENT, temporary_options
from ...core.parallel import collective
from ...driver.run import Monitor
from ...driver.settings import Settings
from ...io.folder import OutputFolder
from ...io.summary import describe_job
from .claims import Claim, all_claims
from .figures import all_figures
from .runs import Experiments, Study, Tolerance

_PAPER_TOL_0 = Tolerance(space=2.0, time=0.25)
# Of the readings of the paper's marking rule, this one gives the meshes that the paper describes.
_DEFAULT_MARKING = "fidelity"


def repeat_paper(options: Mapping[str, Any], check: Monitor) -> str:
    """Write the figures and their data, and return the report on rank 0. Collective.

    The options may change the problem, the seed, TOL_0, the marking, and the scheme of figures 2
    to 7. `check` is a monitor for every path.
    """
    given = configure.with_keywords(_without_problem(options), {}, takes=[Settings])
    settings = configure.settings_from(Settings, given)
    started = perf_counter()
    study = _plan_study(options, settings, check)

    job = describe_job(study.problem, settings)
    used = {"marking": study.marking, "tol_0": [study.tol_0.space, study.tol_0.time]}

    def summary() -> dict[str, Any]:
        timings = {"total": perf_counter() - started}
        return {"status": "finished", **job, "used": used, "timings": timings}

    comm = study.problem.mesh.comm
    assert settings.output is not None  # the command has a default
    report = ""
    with (
        temporary_options({"stvf_output": ABSENT}),  # or each path would write to the folder
        OutputFolder(
            comm, settings.output, overwrite=settings.overwrite, summary=summary
        ) as folder,
    ):
        experiments = study.run()
        with collective(comm):
            if comm.rank == 0:
                claims = all_claims(experiments)
                _write_files(folder, experiments, claims)
                report = format_report(claims, study.marking, folder.path)
    return report


def format_report(claims: list[Claim], marking: str, folder: Path) -> str:
    """The text that the command prints: each claim with its verdict, and where the files are."""
    lines = [
        f"The paper's claims, on one path, with the marking `{marking}` unless another is named:"
    ]
    for claim in claims:
        verdict = "holds" if claim.holds else "FAILS"
        lines.append(f"{verdict}  {claim.claim}")
        lines.append(f"       measured: {claim.measured} (test: {claim.criterion})")
    lines.append(f"Figures 1 to 8, their data and claims.csv are in {folder}")
    return "\n".join(lines)


def _plan_study(options: Mapping[str, Any], settings: Settings, check: Monitor) -> Study:
    """The paper's problem and parameters, with the user's changes. Collective."""
    problem = problem_from_options({"stvf_problem": "paper", **options})
    if problem.mesh.dim != 2:
        raise InputError("the paper's experiments are in 2D. Give a mesh of triangles, or none")
    # The study has one output folder, and reports the progress of its paths under their titles.
    path_options = _without_problem(options)
    path_options.pop("stvf_output", None)
    path_options["stvf_progress"] = False
    path_options["stvf_noise_mesh"] = settings.noise_mesh or "macro"
    return Study(
        problem=problem,
        tol_0=Tolerance(
            space=settings.tol_space or _PAPER_TOL_0.space,
            time=settings.tol_time or _PAPER_TOL_0.time,
        ),
        scheme=settings.scheme,
        marking=settings.marking or _DEFAULT_MARKING,
        options=path_options,
        monitor=check,
        show_progress=settings.progress,
    )


def _without_problem(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that say how to solve, and not what."""
    return {name: value for name, value in options.items() if name not in configure.PROBLEM_OPTIONS}


def _write_files(folder: OutputFolder, experiments: Experiments, claims: list[Claim]) -> None:
    folder.begin()
    rows = [asdict(claim) for claim in claims]
    folder.append_rows("claims.csv", *rows)
    for figure in all_figures(experiments):
        with folder.new_file(f"{figure.name}.png") as draft:
            figure.drawing.savefig(draft, format="png")
        folder.append_rows(f"{figure.name}.csv", *figure.rows)
