"""Random numbers that are functions of their address, so that no order of drawing matters.

The generator is Philox 4x64-10 (Salmon, Moraes, Dror and Shaw, 2011). Its key is (seed, sample),
and its counter (index, level, block of four modes, stream).
"""

from dispatch cimport hot, smaller
from libc.math cimport M_LN2, M_PI, M_SQRT1_2, frexp, ldexp, sqrt
from libc.stdint cimport int64_t, uint64_t

import numpy as np

include "normals.pxi"


cdef extern from *:
    """
    #define high_product(a, b) ((uint64_t)(((unsigned __int128)(a) * (b)) >> 64))
    """
    # The upper 64 bits of a product.
    uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil


cdef enum:
    ROUNDS = 10
    MOST_TERMS = 1100  # a double has 53 bits, and lies between 2^-1074 and 2^1024

# The streams.
cdef enum:
    BRIDGE = 0  # the tents of Lévy's construction
    DOUBLING = 1  # the increments of W over [0, 1], [1, 2], [2, 4], ...
    VERTEX = 2  # the numbers at the macro vertices
    PIXEL = 3  # the white noise on a picture

cdef enum:
    BLOCKS_AT_ONCE = 128  # of four pixels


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


# A term of W(t): `scale` times the normal numbers at an address.
cdef struct Term:
    uint64_t stream
    int64_t level
    uint64_t index
    double scale


cdef Py_ssize_t list_terms(double t, Term* terms) noexcept:
    """Write the terms of Lévy's construction, and return how many there are.

    W(1), W(2), W(4), ... come from independent increments, and are joined by straight lines. Each
    dyadic interval of length 2^l inside [0, 1], [1, 2], [2, 4], ... then adds a tent of height
    2^(l/2) Z / 2, with Z standard normal. The sum is finite, since t is a binary fraction.
    """
    cdef int level, exponent
    cdef double share
    cdef Py_ssize_t count = 1
    frexp(t, &exponent)  # t < 2^exponent
    terms[0] = Term(stream=DOUBLING, level=-1, index=0, scale=min(t, 1))
    for level in range(exponent):
        share = min(ldexp(t, -level) - 1, 1)  # of [2^level, 2^(level + 1)] that lies before t
        share *= sqrt(ldexp(1, level))
        terms[count] = Term(stream=DOUBLING, level=level, index=0, scale=share)
        count += 1

    level = max(exponent - 1, 0)
    cdef double length = ldexp(1, level)
    cdef double position = t / length  # in intervals of that length
    cdef int64_t index
    while True:
        index = <int64_t>position
        share = position - index
        if share == 0:
            return count
        share = smaller(share, 1 - share) * sqrt(length)
        terms[count] = Term(stream=BRIDGE, level=level, index=index, scale=share)
        count += 1
        level -= 1
        length /= 2
        position *= 2


cdef void write_brownian(
    uint64_t seed, uint64_t sample, double t, Py_ssize_t modes, double* w
) noexcept:
    """One counter gives the four modes of a block their numbers for a term."""
    cdef Py_ssize_t n, block, mode
    cdef int k
    cdef Term terms[MOST_TERMS]
    cdef uint64_t words[4]
    cdef uint64_t bits[4][MOST_TERMS]
    cdef double normals[4][MOST_TERMS]
    cdef double total
    cdef Py_ssize_t count = list_terms(t, terms)
    for block in range((modes + 3) // 4):
        for n in range(count):
            words[0] = terms[n].index
            words[1] = <uint64_t>terms[n].level
            words[2] = block
            words[3] = terms[n].stream
            philox(seed, sample, words)
            for k in range(4):
                bits[k][n] = words[k]
        for mode in range(min(modes - 4 * block, 4)):
            if mode % 2 == 0:
                normal_pairs(count, bits[mode], bits[mode + 1], normals[mode], normals[mode + 1])
            total = 0
            for n in range(count):
                total += terms[n].scale * normals[mode][n]
            w[4 * block + mode] = total


def brownian(uint64_t seed, uint64_t sample, const double[::1] times, Py_ssize_t modes):
    """W, with a row for each of the times and a column for each mode."""
    cdef Py_ssize_t n
    result = np.zeros((times.shape[0], modes))
    cdef double[:, ::1] w = result
    for n in range(times.shape[0] if modes else 0):
        write_brownian(seed, sample, times[n], modes, &w[n, 0])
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


def pixel_normals(
    *,
    uint64_t seed,
    uint64_t sample,
    uint64_t picture,
    uint64_t step,
    Py_ssize_t first,
    Py_ssize_t count,
):
    """A standard normal number for each of `count` pixels, from the one numbered `first` on."""
    cdef Py_ssize_t batch, n, start
    cdef int k
    cdef uint64_t words[4]
    cdef uint64_t bits[4][BLOCKS_AT_ONCE]
    cdef double normals[4][BLOCKS_AT_ONCE]
    cdef Py_ssize_t skipped = first % (4 * BLOCKS_AT_ONCE)
    cdef Py_ssize_t batches = (skipped + count - 1) // (4 * BLOCKS_AT_ONCE) + 1
    result = np.empty(batches * 4 * BLOCKS_AT_ONCE)
    cdef double[::1] out = result
    for batch in range(batches):
        start = batch * BLOCKS_AT_ONCE
        for n in range(BLOCKS_AT_ONCE):
            words[0] = (first - skipped) // 4 + start + n
            words[1] = step
            words[2] = picture
            words[3] = PIXEL
            philox(seed, sample, words)
            for k in range(4):
                bits[k][n] = words[k]
        for k in range(0, 4, 2):
            normal_pairs(BLOCKS_AT_ONCE, bits[k], bits[k + 1], normals[k], normals[k + 1])
        for n in range(BLOCKS_AT_ONCE):
            for k in range(4):
                out[4 * (start + n) + k] = normals[k][n]
    return result[skipped : skipped + count]
