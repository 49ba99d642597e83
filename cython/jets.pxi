# The Taylor polynomial of a formula about the centre c of a simplex on which no branch changes.
#
# Its variables are the barycentric coordinates 1 to d, less their values at c. What it misses at
# c + h is the term of the next order at some point between (Lagrange). A majorant bounds that: a
# series in one variable whose term k is at least |D^k f [h, ..., h]| / k!, anywhere on the simplex.
# Sums, products and compositions of majorants are majorants (Cauchy). They start from the |l(h)| of
# linear functions l, so by Hölder's inequality the L10 norms of those give the L2 norm of
# the fifth term. That is about ten times smaller than its maximum.

cdef double USUAL_NORM = 0.62  # of a linear function with mean zero, over its maximum

cdef enum:
    ROOT_STEPS = 2  # of Newton's method from there, which leave a few hundredths


cdef struct Jet:
    Series polynomial
    Series majorant
    Lanes low  # the range on the simplex
    Lanes high
    int degree  # as a polynomial, or ORDER if it is none of a lower one
    bint is_expanded  # whether the result needs more of it than its range
    bint needs_range  # false for a linear function that only makes other linear ones
    bint is_argument  # of something that is expanded, and is not linear


cdef Monomials OF_MAJORANTS
set_monomials(&OF_MAJORANTS, [(power,) for power in range(ORDER + 1)])


cdef hot set_linear_range(Jet* jet, int n) noexcept nogil:
    """The exact range of a linear function, and its majorant."""
    cdef int i, lane
    cdef double share = 1.0 / n
    cdef double inverse_count = 1
    cdef Lanes offsets[CORNERS]  # the values at the corners, less that at the centre
    cdef Lanes low, high, size
    cdef const Lanes* terms = jet.polynomial.terms
    fill(&low, 0)
    for i in range(1, n):
        add_multiple(low.at, -share, terms[i].at, LANES)
    offsets[0] = low
    high = low
    for i in range(1, n):
        for lane in range(LANES):
            offsets[i].at[lane] = offsets[0].at[lane] + terms[i].at[lane]
            low.at[lane] = smaller(low.at[lane], offsets[i].at[lane])
            high.at[lane] = larger(high.at[lane], offsets[i].at[lane])
    for lane in range(LANES):
        size.at[lane] = larger(high.at[lane], -low.at[lane])
        low.at[lane] += terms[0].at[lane]
        high.at[lane] += terms[0].at[lane]
    jet.low = low
    jet.high = high
    if not jet.is_argument:
        return
    for i in range(n, CORNERS):
        fill(&offsets[i], 0)
    for i in range(1, n):
        inverse_count *= i / (2.0 * ORDER + i)
    for lane in range(LANES):
        share = 1 / (size.at[lane] + DBL_MIN)
        size.at[lane] *= tenth_root(
            inverse_count
            * tenth_products(
                share * offsets[0].at[lane],
                share * offsets[1].at[lane],
                share * offsets[2].at[lane],
                share * offsets[3].at[lane],
            )
        )
    jet.majorant.terms[1] = size


cdef inline double tenth_products(double a, double b, double c, double d) noexcept nogil:
    """The sum of all products of ten of these numbers, which must add up to zero.

    Over the number of products, it is the mean of l^10 for the linear l with these corner values.
    It is a polynomial in the elementary symmetric functions, of which the first vanishes.
    """
    cdef double second = (a * a + b * b + c * c + d * d) / 2  # with the opposite sign
    cdef double third = a * b * (c + d) + c * d * (a + b)
    cdef double fourth = -a * b * c * d  # likewise
    cdef double square = second * second
    return second * (square * (square + 4 * fourth) + 3 * fourth * fourth) + third * third * (
        6 * square + 3 * fourth
    )


cdef inline double tenth_root(double mean) noexcept nogil:
    """An upper bound, as each of Newton's steps gives one."""
    cdef double cube
    cdef double root = USUAL_NORM
    for _ in range(ROOT_STEPS):
        cube = root * root * root
        root += (mean / (cube * cube * cube) - root) * 0.1
    return root


cdef hot set_magnitude(Jet* jet, Lanes* faults) noexcept nogil:
    """A range that is not finite makes a fault of NaN."""
    cdef int lane
    cdef Lanes size, own_faults
    for lane in range(LANES):
        size.at[lane] = larger(jet.high.at[lane], -jet.low.at[lane])
        own_faults.at[lane] = faults.at[lane] + 0 * (jet.high.at[lane] - jet.low.at[lane])
    jet.majorant.terms[0] = size
    faults[0] = own_faults


cdef void clear_jet(Jet* out, const Monomials* monomials) noexcept nogil:
    clear_series(&out.polynomial, monomials)
    if out.degree != 1:
        clear_series(&out.majorant, &OF_MAJORANTS)
        fill(&out.low, 0)
        fill(&out.high, 0)


cdef hot add_range(Jet* out, const Lanes* factor, const Jet* a, Lanes* size) noexcept nogil:
    cdef int lane
    cdef double first, second
    cdef Lanes low = out.low
    cdef Lanes high = out.high
    cdef Lanes own_size
    for lane in range(LANES):
        first = factor.at[lane] * a.low.at[lane]
        second = factor.at[lane] * a.high.at[lane]
        low.at[lane] += smaller(first, second)
        high.at[lane] += larger(first, second)
        own_size.at[lane] = fabs(factor.at[lane])
    out.low = low
    out.high = high
    size[0] = own_size


cdef void add_to_jet(
    Jet* out, const Lanes* factor, const Jet* a, const Monomials* monomials
) noexcept nogil:
    """Add factor a. A linear function gets its range and its majorant afterwards."""
    cdef Lanes size
    add_to_series(&out.polynomial, factor, &a.polynomial, monomials)
    if out.degree != 1:
        add_range(out, factor, a, &size)
        add_to_series(&out.majorant, &size, &a.majorant, &OF_MAJORANTS)


cdef hot multiply_ranges(Jet* out, const Jet* a, const Jet* b) noexcept nogil:
    cdef int lane
    cdef double first, second, third, fourth
    cdef double least = 0 if a == b else -INFINITY
    cdef Lanes low, high
    for lane in range(LANES):
        first = a.low.at[lane] * b.low.at[lane]
        second = a.low.at[lane] * b.high.at[lane]
        third = a.high.at[lane] * b.low.at[lane]
        fourth = a.high.at[lane] * b.high.at[lane]
        low.at[lane] = larger(least, smaller(smaller(first, second), smaller(third, fourth)))
        high.at[lane] = larger(larger(first, second), larger(third, fourth))
    out.low = low
    out.high = high


cdef void multiply_jets(
    Jet* out, const Jet* a, const Jet* b, const Monomials* monomials
) noexcept nogil:
    multiply_series(&out.polynomial, &a.polynomial, &b.polynomial, monomials)
    if out.degree > 1:
        multiply_series(&out.majorant, &a.majorant, &b.majorant, &OF_MAJORANTS)
        multiply_ranges(out, a, b)
