# Taylor models (Berz and Makino) on a tetrahedron: a quadratic polynomial and a bound on what it
# misses. A triangle or a segment is a tetrahedron whose last corner is repeated, so that all loops
# have a fixed length. Rounding errors are not enclosed.

cdef enum:
    CORNERS = 4
    EDGES = 6

cdef enum:  # what is known of a function on the region in which its model holds
    MAY_KINK = 1
    MAY_JUMP = 2
    MAY_BE_NAN = 4  # the model then holds where it is a number
    IS_NAN = 8
    INHERITED = 15  # the flags above pass from an operand to the result
    ABOVE_LOW = 16  # it is not equal to `low`
    BELOW_HIGH = 32
    VARIES = 64  # it is analytic and not constant, so it takes each value only on a null set
    IN_SLAB = 128  # the region is what a cut by this function has left undecided

# Numbers that differ by this share are equal but for rounding.
cdef double ROUNDING = 4 * DBL_EPSILON
cdef double REMAINDER_SLACK = 1 + 1e-6  # covers the rounding of sums that have since cancelled
cdef double TETRAHEDRON_PEAK = 3.0 / 8  # see bulge_span. It is an upper bound in every dimension.


cdef struct Model:
    # With the barycentric coordinates l, the polynomial is
    # sum_i corner[i] l_i + sum_(i < j) edge[ij] l_i l_j. The second sum is called its bulge.
    double corner[CORNERS]
    double edge[EDGES]
    double remainder
    double low  # a plain interval, which is sharper where the function is not smooth
    double high
    int flags


cdef inline int edge_start(int e) noexcept nogil:
    """The edges are 01, 02, 12, 03, 13 and 23, so those of a lower dimension come first."""
    return (e == 2 or e == 4) + 2 * (e == 5)


cdef inline int edge_end(int e) noexcept nogil:
    return 1 + (e >= 1) + (e >= 3)


cdef inline double least_corner(const double* values) noexcept nogil:
    return smaller(smaller(values[0], values[1]), smaller(values[2], values[3]))


cdef inline double greatest_corner(const double* values) noexcept nogil:
    return larger(larger(values[0], values[1]), larger(values[2], values[3]))


cdef inline double snapped_sum(double a, double b) noexcept nogil:
    """a + b, or 0 if they cancel but for rounding. A jump on a cell's face then stays on it."""
    cdef double total = a + b
    return 0 if fabs(total) < ROUNDING * fabs(a) else total


cdef inline double end_product(double a, double b) noexcept nogil:
    """The product of two ends of intervals. An infinite end is not attained, so 0 wins."""
    return 0 if a == 0 or b == 0 else a * b


cdef inline bint is_constant(const Model* a) noexcept nogil:
    return a.low == a.high


cdef inline bint is_interval(const Model* a) noexcept nogil:
    """Whether its polynomial is a constant."""
    cdef int e
    for e in range(EDGES):
        if a.edge[e] != 0:
            return False
    return least_corner(a.corner) == greatest_corner(a.corner)


cdef inline bint may_equal(const Model* a, double level) noexcept nogil:
    """Whether a = level is possible on more than a null set."""
    if a.flags & VARIES or not a.low <= level <= a.high:
        return False
    if a.low == level and a.flags & ABOVE_LOW:
        return False
    return not (a.high == level and a.flags & BELOW_HIGH)


cdef inline bint may_stay_zero(const Model* a) noexcept nogil:
    """Whether a pole at a = 0 may make infinities on a whole region, which may later give NaN."""
    return may_equal(a, 0) and (is_constant(a) or a.flags & INHERITED)


cdef inline double magnitude(const Model* a) noexcept nogil:
    return larger(fabs(a.low), fabs(a.high))


cdef inline void set_interval(Model* out, double low, double high, int flags) noexcept nogil:
    """The model of a function of which only the range is known."""
    cdef int i
    cdef double middle = low if low == high else low / 2 + high / 2
    out.remainder = high / 2 - low / 2
    if not out.remainder < INFINITY:
        middle = 0
        out.remainder = INFINITY
    for i in range(CORNERS):
        out.corner[i] = middle
    for i in range(EDGES):
        out.edge[i] = 0
    out.low = low
    out.high = high
    out.flags = flags & (MAY_BE_NAN | IS_NAN) if low == high and isfinite(low) else flags


cdef inline void set_number(Model* out, double number, int flags) noexcept nogil:
    if isnan(number) and flags & MAY_BE_NAN:  # from infinities, which a comparison may find equal
        set_interval(out, -INFINITY, INFINITY, flags | MAY_JUMP)
    elif isnan(number):
        set_interval(out, -INFINITY, INFINITY, IS_NAN | MAY_BE_NAN)
    else:
        set_interval(out, number, number, flags)


cdef inline void settle(Model* a) noexcept nogil:
    """Narrow the interval by the polynomial, and drop the polynomial if it says less."""
    cdef int e
    cdef double coefficient
    cdef double reach = 0
    cdef double low = least_corner(a.corner)
    cdef double high = greatest_corner(a.corner)
    cdef double total = 0  # is not finite if any coefficient is not
    # A polynomial lies between its Bernstein coefficients.
    for e in range(EDGES):
        coefficient = (a.corner[edge_start(e)] + a.corner[edge_end(e)] + a.edge[e]) / 2
        low = smaller(low, coefficient)
        high = larger(high, coefficient)
        total += coefficient
    if not isfinite(total + a.remainder):
        set_interval(a, a.low, a.high, a.flags)
        return
    # Rounding must not cut off an end that the function keeps on a whole region, as min(x, 1) does.
    if a.remainder > 0:
        reach = REMAINDER_SLACK * a.remainder + ROUNDING * larger(high, -low)
    a.low = smaller(larger(a.low, low - reach), a.high)
    a.high = larger(smaller(a.high, high + reach), a.low)
    if not 2 * a.remainder < a.high - a.low:
        set_interval(a, a.low, a.high, a.flags)


cdef struct Span:
    double middle
    double radius


cdef inline Span linear_span(const Model* a) noexcept nogil:
    cdef double low = least_corner(a.corner)
    cdef double high = greatest_corner(a.corner)
    return Span(middle=(low + high) / 2, radius=(high - low) / 2)


cdef inline Span bulge_span(const Model* a, double peak) noexcept nogil:
    """`peak` is the maximum of sum_(i < j) l_i l_j, which is d / (2 (d + 1))."""
    cdef int e
    cdef double low = 0
    cdef double high = 0
    for e in range(EDGES):
        low = smaller(low, a.edge[e])
        high = larger(high, a.edge[e])
    return Span(middle=peak * (low + high) / 2, radius=peak * (high - low) / 2)


cdef inline double bulge_at(const Model* a, const double* point) noexcept nogil:
    cdef int e
    cdef double total = 0
    for e in range(EDGES):
        total += a.edge[e] * point[edge_start(e)] * point[edge_end(e)]
    return total


cdef inline double linear_at(const double* corner_values, const double* point) noexcept nogil:
    cdef int i
    cdef double total = 0
    for i in range(CORNERS):
        total += corner_values[i] * point[i]
    return total


cdef void add(Model* out, const Model* a, double sign, const Model* b) noexcept nogil:
    """a + b or a - b."""
    cdef int i
    out.flags = (a.flags | b.flags) & INHERITED
    if is_constant(a) and is_constant(b):
        set_number(out, a.low + sign * b.low, out.flags)
        return
    for i in range(CORNERS):
        out.corner[i] = snapped_sum(a.corner[i], sign * b.corner[i])
    for i in range(EDGES):
        out.edge[i] = a.edge[i] + sign * b.edge[i]
    out.remainder = a.remainder + b.remainder
    # `larger` and `smaller` turn the NaN of inf - inf into their second argument.
    out.low = larger(snapped_sum(a.low, b.low if sign > 0 else -b.high), -INFINITY)
    out.high = smaller(snapped_sum(a.high, b.high if sign > 0 else -b.low), INFINITY)
    if not (is_constant(a) or is_constant(b)) or out.remainder > 0:
        settle(out)


cdef void scale(Model* out, const Model* a, double factor, int flags) noexcept nogil:
    cdef int i
    cdef double first = end_product(a.low, factor)
    cdef double second = end_product(a.high, factor)
    for i in range(CORNERS):
        out.corner[i] = factor * a.corner[i]
    for i in range(EDGES):
        out.edge[i] = factor * a.edge[i]
    out.remainder = fabs(factor) * a.remainder
    out.low = smaller(first, second)
    out.high = larger(first, second)
    out.flags = flags
    if not 0 < out.high - out.low < INFINITY:
        set_interval(out, out.low, out.high, flags)


cdef inline void multiply_polynomials(
    Model* out, const Model* a, const Model* b, double peak
) noexcept nogil:
    """The polynomial and remainder of a b. Terms above degree 2 are taken about their middles."""
    cdef int i, j, e
    cdef Span a_linear = linear_span(a)
    cdef Span b_linear = linear_span(b)
    cdef Span a_bulge = bulge_span(a, peak)
    cdef Span b_bulge = bulge_span(b, peak)
    for i in range(CORNERS):
        out.corner[i] = (
            a.corner[i] * b.corner[i]
            + (a.corner[i] - a_linear.middle) * b_bulge.middle
            + (b.corner[i] - b_linear.middle) * a_bulge.middle
            - a_bulge.middle * b_bulge.middle
        )
    for e in range(EDGES):
        i = edge_start(e)
        j = edge_end(e)
        out.edge[e] = (
            (a_linear.middle + a_bulge.middle) * b.edge[e]
            + (b_linear.middle + b_bulge.middle) * a.edge[e]
            - (a.corner[i] - a.corner[j]) * (b.corner[i] - b.corner[j])
        )
    out.remainder = (
        a_linear.radius * b_bulge.radius
        + b_linear.radius * a_bulge.radius
        + a_bulge.radius * b_bulge.radius
        + a.remainder * magnitude(b)
        + b.remainder * (magnitude(a) + a.remainder)
    )


cdef void multiply(Model* out, const Model* a, const Model* b, double peak) noexcept nogil:
    cdef double ends[CORNERS]
    cdef int flags = (a.flags | b.flags) & INHERITED
    if is_constant(a) and is_constant(b):
        set_number(out, a.low * b.low, flags)
    elif is_constant(a):
        scale(out, b, a.low, flags)
    elif is_constant(b):
        scale(out, a, b.low, flags)
    else:
        multiply_polynomials(out, a, b, peak)
        ends[0] = end_product(a.low, b.low)
        ends[1] = end_product(a.high, b.high)
        ends[2] = end_product(a.low, b.high)
        ends[3] = end_product(a.high, b.low)
        out.low = least_corner(ends)
        out.high = greatest_corner(ends)
        if a == b:
            out.low = 0 if a.low < 0 < a.high else smaller(ends[0], ends[1])
        out.flags = flags
        settle(out)


cdef struct Expansion:
    # A function f about the middle of its argument's interval.
    double value
    double first  # derivatives
    double second
    double third
    double fourth_bound  # on the whole interval
    double low  # the range of f
    double high


cdef void compose(Model* out, const Model* a, const Expansion* f, double peak) noexcept nogil:
    """f(a). On |d| <= w, the cube d^3 is within w^3 / 4 of 3 w^2 d / 4 (Chebyshev)."""
    cdef int i
    cdef double middle = a.low / 2 + a.high / 2
    cdef double radius = a.high / 2 - a.low / 2
    cdef double slope = f.first + f.third * radius * radius / 8
    cdef Model offset = a[0]
    for i in range(CORNERS):
        offset.corner[i] -= middle
    offset.low = -radius
    offset.high = radius
    multiply_polynomials(out, &offset, &offset, peak)
    for i in range(CORNERS):
        out.corner[i] = f.value + slope * offset.corner[i] + f.second / 2 * out.corner[i]
    for i in range(EDGES):
        out.edge[i] = slope * offset.edge[i] + f.second / 2 * out.edge[i]
    out.remainder = (
        fabs(slope) * a.remainder
        + fabs(f.second) / 2 * out.remainder
        + (fabs(f.third) + f.fourth_bound * radius) * radius * radius * radius / 24
    )
    out.low = f.low
    out.high = f.high
    out.flags = a.flags & INHERITED
    settle(out)
