"""Enclosures of formulas: bounds that hold at every point of a cell, however small a feature is."""

cimport cython
from dispatch cimport hot, larger, smaller
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport (
    INFINITY,
    M_PI,
    NAN,
    asin,
    atan,
    ceil,
    cos,
    cosh,
    exp,
    fabs,
    floor,
    fmod,
    isfinite,
    isnan,
    log,
    log2,
    pow,
    sin,
    sinh,
    sqrt,
    tanh,
)
from libc.stdint cimport uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from posix.stdlib cimport posix_memalign
from simd cimport WIDTH, gather, lane_sum, lanes, load, load_rows, spread, store

from bisect import bisect_left
from operator import sub

import numpy as np

from stvf_petsc.kernels import results

cdef enum:
    NONE = -1  # in place of an index

include "taylor.pxi"
include "elementary.pxi"
include "program.pxi"
include "piece_fits.pxi"
include "halving.pxi"
include "flat_cut.pxi"
include "curved_cut.pxi"
include "cutting.pxi"
include "uneven_fits.pxi"
include "sines.pxi"
include "series.pxi"
include "jets.pxi"
include "derivatives.pxi"
include "jet_program.pxi"
include "smooth_fits.pxi"
include "waves.pxi"
include "polynomial_integrals.pxi"


def fit_cells(
    Jets jets,
    const double[:, ::1] points,
    const int[:, ::1] cells,
    const double[::1] domain_shares,
    *,
    const double[::1] solution,
    double earliest,
    double latest,
    double tolerance,
    double curved_tolerance,
    double smooth_tolerance,
    double negligible,
    double height,
):
    """The fits of a formula, which hold for every t from `earliest` to `latest`.

    A cell is bisected until its uncertainty is about `tolerance` times the root of its
    oscillation, plus `negligible`, or until it has used up its leaves. `curved_tolerance` is for
    a cell whose jumps need no slab, and `smooth_tolerance` for one that jets can fit.

    `domain_shares` are the cells' volumes over the domain's, and `height` is about that of the
    formula's range. `solution` has X at the vertices, or is None if the formula has no X.
    """
    cdef Py_ssize_t count = cells.shape[0]
    fits = results.EnclosedFits(
        corner_values=np.empty((count, jets.n)),
        oscillation=np.empty(count),
        uncertainty=np.empty(count),
        is_certain=np.ones(count, bool),
        is_sampled=np.zeros(count, bool),
        has_bad_point=np.zeros(count, bool),
        bad_point=np.full(LINEAR_VARIABLES, np.nan),
    )
    if count == 0:
        return fits
    cdef double[:, ::1] corner_values = fits.corner_values
    cdef double[::1] oscillation = fits.oscillation
    cdef double[::1] uncertainties = fits.uncertainty
    cdef signed char[::1] depths = np.full(count, GIVEN_UP, np.int8)
    cdef Job job
    job.cells = Cells(
        count=count, n=jets.n, vertices=&cells[0, 0], points=&points[0, 0], solution=NULL
    )
    job.domain_shares = &domain_shares[0]
    job.depths = &depths[0]
    job.tolerance = tolerance
    job.curved_tolerance = curved_tolerance
    job.smooth_tolerance = smooth_tolerance
    job.negligible = negligible
    job.height = height
    job.corner_values = &corner_values[0, 0]
    job.oscillation = &oscillation[0]
    job.uncertainty = &uncertainties[0]
    if solution is not None:
        job.cells.solution = &solution[0]
    if jets.is_possible and earliest == latest:
        jets.set_numbers(earliest)
        fit_smooth_cells(&job, jets)
    fit_other_cells(&job, jets.program, fits, earliest, latest)
    return fits


cdef fit_other_cells(const Job* job, Program program, fits, double earliest, double latest):
    cdef Py_ssize_t c
    cdef int axis
    cdef int n = job.cells.n
    cdef double error
    cdef Fit cell
    cdef _Cutter cutter = bisector.cutter
    cdef uint8_t[::1] is_certain = fits.is_certain
    cdef uint8_t[::1] is_sampled = fits.is_sampled
    cdef uint8_t[::1] has_bad_point = fits.has_bad_point
    cdef double[::1] bad_point = fits.bad_point
    bisector.tolerance = job.tolerance
    bisector.curved_tolerance = job.curved_tolerance
    bisector.negligible = job.negligible
    cutter.program = program
    cutter.n = n
    cutter.peak = (n - 1) / (2.0 * n)
    cutter.earliest = earliest
    cutter.latest = latest
    for c in range(job.cells.count):
        if job.depths[c] == FITTED:
            continue
        set_cell(&cutter.cell, &job.cells, c, program)
        is_certain[c] = bisector.fit(&cell, job.domain_shares[c])
        if program.scheduled < program.size - program.first_operation:
            schedule_all(program)
        error = uncertainty(&cell)
        cell.oscillation += cell.variance
        keep_fit(job, c, &cell, error)
        is_sampled[c] = cell.sampled > 0
        has_bad_point[c] = cutter.has_bad_point
        if cutter.has_bad_point and isnan(bad_point[0]):
            for axis in range(LINEAR_VARIABLES):
                bad_point[axis] = cutter.bad_point[axis]


def ranges_in_time(
    Program program,
    const double[::1] starts,
    const double[::1] ends,
    *,
    const double[::1] box_low,
    const double[::1] box_high,
):
    """The range of a formula on a box in space, during each of some intervals of time."""
    cdef Py_ssize_t k
    cdef int i
    cdef double times[CORNERS]
    cdef const Model* model
    ranges = results.Ranges(
        low=np.empty(starts.shape[0]),
        high=np.empty(starts.shape[0]),
        may_jump=np.empty(starts.shape[0], bool),
    )
    cdef double[::1] low = ranges.low
    cdef double[::1] high = ranges.high
    cdef uint8_t[::1] may_jump = ranges.may_jump
    for i in range(box_low.shape[0]):
        set_range(program, i, box_low[i], box_high[i])
    for k in range(starts.shape[0]):
        for i in range(CORNERS):
            times[i] = ends[k] if i else starts[k]
        set_linear(program, TIME, times)
        model = run_uncut(program, 0.25)
        low[k] = model.low
        high[k] = model.high
        may_jump[k] = model.flags & MAY_JUMP != 0
    return ranges


def ranges_on_simplices(
    Program program,
    const double[:, :, ::1] corners,
    const double[:, ::1] linear,
    const double[::1] times,
):
    """Bounds on a formula f, and on f minus a `linear` function.

    Each simplex has the coordinates of its `corners`, and may be a face or a point. It may also
    extend in time: each of its corners has one of the `times`.
    """
    cdef Py_ssize_t s
    cdef int i, axis
    cdef int n = corners.shape[1]
    cdef double values[CORNERS]
    cdef double peak = (n - 1) / (2.0 * n)
    cdef double reach, least, greatest
    cdef Span bulge
    cdef const Model* model
    table = np.empty((4, corners.shape[0]))
    cdef double[:, ::1] out = table
    for i in range(CORNERS):
        values[i] = times[min(i, n - 1)]
    set_linear(program, TIME, values)
    for s in range(corners.shape[0]):
        for axis in range(corners.shape[2]):
            for i in range(CORNERS):
                values[i] = corners[s, min(i, n - 1), axis]
            set_linear(program, axis, values)
        model = run_uncut(program, peak)
        for i in range(CORNERS):
            values[i] = linear[s, min(i, n - 1)]
        least = model.low - greatest_corner(values)
        greatest = model.high - least_corner(values)
        for i in range(CORNERS):
            values[i] = model.corner[i] - values[i]
        bulge = bulge_span(model, peak)
        reach = bulge.radius + model.remainder
        out[0, s] = model.low
        out[1, s] = model.high
        out[2, s] = larger(least_corner(values) + bulge.middle - reach, least)
        out[3, s] = smaller(greatest_corner(values) + bulge.middle + reach, greatest)
    return results.SimplexRanges(*table)
