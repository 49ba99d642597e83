"""Random numbers that are functions of their address, from the Philox 4x64-10 generator.

The key is (seed, sample). The counter is (index, level, block of four modes, stream).
"""

from libc.math cimport M_PI, cos, floor, frexp, ldexp, log, sin, sqrt
from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from *:
    """
    #define high_product(a, b) ((uint64_t)(((unsigned __int128)(a) * (b)) >> 64))
    """
    uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil


cdef enum:
    BRIDGE, DOUBLING, VERTEX  # the streams


cdef inline void philox(uint64_t seed, uint64_t sample, uint64_t* c) noexcept nogil:
    cdef uint64_t first = 0xD2E7470EE14C6C93ULL, second = 0xCA5A826395121157ULL
    cdef int _round
    for _round in range(10):
        c[0], c[1], c[2], c[3] = (
            high_product(second, c[2]) ^ c[1] ^ seed, second * c[2],
            high_product(first, c[0]) ^ c[3] ^ sample, first * c[0],
        )
        seed += 0x9E3779B97F4A7C15ULL
        sample += 0xBB67AE8584CAA73BULL


cdef inline double unit(uint64_t bits) noexcept nogil:
    """A number strictly between 0 and 1."""
    return ((bits >> 12) + 0.5) * 2.0**-52


cdef void add_normals(
    uint64_t seed, uint64_t sample, uint64_t stream, int64_t level, uint64_t index,
    double scale, double[::1] out,
) noexcept nogil:
    cdef Py_ssize_t mode
    cdef uint64_t c[4]
    cdef double radius, angle
    for mode in range(0, out.shape[0], 2):
        if mode % 4 == 0:
            c[0], c[1], c[2], c[3] = index, <uint64_t>level, mode // 4, stream
            philox(seed, sample, c)
        radius = scale * sqrt(-2 * log(unit(c[mode % 4])))
        angle = 2 * M_PI * unit(c[mode % 4 + 1])
        out[mode] += radius * cos(angle)
        out[mode + 1] += radius * sin(angle)


def brownian(uint64_t seed, uint64_t sample, double t, Py_ssize_t modes):
    """W(t) by Levy's construction, which ends after finitely many levels as t is a binary fraction.

    W(1), W(2), W(4), ... come from independent increments. Each dyadic interval of length 2^l
    inside [0, 1], [1, 2], [2, 4], ... adds a tent of height 2^(l/2) Z / 2.
    """
    cdef int k, level, top
    cdef double position, index
    result = np.zeros(modes + modes % 2)
    cdef double[::1] w = result
    frexp(t, &top)
    add_normals(seed, sample, DOUBLING, -1, 0, min(t, 1), w)
    for k in range(top):
        position = min(ldexp(t, -k) - 1, 1)
        add_normals(seed, sample, DOUBLING, k, 0, position * sqrt(ldexp(1, k)), w)
    level = max(top - 1, 0)
    while True:
        position = ldexp(t, -level)
        index = floor(position)
        position -= index
        if position == 0:
            return result[:modes]
        add_normals(
            seed, sample, BRIDGE, level, <uint64_t>index,
            min(position, 1 - position) * sqrt(ldexp(1, level)), w,
        )
        level -= 1


def vertex_uniforms(uint64_t seed, uint64_t sample, const int[::1] numbers):
    """A number from U(-1, 1) for each macro vertex number."""
    cdef Py_ssize_t n
    cdef uint64_t c[4]
    result = np.empty(numbers.shape[0])
    cdef double[::1] out = result
    for n in range(numbers.shape[0]):
        c[0], c[1], c[2], c[3] = numbers[n], 0, 0, VERTEX
        philox(seed, sample, c)
        out[n] = 2 * unit(c[0]) - 1
    return result
