# Operations on whole vectors.


cdef inline void clear(Py_ssize_t size, double* values) noexcept:
    memset(values, 0, size * sizeof(double))


cdef inline void add_by_index(
    Py_ssize_t size, const double* values, const int* index, double* out
) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[index[n]] += values[n]


cdef inline void take(
    Py_ssize_t size, const double* values, const int* index, double* out
) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = values[index[n]]


cdef hot invert(Py_ssize_t size, const double* values, double* out) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = 1 / values[n]


cdef hot cycle_products(
    Py_ssize_t size,
    const double* b,
    const double* x,
    const double* diagonal,
    const double* sums,
    double* out,
) noexcept:
    """b . x, and x . (diagonal x - 2 sums)."""
    cdef Py_ssize_t group, n
    cdef int count
    cdef lanes value, image
    cdef lanes with_b = simd.spread(0)
    cdef lanes energy = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        n = group * WIDTH
        count = min(size - n, <Py_ssize_t>WIDTH)
        value = simd.load_or_zero(x + n, count)
        image = value * simd.load_or_zero(diagonal + n, count)
        image -= 2 * simd.load_or_zero(sums + n, count)
        with_b += value * simd.load_or_zero(b + n, count)
        energy += value * image
    out[0] = simd.lane_sum(with_b)
    out[1] = simd.lane_sum(energy)


cdef hot move_along(
    Py_ssize_t size, const double* new, double beta, double* direction, double alpha, double* point
) noexcept:
    """direction = new + beta direction, and point += alpha direction."""
    cdef Py_ssize_t n
    if beta == 0:  # what is left in `direction` may not be a number
        memcpy(direction, new, size * sizeof(double))
        for n in range(size):
            point[n] += alpha * new[n]
        return
    for n in range(size):
        direction[n] = new[n] + beta * direction[n]
        point[n] += alpha * direction[n]


def gather(const double[::1] values, const int[::1] index, double[::1] out):
    """out[n] = values[index[n]], without NumPy's 64-bit copy of the index."""
    take(index.shape[0], &values[0], &index[0], &out[0])
