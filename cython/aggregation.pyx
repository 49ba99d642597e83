"""Multigrid by aggregation, on symmetric matrices stored as a diagonal and a list of edges.

An edge is (low, high) with low < high, and the list is sorted by `low`. The sweeps take rows in
pieces of a fixed width, so short rows cost no mispredicted branches.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t

import numpy as np


cdef double STRONG = 0.25  # of the strongest coupling at either end
cdef double DOMINANT = 0.2  # a row whose couplings are below this share of its diagonal is left out


def upper_edges(const int64_t[::1] pointers, const uint32_t[::1] columns):
    """The edges of a CSR matrix, their places among its values, and those of the diagonal."""
    cdef Py_ssize_t row, n, count = 0, rows = pointers.shape[0] - 1
    most = pointers[rows] // 2 + 1
    result = np.empty((most, 2), np.intc), np.empty(most, np.intp), np.empty(rows, np.intp)
    cdef int[:, ::1] edges = result[0]
    cdef Py_ssize_t[::1] place = result[1], diagonal = result[2]
    for row in range(rows):
        n = pointers[row + 1] - 1
        while columns[n] > row:
            edges[count, 0], edges[count, 1], place[count] = row, columns[n], n
            count += 1
            n -= 1
        diagonal[row] = n
    return result[0][:count], result[1][:count], result[2]


def pairs(
    const int[:, ::1] edges, const double[::1] values, const double[::1] diagonal, bint prune
):
    """Match each row with a strong neighbour. Return each row's group, and the number of groups.

    With `prune`, rows that smoothing alone solves get the group -1.
    """
    cdef Py_ssize_t e = 0, size = diagonal.shape[0], count = edges.shape[0]
    cdef int i, j, partner, groups = 0
    cdef double best
    result = np.full(size, -2, np.intc)
    cdef int[::1] group = result, nearest = np.zeros(size, np.intc)
    cdef double[::1] strongest = np.zeros(size), couplings = np.zeros(size)
    for e in range(count):
        i, j, best = edges[e, 0], edges[e, 1], -values[e]
        couplings[i] += fabs(best)
        couplings[j] += fabs(best)
        nearest[i] = j if best > strongest[i] else nearest[i]
        nearest[j] = i if best > strongest[j] else nearest[j]
        strongest[i], strongest[j] = max(strongest[i], best), max(strongest[j], best)
    for i in range(size if prune else 0):
        if couplings[i] < DOMINANT * diagonal[i]:
            group[i] = -1
    e = 0
    for i in range(size):
        partner, best = -1, STRONG * strongest[i]
        while e < count and edges[e, 0] == i:
            j = edges[e, 1]
            if group[j] == -2 and -values[e] > max(best, STRONG * strongest[j]):
                partner, best = j, -1.02 * values[e]  # of near equals, the first
            e += 1
        if group[i] != -2:
            continue
        if partner < 0 and strongest[i] > 0 and group[nearest[i]] >= 0:
            group[i] = group[nearest[i]]
            continue
        group[i] = groups
        if partner >= 0:
            group[partner] = groups
        groups += 1
    return result, groups


cdef int[::1] counting_order(const int[:, ::1] edges, Py_ssize_t size):
    """Where each edge goes in a stable sort by its low end."""
    cdef Py_ssize_t n
    cdef int[::1] start = np.zeros(size + 1, np.intc), place = np.empty(edges.shape[0], np.intc)
    for n in range(edges.shape[0]):
        start[edges[n, 0] + 1] += 1
    for n in range(size):
        start[n + 1] += start[n]
    for n in range(edges.shape[0]):
        place[n] = start[edges[n, 0]]
        start[edges[n, 0]] += 1
    return place


def coarse_edges(const int[:, ::1] edges, const int[::1] group, Py_ssize_t groups):
    """The edges between groups, and the slot into which each fine edge is added.

    The slots are the coarse edges, then one for the inside of each group, then one for the rest.
    """
    cdef Py_ssize_t n, size = edges.shape[0]
    cdef int a, b, e, count = 0
    slots = np.empty(size, np.intc)
    cdef int[::1] slot = slots, head = np.full(groups, -1, np.intc)
    cdef int[::1] earlier = np.empty(size, np.intc)
    cdef int[:, ::1] found = np.empty((size, 2), np.intc)
    for n in range(size):
        a, b = group[edges[n, 0]], group[edges[n, 1]]
        a, b = min(a, b), max(a, b)
        if a < 0 or a == b:
            slot[n] = -1 - (groups if a < 0 else a)
            continue
        e = head[a]
        while e >= 0 and found[e, 1] != b:
            e = earlier[e]
        if e < 0:
            found[count, 0], found[count, 1], earlier[count] = a, b, head[a]
            e = head[a] = count
            count += 1
        slot[n] = e
    cdef int[::1] place = counting_order(found[:count], groups)
    result = np.empty((count, 2), np.intc)
    cdef int[:, ::1] ordered = result
    for n in range(count):
        ordered[place[n], 0], ordered[place[n], 1] = found[n, 0], found[n, 1]
    for n in range(size):
        slot[n] = count - 1 - slot[n] if slot[n] < 0 else place[slot[n]]
    return result, slots


def sums(const int[::1] slot, const double[::1] values, Py_ssize_t size):
    """The sum of the values in each slot. The slots -1 and `size` are dropped."""
    cdef Py_ssize_t n
    result = np.zeros(size + 2)
    cdef double[::1] out = result
    for n in range(slot.shape[0]):
        out[slot[n] + 1] += values[n]
    return result[1:size + 1]


cdef enum:
    WIDTH = 4


cdef packed struct Link:  # up to WIDTH entries of one row, over its diagonal
    int target
    int source[WIDTH]
    float factor[WIDTH]


@cython.final
cdef class Triangle:
    """The strictly lower or upper part of D^-1 A, in the order in which a sweep needs its rows."""

    cdef object memory
    cdef Link* link
    cdef Py_ssize_t count
    cdef int[::1] place  # of each edge: its link times WIDTH, plus its position there

    def __init__(self, const int[:, ::1] edges, Py_ssize_t size, bint lower):
        cdef Py_ssize_t n, row
        cdef int at, links
        cdef int[::1] cursor = np.zeros(size, np.intc)
        for n in range(edges.shape[0]):
            cursor[edges[n, lower]] += 1
        self.count = 0
        for n in range(size):
            row = n if lower else size - 1 - n
            links, cursor[row] = (cursor[row] + WIDTH - 1) // WIDTH, self.count * WIDTH
            self.count += links
        self.memory = np.zeros((self.count + 1, 1 + 2 * WIDTH), np.intc)
        cdef int[:, ::1] memory = self.memory
        self.link, self.place = <Link*>&memory[0, 0], np.empty(edges.shape[0], np.intc)
        for n in range(edges.shape[0]):
            row = edges[n, lower]
            at = self.place[n] = cursor[row]
            cursor[row] += 1
            self.link[at // WIDTH].target = row
            self.link[at // WIDTH].source[at % WIDTH] = edges[n, 1 - lower]

    cdef void fill(self, const double[::1] values, const double[::1] inverse) noexcept:
        cdef Py_ssize_t n
        cdef unsigned int at
        cdef Link* link
        for n in range(self.place.shape[0]):
            at = self.place[n]
            link = self.link + at // WIDTH
            link.factor[at % WIDTH] = values[n] * inverse[link.target]

    cdef void subtract(self, double* target, const double* x) noexcept nogil:
        """Subtract the product with x. If x is the target, that solves the triangular system."""
        cdef Py_ssize_t n
        cdef const Link* e
        for n in range(self.count):
            e = self.link + n
            target[e.target] -= (
                (e.factor[0] * x[e.source[0]] + e.factor[1] * x[e.source[1]])
                + (e.factor[2] * x[e.source[2]] + e.factor[3] * x[e.source[3]])
            )


@cython.final
cdef class Smoother:
    """Gauss-Seidel for A = L + D + U: forward on the way down, and backward on the way up."""

    cdef Triangle lower, upper
    cdef const double[::1] diagonal
    cdef double[::1] inverse, work
    cdef Py_ssize_t size

    def __init__(self, const int[:, ::1] edges, Py_ssize_t size):
        self.lower, self.upper = Triangle(edges, size, True), Triangle(edges, size, False)
        self.size, self.inverse, self.work = size, np.empty(size), np.empty(size)

    def fill(self, const double[::1] values, const double[::1] diagonal):
        cdef Py_ssize_t n
        self.diagonal = diagonal
        for n in range(self.size):
            self.inverse[n] = 1 / diagonal[n]
        self.lower.fill(values, self.inverse)
        self.upper.fill(values, self.inverse)

    def forward(self, const double[::1] b, double[::1] x):
        """x = (L + D)^-1 b."""
        cdef Py_ssize_t n
        for n in range(self.size):
            x[n] = self.inverse[n] * b[n]
        self.lower.subtract(&x[0], &x[0])

    def restricted_residual(self, const double[::1] x, const int[::1] group, Py_ssize_t groups):
        """-U x, which is the residual after `forward`, summed over each group."""
        cdef Py_ssize_t n
        result = np.zeros(groups + 1)
        cdef double[::1] out = result
        self.work[:] = 0
        self.upper.subtract(&self.work[0], &x[0])
        for n in range(self.size):
            out[group[n] + 1] += self.diagonal[n] * self.work[n]
        return result[1:]

    def residual(self, const double[::1] b, const double[::1] x):
        """b - A x."""
        cdef Py_ssize_t n
        result = np.negative(x)
        cdef double[::1] out = result
        self.lower.subtract(&out[0], &x[0])
        self.upper.subtract(&out[0], &x[0])
        for n in range(self.size):
            out[n] = b[n] + self.diagonal[n] * out[n]
        return result

    def backward(self, const double[::1] b, double[::1] x):
        """x <- (D + U)^-1 (b - L x)."""
        cdef Py_ssize_t n
        for n in range(self.size):
            self.work[n], x[n] = x[n], self.inverse[n] * b[n]
        self.lower.subtract(&x[0], &self.work[0])
        self.upper.subtract(&x[0], &x[0])


def add_prolonged(const double[::1] coarse, const int[::1] group, double[::1] x):
    """Add each group's value to its rows."""
    cdef Py_ssize_t n
    for n in range(x.shape[0]):
        if group[n] >= 0:
            x[n] += coarse[group[n]]
