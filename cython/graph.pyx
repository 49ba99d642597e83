"""Numbering of vertices, edges and faces, and the sparsity pattern: no geometry is needed."""

from keys cimport midpoint_key, scramble
from libc.stdint cimport UINT8_MAX, int64_t, uint8_t, uint32_t, uint64_t

import numpy as np

from stvf_petsc.kernels import results

cdef enum:
    NONE = -1  # in place of an index
    LISTS = 8  # of the entities at one vertex: more would gain little time, and cost memory

include "matching.pxi"
include "sparsity.pxi"


def macro_keys(const int[::1] numbers):
    """The keys of the macro vertices with these numbers."""
    cdef Py_ssize_t n
    result = np.empty(numbers.shape[0], np.uint64)
    cdef uint64_t[::1] key = result
    for n in range(numbers.shape[0]):
        key[n] = scramble(numbers[n])
    return result


def extend_keys(const uint64_t[::1] keys, const uint8_t[::1] shared, const int[:, ::1] parents):
    """The keys and the mask `shared`, with those of the midpoints of `parents` appended."""
    cdef Py_ssize_t n
    cdef Py_ssize_t old_count = keys.shape[0]
    cdef int low, high
    all_keys = np.empty(old_count + parents.shape[0], np.uint64)
    all_shared = np.empty(old_count + parents.shape[0], bool)
    all_keys[:old_count] = keys
    all_shared[:old_count] = shared
    cdef uint64_t[::1] key = all_keys
    cdef uint8_t[::1] is_shared = all_shared
    for n in range(parents.shape[0]):
        low = parents[n, 0]
        high = parents[n, 1]
        key[old_count + n] = midpoint_key(key[low], key[high])
        is_shared[old_count + n] = is_shared[low] & is_shared[high]
    return results.VertexKeys(all_keys, all_shared)


def prolong(const double[:, ::1] values, const int[:, ::1] parents):
    """`values` with a row appended for each midpoint. A parent precedes its children."""
    cdef Py_ssize_t n, k
    cdef Py_ssize_t old_count = values.shape[0]
    result = np.empty((old_count + parents.shape[0], values.shape[1]))
    result[:old_count] = values
    cdef double[:, ::1] out = result
    for n in range(parents.shape[0]):
        for k in range(values.shape[1]):
            out[old_count + n, k] = 0.5 * (out[parents[n, 0], k] + out[parents[n, 1], k])
    return result


def renumber_vertices(int[:, ::1] cells, Py_ssize_t vertex_count):
    """Number the used vertices as the cells first meet them, in place. Return the old numbers."""
    cdef Py_ssize_t n
    cdef int vertex
    cdef int count = 0
    cdef int* corners = &cells[0, 0]
    cdef int[::1] new_number = np.full(vertex_count, NONE, np.intc)
    result = np.empty(vertex_count, np.intp)
    cdef Py_ssize_t[::1] old_number = result
    for n in range(cells.shape[0] * cells.shape[1]):
        vertex = corners[n]
        if new_number[vertex] < 0:
            new_number[vertex] = count
            old_number[count] = vertex
            count += 1
        corners[n] = new_number[vertex]
    return result[:count]


def vertex_cells(const int[:, ::1] cells, Py_ssize_t vertex_count):
    """A cell at each vertex."""
    cdef Py_ssize_t c, i
    result = np.empty(vertex_count, np.intc)
    cdef int[::1] out = result
    for c in range(cells.shape[0]):
        for i in range(cells.shape[1]):
            out[cells[c, i]] = c
    return result


cdef inline void sort_two(int* low, int* high) noexcept nogil:
    cdef int smaller = min(low[0], high[0])
    high[0] = max(low[0], high[0])
    low[0] = smaller


def number_entities(
    const int[:, ::1] cells, const int[:, ::1] corner_sets, Py_ssize_t vertex_count
):
    """Number the sub-simplices that the rows of `corner_sets` pick from each cell.

    An entity has one, two or three vertices. One loop serves all, by reading a first, a middle
    and a last vertex, which coincide where there are fewer than three.
    """
    cdef Py_ssize_t width = corner_sets.shape[1]
    cdef Py_ssize_t middle_column = width // 2
    cdef Py_ssize_t last_column = width - 1
    cdef Py_ssize_t most = cells.shape[0] * corner_sets.shape[0]
    room = results.Entities(
        of_cell=np.empty((cells.shape[0], corner_sets.shape[0]), np.intc),
        vertices=np.empty((most, width), np.intc),
        uses=np.empty(most, np.uint8),
    )
    cdef int[:, ::1] of_cell = room.of_cell
    cdef int[:, ::1] vertices = room.vertices
    cdef uint8_t[::1] uses = room.uses

    # The entities with the same lowest vertex are spread over a few short linked lists.
    cdef int[::1] head = np.full(LISTS * vertex_count, NONE, np.intc)
    cdef int[::1] earlier = np.empty(most, np.intc)

    cdef Py_ssize_t c, j, chosen
    cdef int low, middle, high, entity
    cdef int count = 0
    for c in range(cells.shape[0]):
        for j in range(corner_sets.shape[0]):
            low = cells[c, corner_sets[j, 0]]
            middle = cells[c, corner_sets[j, middle_column]]
            high = cells[c, corner_sets[j, last_column]]
            sort_two(&low, &middle)
            sort_two(&middle, &high)
            sort_two(&low, &middle)
            if width == 2:
                middle = high

            chosen = LISTS * <size_t>low + (2 * <size_t>middle + high) % LISTS
            entity = head[chosen]
            while entity >= 0 and (
                vertices[entity, last_column] != high or vertices[entity, middle_column] != middle
            ):
                entity = earlier[entity]
            if entity < 0:
                entity = count
                count += 1
                vertices[entity, 0] = low
                vertices[entity, middle_column] = middle
                vertices[entity, last_column] = high
                uses[entity] = 0
                earlier[entity] = head[chosen]
                head[chosen] = entity
            of_cell[c, j] = entity
            uses[entity] += uses[entity] < UINT8_MAX  # the count must not wrap around
    return results.Entities(room.of_cell, room.vertices[:count].copy(), room.uses[:count].copy())
