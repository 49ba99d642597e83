"""Minimising Σ c (u - g)² / 2 + Σ w |∇u|_ε on a grid of pixels, with forward differences.

u, the data g and the fidelity c have the axes (plane, channel, row, column). A picture has one row
in each plane. The weights w have no axis of channels, as all channels share one length |∇u|.

The dual field p has the axes (plane, component, row, column). Each channel has a component across
the planes, one across the rows if there are several, and one across the columns. A last component
belongs to ε, if that is not zero. A component is zero at the end of its own axis, and each row of p
is followed by at least one zero.
"""

from dispatch cimport larger, smaller, wide
from libc.math cimport INFINITY, copysign, sqrt, sqrtf
from libc.string cimport memset

import numpy as np

ctypedef fused real:
    float
    double

cdef struct Grid:
    Py_ssize_t planes
    Py_ssize_t channels
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t axes  # the components of p for one channel
    Py_ssize_t components
    Py_ssize_t dual_columns
    # The reciprocal spacings.
    double per_plane
    double per_row
    double per_column
    double eps
    bint has_weight_map  # or else one row of weights serves for all


cdef Grid describe(u, dual, weights, slopes, double eps):
    return Grid(
        planes=u.shape[0],
        channels=u.shape[1],
        rows=u.shape[2],
        columns=u.shape[3],
        axes=3 if u.shape[2] > 1 else 2,
        components=dual.shape[1],
        dual_columns=dual.shape[3],
        per_plane=slopes[0],
        per_row=slopes[1],
        per_column=slopes[2],
        eps=eps,
        has_weight_map=weights.size > u.shape[3],
    )


cdef inline Py_ssize_t pixel_row(
    const Grid* grid, Py_ssize_t plane, Py_ssize_t channel, Py_ssize_t row
) noexcept nogil:
    return ((plane * grid.channels + channel) * grid.rows + row) * grid.columns


cdef inline Py_ssize_t dual_row(
    const Grid* grid, Py_ssize_t plane, Py_ssize_t component, Py_ssize_t row
) noexcept nogil:
    return ((plane * grid.components + component) * grid.rows + row) * grid.dual_columns


cdef inline Py_ssize_t weight_row(
    const Grid* grid, Py_ssize_t plane, Py_ssize_t row
) noexcept nogil:
    return (plane * grid.rows + row) * grid.columns if grid.has_weight_map else 0


include "primal_dual.pxi"
include "pixel_gap.pxi"
include "signal.pxi"
