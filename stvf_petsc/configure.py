"""Options from their three sources: keywords, a dictionary, and PETSc's database."""

import re
from collections.abc import Mapping
from typing import Any

from . import arguments, petsc
from .errors import InputError
from .options import NAME, Option, declared
from .presets import PRESETS
from .problem import Problem
from .settings import Settings
from .spelling import check_ours

PROBLEM_OPTIONS = {
    "stvf_problem": Option("problem", "preset", PRESETS, None, "a preset; other options change it"),
    "stvf_mesh": Option(
        "mesh",
        "mesh",
        NAME,
        None,
        "interval:N, square:N, cube:N, or a Gmsh .msh or .geo file (default: square:32)",
    ),
    **declared(Problem),
}
SOLVE_OPTIONS = declared(Settings)
ALL_OPTIONS = PROBLEM_OPTIONS | SOLVE_OPTIONS
GROUPS = {"Problem": PROBLEM_OPTIONS, "Solver and output": SOLVE_OPTIONS}
_VIEWER = re.compile("monitor|view|converged_reason")


def normalised(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options without leading hyphens, with an `options_file` read, and our names checked."""
    found: dict[str, Any] = {}
    for key, value in (options or {}).items():
        name = str(key).lstrip("-").lower()
        if not re.fullmatch(r"[a-z][\w-]*", name, re.ASCII):
            raise InputError(f"{key!r} is not an option's name. Give one such as 'ksp_rtol'")
        found |= arguments.read_file(str(value)) if name == "options_file" else {name: value}
    ambient = [name for name in petsc.option_names() if name.startswith("stvf_")]
    check_ours([*found, *(n for n in ambient if petsc.option_value(n) is not None)], ALL_OPTIONS)
    return found


def chosen(declarations: Mapping[str, Option], options: Mapping[str, Any]) -> dict[str, Any]:
    """The values given for these options, by attribute. `options` beats the database."""
    values = {}
    for name, declaration in declarations.items():
        value = petsc.option_value(name)
        if name in options:
            value = "" if options[name] is None else options[name]
        if isinstance(value, str) and not value and declaration.kind.needs_value:
            raise InputError(f"-{name} needs a value: {declaration.help}")
        if value is not None:
            values[declaration.attribute] = value
    return values


def for_petsc(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not ours. PETSc would take a viewer's `true` for the name of a file."""
    return {
        name: None if value is True else value
        for name, value in options.items()
        if name not in ALL_OPTIONS and not (value is False and _VIEWER.search(name))
    }
