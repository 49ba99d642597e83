"""What the kernels return when they compute several things at once."""

from typing import NamedTuple

import numpy as np


class SquaredNorms(NamedTuple):
    """The squared L² norms of a function f and of its gradient."""

    function: float  # ‖f‖²
    gradient: float  # ‖∇f‖²


class DivergenceOperator(NamedTuple):
    """What the search for the bound's field q needs to know of a mesh."""

    scaled_basis: np.ndarray  # sqrt |K| ∇φ_i on each cell, in the search's own layout
    blocks: np.ndarray  # a matrix M_i for each vertex, such that ‖div q‖² <= Σ q_i · M_i q_i


class FieldParts(NamedTuple):
    """A vector field at the vertices, as the sum of two."""

    plastic: np.ndarray  # no longer than α
    viscous: np.ndarray  # zero where ν is


class FieldSums(NamedTuple):
    """Integrals of the duality gap G and of the residual ρ. All norms are squared."""

    regularisation_gap: float  # the part of the last G that the regularised flux itself has
    residual: float  # the norm of the piecewise linear part of ρ
    sigma_in_residual: float  # the part of that from σ - σ_h
    residual_times_change: float  # ∫ ρ (end - start)
    change: float  # ‖end - start‖²
    whole: float  # the sum of the cells' squares, if all of ρ were trusted
    oscillation: float  # the norm of the part of ρ that is orthogonal to linear functions
    uncertainty: float  # and that of the rest
    # The same for the datum alone, without σ - σ_h.
    oscillation_of_g: float
    uncertainty_of_g: float


class FieldIntegrals(NamedTuple):
    """The duality gap G and the residual ρ of the guaranteed bound."""

    gaps: list[float]  # G at evenly spaced points, from the start of a step to its end
    bridge_gaps: list[float]  # what the Brownian bridge adds to its mean there
    sums: FieldSums
    cell_gaps: np.ndarray  # the part of the last G on each cell that refinement can lower
    cell_squares: np.ndarray  # likewise for ‖ρ‖²


class BoundCourse(NamedTuple):
    """The bound's shares at the end of a step, and some means over that step."""

    shares: list[float]
    step_gap: float  # of the part of G from the change of X and from the bridge's gradient
    bridge_gap: float  # of the bridge's term, where it is a part of G
    bridge_square: float  # of its square, where it is a part of R
    time_residual: float  # of the share of R in time
    noise_residual: float  # and that of the noise


class DifferenceIntegrals(NamedTuple):
    """The difference r of two functions on different meshes, with a row for each piece.

    A piece is the intersection of a fine cell with a coarse one, so r is linear on it.
    """

    volumes: np.ndarray
    gradients: np.ndarray  # ∇r
    squares: np.ndarray  # ∫ r²
    moments: np.ndarray  # ∫ r φ_i for each corner i of the coarse cell


class RefinedCells(NamedTuple):
    """The cells after bisection, in depth-first order."""

    cells: np.ndarray
    level: np.ndarray
    dirichlet_bits: np.ndarray
    origin: np.ndarray  # the old cell that holds each cell
    parents: np.ndarray  # for each new vertex, the ends of the edge that it halves


class MergedCells(NamedTuple):
    """The cells after siblings have been merged. The vertices keep their numbers."""

    cells: np.ndarray
    level: np.ndarray
    dirichlet_bits: np.ndarray
    first_fine_cell: np.ndarray  # for each of these cells, the first old cell in it
    coarse_cell: np.ndarray  # for each old cell, the one of these that holds it


class VertexKeys(NamedTuple):
    """What identifies vertices across ranks."""

    keys: np.ndarray
    shared: np.ndarray  # true at least for the vertices that another rank has


class Entities(NamedTuple):
    """The sub-simplices of one size, such as the edges or the faces."""

    of_cell: np.ndarray  # the entities of each cell; face i lies opposite corner i
    vertices: np.ndarray  # the vertices of each entity, sorted
    uses: np.ndarray  # how many of the cells have each entity, counted up to 255


class SparsityPattern(NamedTuple):
    """A rank's rows in compressed sparse row form, as the two blocks that PETSc keeps.

    The first block has the rank's own columns, numbered from 0. The second has the other columns,
    with their global numbers.
    """

    row_starts: np.ndarray  # of the rows of the first block, then of the second, and the end
    columns: np.ndarray
    sources: np.ndarray  # each entry's index in the list: edges, vertices, one for "only remote"
    remote_slots: np.ndarray  # the entry to which each remote pair is added


class Matching(NamedTuple):
    """The rows of a matrix, put together in small aggregates."""

    aggregates: np.ndarray  # the aggregate of each row, or -1 for none
    aggregate_count: int


class CoarseEdges(NamedTuple):
    """The graph of the aggregates.

    The slots are the coarse edges, then one for the inside of each aggregate, and then one for the
    fine edges that have an end in no aggregate.
    """

    edges: np.ndarray
    slots: np.ndarray  # the slot to which each fine edge is added


class FactorPattern(NamedTuple):
    """Where the factor L of a symmetric matrix has entries."""

    order: np.ndarray  # of the rows in the elimination
    column_starts: np.ndarray  # in that order, and the end
    rows: np.ndarray  # of the entries, as the matrix numbers them


class LineOrder(NamedTuple):
    """A 1D mesh laid out in slots, from left to right."""

    vertices: np.ndarray  # the vertex in each slot
    cells: np.ndarray  # the cell from each slot to the next, or -1 where a piece ends


class InteriorPointSums(NamedTuple):
    """How far an iterate of the interior point method has got."""

    value: float  # of the objective
    gap: float  # the most by which that is above its minimum
    excess: float  # of the products of slacks and multipliers, in all


class EnclosedFits(NamedTuple):
    """A formula's linear fit on each cell. The squares are means over the cell, not integrals."""

    corner_values: np.ndarray
    oscillation: np.ndarray
    uncertainty: np.ndarray
    is_certain: np.ndarray  # whether the uncertainty meets the tolerance
    is_sampled: np.ndarray  # whether some piece had no finite enclosure
    has_bad_point: np.ndarray  # one near which no value could be found
    bad_point: np.ndarray  # x, y, z and X at the first of those


class Projections(NamedTuple):
    """The L² projection p of a function f on linear functions, on each cell."""

    corner_values: np.ndarray
    oscillation: np.ndarray  # the mean of (f - p)²


class Ranges(NamedTuple):
    """Bounds on a formula during each of some intervals of time."""

    low: np.ndarray
    high: np.ndarray
    may_jump: np.ndarray


class SimplexRanges(NamedTuple):
    """Bounds on a function f on each simplex, and on its excess over a linear function."""

    low: np.ndarray
    high: np.ndarray
    least_excess: np.ndarray
    most_excess: np.ndarray


class WaveBounds(NamedTuple):
    """Upper bounds on each cell, for the modes e_k of a spectrum."""

    distances: np.ndarray  # on the mean of Σ_k (p e_k - v_k)²
    remainders: np.ndarray  # the same with the quadratic interpolant of p e_k in the place of v_k
    sizes: np.ndarray  # on Σ_k e_k²
