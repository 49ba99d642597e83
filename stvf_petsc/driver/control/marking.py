"""A cell's excess: its indicator as a multiple of its share of the tolerance."""

import math

import numpy as np

from ...core.parallel import total
from ...mesh.local import LocalMesh

# The thresholds of Baňas and Wilke.
REFINE_ABOVE = 0.9
COARSEN_BELOW = 0.1
UNMARKED = 0.5  # the excess of a cell that is to stay as it is
MUST_MERGE = -1.0  # that of a cell which the user wants merged once, whatever X loses by it
_MARGIN_STAYS = 0.11
_MARGIN_IS_CUT = 0.91  # the least urgent of the cells that are cut

# A new mesh is worth its cost if the marked cells have this share of the squared error. It takes
# more while the typical cell's excess is so low that the tolerance is met with room to spare.
_LEAST_MARKED_SHARE = 0.12
_LEAST_MARKED_SHARE_IN_COMFORT = 0.3
_COMFORTABLE_EXCESS = 0.74

# On a mesh that has used up its budget, the typical cell has this excess. Cells far above it are
# still cut, and cells far below it are merged, so the mesh can move but hardly grow.
_EXCESS_AT_BUDGET = 0.4
OVERDRAFT = 1.3  # no mesh has more than this many times the vertices of its budget


def equidistribution_excess(
    squares: np.ndarray, mesh: LocalMesh, *, tolerance: float, vertex_budget: float = math.inf
) -> np.ndarray:
    """The excess of cells whose squared L² errors are to add up to `tolerance`². Collective.

    On a jump, the summed error falls in proportion to the roots of the cells' squares. So the
    threshold is the typical root, scaled down by the factor by which the sum misses its tolerance.
    The typical root is weighted by the error, so that the many cells on plateaus do not count.
    The tolerance gives way as the mesh nears its budget.
    """
    # In units of the tolerance, so that no power of a square overflows or underflows.
    squares = squares / tolerance**2
    roots = np.sqrt(squares)
    summed, weighted = total(mesh.comm, squares.sum(), roots @ squares)
    if weighted == 0:
        return np.zeros_like(roots)
    typical_excess = min(summed, _allowed_excess(mesh, vertex_budget))
    return roots * (typical_excess * summed / weighted)


def marks_repay_a_mesh(excess: np.ndarray, mesh: LocalMesh, *, share_to_come: float = 1) -> bool:
    """Whether the cells to refine have enough of the squared error. Collective.

    `share_to_come` is that of the final error on which a new mesh can still act.
    """
    squares = excess * excess
    of_all, of_marked, weighted = total(
        mesh.comm, squares.sum(), squares @ (excess > REFINE_ABOVE), squares @ excess
    )
    is_comfortable = weighted < _COMFORTABLE_EXCESS * of_all
    least_share = _LEAST_MARKED_SHARE_IN_COMFORT if is_comfortable else _LEAST_MARKED_SHARE
    return share_to_come * of_marked > least_share * of_all


def with_margins(excess: np.ndarray, mesh: LocalMesh) -> np.ndarray:
    """In 1D, also mark the cells that a front may move into. Collective.

    A cell beside one that matters is to be as short as that, and any other at most twice as long as
    its neighbours. In higher dimensions, conformity grades the mesh by itself.
    """
    if mesh.dim > 1:
        return excess
    wanted = mesh.level + (excess > COARSEN_BELOW).astype(float)  # of a neighbour, plus 1
    at_vertices = np.bincount(mesh.cells.ravel(), wanted.repeat(2), len(mesh.points)).astype(float)
    by_neighbours = mesh.halo.add(at_vertices).take(mesh.cells).max(axis=1) - wanted - 1
    excess = np.where(by_neighbours >= mesh.level, np.maximum(excess, _MARGIN_STAYS), excess)
    return np.where(by_neighbours > mesh.level, np.maximum(excess, _MARGIN_IS_CUT), excess)


def within_budget(excess: np.ndarray, mesh: LocalMesh, *, vertex_budget: float) -> np.ndarray:
    """The excess for a tolerance that gives way as the mesh nears its budget. Collective."""
    if math.isinf(vertex_budget):
        return excess
    squares = excess**2
    summed, weighted = total(mesh.comm, squares.sum(), excess @ squares)
    allowed = _allowed_excess(mesh, vertex_budget)
    if weighted <= allowed * summed:
        return excess
    typical = weighted / summed
    return excess * (allowed / typical)


def _allowed_excess(mesh: LocalMesh, vertex_budget: float) -> float:
    """Of the typical cell."""
    return _EXCESS_AT_BUDGET * (vertex_budget / mesh.total_vertices) ** 2
