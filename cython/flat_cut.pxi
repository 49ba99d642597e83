# The fit of a function that is constant on either side of a plane.


cdef void fit_two_constants(
    Fit* fit, const double* plane, double above, double below, int n
) noexcept nogil:
    """Fill in the fit of a step at a plane, from the side with fewer corners."""
    cdef int i
    cdef int inner_count = 0
    cdef int outer_count = 0
    cdef int inner[CORNERS]
    cdef int outer[CORNERS]
    cdef double moments[CORNERS]
    cdef double projection[CORNERS]
    cdef double volume
    cdef Simplex simplex = fit.simplex
    cdef int corners_above = 0
    for i in range(n):
        corners_above += plane[i] > 0
    cdef bint is_above = 2 * corners_above <= n
    for i in range(CORNERS):
        moments[i] = 0
    for i in range(n):
        if (plane[i] > 0) == is_above:
            inner[inner_count] = i
            inner_count += 1
        else:
            outer[outer_count] = i
            outer_count += 1
    if inner_count == 1:
        set_tip_moments(moments, plane, inner[0], n)
    elif inner_count == 2:
        set_wedge_moments(moments, plane, inner, outer)
    volume = moments[0] + moments[1] + moments[2] + moments[3]
    cdef double base = below if is_above else above
    cdef double step = above - below if is_above else below - above
    fit[0] = EMPTY_FIT
    fit.simplex = simplex
    for i in range(n):
        projection[i] = n * ((n + 1) * moments[i] - volume)
        fit.value[i] = base + step * projection[i]
    fit.oscillation = simplex.share * step * step * (volume - mean_square(projection, n))


cdef inline double crossing(const double* plane, int start, int end) noexcept nogil:
    """The share of an edge that lies before the plane."""
    return plane[start] / (plane[start] - plane[end])


cdef inline void set_tip_moments(
    double* moments, const double* plane, int tip, int n
) noexcept nogil:
    """The integrals of the barycentric coordinates over the part that holds one corner."""
    cdef int i
    cdef double volume = 1
    moments[tip] = n
    for i in range(n):
        if i != tip:
            moments[i] = crossing(plane, tip, i)
            moments[tip] -= moments[i]
            volume *= moments[i]
    volume /= n
    for i in range(n):
        moments[i] *= volume


cdef inline void set_wedge_moments(
    double* moments, const double* plane, const int* inner, const int* outer
) noexcept nogil:
    """Those over the part that holds the corners a and b of a tetrahedron, and not c and d.

    It is made of the tetrahedra (a, b, ac, ad), (b, ac, ad, bd) and (b, ac, bc, bd).
    """
    cdef double ac = crossing(plane, inner[0], outer[0])
    cdef double ad = crossing(plane, inner[0], outer[1])
    cdef double bc = crossing(plane, inner[1], outer[0])
    cdef double bd = crossing(plane, inner[1], outer[1])
    cdef double first = ac * ad / 4  # a quarter of each volume
    cdef double second = ac * bd * (1 - ad) / 4
    cdef double third = bc * bd * (1 - ac) / 4
    moments[inner[0]] = first * (3 - ac - ad) + second * (2 - ac - ad) + third * (1 - ac)
    moments[inner[1]] = first + second * (2 - bd) + third * (3 - bc - bd)
    moments[outer[0]] = (first + second) * ac + third * (ac + bc)
    moments[outer[1]] = first * ad + second * (ad + bd) + third * bd
