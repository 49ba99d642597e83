"""From the cells' marks to a new mesh, within the user's limits."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..core.events import event
from ..core.parallel import Comm, anywhere, total
from ..fem.transfer import Remainder
from ..mesh.adaptor import make_adaptor
from ..mesh.balance import rebalance
from ..mesh.local import LocalMesh, MeshChange
from .control.marking import COARSEN_BELOW, MUST_MERGE, OVERDRAFT, REFINE_ABOVE, UNMARKED
from .mesh_fields import MeshFields
from .settings import Settings

# Gets the coarser mesh and what X loses on it. Flags the pieces of that loss that are too large.
LossTest = Callable[[LocalMesh, Remainder], np.ndarray]

_COARSENING_TRIES = 2  # each costs a new mesh, and the next step tries again anyway
# Of its parent's. It is 0.7 on a jump and less elsewhere, and a cell too many is never given back.
_EXCESS_OF_A_CHILD = np.float64(0.5)
_ROOM_USED = 0.8  # near the limit on vertices: conformity adds some that no mark asks for
# The excesses in which the worst cells are counted: a hundred bins to an octave.
_EXCESS_BINS = REFINE_ABOVE * 2 ** np.linspace(0, 40, 4001)


class Remesher:
    """Refines, coarsens and balances the mesh, with the fields on it. All calls are collective."""

    def __init__(
        self,
        dim: int,
        settings: Settings,
        *,
        warn: Callable[[str], None],
        limit_reached: bool = False,
    ) -> None:
        """`warn` is told when a limit binds. `limit_reached` comes from a checkpoint."""
        self._settings = settings
        self._warn = warn
        self.limit_reached = limit_reached
        self._adaptor = make_adaptor(settings.adaptor, dim)
        self._max_depth = settings.depth_limit(dim)

    @event("Adapt")
    def balanced(self, fields: MeshFields) -> MeshFields:
        """Even out the load that the ranks will have once the mesh is refined."""
        if fields.mesh.comm.size == 1:
            return fields
        return self._balanced_for(fields, np.where(fields.excess > REFINE_ABOVE, 2.0, 1.0))

    def balanced_as_it_is(self, fields: MeshFields) -> MeshFields:
        """Even out the ranks' numbers of cells. If they are even enough, no message is sent."""
        mesh = fields.mesh
        if mesh.imbalance <= self._settings.imbalance:
            return fields
        with event("Adapt"):
            return self._balanced_for(fields, np.ones(len(mesh.cells)))

    def _balanced_for(self, fields: MeshFields, loads: np.ndarray) -> MeshFields:
        change = rebalance(fields.mesh, loads, limit=self._settings.imbalance)
        return fields if change is None else fields.transferred(change)

    @event("Adapt")
    def refined(self, fields: MeshFields, *, vertex_budget: float = math.inf) -> MeshFields:
        """Cut the cells whose indicator is too large. If none is cut, `fields` comes back.

        The children get the excess that they are expected to have, but none is marked to merge.
        """
        change = self._refinement(fields.mesh, fields.excess, vertex_budget=vertex_budget)
        if change is None:
            return fields
        finer = fields.transferred(change)
        bisections = finer.mesh.level - change.cell_values(fields.mesh.level)
        children = np.flatnonzero(bisections)
        expected = finer.excess[children] * _EXCESS_OF_A_CHILD ** bisections[children]
        finer.excess[children] = np.maximum(expected, UNMARKED)
        return finer

    def reunited(self, fields: MeshFields, *, merges: int) -> MeshFields:
        """Bring the cells that `coarsened` would merge onto one rank, if ranks share their tree."""
        while fields.mesh.partition.has_shared_trees:
            with event("Adapt"):
                change = self._adaptor.reunite(fields.mesh, _merge_marks(fields.excess, merges))
                if change is None:
                    break
                fields = fields.transferred(change)
        return fields

    def coarsened(
        self,
        fine: MeshFields,
        loses_too_much: LossTest,
        *,
        least_saving: float = 0,
        merges: int = 1,
    ) -> tuple[MeshFields, Remainder | None]:
        """Merge the cells whose indicator is small, and say what X loses by that.

        A jump that is resolved has a small indicator too. `loses_too_much` keeps its cells. The
        mesh stays as it is, unless it loses more than the share `least_saving` of its vertices.
        A cell is merged up to `merges` times, while its expected excess stays small.
        """
        marked = _merge_marks(fine.excess, merges)
        must_merge = fine.excess == MUST_MERGE
        for _ in range(_COARSENING_TRIES):
            with event("Adapt"):
                change = self._adaptor.coarsen(fine.mesh, marked, least_saving=least_saving)
            if change is None:
                break
            assert change.overlaps is not None
            with event("Transfer"):
                x = change.vertex_values(fine.x)
                lost = Remainder.after(change, fine.mesh, old=fine.x, interpolant=x)
                refused = loses_too_much(change.mesh, lost) & ~must_merge[change.overlaps.old_cells]
                if not anywhere(fine.mesh.comm, refused.any()):
                    return replace(fine.transferred(change), x=x), lost
            marked[change.overlaps.old_cells[refused]] = 0
        return fine, None

    def _refinement(
        self, mesh: LocalMesh, excess: np.ndarray, *, vertex_budget: float
    ) -> MeshChange | None:
        wanted = excess > REFINE_ABOVE
        marked = wanted & (mesh.level < self._max_depth)
        if anywhere(mesh.comm, (wanted != marked).any()):
            self._report_limit(
                f"cells at the depth limit of {self._max_depth} bisections miss the tolerance. "
                "Raise -stvf_max_depth or the tolerance"
            )
        max_vertices = self._settings.max_vertices
        most_vertices = min(max_vertices, OVERDRAFT * vertex_budget)
        change = self._adaptor.refine(mesh, marked)
        while change is not None and change.mesh.total_vertices > most_vertices:
            if most_vertices == max_vertices:
                self._report_limit(
                    f"the limit of {max_vertices} vertices holds the refinement back. "
                    "Raise -stvf_max_vertices or the tolerance"
                )
            room = most_vertices - mesh.total_vertices
            added = change.mesh.total_vertices - mesh.total_vertices
            marks = total(mesh.comm, np.count_nonzero(marked))[0]
            marked = _worst(mesh.comm, marked, excess, at_most=_ROOM_USED * room / added * marks)
            change = self._adaptor.refine(mesh, marked)
        return change

    def _report_limit(self, message: str) -> None:
        self.limit_reached = True
        self._warn(message)


def _merge_marks(excess: np.ndarray, merges: int) -> np.ndarray:
    """How often each cell may be merged."""
    marked = np.zeros(len(excess), np.int8)
    for earlier_merges in range(merges):
        marked += excess < COARSEN_BELOW * _EXCESS_OF_A_CHILD**earlier_merges
    marked[excess == MUST_MERGE] = 1
    return marked


def _worst(comm: Comm, marked: np.ndarray, excess: np.ndarray, *, at_most: float) -> np.ndarray:
    """The marked cells with the largest excess, `at_most` so many on all ranks together."""
    counts, _ = np.histogram(excess[marked], [*_EXCESS_BINS, np.inf])
    comm.Allreduce(MPI.IN_PLACE, counts)
    cells_from_bin_on = np.cumsum(counts[::-1])[::-1]
    thresholds = _EXCESS_BINS[cells_from_bin_on <= at_most]
    if len(thresholds) == 0:
        return np.zeros_like(marked)
    return marked & (excess >= thresholds[0])
