"""A problem's fields, ready to evaluate."""

import ast
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.formula import FormulaText
from ..fem.fields import Field, FieldLike
from ..fem.grid import Grid
from ..mesh.forest import Forest
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from .boundary_values import BoundaryValues
from .evolving import EvolvingField
from .exact import read_exact
from .noise.modes import Modes
from .survey import Extent, friedrichs_constant, survey

_IN_THE_PAPER = {"alpha": 1, "viscosity": 0}


@dataclass(frozen=True, kw_only=True)
class Data:
    """The terms that the problem lacks are None, or missing from their dictionary."""

    x0: Field
    g: Field
    first_g: Field  # g at t = 0
    sigma: Modes
    exact: Field | None
    boundary_values: BoundaryValues | None
    evolving: dict[str, EvolvingField]  # the source, and g if it depends on t

    # alpha unless it is 1, viscosity unless it is 0, and a field lam
    coefficients: dict[str, Field]
    extents: dict[str, Extent]  # of all three
    friedrichs_constant: float  # of the Dirichlet faces, if there is viscosity
    pull_formula: Field | None  # λ (g - X), if λ is a formula and g one of a fixed shape

    @classmethod
    def read(
        cls,
        mesh: Mesh,
        dirichlet_faces: np.ndarray,
        *,
        x0: FieldLike,
        g: FieldLike,
        sigma: Modes,
        exact: FieldLike | None,
        source: FieldLike,
        boundary_values: Any,
        coefficients: dict[str, FieldLike],
    ) -> "Data":
        """Collective, as a field may be a file. `coefficients` has alpha, viscosity and lam."""
        true_solution = None if exact is None else read_exact(exact, mesh, modes=sigma.count)
        initial = Field(x0, mesh, name="x0")
        datum = Field(g, mesh, name="g", variables=["t"])
        evolving = {"g": EvolvingField(datum, mesh)} if datum.variables else {}
        forcing = Field(source, mesh, name="source", variables=["t"])
        if forcing.constant != 0:
            evolving["source"] = EvolvingField(forcing, mesh)
        on_boundary = BoundaryValues(boundary_values, mesh)

        fields = {name: Field(given, mesh, name=name) for name, given in coefficients.items()}
        extents = _extents(fields, mesh)
        unusual = {
            name: field
            for name, field in fields.items()
            if field.constant is None or field.constant != _IN_THE_PAPER.get(name, field.constant)
        }
        has_pull_formula = "lam" in unusual and not (
            "g" in evolving and evolving["g"].changes_shape
        )
        return cls(
            x0=initial,
            g=datum,
            first_g=datum.at(0, mesh),
            sigma=sigma,
            exact=true_solution,
            boundary_values=None if on_boundary.vanish else on_boundary,
            evolving=evolving,
            coefficients=unusual,
            extents=extents,
            friedrichs_constant=(
                friedrichs_constant(mesh, dirichlet_faces) if "viscosity" in unusual else 0.0
            ),
            pull_formula=_pull_formula(fields["lam"], datum, mesh) if has_pull_formula else None,
        )

    @property
    def source(self) -> Field | None:
        return self.evolving["source"].field if "source" in self.evolving else None

    @property
    def have_further_terms(self) -> bool:
        """Whether the equation goes beyond the paper's."""
        return bool(self.evolving or self.coefficients or self.boundary_values)

    @property
    def fields(self) -> list[Field]:
        """All that enter the equation."""
        on_boundary = [] if self.boundary_values is None else self.boundary_values.fields
        source = [] if self.source is None else [self.source]
        coefficients = self.coefficients.values()
        return [self.x0, self.g, *self.sigma.fields, *source, *coefficients, *on_boundary]

    @property
    def depend_on_time(self) -> bool:
        """Whether g, the source or the boundary values do."""
        boundary_moves = self.boundary_values is not None and self.boundary_values.moves
        return boundary_moves or any(each.field.variables for each in self.evolving.values())

    @property
    def grid_shape(self) -> tuple[int, ...] | None:
        """The shape of g, or else of x0, if one of them is a picture or another grid."""
        for datum in self.g, self.x0:
            if isinstance(datum.given, Grid):
                return datum.given.values.shape
        return None


def _extents(fields: dict[str, Field], mesh: Mesh) -> dict[str, Extent]:
    extents = {}
    macro = None
    for name, field in fields.items():
        if field.constant is not None:
            extents[name] = Extent.of_number(field.constant)
            continue
        macro = macro or LocalMesh.macro(Forest(mesh, mesh.boundary[:0]).even_partition())
        extents[name] = survey(field, macro, may_vanish=name != "alpha")
    return extents


def _pull_formula(lam: Field, g: Field, mesh: Mesh) -> Field | None:
    if lam.formula is None or (g.formula is None and g.constant is None):
        return None
    with suppress(InputError, RecursionError):  # it may be too long or too deep for a formula
        datum = repr(g.constant) if g.formula is None else ast.unparse(g.formula.tree)
        text = FormulaText(f"({ast.unparse(lam.formula.tree)})*(({datum}) - X)")
        return Field(text, mesh, name="lam*(g - X)", variables=["t", "X"])
    return None
