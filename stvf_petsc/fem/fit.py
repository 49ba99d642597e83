"""The best linear fit of a field on each cell, and what that fit misses.

The two give the field's moments, and its L² distance to any P1 function, with no more quadrature.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.parallel import anywhere, collective
from ..mesh.local import LocalMesh, MeshChange
from .corner_values import moments_of
from .fields import Field, FieldArguments
from .fitting.cell_fits import CellFits
from .fitting.formulas import ROUGH_TOLERANCE, fit_formula
from .fitting.overlaps import fit_solution
from .fitting.pixels import fit_grid
from .fitting.sampled import fit_with_witnesses
from .fitting.witnesses import Witnesses
from .grid import Grid
from .located import LocatedPoints
from .solution import Solution


@dataclass(frozen=True, kw_only=True)
class LinearFit(CellFits):
    """The fits of a field f on all cells of one mesh."""

    keys: np.ndarray  # tell whether a cell, with the order of its corners, is still the same
    witnesses: Witnesses  # of all that sampling has seen, on this mesh and those before it

    @classmethod
    def of(
        cls,
        field: Field,
        mesh: LocalMesh,
        *,
        known: "LinearFit | None" = None,
        arguments: FieldArguments | None = None,
        may_be_rough: bool = False,
    ) -> "LinearFit":
        """Collective. A `known` fit that has followed the mesh is reused where a cell is the same.

        `arguments` are for a field that depends on t or X. A formula's fit that `may_be_rough` is
        found sooner. It misses no feature either, but has a larger uncertainty.
        """
        if field.constant is not None:
            return known or cls._of_constant(field.constant, mesh)
        keys = mesh.cell_keys
        new_cells = np.arange(len(keys)) if known is None else np.flatnonzero(known.keys != keys)
        with collective(mesh.comm):
            if known is not None and len(new_cells) == 0:
                return known
            witnesses = Witnesses.none(mesh.dim) if known is None else known.witnesses
            new, witnesses = _fit_cells(
                field, mesh, new_cells, arguments, witnesses, may_be_rough=may_be_rough
            )

        def merged(name: str) -> np.ndarray:
            if known is None:
                return getattr(new, name)
            rows = getattr(known, name).copy()
            rows[new_cells] = getattr(new, name)
            return rows

        return cls(
            corner_values=merged("corner_values"),
            oscillation=merged("oscillation"),
            uncertainty=merged("uncertainty"),
            is_sampled=merged("is_sampled"),
            keys=keys,
            witnesses=witnesses,
        )

    @classmethod
    def of_formula(
        cls,
        field: Field,
        mesh: LocalMesh,
        *,
        earliest: float,
        latest: float,
        tolerance: float | None = None,
    ) -> "LinearFit":
        """Collective. Its bounds hold for every t from `earliest` to `latest`."""
        cells = np.arange(len(mesh.cells))
        with collective(mesh.comm):
            fits = fit_formula(
                field, mesh, cells, earliest=earliest, latest=latest, tolerance=tolerance
            )
        return cls(**vars(fits), keys=mesh.cell_keys, witnesses=Witnesses.none(mesh.dim))

    @classmethod
    def for_estimates(cls, field: Field, mesh: LocalMesh) -> "LinearFit":
        """A fit that decides nothing, for which a volume's voxels are not clipped. Collective."""
        if not isinstance(field.given, Grid) or mesh.dim < 3:
            return cls.of(field, mesh, may_be_rough=True)
        fits = fit_grid(field.given, mesh, np.arange(len(mesh.cells)), exactly=False)
        return cls(**vars(fits), keys=mesh.cell_keys, witnesses=Witnesses.none(mesh.dim))

    def transferred(self, change: MeshChange) -> "LinearFit":
        """Its rows on the changed mesh, whose keys show `of` which are out of date. Collective."""
        witnesses = self.witnesses
        if change.is_migration:
            witnesses = witnesses.moved_to(change.mesh.partition)
        return LinearFit(
            corner_values=change.cell_values(self.corner_values),
            oscillation=change.cell_values(self.oscillation),
            uncertainty=change.cell_values(self.uncertainty),
            is_sampled=change.cell_values(self.is_sampled),
            keys=change.cell_values(self.keys),
            witnesses=witnesses,
        )

    def times(self, factor: float) -> "LinearFit":
        """That of a multiple of f."""
        return replace(
            self,
            corner_values=factor * self.corner_values,
            oscillation=factor**2 * self.oscillation,
            uncertainty=abs(factor) * self.uncertainty,
        )

    def rests_on_sampling(self, mesh: LocalMesh) -> bool:
        """Whether any rank's fit does. Collective."""
        return anywhere(mesh.comm, self.is_sampled.any())

    def squared_distances(self, mesh: LocalMesh, function: np.ndarray) -> np.ndarray:
        """The best value of ‖f - function‖² on each cell."""
        to_fit = mesh.kernels.cell_squared_distances(mesh.geometry, function, self.corner_values)
        return to_fit + self.oscillation

    def squared_distance_bounds(self, mesh: LocalMesh, function: np.ndarray) -> np.ndarray:
        """An upper bound on ‖f - function‖² on each cell."""
        return (np.sqrt(self.squared_distances(mesh, function)) + self.uncertainty) ** 2

    def moments(self, mesh: LocalMesh) -> np.ndarray:
        """This rank's share of (f, φ_i)."""
        return moments_of(mesh, self.corner_values)

    @classmethod
    def _of_constant(cls, value: float, mesh: LocalMesh) -> "LinearFit":
        return cls(
            corner_values=np.full(mesh.cells.shape, value),
            oscillation=np.zeros(len(mesh.cells)),
            uncertainty=np.zeros(len(mesh.cells)),
            is_sampled=np.zeros(len(mesh.cells), bool),
            keys=np.zeros(len(mesh.cells), np.uint64),
            witnesses=Witnesses.none(mesh.dim),
        )


def _fit_cells(
    field: Field,
    mesh: LocalMesh,
    cells: np.ndarray,
    arguments: FieldArguments | None,
    witnesses: Witnesses,
    *,
    may_be_rough: bool,
) -> tuple[CellFits, Witnesses]:
    """By the method that suits the kind of field. This may fail on one rank alone."""
    if field.program is not None:
        t = 0.0 if arguments is None else arguments.t
        fits = fit_formula(
            field,
            mesh,
            cells,
            earliest=t,
            latest=t,
            x=None if arguments is None else arguments.x,
            tolerance=ROUGH_TOLERANCE[mesh.dim] if may_be_rough else None,
        )
        return fits, witnesses

    def evaluate(located: LocatedPoints) -> np.ndarray:
        if arguments is None:
            return field(located)
        return field(located, arguments.context(located, field.variables))

    if field.is_nodal:
        corner_values = evaluate(LocatedPoints.vertices(mesh))[mesh.cells[cells]]
        fits = CellFits.exact(corner_values=corner_values, oscillation=np.zeros(len(cells)))
    elif isinstance(field.given, Grid):
        fits = fit_grid(field.given, mesh, cells)
    elif isinstance(field.given, Solution) and not field.is_sampled:
        fits = fit_solution(field.given, evaluate, mesh, cells)
    else:
        return fit_with_witnesses(evaluate, mesh, cells, witnesses)
    return fits, witnesses
