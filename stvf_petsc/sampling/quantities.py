"""What `-stvf_quantity` may name, and how a sample gets its value."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError, closest
from ..core.options.kinds import POSITIVE, number
from ..driver.state import State
from ..fem.solution import Solution
from ..model.problem import Problem
from .extinction import ExtinctionTime
from .functionals import Functional, named_functionals, parse_functionals

# These columns of the history describe the discretisation, and have no limit as it is refined.
COUNTING_COLUMNS = (
    "step",
    "t",
    "dt",
    "vertices",
    "cells",
    "nonlinear_its",
    "linear_its",
    "rejected",
)

_POINT_VALUE = re.compile(r"\s*X\s*\((.*)\)\s*")
_EXTINCTION_TIME = re.compile(r"\s*extinction_time\s*(?:\((.*)\))?\s*")


@dataclass(frozen=True, kw_only=True)
class Quantities:
    """Those that a sample has beside the columns of its history, by name."""

    of_state: dict[str, Functional]
    of_history: dict[str, ExtinctionTime] = field(default_factory=dict)

    @classmethod
    def read(cls, problem: Problem, *, functionals: Any, quantity: str) -> "Quantities":
        """The user's `functionals`, and the `quantity` if it defines one itself. Collective."""
        of_state = parse_functionals(named_functionals(functionals), problem.mesh)
        of_history = {}
        if found := _POINT_VALUE.fullmatch(quantity):
            of_state[quantity] = partial(_value_at, _read_point(found[1], problem))
        elif quantity not in of_state and (found := _EXTINCTION_TIME.fullmatch(quantity)):
            name = "the norm in extinction_time(...)"
            threshold = None if found[1] is None else POSITIVE.parse(found[1], name)
            of_history[quantity] = ExtinctionTime.of(problem, threshold=threshold)
        return cls(of_state=of_state, of_history=of_history)

    @property
    def names(self) -> list[str]:
        return [*self.of_state, *self.of_history]

    def along(self, history: Mapping[str, np.ndarray], *, until: float) -> dict[str, float]:
        """The values of those that depend on the course of a path, up to that time."""
        return {name: min(time(history), until) for name, time in self.of_history.items()}


def check_quantity(quantity: str, names: Collection[str]) -> None:
    """`names` are those of a sample's values."""
    if quantity == "X" or quantity in names:
        return
    guess = closest(quantity, [*names, "extinction_time"])
    hint = f"There are X, {', '.join(names)}, extinction_time, and values such as X(0.5, 0.3)"
    if guess:
        hint = f"Did you mean {guess}?"
    raise InputError(f"-stvf_quantity {quantity} is unknown. {hint}")


def check_has_limit(quantity: str) -> None:
    if quantity in COUNTING_COLUMNS:
        raise InputError(
            f"-stvf_quantity {quantity} describes the discretisation, and not the solution. "
            "Choose one such as X, energy or a functional"
        )


def _read_point(text: str, problem: Problem) -> np.ndarray:
    mesh = problem.mesh
    coordinates = text.split(",")
    if len(coordinates) != mesh.dim:
        example = ", ".join(["0.5"] * mesh.dim)
        raise InputError(
            f"-stvf_quantity X({text}) needs a point in {mesh.dim}D. Write it as X({example})"
        )
    point = np.array([[number().parse(each, "a coordinate in X(...)") for each in coordinates]])
    domain = Solution(mesh.points, mesh.cells, np.zeros(len(mesh.points)))
    if np.isnan(domain(point, outside=np.nan)[0]):
        raise InputError(f"-stvf_quantity X({text}) is outside the mesh. Choose a point inside")
    return point


def _value_at(point: np.ndarray, state: State) -> float:
    return float(state.solution(point)[0])
