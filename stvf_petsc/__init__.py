"""Adaptive finite elements for the stochastic total variation flow, on PETSc."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import (
    IncompleteError,
    InputError,
    SolverError,
    StoppedError,
    StvfError,
    StvfWarning,
)

if TYPE_CHECKING:
    from .api.converge import converge
    from .api.denoise import Denoised, denoise, denoise_samples
    from .api.ensemble import ensemble
    from .api.problem import problem_from_options
    from .api.resume import resume
    from .api.scale_space import scale_space, spectral_decomposition
    from .api.solve import solve
    from .driver.result import Result
    from .driver.state import State
    from .estimate.theorem import Estimate
    from .fem.solution import Solution
    from .imaging.spectrum import Decomposition
    from .io.stored import Frame, Stored, load
    from .mesh.macro import Mesh
    from .model.noise.brownian import BrownianPath
    from .model.presets import preset
    from .model.problem import Problem
    from .sampling.convergence.errors import Rate
    from .sampling.convergence.result import Convergence
    from .sampling.multilevel.result import MultilevelResult
    from .sampling.result import EnsembleResult
    from .sampling.statistics import Expectation
    from .solver.preconditioner import Multigrid

__version__ = "0.6.0"
__all__ = [
    "BrownianPath",
    "Convergence",
    "Decomposition",
    "Denoised",
    "EnsembleResult",
    "Estimate",
    "Expectation",
    "Frame",
    "IncompleteError",
    "InputError",
    "Mesh",
    "Multigrid",
    "MultilevelResult",
    "Problem",
    "Rate",
    "Result",
    "Solution",
    "SolverError",
    "State",
    "StoppedError",
    "Stored",
    "StvfError",
    "StvfWarning",
    "converge",
    "denoise",
    "denoise_samples",
    "ensemble",
    "load",
    "preset",
    "problem_from_options",
    "resume",
    "scale_space",
    "solve",
    "spectral_decomposition",
]

# Loaded on first use, so that a program can still call petsc4py.init after importing us.
_HOMES = {
    "BrownianPath": "model.noise.brownian",
    "Convergence": "sampling.convergence.result",
    "Decomposition": "imaging.spectrum",
    "Denoised": "api.denoise",
    "EnsembleResult": "sampling.result",
    "Estimate": "estimate.theorem",
    "Expectation": "sampling.statistics",
    "Frame": "io.stored",
    "Mesh": "mesh.macro",
    "Multigrid": "solver.preconditioner",
    "MultilevelResult": "sampling.multilevel.result",
    "Problem": "model.problem",
    "Rate": "sampling.convergence.errors",
    "Result": "driver.result",
    "Solution": "fem.solution",
    "State": "driver.state",
    "Stored": "io.stored",
    "converge": "api.converge",
    "denoise": "api.denoise",
    "denoise_samples": "api.denoise",
    "ensemble": "api.ensemble",
    "load": "io.stored",
    "preset": "model.presets",
    "problem_from_options": "api.problem",
    "resume": "api.resume",
    "scale_space": "api.scale_space",
    "solve": "api.solve",
    "spectral_decomposition": "api.scale_space",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .core.startup import start

    start()
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
