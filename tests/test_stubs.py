"""The declarations that mypy reads say what the built kernels really have and take."""

import inspect
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

import pytest

from stvf_petsc import kernels
from stvf_petsc.kernels import simplex

FOLDER = Path(kernels.__file__).parent
SIMPLEX_MODULES = ["d1", "d2", "d3"]
OTHER_MODULES = [
    "aggregation",
    "enclosure",
    "graph",
    "line",
    "philox",
    "pixels",
    "repeat",
    "sweeps",
    "variation",
]


def public(namespace):
    return {name: item for name, item in vars(namespace).items() if not name.startswith("_")}


def defined_in(module):
    """The public names of a module, without those that it imports."""
    return {
        name: item
        for name, item in public(module).items()
        if not inspect.ismodule(item)
        and getattr(item, "__module__", module.__name__) == module.__name__
    }


def parameters(function):
    """The names, order and defaults of the parameters, with a * before keyword-only ones."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(bare))


def members(cls):
    """The parameters of each method, and the word "attribute" for each attribute."""
    return {
        name: "attribute" if inspect.isdatadescriptor(item) else parameters(item)
        for name, item in public(cls).items()
    }


def built_constructor(cls):
    """A compiled constructor has its signature only in the first line of its docstring."""
    namespace = {}
    signature = cls.__init__.__doc__.splitlines()[0]
    exec(f"from __future__ import annotations\ndef {signature}: ...", namespace)
    return namespace["__init__"]


def interface(module, constructor_of):
    described = {}
    for name, item in defined_in(module).items():
        if inspect.isclass(item):
            described[name] = {"__init__": parameters(constructor_of(item)), **members(item)}
        else:
            described[name] = parameters(item)
    return described


def built_interface(name):
    return interface(import_module(f"stvf_petsc.kernels.{name}"), built_constructor)


def stub_interface(name):
    """A stub is valid Python, as long as its annotations are not evaluated."""
    stub = ModuleType(f"stvf_petsc.kernels.{name}")
    stub.__package__ = "stvf_petsc.kernels"
    source = (FOLDER / f"{name}.pyi").read_text()
    exec(f"from __future__ import annotations\n{source}", vars(stub))
    return interface(stub, lambda cls: cls.__init__)


def protocol_interface():
    """A method of SimplexKernels that has the name of a protocol is that class's constructor."""
    described = members(simplex.SimplexKernels)
    for name, protocol in defined_in(simplex).items():
        if protocol is not simplex.SimplexKernels:
            described[name] = {"__init__": described[name], **members(protocol)}
    return described


def test_every_built_module_is_checked():
    suffixes = tuple(EXTENSION_SUFFIXES)
    built = {path.name.split(".")[0] for path in FOLDER.iterdir() if path.name.endswith(suffixes)}
    stubs = {path.stem for path in FOLDER.glob("*.pyi")}
    assert built - {"_cython_support"} == stubs == {*SIMPLEX_MODULES, *OTHER_MODULES}


@pytest.mark.parametrize("name", OTHER_MODULES)
def test_a_stub_matches_its_module(name):
    assert stub_interface(name) == built_interface(name) != {}


@pytest.mark.parametrize("name", SIMPLEX_MODULES)
def test_the_protocols_match_the_simplex_kernels(name):
    assert protocol_interface() == built_interface(name) != {}
