# What a simplex gains on the upper side of a jump, if that is curved and not flat.
#
# The jump is at a = level. There a - level = l + b + e, with a linear l, a quadratic b and
# |e| <= remainder. The simplex is made of fibres along its steepest edge, on which l has the slope
# s. They run from the face opposite that edge's top to the face opposite its bottom. On each, the
# jump lies about b / s before the plane l = 0. So for a linear w,
#
#     int_(a > level) w - int_(l > 0) w  =  int_(l = 0) w b / s  +  an error of second order.
#
# With |b'| <= k s along the fibres, the error on a fibre, over max |w|, is at most the sum of:
#
# - k L, as b changes within the distance L <= |b| / (s (1 - k)) from the plane to the jump;
# - L^2, as w does;
# - |l + b| / (s (1 - k)) at an end of the fibre where l and l + b differ in sign;
# - m (1 + 2 m) with m = remainder / (s (1 - k)), if |l + b| <= remainder somewhere on it.

# Beyond these values of k, and of max |b| / s, a slab leaves less in doubt.
cdef double MOST_BENDING = 0.6
cdef double MOST_BULGING = 0.25


cdef struct CurvedCut:
    # Integrals are divided by the volume of the simplex.
    double plane[CORNERS]  # l at the corners
    double moments[CORNERS]  # the gain, for each barycentric coordinate as w
    double error  # of the gain, if |w| <= 1 in the slab, but for what the change of w causes
    double error_by_change  # that, if |w| <= 1 on the simplex
    double reach  # at least |l| in the slab that holds the jump
    double between  # at least the volume between the plane and the jump


cdef struct Fibres:
    int top  # the corners at the ends of the steepest edge
    int bottom
    int across[2]  # the others
    double slope
    double edge[CORNERS][CORNERS]  # the bulge's coefficients
    double bulge_slope[CORNERS]  # b' at the corners
    double shift  # b is the bulge less this


cdef struct Face:
    double least  # of the linear part of a, at the corners
    double middle
    double greatest
    double lowest_bulge
    double highest_bulge


cdef struct Section:
    # The plane l = 0. Its integrals are divided by the area that all fibres fill.
    double area
    double moments[CORNERS]  # of b
    double absolute  # at least the integral of |b|
    double largest  # at least |b|
    double steepest  # at least |b'|


cdef bint measure_curve(CurvedCut* cut, const Model* a, double level, int n) noexcept nogil:
    """For a triangle or a tetrahedron. Return False if the jump is not flat enough."""
    cdef int i
    cdef Fibres fibres
    cdef Face first, last
    cdef Section section
    cdef double steepest = 0
    set_fibres(&fibres, a, n)
    for i in range(n):
        steepest = larger(steepest, fabs(fibres.bulge_slope[i]))
    set_face(&first, a, &fibres, fibres.bottom, n)
    set_face(&last, a, &fibres, fibres.top, n)
    cdef double lowest = smaller(first.lowest_bulge, last.lowest_bulge)
    cdef double highest = larger(first.highest_bulge, last.highest_bulge)
    if not steepest < MOST_BENDING * fibres.slope:
        return False
    if not (highest - lowest) / 2 + a.remainder < MOST_BULGING * fibres.slope:
        return False
    fibres.shift = (lowest + highest) / 2
    for i in range(CORNERS):
        cut.plane[i] = a.corner[i] - level + fibres.shift
    set_section(&section, cut.plane, a, &fibres, n)

    cdef double flattest = fibres.slope - steepest
    cdef double farthest = section.largest / flattest
    cdef double within = section.absolute / flattest
    cdef double fibre_bulge = fabs(fibres.edge[fibres.top][fibres.bottom])
    cdef double near_plane = section.steepest + fibre_bulge * farthest
    cdef double bending = smaller(near_plane, steepest) / fibres.slope
    cdef double at_ends = (
        crossed_at_end(&first, level, fibres.shift, n)
        + crossed_at_end(&last, level, fibres.shift, n)
    ) / flattest
    cdef double margin = a.remainder / flattest
    cdef double in_margin = 0  # the share of the fibres on which the remainder may matter
    cdef double on_plane = level - fibres.shift  # the linear part of a there
    if margin > 0:
        in_margin = smaller(
            section.area
            + share_between(&first, on_plane, level - first.lowest_bulge + a.remainder, n)
            + share_between(&last, level - last.highest_bulge - a.remainder, on_plane, n),
            1,
        )

    # A fibre's mean length is 1 / d of the steepest edge.
    cdef int d = n - 1
    for i in range(CORNERS):
        cut.moments[i] = d * section.moments[i] / fibres.slope
    cut.error = d * (bending * within + at_ends + in_margin * margin)
    cut.error_by_change = d * (farthest * within + 2 * in_margin * margin * margin)
    cdef Span bulge = bulge_span(a, d / (2.0 * n))
    cut.reach = bulge.radius + fabs(bulge.middle - fibres.shift) + a.remainder
    cut.between = d * (within + at_ends + 2 * in_margin * margin)
    return True


cdef inline void set_fibres(Fibres* fibres, const Model* a, int n) noexcept nogil:
    cdef int i, e
    cdef int count = 0
    fibres.top = 0
    fibres.bottom = 1
    for i in range(n):
        if a.corner[i] > a.corner[fibres.top]:
            fibres.top = i
        if a.corner[i] < a.corner[fibres.bottom]:
            fibres.bottom = i
    fibres.slope = a.corner[fibres.top] - a.corner[fibres.bottom]
    for e in range(EDGES):
        fibres.edge[edge_start(e)][edge_end(e)] = a.edge[e]
        fibres.edge[edge_end(e)][edge_start(e)] = a.edge[e]
    for i in range(CORNERS):
        fibres.edge[i][i] = 0
        if i != fibres.top and i != fibres.bottom:
            fibres.across[count] = i
            count += 1
    for i in range(CORNERS):
        fibres.bulge_slope[i] = fibres.edge[fibres.top][i] - fibres.edge[fibres.bottom][i]


cdef inline void set_face(
    Face* face, const Model* a, const Fibres* fibres, int corner, int n
) noexcept nogil:
    """That through one end of the steepest edge.

    On a triangle, one or two of the products l_i l_j add up to at most 1/4, and all three to 1/3.
    """
    cdef int second = fibres.across[0]
    cdef int third = fibres.across[n - 3]  # a segment repeats its corner
    cdef double low = smaller(a.corner[corner], a.corner[second])
    cdef double high = larger(a.corner[corner], a.corner[second])
    face.least = smaller(low, a.corner[third])
    face.middle = larger(low, smaller(high, a.corner[third]))
    face.greatest = larger(high, a.corner[third])
    low = smaller(fibres.edge[corner][second], fibres.edge[corner][third])
    low = smaller(low, fibres.edge[second][third])
    high = larger(fibres.edge[corner][second], fibres.edge[corner][third])
    high = larger(high, fibres.edge[second][third])
    face.lowest_bulge = smaller(low, 0) / 4 + smaller(high, 0) / 12
    face.highest_bulge = larger(high, 0) / 4 + larger(low, 0) / 12


cdef inline double greatest_density(
    const Face* face, double low, double high, int n
) noexcept nogil:
    """That of the linear part's values on a face, between two levels. A triangle's is a tent."""
    cdef double width = face.greatest - face.least
    if high < face.least or low > face.greatest:
        return 0
    if n == 3:
        return 1 / width
    if high < face.middle:
        return 2 * (high - face.least) / (width * (face.middle - face.least))
    if low > face.middle:
        return 2 * (face.greatest - low) / (width * (face.greatest - face.middle))
    return 2 / width


cdef inline double share_between(const Face* face, double low, double high, int n) noexcept nogil:
    """At least the share of a face on which the linear part lies between two levels."""
    if high < low:
        return 0
    return smaller((high - low) * greatest_density(face, low, high, n), 1)


cdef inline double crossed_at_end(
    const Face* face, double level, double shift, int n
) noexcept nogil:
    """At least the mean on a face of |l + b|, counted where l and l + b differ in sign."""
    cdef double on_plane = level - shift
    cdef double rise = larger(face.highest_bulge - shift, 0)
    cdef double fall = larger(shift - face.lowest_bulge, 0)
    cdef double below = rise * greatest_density(face, on_plane - rise, on_plane, n)
    cdef double above = fall * greatest_density(face, on_plane, on_plane + fall, n)
    return rise * smaller(below / 2, 1) + fall * smaller(above / 2, 1)


cdef inline void set_section(
    Section* section, const double* plane, const Model* a, const Fibres* fibres, int n
) noexcept nogil:
    cdef int i, j, k
    cdef int count = 0
    cdef double weight
    cdef double points[CORNERS][CORNERS]  # on the edges that cross the plane
    cdef double values[CORNERS]  # of b there
    memset(section, 0, sizeof(Section))
    memset(points, 0, sizeof(points))
    for i in range(n):
        for j in range(n):
            if plane[i] > 0 >= plane[j]:
                weight = plane[i] / (plane[i] - plane[j])
                points[count][i] = 1 - weight
                points[count][j] = weight
                values[count] = fibres.edge[i][j] * weight * (1 - weight) - fibres.shift
                section.steepest = larger(
                    section.steepest,
                    fabs((1 - weight) * fibres.bulge_slope[i] + weight * fibres.bulge_slope[j]),
                )
                count += 1
    # Four points come in such an order that the first three and the last three are triangles.
    for k in range(count - n + 2):
        add_to_section(section, points[k], &values[k], a, fibres, n - 1)


cdef inline void add_to_section(
    Section* section,
    const double* points,
    const double* values,
    const Model* a,
    const Fibres* fibres,
    int m,
) noexcept nogil:
    """A segment or a triangle, with m rows of `points`. Its Bernstein coefficients bound b."""
    cdef int i, j, e
    cdef double along[3][CORNERS]  # its edges
    cdef double at_corner[3]  # the sum of the bulge's coefficients on the edges there
    cdef double coefficient, area, moment
    cdef double value_sum = 0
    cdef double bulge_sum = 0
    cdef double absolute = 0
    for i in range(m):
        at_corner[i] = 0
        value_sum += values[i]
        absolute += fabs(values[i])
        section.largest = larger(section.largest, fabs(values[i]))
    for e in range(m * (m - 1) // 2):
        for j in range(CORNERS):
            along[e][j] = points[CORNERS * edge_end(e) + j] - points[CORNERS * edge_start(e) + j]
        coefficient = -bulge_at(a, along[e])
        at_corner[edge_start(e)] += coefficient
        at_corner[edge_end(e)] += coefficient
        bulge_sum += coefficient
        coefficient = fabs(values[edge_start(e)] + values[edge_end(e)] + coefficient) / 2
        absolute += coefficient
        section.largest = larger(section.largest, coefficient)
    area = along[0][fibres.across[0]]
    if m == 3:
        area *= along[1][fibres.across[1]]
        area -= along[0][fibres.across[1]] * along[1][fibres.across[0]]
    area = fabs(area)
    section.area += area
    section.absolute += area * absolute * (2.0 / (m * (m + 1)))
    for i in range(m):
        moment = value_sum + values[i] + (bulge_sum + at_corner[i]) * (1.0 / (m + 2))
        moment *= area * (1.0 / (m * (m + 1)))
        for j in range(CORNERS):
            section.moments[j] += moment * points[CORNERS * i + j]


cdef void bend(
    Fit* fit, const CurvedCut* cut, const Model* above, const Model* below, int n
) noexcept nogil:
    """From the fit of two models with the plane between them, make that with the jump between them.

    With their difference J and their mean S, the integral of (s - v)^2 gains that of 2 J (S - v).
    The middles of their ranges stand in for J and S.
    """
    cdef int i
    cdef double change[CORNERS]
    cdef double share = fit.simplex.share
    cdef Span upper = polynomial_span(above)
    cdef Span lower = polynomial_span(below)
    cdef double jump = upper.middle - lower.middle
    cdef double mean = (upper.middle + lower.middle) / 2
    cdef double variation = upper.radius + lower.radius  # that of J, and twice that of S
    cdef double gain = cut.moments[0] + cut.moments[1] + cut.moments[2] + cut.moments[3]
    cdef double gain_in_square = 0
    cdef double largest_change = 0
    for i in range(n):
        change[i] = jump * n * ((n + 1) * cut.moments[i] - gain)
        gain_in_square += 2 * jump * (mean - fit.value[i]) * cut.moments[i]
        fit.value[i] += change[i]
        largest_change = larger(largest_change, fabs(change[i]))
    fit.oscillation += share * (gain_in_square - mean_square(change, n))
    fit.oscillation = larger(fit.oscillation, 0)
    fit.coupling += fit.error * largest_change
    fit.jump = fabs(jump)
    fit.jump_middle = mean

    cdef Extremes on_simplex = extremes_on_simplex(fit, n)
    cdef Extremes in_slab = extremes_in_slab(fit, cut, n) if share == 1 else on_simplex
    cdef double between = share * cut.between
    cdef double slab_slip = share * fit.jump * cut.error + between * variation
    cdef double other_slip = share * fit.jump * cut.error_by_change
    fit.slip = slab_slip + other_slip
    fit.slip_moment = slab_slip * in_slab.unit_value + other_slip * on_simplex.unit_value
    fit.slip_coupling = slab_slip * in_slab.from_middle + other_slip * on_simplex.from_middle
    fit.slip_by_variation = between * (fit.jump + variation) * variation / 2

    # Between the plane and the jump, the other model's remainder counts.
    cdef double remainder = larger(above.remainder, below.remainder)
    fit.error += between * remainder
    fit.squared_error += between * remainder * remainder
    fit.coupling += between * remainder * (in_slab.from_middle + fit.jump / 2 + variation)
    fit.moment_error += between * remainder * in_slab.unit_value


cdef struct Extremes:
    double unit_value  # see unit_value_at
    double from_middle  # the distance of p from the middle of the jump


cdef inline Extremes extremes_on_simplex(const Fit* fit, int n) noexcept nogil:
    cdef int i, j
    cdef double squared_length
    cdef double longest = 0
    cdef double farthest = 0
    for i in range(n):
        squared_length = 0
        for j in range(CORNERS):
            squared_length += fit.simplex.corner[i][j] * fit.simplex.corner[i][j]
        longest = larger(longest, squared_length)
        farthest = larger(farthest, fabs(fit.value[i] - fit.jump_middle))
    return Extremes(unit_value=unit_value_at(longest, n), from_middle=farthest)


cdef inline Extremes extremes_in_slab(const Fit* fit, const CurvedCut* cut, int n) noexcept nogil:
    """For a whole cell. Both are convex, and the slab's corners lie on the cell's edges."""
    cdef int e, i, j, end
    cdef double level, share
    cdef double longest = 0.5
    cdef double farthest = 0
    for e in range(n * (n - 1) // 2):
        i = edge_start(e)
        j = edge_end(e)
        if smaller(cut.plane[i], cut.plane[j]) > cut.reach:
            continue
        if larger(cut.plane[i], cut.plane[j]) < -cut.reach:
            continue
        for end in range(2):
            level = cut.reach if end else -cut.reach
            share = end
            if cut.plane[i] != cut.plane[j]:
                share = (cut.plane[i] - level) / (cut.plane[i] - cut.plane[j])
                share = smaller(larger(share, 0), 1)
            longest = larger(longest, share * share + (1 - share) * (1 - share))
            level = (1 - share) * fit.value[i] + share * fit.value[j]
            farthest = larger(farthest, fabs(level - fit.jump_middle))
    return Extremes(unit_value=unit_value_at(longest, n), from_middle=farthest)


cdef inline Span polynomial_span(const Model* a) noexcept nogil:
    """The polynomial's range. Outside the model's region, it may leave the model's interval."""
    cdef Span linear = linear_span(a)
    cdef Span bulge = bulge_span(a, TETRAHEDRON_PEAK)
    return Span(middle=linear.middle + bulge.middle, radius=linear.radius + bulge.radius)
