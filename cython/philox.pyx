"""Random numbers that are functions of their address, so that no order of drawing matters.

The generator is Philox 4x64-10 (Salmon, Moraes, Dror and Shaw, 2011). Its key is (seed, sample),
and its counter (index, level, block of four modes, stream).
"""

from libc.math cimport M_PI, cos, frexp, ldexp, log, sin, sqrt
from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from *:
    """
    #define high_product(a, b) ((uint64_t)(((unsigned __int128)(a) * (b)) >> 64))
    """
    # The upper 64 bits of a product.
    uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil


cdef enum:
    ROUNDS = 10

# The streams.
cdef enum:
    BRIDGE = 0  # the tents of Lévy's construction
    DOUBLING = 1  # the increments of W over [0, 1], [1, 2], [2, 4], ...
    VERTEX = 2  # the numbers at the macro vertices


cdef inline void philox(uint64_t seed, uint64_t sample, uint64_t* words) noexcept nogil:
    """Replace the four words of a counter by their random bits. The constants are Philox's."""
    cdef uint64_t multiplier_0 = 0xD2E7470EE14C6C93ULL
    cdef uint64_t multiplier_2 = 0xCA5A826395121157ULL
    cdef uint64_t word_0, word_2
    cdef int _round
    for _round in range(ROUNDS):
        word_0 = words[0]
        word_2 = words[2]
        words[0] = high_product(multiplier_2, word_2) ^ words[1] ^ seed
        words[1] = multiplier_2 * word_2
        words[2] = high_product(multiplier_0, word_0) ^ words[3] ^ sample
        words[3] = multiplier_0 * word_0
        seed += 0x9E3779B97F4A7C15ULL
        sample += 0xBB67AE8584CAA73BULL


cdef inline double uniform(uint64_t bits) noexcept nogil:
    """A number strictly between 0 and 1, from the upper 52 bits."""
    return ((bits >> 12) + 0.5) * 2.0**-52


cdef void add_normals(
    uint64_t seed,
    uint64_t sample,
    uint64_t stream,
    int64_t level,
    uint64_t index,
    double scale,
    Py_ssize_t modes,
    double* out,
) noexcept nogil:
    """Add `scale` times a standard normal number to each mode, two at a time (Box and Muller)."""
    cdef Py_ssize_t mode
    cdef uint64_t words[4]
    cdef double radius, angle, sine
    for mode in range(0, modes, 2):
        if mode % 4 == 0:
            words[0] = index
            words[1] = <uint64_t>level
            words[2] = mode // 4
            words[3] = stream
            philox(seed, sample, words)
        radius = scale * sqrt(-2 * log(uniform(words[mode % 4])))
        angle = 2 * M_PI * uniform(words[mode % 4 + 1])
        out[mode] += radius * cos(angle)
        sine = sin(angle)  # the compiler finds both in one call
        if mode + 1 < modes:
            out[mode + 1] += radius * sine


cdef void add_brownian(
    uint64_t seed, uint64_t sample, double t, Py_ssize_t modes, double* w
) noexcept nogil:
    """W(t) for each mode, by Lévy's construction.

    W(1), W(2), W(4), ... come from independent increments, and are joined by straight lines. Each
    dyadic interval of length 2^l inside [0, 1], [1, 2], [2, 4], ... then adds a tent of height
    2^(l/2) Z / 2, with Z standard normal. The sum is finite, since t is a binary fraction.
    """
    cdef int level, exponent
    cdef double share, scale
    frexp(t, &exponent)  # t < 2^exponent
    add_normals(seed, sample, DOUBLING, level=-1, index=0, scale=min(t, 1), modes=modes, out=w)
    for level in range(exponent):
        share = min(ldexp(t, -level) - 1, 1)  # of [2^level, 2^(level + 1)] that lies before t
        scale = share * sqrt(ldexp(1, level))
        add_normals(seed, sample, DOUBLING, level=level, index=0, scale=scale, modes=modes, out=w)

    level = max(exponent - 1, 0)
    cdef double length = ldexp(1, level)
    cdef double position = t / length  # in intervals of that length
    cdef uint64_t index
    while True:
        index = <uint64_t>position
        share = position - index
        if share == 0:
            return
        scale = min(share, 1 - share) * sqrt(length)
        add_normals(seed, sample, BRIDGE, level=level, index=index, scale=scale, modes=modes, out=w)
        level -= 1
        length /= 2
        position *= 2


def brownian(uint64_t seed, uint64_t sample, const double[::1] times, Py_ssize_t modes):
    """W, with a row for each of the times and a column for each mode."""
    cdef Py_ssize_t n
    result = np.zeros((times.shape[0], modes))
    cdef double[:, ::1] w = result
    for n in range(times.shape[0] if modes else 0):
        add_brownian(seed, sample, times[n], modes, &w[n, 0])
    return result


def vertex_uniforms(uint64_t seed, uint64_t sample, const int[::1] numbers):
    """A number from U(-1, 1) for each macro vertex number."""
    cdef Py_ssize_t n
    cdef uint64_t words[4]
    result = np.empty(numbers.shape[0])
    cdef double[::1] out = result
    for n in range(numbers.shape[0]):
        words[0] = numbers[n]
        words[1] = 0
        words[2] = 0
        words[3] = VERTEX
        philox(seed, sample, words)
        out[n] = 2 * uniform(words[0]) - 1
    return result
