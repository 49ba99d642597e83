"""Adaptive quadrature on the cells where one rule will not do, which loses nothing that it saw.

A rough subcell that is cut hands all its samples down as probes. A subcell whose own samples do not
explain a probe is cut in turn. The samples that stand out become witnesses, which are probes for
the cells of every later mesh.

A jump that crosses a cell shows at the corners of whatever it passes through, and the errors of the
many cells along it average out. So such a cell is cut once. A small feature, such as a dot or a
line, has neither advantage. It is resolved, and gets witnesses all over.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...mesh.local import LocalMesh
from ..located import LocatedPoints
from .cell_fits import CellFits
from .leaves import Leaves
from .samples import INSIDE_CORNER, Samples, sampling_rule
from .subcells import Probes, Subcells, child_count
from .witnesses import Witnesses

Evaluate = Callable[[LocatedPoints], np.ndarray]

# All these trade evaluations against accuracy. A simplex of more than the domain's volume over
# the first number is always cut, and one of more than that over the second is cut if it is rough.
_LARGE = 500
_LARGE_IF_ROUGH = {1: 4000, 2: 10_000, 3: 30_000}
# The rough subcells on the small features of a macro cell, and on those of a refined one. Refined
# cells are fitted far more often, and are refined again if they are too uncertain.
_RESOLVED = {1: 16, 2: 48, 3: 128}
_RESOLVED_IF_REFINED = {1: 16, 2: 12, 3: 24}
_CROWDED = 0.75  # a field is rough all over a cell, like noise, if such subcells fill this share
_NEGLIGIBLE = 1e-4  # of the cell's oscillation: a subcell with less roughness is not cut for it
# What only a corner sees, in a subcell of less than this share of a macro cell's width, is taken
# for a dot, and not for a jump that clips the corner.
_TINY_CORNER = {1: 0.3, 2: 0.3, 3: 0.1}

_UNLIKE = 2  # a residual is unlike others if it is this many times their largest
_SHORTEST_EDGE = 1e-14 / INSIDE_CORNER  # of the coordinates: below it, rounding moves the samples
# The rule's points lie on medians, along which cells are cut. A probe is moved off them by this
# share of its subcell, so that rounding does not decide which child gets it.
_NUDGE = 1e-7


def is_large(volumes: np.ndarray, mesh: LocalMesh) -> np.ndarray:
    """Whether simplices are cut whatever their samples say."""
    return volumes > mesh.macro_mesh.volume / _LARGE


class _Round:
    """The subcells of one size, and what their samples and probes say of each."""

    def __init__(
        self,
        subcells: Subcells,
        samples: Samples,
        probes: Probes,
        *,
        parent_residuals: np.ndarray,
        in_small_feature: np.ndarray,
    ) -> None:
        """The last two have each parent's largest residual, and whether it had a small feature."""
        self.subcells = subcells
        self.samples = samples
        self.probes = probes
        linear = samples.corner_values.T.take(probes.subcell, axis=0)
        self._probe_residuals = probes.values - np.einsum("pc,pc->p", probes.barycentric, linear)
        self.largest_residuals = abs(samples.residuals).max(axis=0)

        explained = _UNLIKE * self.largest_residuals + samples.rounding
        holders = probes.subcell[abs(self._probe_residuals) > explained[probes.subcell]]
        self.is_unexplained = np.bincount(holders, minlength=len(explained)) > 0

        rough_counts = self.count_in_cell(samples.is_rough)
        self.is_crowded = (rough_counts > 1) & (rough_counts * subcells.share >= _CROWDED)
        is_hidden = samples.is_rough & (_UNLIKE * self.largest_residuals > parent_residuals)
        rows = np.flatnonzero(is_hidden)
        is_hidden[rows] = samples.has_outliers(rows) | (
            samples.exceeds_corners(rows) & ~self.is_crowded[rows]
        )
        self.has_small_feature = self.is_unexplained | is_hidden | in_small_feature
        # Where a field is rough all over, later cells will see that without witnesses.
        stands_out = is_hidden | (self.largest_residuals > _UNLIKE * parent_residuals)
        stands_out |= self.has_small_feature & ~self.is_crowded
        self.is_witness = self._new_witnesses(np.flatnonzero(samples.is_rough & stands_out))

    def count_in_cell(self, flags: np.ndarray) -> np.ndarray:
        """For each subcell, how many of its cell have the flag."""
        return np.bincount(self.subcells.rows, flags)[self.subcells.rows]

    def own_probes(self, is_cut: np.ndarray) -> Probes:
        """All samples of the rough subcells that are cut, as probes of their children."""
        chosen = np.flatnonzero(is_cut & self.samples.is_rough)
        pattern = _probes_of_one(self.subcells.dim)
        first_children = (np.cumsum(is_cut) - 1)[chosen] * child_count(self.subcells.dim)
        return Probes(
            subcell=(pattern.subcell[:, None] + first_children).ravel(),
            barycentric=pattern.barycentric.repeat(len(chosen), axis=0),
            values=self.samples.values.take(chosen, axis=1).ravel(),
            is_witness=self.is_witness.take(chosen, axis=1).ravel(),
        )

    def _new_witnesses(self, searched: np.ndarray) -> np.ndarray:
        """Flag the samples furthest above and below the fit, unless a witness there is as good."""
        residuals = self.samples.residuals
        tie_break = 1 + _NUDGE * np.arange(len(residuals))[:, None]
        is_old = self.probes.is_witness
        flags = np.zeros(residuals.shape, bool)
        ranked = tie_break * residuals.take(searched, axis=1)
        for sign in (1, -1):
            worst = (sign * ranked).argmax(axis=0)
            known = np.zeros(residuals.shape[1])
            np.maximum.at(known, self.probes.subcell[is_old], sign * self._probe_residuals[is_old])
            flags[worst, searched] |= sign * residuals[worst, searched] > _UNLIKE * known[searched]
        return flags


class Subdivision:
    """The `fits` on some cells, and the `new_witnesses` that were found on the way."""

    def __init__(self, evaluate: Evaluate, cells: np.ndarray, *, witnesses: LocatedPoints) -> None:
        """`cells` are in ascending order, and hold all the `witnesses`."""
        mesh = witnesses.mesh
        self._evaluate = evaluate
        self._mesh = mesh
        self._cells = cells.astype(np.intc)
        self._cell_corners = mesh.points[mesh.cells[cells]]
        self._volumes = mesh.geometry.volumes[cells]
        self._is_macro = mesh.level[cells] == 0
        self._resolved = np.where(
            self._is_macro, _RESOLVED[mesh.dim], _RESOLVED_IF_REFINED[mesh.dim]
        )
        self.new_witnesses: list[Witnesses] = []

        current = self._first_round(witnesses)
        leaves = Leaves.of(current.subcells, current.samples)
        while True:
            self.new_witnesses.append(self._witnesses_of(current))
            fits = leaves.fits(len(cells))
            # The rule has no weight on what it sees, as at a pole or at a dot on a corner.
            roughness = current.subcells.share * current.samples.roughness
            is_on_corner = roughness > fits.oscillation[current.subcells.rows]
            is_cut = self._must_be_cut(current, fits.oscillation, is_on_corner=is_on_corner)
            if not is_cut.any():
                break
            current = self._next_round(current, is_cut, is_on_corner=is_on_corner)
            stays = np.pad(~is_cut, (len(leaves.rows) - len(is_cut), 0), constant_values=True)
            leaves = leaves[stays] + Leaves.of(current.subcells, current.samples)

        self.fits = CellFits(
            corner_values=fits.corner_values,
            oscillation=fits.oscillation * self._volumes,
            uncertainty=fits.uncertainty * np.sqrt(self._volumes),
            is_sampled=fits.is_sampled,
        )

    def _first_round(self, witnesses: LocatedPoints) -> _Round:
        mesh = self._mesh
        count = len(self._cells)
        probes = Probes(
            subcell=np.searchsorted(self._cells, witnesses.cell),
            barycentric=mesh.kernels.barycentric_coordinates(
                mesh.geometry, witnesses.cell, witnesses.points
            ),
            values=self._evaluate(witnesses),
            is_witness=np.ones(len(witnesses.cell), bool),
        )
        whole = Subcells.whole(count, dim=mesh.dim)
        return _Round(
            whole,
            self._samples(whole),
            probes,
            parent_residuals=np.zeros(count),
            in_small_feature=np.zeros(count, bool),
        )

    def _next_round(self, last: _Round, is_cut: np.ndarray, *, is_on_corner: np.ndarray) -> _Round:
        children = last.subcells.children(is_cut)
        siblings = child_count(children.dim)
        is_tiny = last.subcells.width < _TINY_CORNER[children.dim]
        is_dot = is_on_corner & is_tiny & self._is_macro[last.subcells.rows]
        is_small = last.has_small_feature | is_dot
        return _Round(
            children,
            self._samples(children),
            last.probes.in_children(is_cut) + last.own_probes(is_cut),
            parent_residuals=last.largest_residuals[is_cut].repeat(siblings),
            in_small_feature=is_small[is_cut].repeat(siblings),
        )

    def _samples(self, subcells: Subcells) -> Samples:
        dim = self._mesh.dim
        barycentric = sampling_rule(dim).barycentric
        corners = subcells.corners @ self._cell_corners[subcells.rows]
        located = LocatedPoints(
            mesh=self._mesh,
            cell=np.tile(self._cells[subcells.rows], len(barycentric)),
            points=(barycentric @ corners.transpose(1, 0, 2).reshape(dim + 1, -1)).reshape(-1, dim),
        )
        return Samples(self._evaluate(located), dim)

    def _must_be_cut(
        self, current: _Round, oscillation: np.ndarray, *, is_on_corner: np.ndarray
    ) -> np.ndarray:
        """`oscillation` is that of the cells as it is known so far, over their volumes."""
        mesh = self._mesh
        rows = current.subcells.rows
        share = current.subcells.share
        volumes = share * self._volumes[rows]
        is_rough = current.samples.is_rough
        on_small_features = current.count_in_cell(is_rough & current.has_small_feature)
        is_coarse = current.has_small_feature & (on_small_features < self._resolved[rows])
        is_coarse |= volumes > mesh.macro_mesh.volume / _LARGE_IF_ROUGH[mesh.dim]
        is_coarse |= share == 1 or mesh.dim == 1  # in 1D, a jump is in one subcell and costs little
        matters = is_rough & (share * current.samples.roughness > _NEGLIGIBLE * oscillation[rows])
        is_wanted = matters & (is_on_corner | (is_coarse & ~current.is_crowded))
        is_wanted |= is_large(volumes, mesh) | current.is_unexplained

        widths = current.subcells.width * mesh.geometry.diameters[self._cells]
        is_possible = widths > _SHORTEST_EDGE * abs(self._cell_corners).max(axis=(1, 2))
        return is_wanted & is_possible[rows]

    def _witnesses_of(self, current: _Round) -> Witnesses:
        point, subcell = np.divmod(np.flatnonzero(current.is_witness), len(current.subcells.rows))
        rows = current.subcells.rows[subcell]
        in_cells = _nudged_points(self._mesh.dim)[point, None] @ current.subcells.corners[subcell]
        points = (in_cells @ self._cell_corners[rows])[:, 0]
        return Witnesses.at(LocatedPoints(mesh=self._mesh, cell=self._cells[rows], points=points))


@cache
def _probes_of_one(dim: int) -> Probes:
    """Where the samples of a single subcell lie in its children."""
    points = _nudged_points(dim)
    nothing = np.zeros(len(points), int)
    in_parent = Probes(subcell=nothing, barycentric=points, values=nothing, is_witness=nothing)
    return in_parent.in_children(np.array([True]))


@cache
def _nudged_points(dim: int) -> np.ndarray:
    """The rule's points, moved towards one that no symmetry of the simplex keeps."""
    target = np.exp(np.arange(dim + 1))
    return (1 - _NUDGE) * sampling_rule(dim).barycentric + _NUDGE * target / target.sum()
