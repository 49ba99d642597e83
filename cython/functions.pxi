# Loops over the values of functions at the vertices. `size` counts those of all paths.


cpdef aligned_zeros(Py_ssize_t size):
    """Zeros, in which no group of four straddles two lines of the cache."""
    array = np.zeros(size + WIDTH)
    cdef double[::1] view = array
    cdef Py_ssize_t first = (-<size_t>&view[0]) % sizeof(lanes) // sizeof(double)
    return array[first:first + size]


cdef hot scale_into(Py_ssize_t size, double factor, const double* a, double* out) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = factor * a[n]


cdef hot difference_into(Py_ssize_t size, const double* a, const double* b, double* out) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = a[n] - b[n]


cdef hot scaled_sum(
    Py_ssize_t size,
    double factor,
    const double* scaled,
    const double* one,
    const double* other,
    double* out,
) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = factor * scaled[n] + one[n] + other[n]


cdef hot subtract_masked(
    Py_ssize_t size, const double* mask, const double* update, double* x
) noexcept:
    """For four paths, each with its factor in the `mask`."""
    cdef Py_ssize_t n
    cdef lanes factors = simd.load(mask, 1, WIDTH)
    for n in range(size // WIDTH):
        (<lanes*>x)[n] -= factors * (<const lanes*>update)[n]


cdef hot mix_modes(
    Py_ssize_t vertices, Py_ssize_t modes, const double* values, const double* weights, double* out
) noexcept:
    """For four paths, each with its own `weights`."""
    cdef Py_ssize_t n, mode
    cdef lanes total
    for n in range(vertices):
        total = simd.spread(0)
        for mode in range(modes):
            total += values[n * modes + mode] * (<const lanes*>weights)[mode]
        (<lanes*>out)[n] = total


cdef hot sum_squares(Py_ssize_t size, int paths, const double* a, double* out) noexcept:
    cdef Py_ssize_t group
    cdef lanes value
    cdef lanes total = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        value = simd.load_or_zero(a + group * WIDTH, min(size - group * WIDTH, <Py_ssize_t>WIDTH))
        total += value * value
    write_sum(total, paths, out)


cdef hot largest_sizes(Py_ssize_t size, int paths, const double* a, double* out) noexcept:
    """Write the largest |a| of each lane's path."""
    cdef Py_ssize_t group
    cdef lanes value
    cdef lanes largest = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        value = simd.load_or_zero(a + group * WIDTH, min(size - group * WIDTH, <Py_ssize_t>WIDTH))
        largest = simd.maxima(largest, simd.maxima(value, -value))
    simd.store(out, 1, WIDTH, largest)
    if paths == 1:
        largest = simd.spread(larger(larger(out[0], out[1]), larger(out[2], out[3])))
        simd.store(out, 1, WIDTH, largest)


cdef hot start_step(
    Py_ssize_t size,
    const double* old,
    const double* start,
    const double* noise,
    const double* g,
    const double* drift_rate,
    double tau,
    double lam,
    double* x_without_flux,
    double* extrapolated,
) noexcept:
    cdef Py_ssize_t n
    cdef double damping = 1 / (1 + tau * lam)
    for n in range(size):
        x_without_flux[n] = (old[n] + noise[n] + tau * lam * g[n]) * damping
    for n in range(size):
        extrapolated[n] = start[n] + noise[n] + tau * damping * drift_rate[n]


cdef hot end_step(
    Py_ssize_t size,
    double rate,
    const double* x,
    const double* noise,
    double* old,
    double* drift_rate,
    double* noise_sum,
) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        drift_rate[n] = (x[n] - old[n] - noise[n]) * rate
    for n in range(size):
        noise_sum[n] += noise[n]
    memcpy(old, x, size * sizeof(double))
