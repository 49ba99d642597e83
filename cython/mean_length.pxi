# Upper bounds on E |p + eta| - |p|, for a Gaussian vector eta with the mean zero.
# |p| is called the length, and the root of E |eta|^2 the deviation.

cdef enum:
    # On a line, the difference over the deviation is a convex function of length / deviation. So a
    # table's linear interpolant lies above it, by at most 1 / (10 TABLE_DENSITY^2).
    TABLE_DENSITY = 128
    TABLE_END = 9  # deviations: beyond them, a Gaussian is lost in rounding
    TABLE_SIZE = TABLE_END * TABLE_DENSITY + 2

cdef double TINY_DEVIATION = 1e-150  # in the place of zero
cdef double added_on_a_line[TABLE_SIZE]


cdef void fill_table() noexcept nogil:
    cdef int n
    cdef double ratio
    for n in range(TABLE_SIZE):
        ratio = n / <double>TABLE_DENSITY
        added_on_a_line[n] = sqrt(2 / pi) * exp(-ratio * ratio / 2) - ratio * erfc(ratio / sqrt(2))


if D == 1:
    fill_table()


# Jensen's inequality gives a hyperbola. The mean is lower at p = 0, and convex in p. So it lies
# below the tangent from there, which has this slope and touches at so many deviations.
cdef struct MeanLength:
    bint is_on_a_line
    double slope
    double touches_at


cdef MeanLength mean_length_for(int directions, double eps) noexcept nogil:
    """For an eta that spans so many `directions`, and the length |p|_eps."""
    # E |eta| over the deviation, which is largest if the components are alike
    cdef double at_zero = sqrt(8 / (3 * pi))
    if directions == 1:
        at_zero = sqrt(2 / pi)
    elif directions == 2:
        at_zero = sqrt(pi / 4)
    cdef double slope = sqrt(1 - at_zero * at_zero)
    return MeanLength(is_on_a_line=D == 1 and eps == 0, slope=slope, touches_at=slope / at_zero)


cdef inline void find_added_length(
    const MeanLength* form, const lanes* length, const lanes* deviation, lanes* out
) noexcept nogil:
    cdef lanes touching, mean
    if D == 1 and form.is_on_a_line:
        out[0] = length[0] / (deviation[0] + TINY_DEVIATION)
        look_up(out)
        out[0] *= deviation[0]
    else:
        touching = simd.maxima(length[0], form.touches_at * deviation[0])
        mean = simd.roots(touching * touching + deviation[0] * deviation[0])
        mean -= form.slope * (touching - length[0])
        out[0] = simd.maxima(mean - length[0], simd.spread(0))


cdef inline void look_up(lanes* ratio) noexcept nogil:
    """Replace length / deviation by the table's value there."""
    cdef int lane
    cdef int rows[WIDTH]
    cdef double places[WIDTH]
    cdef lanes inside = simd.minima(ratio[0], simd.spread(TABLE_END))
    simd.store(places, 1, WIDTH, <double>TABLE_DENSITY * inside)
    for lane in range(WIDTH):
        rows[lane] = <int>places[lane]
        places[lane] -= rows[lane]
    cdef lanes before = simd.gather(added_on_a_line, rows, 1, WIDTH)
    cdef lanes after = simd.gather(added_on_a_line + 1, rows, 1, WIDTH)
    ratio[0] = before + simd.load(places, 1, WIDTH) * (after - before)
