# Box and Muller's pairs of normal numbers, from series that vector instructions evaluate. They
# are good to a few units of rounding.

cdef extern from *:
    """
    #include <string.h>
    static inline uint64_t stvf_bits(double a) { uint64_t b; memcpy(&b, &a, 8); return b; }
    static inline double stvf_number(uint64_t b) { double a; memcpy(&a, &b, 8); return a; }
    """
    uint64_t bits_of "stvf_bits"(double number) noexcept nogil
    double number_of "stvf_number"(uint64_t bits) noexcept nogil

cdef enum:
    # The next term of each series is below 1e-17.
    LOGARITHM_TERMS = 11
    WAVE_TERMS = 11


cdef inline double uniform(uint64_t bits) noexcept nogil:
    """A number strictly between 0 and 1, from the upper 52 bits."""
    return (number_of(bits >> 12 | bits_of(1)) - 1) + 2.0**-53


cdef inline double logarithm(double number) noexcept nogil:
    """With number = 2^e m and m near 1, this is e ln 2 + 2 artanh((m - 1) / (m + 1))."""
    cdef int k
    cdef uint64_t shifted = bits_of(number) + (bits_of(1) - bits_of(M_SQRT1_2))
    cdef double exponent = number_of(shifted >> 52 | bits_of(2.0**52)) - (2.0**52 + 1023)
    cdef double mantissa = number_of((shifted << 12 >> 12) + bits_of(M_SQRT1_2))
    cdef double ratio = (mantissa - 1) / (mantissa + 1)
    cdef double series = 0
    for k in range(LOGARITHM_TERMS - 1, -1, -1):
        series = series * (ratio * ratio) + 1.0 / (2 * k + 1)
    return exponent * M_LN2 + 2 * ratio * series


cdef hot normal_pairs(
    Py_ssize_t count, const uint64_t* radii, const uint64_t* angles, double* first, double* second
) noexcept:
    """r cos a and r sin a, for r = sqrt(-2 ln u) and a = 2 pi v, from the bits of u and v."""
    cdef Py_ssize_t n
    cdef int k
    cdef double radius, half, sine, cosine
    for n in range(count):
        radius = sqrt(-2 * logarithm(uniform(radii[n])))
        half = M_PI * (uniform(angles[n]) - 0.5)  # of a - pi
        sine = cosine = 1
        for k in range(WAVE_TERMS, 0, -1):
            sine = 1 - sine * (half * half * (1.0 / (2 * k * (2 * k + 1))))
            cosine = 1 - cosine * (half * half * (1.0 / (2 * k * (2 * k - 1))))
        sine *= half
        first[n] = radius * (sine - cosine) * (sine + cosine)
        second[n] = -2 * radius * sine * cosine
