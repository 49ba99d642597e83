"""What the paths so far say, in the plain values of summary.json. Rank 0 alone keeps it."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import SolverError
from .comparison import ComparedPath, Comparison
from .errors import ROUNDING, ErrorSums, Rate, SquaredNorms
from .studies import Study

# The errors against an exact solution have levelled off if the last has not fallen by this factor.
_LEAST_FALL = 2**0.2


class Tally:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._sums = [ErrorSums() for _ in comparison.studies]
        self._warnings: dict[str, None] = {}
        self._failures: dict[str, str] = {}
        self.taken = 0

    def count(self, path: ComparedPath) -> None:
        self.taken += 1
        if path.failure is not None:
            self._failures[str(path.number)] = path.failure
            return
        self._warnings |= dict.fromkeys(path.warnings)
        for sums, errors in zip(self._sums, path.errors, strict=True):
            sums.add(errors)

    def findings(self) -> dict[str, Any]:
        failed = len(self._failures)
        complaint = f"{failed} of {self.taken} samples failed"
        if failed > 0 and self.taken - failed < 2:
            raise SolverError(f"{complaint}: {next(iter(self._failures.values()))}")
        found: dict[str, Any] = {
            "status": "finished",
            "samples": self.taken - failed,
            "failed": failed,
            "failures": self._failures,
            "errors": [],
            "rates": {},
            "warnings": list(self._warnings),
        }
        for study, sums in zip(self._comparison.studies, self._sums, strict=True):
            rows, rates = self._of_study(study, sums)
            found["errors"] += rows
            found["rates"][study.vary] = {kind: _plain(rate) for kind, rate in rates.items()}
            if study.has_exact_reference and _levels_off(rows, size=sums.mean("sizes")[0]):
                found["warnings"].append(
                    f"the errors of the study in {study.vary} level off, so its rates are too low. "
                    "Check that -stvf_exact holds for this ε, or give -stvf_reference finer"
                )
        if failed > 0:
            number, reason = next(iter(self._failures.items()))
            found["status"] = "unmet"
            found["message"] = (
                f"{complaint}, and the errors lack them. The first is number {number}: {reason}"
            )
        return found

    def _of_study(self, study: Study, sums: ErrorSums) -> tuple[list[dict], dict[str, Rate]]:
        comparison = self._comparison
        squared_norms: SquaredNorms = _squares
        if comparison.quantity == "X":
            squared_norms = partial(comparison.squared_norms, space=study.space_of_fields)
        strong = sums.strong("squared_errors")
        strong_changes = sums.strong("squared_changes")
        weak = sums.weak("weak_errors", squared_norms)
        weak_changes = sums.weak("weak_changes", squared_norms)

        settings = comparison.settings
        rows = []
        for level, run in enumerate(study.runs[: study.levels]):
            mesh = comparison.mesh(run.space)
            row = {
                "vary": study.vary,
                "reference": "exact" if study.has_exact_reference else "finer",
                "level": level,
                "cells": mesh.total_cells,
                "h": float(mesh.geometry.diameters.max()),
                "dt": settings.first_dt(comparison.problem.t_end) / 2**run.time,
                "strong_error": float(strong.values[level]),
                "strong_margin": float(strong.margins[level]),
                "strong_change": float(strong_changes.values[level]),
                "weak_error": float(weak.values[level]),
                "weak_margin": float(weak.margins[level]),
                "weak_change": float(weak_changes.values[level]),
            }
            rows.append(row)
        size, size_of_quantity = sums.mean("sizes")
        rates = {
            "strong": strong_changes.rate(size=size),
            "weak": weak_changes.rate(size=size_of_quantity),
        }
        return rows, rates


def _squares(column: np.ndarray) -> np.ndarray:
    return column[:, 0] ** 2


def _plain(rate: Rate) -> dict[str, float] | None:
    return None if math.isnan(rate.value) else rate._asdict()


def _levels_off(rows: list[dict], *, size: float) -> bool:
    last = rows[-1]["strong_error"]
    return last > ROUNDING * size and _LEAST_FALL * last > rows[-2]["strong_error"]
