"""job.h5: a problem and its settings as plain values and arrays, with the content of its files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.formula import FormulaText
from ...core.parallel import Comm
from ...driver.settings import Settings
from ...fem.fields import Field
from ...fem.grid import Grid
from ...fem.solution import Solution
from ...mesh.macro import Mesh
from ...model.boundary_values import by_part
from ...model.noise.brownian import BrownianPath
from ...model.noise.modes import listed
from ...model.noise.spectrum import SpectralModes
from ...model.problem import Problem
from ...sampling.functionals import named_functionals
from ...sampling.settings import EnsembleSettings
from . import schema

JOB_FILE = "job.h5"
PROGRESS_FILE = "progress.h5"

Tree = dict[str, Any]


def path_job_tree(
    problem: Problem, settings: Settings, *, path: BrownianPath, description: Tree
) -> Tree:
    """`description` is the job's part of summary.json."""
    stored_path = [path.modes, path.seed, path.sample] if path.knots is None else list(path.knots)
    return _job_tree(problem, settings, description) | {"kind": "path", "path": stored_path}


def ensemble_job_tree(
    problem: Problem, settings: Settings, *, ensemble: EnsembleSettings, description: Tree
) -> Tree:
    """A functional that is not a formula is stored as None."""
    formulas = {
        name: given if isinstance(given, str) else None
        for name, given in named_functionals(ensemble.functionals).items()
    }
    stored = schema.ENSEMBLE_SETTINGS.write(replace(ensemble, functionals=formulas))
    return _job_tree(problem, settings, description) | {"kind": "ensemble", "ensemble": stored}


class StoredJob:
    """What a job was asked to do, read from its tree."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.kind: str = tree["kind"]
        self.t_end: float = tree["problem"]["t_end"]
        self.settings = schema.SETTINGS.read({"noise_mesh": "macro"} | tree["settings"])
        # Before format 3, σ_h was always on the macro mesh, and σ = μ X had no bound.
        self.bounds_linear_noise = "noise_mesh" in tree["settings"]
        # As in summary.json. These still have the names of the problem's files.
        self.problem_description: Tree = tree["described"]["problem"]
        self.petsc_options: dict[str, str] = tree["described"]["petsc_options"]

    def problem(self, comm: Comm, *, t_end: float | None, original: Problem | None) -> Problem:
        """Collective. `original` supplies the fields that are Python functions."""
        tree = self._tree
        arguments = {name: tree["problem"][name] for name in schema.PROBLEM_OPTIONS}
        arguments["spectrum"] = tree["problem"]["spectrum"]
        arguments["t_end"] = t_end or self.t_end
        for name in schema.PROBLEM_FIELDS:
            function = getattr(original, name, None)
            arguments[name] = _read_field(tree["fields"][name], name=name, function=function)
        arguments["lam"] = tree["problem"]["lam"]
        arguments |= _read_terms(tree.get("terms"), original)
        original_modes = dict(enumerate(listed(getattr(original, "sigma", None))))
        arguments["sigma"] = [
            _read_field(mode, name="sigma", function=original_modes.get(index))
            for index, mode in enumerate(tree["sigma"])
        ]
        return Problem(_read_mesh(tree["mesh"], comm), **arguments)

    def brownian_path(self) -> BrownianPath:
        match self._tree["path"]:
            case [times, values]:
                return BrownianPath.from_samples(times, values)
            case stored:
                modes, seed, sample = stored
                return BrownianPath(modes, seed, sample)

    def ensemble_settings(self, functions: Mapping[str, Any]) -> EnsembleSettings:
        """`functions` supplies the functionals that are not formulas."""
        stored = schema.ENSEMBLE_SETTINGS.read(self._tree["ensemble"])
        functionals = {}
        for name, formula in stored.functionals.items():
            if formula is None and name not in functions:
                raise InputError(
                    f"the functional {name} is a Python function, and a checkpoint holds no code. "
                    "Resume from Python, as in stvf.resume(folder, functionals=functionals)"
                )
            functionals[name] = functions[name] if formula is None else formula
        return replace(stored, functionals=functionals)


def _job_tree(problem: Problem, settings: Settings, description: Tree) -> Tree:
    data = problem.data
    plain = {name: getattr(problem, name) for name in schema.PROBLEM_OPTIONS}
    plain["lam"] = problem.coefficients.lam
    plain["spectrum"] = data.sigma.eigenvalues if isinstance(data.sigma, SpectralModes) else None
    return {
        "mesh": _mesh_tree(problem.mesh),
        "problem": plain,
        "fields": {name: _field_tree(getattr(data, name)) for name in schema.PROBLEM_FIELDS},
        "sigma": [_field_tree(mode) for mode in data.sigma.fields],
        "terms": _terms_tree(problem),
        "settings": schema.SETTINGS.write(settings),
        "described": description,
    }


def _terms_tree(problem: Problem) -> Tree:
    """Those beyond the paper's equation. A field that the problem lacks is None."""
    data = problem.data
    fields = {name: data.coefficients.get(name) for name in schema.PROBLEM_COEFFICIENTS}
    fields["source"] = data.source
    values = data.boundary_values
    fields["boundary_values"] = None if values is None else values.default
    names = list(by_part(problem.boundary_values) or ())
    return {
        "fields": {name: _field_tree(field) for name, field in fields.items()},
        "part_names": names,
        "parts": [_field_tree(None if values is None else values.of_parts[name]) for name in names],
    }


def _read_terms(stored: Tree | None, original: Problem | None) -> dict[str, Any]:
    """Arguments of `Problem`. Formats 1 to 4 have none."""
    if stored is None:
        return {}
    arguments = {
        name: _read_field(field, name=name, function=getattr(original, name, None))
        for name, field in stored["fields"].items()
        if field is not None
    }
    if stored["part_names"]:
        functions = by_part(getattr(original, "boundary_values", None)) or {}
        arguments["boundary_values"] = {
            part: _read_field(field, name="boundary_values", function=functions.get(part))
            if field is not None
            else 0
            for part, field in zip(stored["part_names"], stored["parts"], strict=True)
        }
    return arguments


def _mesh_tree(mesh: Mesh) -> Tree:
    # The parts' names are the user's text, so they must not become paths in the file.
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        "name": mesh.name,
        "part_names": list(mesh.parts),
        "parts": list(mesh.parts.values()),
    }


def _read_mesh(stored: Tree, comm: Comm) -> Mesh:
    parts = dict(zip(stored["part_names"], stored["parts"], strict=True))
    return Mesh(stored["points"], stored["cells"], comm, stored["name"], parts=parts)


def _field_tree(field: Field | None) -> Tree | None:
    if field is None:
        return None
    given = field.given
    if isinstance(given, Grid):
        return {"kind": "grid", "arrays": [given.values, given.low, given.extent]}
    if isinstance(given, Solution) and given.comm is None:
        return {"kind": "solution", "arrays": [given.points, given.cells, given.values]}
    if isinstance(given, str):
        return {"kind": "formula", "text": given}
    if callable(given):
        return {"kind": "function"}
    return {"kind": "values", "values": np.asarray(given, float)}


def _read_field(stored: Tree | None, *, name: str, function: Any) -> Any:
    match stored:
        case {"kind": "grid", "arrays": [values, low, extent]}:
            return Grid(values, low, extent)
        case {"kind": "solution", "arrays": [points, cells, values]}:
            return Solution(points, cells, values)
        case {"kind": "formula", "text": text}:
            return FormulaText(text)
        case {"kind": "values", "values": values}:
            return values
        case {"kind": "function"} if callable(function):
            return function
        case {"kind": "function"}:
            raise InputError(
                f"{name} is a Python function, and a checkpoint holds no code. "
                "Resume from Python, as in stvf.resume(folder, problem=problem)"
            )
    return None
