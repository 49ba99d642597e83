"""Direct methods for 1D meshes, whose vertices are laid out in slots from left to right.

The connected pieces of a mesh follow one another. Link n joins slot n to slot n + 1, and is zero
where a piece ends. The bound's inequality is here too, as it is followed along the line of time.
"""

cimport cython
from dispatch cimport larger, smaller
from libc.math cimport INFINITY, exp, expm1, fabs, isinf, sqrt
from libc.stdint cimport uint8_t

import numpy as np

from stvf_petsc.kernels import results

cdef enum:
    NONE = -1  # in place of an index


def left_to_right(*, const int[::1] left, const int[::1] right, Py_ssize_t vertex_count):
    """Lay out the cells with these ends. No vertex may be the same end of two cells."""
    cdef Py_ssize_t c, first, vertex
    cdef Py_ssize_t slot = 0
    cdef int[::1] cell_from = np.full(vertex_count, NONE, np.intc)
    cdef uint8_t[::1] is_first = np.ones(vertex_count, np.uint8)
    for c in range(left.shape[0]):
        cell_from[left[c]] = c
        is_first[right[c]] = False

    vertices = np.empty(vertex_count, np.intc)
    cells = np.empty(vertex_count, np.intc)
    cdef int[::1] slot_vertex = vertices
    cdef int[::1] slot_cell = cells
    for first in range(vertex_count):
        vertex = first if is_first[first] else NONE
        while vertex != NONE:
            c = cell_from[vertex]
            slot_vertex[slot] = vertex
            slot_cell[slot] = c
            slot += 1
            vertex = NONE if c == NONE else right[c]
    return results.LineOrder(vertices, cells)


include "elimination.pxi"
include "line_step.pxi"
include "interior_point.pxi"
include "taut_string.pxi"
include "inequality.pxi"
