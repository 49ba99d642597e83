"""The keys under which a checkpoint stores each record. They are the format, and never change.

A table maps each key to the attribute that holds its value. To rename an attribute, change the
right-hand side alone. To store something new, add a key and raise `store.FORMAT_VERSION`. An older
checkpoint lacks that key, and so gets the attribute's default.

`job.py`, `path.py`, `ensemble.py` and `multilevel.py` put these records together into files.
"""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

from ...driver.parameters import ControlParameters
from ...driver.plan import PassSize, Plan
from ...driver.settings import Settings
from ...estimate.bound import ErrorBound
from ...estimate.clock import Clock
from ...estimate.theorem import TheoremSums
from ...fem.fit import LinearFit
from ...fem.fitting.witnesses import Witnesses
from ...mesh.pieces import Piece
from ...sampling.multilevel.totals import LevelTotals
from ...sampling.settings import EnsembleSettings
from ...sampling.statistics import Moments
from ...solver.multigrid import MultigridState

_Record = TypeVar("_Record")


class Table(Generic[_Record]):
    """How the instances of one dataclass are stored."""

    def __init__(
        self,
        record_type: Callable[..., _Record],
        attributes: Mapping[str, str],
        *,
        nested: Mapping[str, "Table[Any]"] | None = None,
    ) -> None:
        """`nested` has the tables of the keys whose values are records too, or None."""
        self.record_type = record_type
        self.attributes = attributes  # by key
        self._nested = nested or {}

    def write(self, record: _Record) -> dict[str, Any]:
        stored = {key: getattr(record, attribute) for key, attribute in self.attributes.items()}
        for key, table in self._nested.items():
            if stored[key] is not None:
                stored[key] = table.write(stored[key])
        return stored

    def read(self, stored: Mapping[str, Any]) -> _Record:
        values = dict(stored)
        for key, table in self._nested.items():
            if values.get(key) is not None:
                values[key] = table.read(values[key])
        return self.record_type(**{self.attributes[key]: value for key, value in values.items()})

    def write_list(self, record: _Record) -> list[Any]:
        """For a record that is stored as its values alone, in the order of the keys."""
        return list(self.write(record).values())

    def read_list(self, stored: Any) -> _Record:
        return self.read(dict(zip(self.attributes, stored, strict=True)))


def _options(*names: str) -> dict[str, str]:
    """Options are stored under their names in Python, which are released and so cannot change."""
    return {name: name for name in names}


PROBLEM_OPTIONS = ("eps", "t_end", "g_noise", "modes", "boundary", "dirichlet")
PROBLEM_FIELDS = ("x0", "g", "exact")
# From format 5 on. A λ that is a number has its own key.
PROBLEM_COEFFICIENTS = ("alpha", "viscosity", "lam")

SETTINGS = Table(
    Settings,
    _options(
        "seed",
        "sample",
        "scheme",
        "refine",
        "data",
        "sigma_h",
        "noise_mesh",
        "adapt",
        "dt",
        "dt_min",
        "dt_max",
        "times",
        "tol",
        "tol_space",
        "tol_time",
        "tol_data",
        "effort",
        "strict",
        "steady",
        "marking",
        "bound",
        "adaptor",
        "max_depth",
        "max_vertices",
        "max_steps",
        "imbalance",
        "output",
        "overwrite",
        "frames",
        "frame_every",
        "checkpoint_every",
        "checkpoint_seconds",
        "checkpoints",
        "picture",
        "progress",
    ),
)

ENSEMBLE_SETTINGS = Table(
    EnsembleSettings,
    _options(
        "samples",
        "standard_error",
        "quantity",
        "functionals",
        "group_size",
        "common_depth",
        "rmse",
        "eps_limit",
        "max_work",
        "bounded_samples",
    ),
)

PASS_SIZE = Table(
    PassSize,
    {"bound": "bound", "work": "work", "steps": "steps", "price": "price", "vertices": "vertices"},
)

PLAN = Table(
    Plan,
    {
        "forecast": "forecast",
        "price_power": "price_power",
        "course_times": "course_times",
        "course": "course",
        "seen_times": "seen_times",
        "last": "last",
        "earlier_work": "earlier_work",
    },
    nested={"forecast": PASS_SIZE, "last": PASS_SIZE},
)

CONTROL_PARAMETERS = Table(
    ControlParameters,
    {
        "eps": "eps",
        "marking": "marking",
        "bound": "bound",
        "tol_space": "tol_space",
        "tol_time": "tol_time",
        "aim": "step_aim",
        "longest": "dt_max",
        "shortest": "dt_min",
        "budget": "vertex_budget",
        "tol_initial": "tol_initial",
        "target": "tol",
        "times": "times",
        "memory": "decay_time",
        # From format 2 on.
        "bound_holds": "bound_holds",
        "time_scale": "time_scale",
        "height": "height",
        "tol_coarsening": "tol_coarsening",
        "first_dt": "first_dt",
        "dt_unit": "dt_unit",
        "limits_paper_steps": "limits_paper_steps",
        "early_dt_min": "early_dt_min",
        "noise_dt_max": "noise_dt_max",
        "output_dt_max": "output_dt_max",
        "cell_budget": "cell_budget",
        # From format 3 on.
        "noise_mesh": "noise_mesh",
        "exponential": "is_exponential",
        "tol_sigma": "tol_sigma",
        "price_plan": "plan",
    },
    nested={"price_plan": PLAN},
)

CLOCK = Table(Clock, {"mean": "mean", "deviation": "deviation", "travel": "travel"})

# `shares` is an array in the order space, time, data, noise, eps.
ERROR_BOUND = Table(
    ErrorBound,
    {
        "shares": "shares",
        "weight": "gap_weight",
        "step_gap": "step_gap",
        "step_residual": "step_residual",
        "macro_residual": "sigma_residual",
        "clock": "clock",  # from format 3 on
        "boundary_shares": "boundary_shares",  # from format 5 on
    },
    nested={"clock": CLOCK},
)

THEOREM_SUMS = Table(
    TheoremSums,
    {
        "initial": "initial",
        "data": "data",
        "time": "time",
        "space_1": "space_1",
        "space_2": "space_2",
        "noise": "noise",
        "noise_2": "noise_2",
        "lin": "linearisation",
    },
)

PIECE = Table(
    Piece,
    {
        "points": "points",
        "keys": "keys",
        "cells": "cells",
        "level": "level",
        "sides": "dirichlet_bits",
        "tree": "tree",
    },
)

LINEAR_FIT = Table(
    LinearFit,
    {
        "corners": "corner_values",
        "rest": "oscillation",
        "uncertainty": "uncertainty",
        "sampled": "is_sampled",
        "keys": "keys",
        "witnesses": "witnesses",  # stored apart, as they have no row for each cell
    },
)

WITNESSES = Table(Witnesses, {"points": "points", "trees": "trees"})

MOMENTS = Table(Moments, {"count": "count", "mean": "mean", "squares": "squared_deviations"})

# These two are stored as lists.
MULTIGRID = Table(MultigridState, {"life": "lifetime", "age": "age", "groups": "aggregates"})

_MOMENTS_OF_A_LEVEL = ("coarse_values", "coarse_fields", "value_corrections", "field_corrections")
LEVEL_TOTALS = Table(
    LevelTotals,
    {
        "fine": "fine",
        "coarse_values": "coarse_values",
        "coarse_fields": "coarse_fields",
        "value_corrections": "value_corrections",
        "field_corrections": "field_corrections",
        "work": "work",
        "squares": "squares",
        "fourth_powers": "fourth_powers",
    },
    nested=dict.fromkeys(_MOMENTS_OF_A_LEVEL, MOMENTS),
)
