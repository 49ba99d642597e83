# Truncated power series, for several simplices at once so that vector instructions apply.

cdef enum:
    LANES = 16  # simplices at once: four vectors, which do not wait for each other
    DEGREE = 4  # a higher one needs fewer leaves on a coarse cell, and costs twice as much on each
    ORDER = 5  # of the first terms that are left out
    MOST_TERMS = 35  # in three variables
    MOST_PAIRS = 210  # of terms whose product is kept


cdef struct Lanes:
    double at[LANES]


cdef struct Monomials:
    # They are sorted by degree. Those of degree 1 are the variables, in order.
    int first[ORDER + 2]  # of each degree
    # The pairs whose product is a monomial are sorted by the degree of their left factor.
    int first_pair[MOST_TERMS][ORDER + 2]
    int left[MOST_PAIRS]
    int right[MOST_PAIRS]


cdef struct Series:
    Lanes* terms  # one for each monomial
    int lowest  # the terms of other degrees count as zero, and are never read
    int highest


cdef void set_monomials(Monomials* monomials, list powers):
    """`powers` has a tuple for each monomial."""
    cdef int place, degree, left
    cdef int count = 0
    cdef list degrees = [sum(power) for power in powers]
    cdef dict place_of = {power: place for place, power in enumerate(powers)}
    for degree in range(ORDER + 2):
        monomials.first[degree] = bisect_left(degrees, degree)
    for place in range(len(powers)):
        for degree in range(ORDER + 1):
            monomials.first_pair[place][degree] = count
            for left in range(monomials.first[degree], monomials.first[degree + 1]):
                rest = tuple(map(sub, powers[place], powers[left]))
                if rest in place_of:
                    monomials.left[count] = left
                    monomials.right[count] = place_of[rest]
                    count += 1
        monomials.first_pair[place][ORDER + 1] = count


cdef inline void fill(Lanes* out, double value) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        out.at[lane] = value


cdef inline lanes* vectors_at(const double* values) noexcept nogil:
    return <lanes*>values


cdef inline void add_multiple(
    double* out, double factor, const double* a, int count
) noexcept nogil:
    """Of a plain loop, the compiler would vectorise the one around it, at five times the cost."""
    cdef int k
    for k in range(count // WIDTH):
        vectors_at(out)[k] += factor * vectors_at(a)[k]


cdef inline void add_product(Lanes* out, const Lanes* a, const Lanes* b) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        out.at[lane] += a.at[lane] * b.at[lane]


cdef hot clear_series(const Series* out, const Monomials* monomials) noexcept nogil:
    cdef int place
    for place in range(monomials.first[out.lowest], monomials.first[out.highest + 1]):
        fill(&out.terms[place], 0)


cdef hot add_to_series(
    const Series* out, const Lanes* factor, const Series* a, const Monomials* monomials
) noexcept nogil:
    """Add factor a, as far as `out` reaches."""
    cdef int place
    cdef Lanes total
    cdef Lanes own_factor = factor[0]
    for place in range(monomials.first[a.lowest], monomials.first[min(a.highest, out.highest) + 1]):
        total = out.terms[place]
        add_product(&total, &own_factor, &a.terms[place])
        out.terms[place] = total


cdef hot multiply_series(
    const Series* out, const Series* a, const Series* b, const Monomials* monomials
) noexcept nogil:
    cdef int degree, place, pair, first, last
    cdef Lanes total
    for degree in range(out.lowest, out.highest + 1):
        first = max(a.lowest, degree - b.highest)
        last = min(a.highest, degree - b.lowest)
        for place in range(monomials.first[degree], monomials.first[degree + 1]):
            fill(&total, 0)
            for pair in range(
                monomials.first_pair[place][first], monomials.first_pair[place][last + 1]
            ):
                add_product(&total, &a.terms[monomials.left[pair]], &b.terms[monomials.right[pair]])
            out.terms[place] = total


cdef void compose_series(
    const Series* out, const Lanes* coefficients, const Series* a, const Monomials* monomials
) noexcept nogil:
    """sum_k coefficients[k] (a - a(0))^k."""
    cdef int k
    cdef Lanes room[2][MOST_TERMS]
    cdef Series offset = Series(terms=a.terms, lowest=1, highest=a.highest)
    cdef Series power = offset
    cdef Series before
    clear_series(out, monomials)
    out.terms[0] = coefficients[0]
    for k in range(1, out.highest + 1):
        if k > 1:
            before = power
            power = Series(terms=&room[k % 2][0], lowest=k, highest=min(k * a.highest, out.highest))
            multiply_series(&power, &before, &offset, monomials)
        add_to_series(out, &coefficients[k], &power, monomials)


cdef hot weighted_sum(
    Lanes* out, const double* weights, const Lanes* terms, int count
) noexcept nogil:
    cdef int place
    cdef Lanes total
    fill(&total, 0)
    for place in range(count):
        add_multiple(total.at, weights[place], terms[place].at, LANES)
    out[0] = total
