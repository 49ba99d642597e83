"""Options from their three sources: keywords, a dictionary, and PETSc's database."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..core.errors import InputError, closest
from ..core.options import command_line
from ..core.options.database import given_names, given_value, using_prefix
from ..core.options.declaration import PREFIX, Option, declared, option
from ..core.options.kinds import NAME
from ..driver.settings import Settings
from ..imaging.settings import DenoiseSettings, ScaleSpaceSettings
from ..io.export.settings import ExportSettings
from ..model.presets import DEFAULT_MESH, PRESETS
from ..model.problem import Problem
from ..sampling.convergence.settings import ConvergenceSettings
from ..sampling.settings import EnsembleSettings


@dataclass(frozen=True, kw_only=True)
class _ProblemSource:
    """The options that stand for `preset`'s name and for a Problem's mesh."""

    preset: str | None = option(PRESETS, "a preset, which the other options change", name="problem")
    mesh: str | None = option(
        NAME,
        "the macro mesh: interval:N, square:N, cube:N, a box such as box:40x30:4,3, a mesh file, "
        "or a picture whose shape it takes",
        default_text=DEFAULT_MESH,
    )


PROBLEM_OPTIONS = declared(_ProblemSource, Problem)
SOLVE_OPTIONS = declared(Settings)
ENSEMBLE_OPTIONS = declared(EnsembleSettings)
CONVERGE_OPTIONS = declared(ConvergenceSettings)
DENOISE_OPTIONS = declared(DenoiseSettings)
SCALE_SPACE_OPTIONS = declared(ScaleSpaceSettings)
EXPORT_OPTIONS = declared(ExportSettings)
_OF_OTHER_COMMANDS = EXPORT_OPTIONS | SCALE_SPACE_OPTIONS | DENOISE_OPTIONS | CONVERGE_OPTIONS
ALL_OPTIONS = _OF_OTHER_COMMANDS | PROBLEM_OPTIONS | SOLVE_OPTIONS | ENSEMBLE_OPTIONS
GROUPS = {
    "Problem": PROBLEM_OPTIONS,
    "Solve": SOLVE_OPTIONS,
    "Ensemble": ENSEMBLE_OPTIONS,
    "Converge": CONVERGE_OPTIONS,
    "Denoise": DENOISE_OPTIONS,
    "Scale space": SCALE_SPACE_OPTIONS,
    "Export": EXPORT_OPTIONS,
}

VIEWER_OPTION = re.compile("monitor|view|converged_reason")
_OPTION_NAME = re.compile(r"[a-z][\w-]*", re.ASCII)
_COMMA_OR_DASH = re.compile("[,‐-—−]")

_Settings = TypeVar("_Settings")
_Result = TypeVar("_Result")
_Parameters = ParamSpec("_Parameters")


def under_its_prefix(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Have a public function see the options with the prefix in its keyword `options_prefix`."""

    @wraps(function)
    def with_prefix(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        with using_prefix(keywords.get("options_prefix")):
            return function(*arguments, **keywords)

    return with_prefix


def read_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's dictionary without leading hyphens, and with any `options_file` read.

    Misspelt names of ours are refused, also those in PETSc's database.
    """
    reader = command_line.OptionReader()
    for key, value in (options or {}).items():
        name = str(key).lstrip("-").lower()
        if not _OPTION_NAME.fullmatch(name):
            raise InputError(f"{key!r} is not an option's name. Give one such as 'ksp_rtol'")
        reader.add(name, value)
    found = reader.found
    for name, value in found.items():
        if name.endswith("tol") and name not in ALL_OPTIONS:
            _check_petsc_tolerance(name, value)
    in_database = [
        name for name in given_names() if name.startswith(PREFIX) and given_value(name) is not None
    ]
    _check_our_names([*found, *in_database], ALL_OPTIONS)
    return found


def with_keywords(
    options: Mapping[str, Any], keywords: Mapping[str, Any], *, takes: Collection[type]
) -> dict[str, Any]:
    """The `options`, overridden by those keywords that are not None.

    Options of ours are refused unless one of the settings that the function `takes` declares them.
    """
    known = declared(*takes)
    for name in sorted(options):
        if name in ALL_OPTIONS and name not in known:
            raise _misplaced(name, takes=takes)
    given = {PREFIX + name: value for name, value in keywords.items() if value is not None}
    _check_our_names(given, known)
    return {**options, **given}


def given_values(declarations: Mapping[str, Option], options: Mapping[str, Any]) -> dict[str, Any]:
    """The values given for these options, by their Python names. `options` beats the database."""
    values = {}
    for name, declaration in declarations.items():
        value = given_value(name)
        if name in options:
            value = "" if options[name] is None else options[name]
        if isinstance(value, str) and not value and declaration.kind.needs_value:
            raise InputError(f"-{name} needs a value: {declaration.help}")
        if value is not None:
            values[declaration.attribute] = value
    return values


def settings_from(kind: type[_Settings], options: Mapping[str, Any]) -> _Settings:
    """Settings of this kind, from `options` and PETSc's database."""
    return kind(**given_values(declared(kind), options))


def petsc_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not ours, with values that PETSc understands."""
    found = {}
    for name, value in options.items():
        # PETSc would take a viewer's `true` or `false` for the name of a file.
        is_viewer_off = value is False and VIEWER_OPTION.search(name)
        if name not in ALL_OPTIONS and not is_viewer_off:
            found[name] = None if value is True else value
    return found


def unknown_option(name: str, guess: str | None) -> InputError:
    hint = f"Did you mean -{guess}?" if guess else "`stvf run -help` lists the options"
    return InputError(f"unknown option -{name}. {hint}")


def _check_our_names(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name.startswith(PREFIX) and name not in known:
            raise unknown_option(name, _closest_name(name, known))


def _closest_name(name: str, known: Collection[str]) -> str | None:
    # With the prefix, all names would seem alike.
    bare_names = [item.removeprefix(PREFIX) for item in known]
    guess = closest(name.removeprefix(PREFIX), bare_names)
    return None if guess is None else PREFIX + guess


def _check_petsc_tolerance(name: str, value: Any) -> None:
    """PETSc would pass over these mistakes, or misread them."""
    if value is None:
        raise InputError(f"-{name} needs a value, such as 1e-3")
    if _COMMA_OR_DASH.search(str(value)):
        raise InputError(
            f"-{name} {value} has a comma or a typographic dash. Write it as 0.001 or 1e-3"
        )


def _misplaced(name: str, *, takes: Collection[type]) -> InputError:
    if ScaleSpaceSettings in takes:
        return InputError(f"-{name} is not an option of the scale space. Drop it")
    if DenoiseSettings in takes:
        return InputError(f"-{name} is not an option of `denoise`. Drop it")
    if name in PROBLEM_OPTIONS:
        return InputError(
            f"{name} describes the problem, and not how to solve it. "
            "Give it to Problem, or to problem_from_options"
        )
    if name in EXPORT_OPTIONS and name not in DENOISE_OPTIONS:
        guess = _closest_name(name, PROBLEM_OPTIONS | SOLVE_OPTIONS)
        hint = f"Did you mean -{guess}?" if guess else "Use that, or drop it"
        return InputError(f"-{name} is an option of `stvf export`. {hint}")
    command = "denoise" if name in DENOISE_OPTIONS else "scale-space"
    if name in ENSEMBLE_OPTIONS:
        command = "ensemble"
    elif name in CONVERGE_OPTIONS:
        command = "converge"
    return InputError(f"-{name} is an option of `stvf {command}`. Use that, or drop it")
