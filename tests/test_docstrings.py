"""Everything that the package exports is documented, and its examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import stvf_petsc as stvf
from stvf_petsc.api.configure import ENSEMBLE_OPTIONS, SOLVE_OPTIONS


def exported(name):
    """The object of that name, and the methods that the manual offers with it."""
    item = getattr(stvf, name)
    found = {name: item}
    if inspect.isclass(item) and item is not stvf.Multigrid:  # whose methods are for PETSc to call
        for member in vars(item):
            is_public = member == "__call__" or not member.startswith("_")
            method = getattr(item, member) if is_public else None
            if callable(method) and member not in ("on", "description"):
                found[f"{name}.{member}"] = method
    return found


def entries(docstring):
    """The names that a NumPy-style docstring explains, with the text after their colon."""
    found = {}
    for names, kind in re.findall(r"^\**(\w+(?:, \w+)*)(?: : (.*))?\n    \S", docstring, re.M):
        found |= dict.fromkeys(names.split(", "), kind)
    return found


@pytest.mark.parametrize("name", stvf.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for title, item in exported(name).items():
        names = {"stvf": stvf, "np": np}
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), names, title, None, 0)
        assert example.examples, f"{title} has no example"
        assert runner.run(example).failed == 0


@pytest.mark.parametrize("name", stvf.__all__)
def test_every_parameter_is_explained(name):
    for title, item in exported(name).items():
        docstring = inspect.getdoc(item)
        assert "options>" not in docstring
        if inspect.isclass(item) and "__init__" not in vars(item):
            continue
        parameters = set(inspect.signature(item).parameters) - {"self", "path_state"}
        assert parameters <= entries(docstring).keys(), title
        if inspect.isroutine(item):
            assert "Returns\n---" in docstring, title


def test_solve_and_ensemble_list_all_their_options():
    of_solve = {option.attribute for option in SOLVE_OPTIONS.values()}
    of_ensemble = {option.attribute for option in ENSEMBLE_OPTIONS.values()}
    assert of_solve <= entries(stvf.solve.__doc__).keys()
    assert of_solve | of_ensemble <= entries(stvf.ensemble.__doc__).keys()


def test_the_documented_defaults_are_those_that_a_solve_uses():
    problem = stvf.Problem(stvf.Mesh.interval(2), t_end=1e-4)
    used = stvf.solve(problem).summary["settings"]
    documented = entries(stvf.solve.__doc__)
    for name, value in used.items():
        assert documented[name].endswith("optional" if value is None else f"default {value!r}")
