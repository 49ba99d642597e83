# Linear fits on simplices, and how those of the parts give that of the whole.
#
# On each piece, the formula f is the polynomial s of its model plus an error e. All integrals are
# divided by the volume of the cell. `n` is the number of corners, d + 1.


cdef struct Simplex:
    double corner[CORNERS][CORNERS]  # each in barycentric coordinates of the simplex that holds it
    double share  # of the cell's volume


cdef struct Fit:
    Simplex simplex
    double value[CORNERS]  # at the corners, of the L2 projection p of s
    double oscillation  # the integral of (s - p)^2
    double variance  # a guess of what undecided jumps add to it
    double sampled  # the share on which f has no finite enclosure, and e is left out
    # Upper bounds:
    double error  # on the integral of |e|
    double squared_error  # on that of e^2
    double coupling  # on that of e (s - p)
    double moment_error  # on the norm of the cell's projection of e
    # A guess of the part of `squared_error` that the range of t causes, and no bisection removes.
    double lasting
    # At a curved jump, p and the oscillation are only near those of s. For a linear v, the integral
    # of (s - v)^2 differs from what they give by at most twice the sum of these two:
    double slip_by_variation  # of s on either side
    double slip  # times max |jump_middle - v|, which is at most the sum of these two:
    double slip_coupling  # the same with p for v
    double slip_moment  # times the norm of p - v on the cell
    # If this is one simplex with one such jump: its height, and the value half way up.
    double jump
    double jump_middle


cdef Fit EMPTY_FIT  # all zero. To copy it is quicker than to clear a fit.


cdef inline void set_whole(Simplex* simplex, double share) noexcept nogil:
    cdef int i, j
    for i in range(CORNERS):
        for j in range(CORNERS):
            simplex.corner[i][j] = i == j
    simplex.share = share


cdef inline double mean_square(const double* values, int n) noexcept nogil:
    """Of the linear function with these values at the corners."""
    cdef int i
    cdef double total = 0
    cdef double squares = 0
    for i in range(n):
        total += values[i]
        squares += values[i] * values[i]
    return (total * total + squares) * (1.0 / (n * (n + 1)))


cdef inline double unit_value_at(double squared_length, int n) noexcept nogil:
    """The greatest value of any linear function whose mean square on the cell is 1, at a point.

    `squared_length` is the sum of the squares of the point's barycentric coordinates.
    """
    return sqrt(n * ((n + 1) * squared_length - 1))


cdef inline void restrict_polynomial(
    Model* out, const Model* model, const Simplex* simplex, int n
) noexcept nogil:
    """The same polynomial, in the barycentric coordinates of a simplex inside the model's."""
    cdef int i, e
    cdef double along[CORNERS]
    cdef const double* point
    for i in range(CORNERS):
        point = simplex.corner[min(i, n - 1)]
        out.corner[i] = linear_at(model.corner, point) + bulge_at(model, point)
    for e in range(EDGES):
        for i in range(CORNERS):
            along[i] = simplex.corner[min(edge_start(e), n - 1)][i]
            along[i] -= simplex.corner[min(edge_end(e), n - 1)][i]
        out.edge[e] = -bulge_at(model, along)


cdef void project_model(Fit* fit, const Model* model, bint is_whole, int n) noexcept nogil:
    """Set the fit's values and oscillation from a model on the simplex that holds the fit's."""
    cdef int i, e
    cdef Model on_piece
    cdef double at_corner[CORNERS]  # the sum of the bulge's coefficients on the edges there
    cdef double projection[CORNERS]  # of the bulge
    cdef double coefficient
    cdef double total = 0
    cdef double squares = 0
    for i in range(CORNERS):
        at_corner[i] = 0
        fit.value[i] = model.corner[i]
    if is_interval(model):
        return
    if not is_whole:
        restrict_polynomial(&on_piece, model, &fit.simplex, n)
        model = &on_piece
    for i in range(n):
        fit.value[i] = model.corner[i]
    for e in range(n * (n - 1) // 2):
        coefficient = model.edge[e]
        at_corner[edge_start(e)] += coefficient
        at_corner[edge_end(e)] += coefficient
        total += coefficient
        squares += coefficient * coefficient
    # The mean of a product of powers l_i^k_i is d! prod k_i! / (d + sum k_i)!.
    squares += total * total
    for i in range(n):
        squares += at_corner[i] * at_corner[i]
        projection[i] = (total + at_corner[i]) / (n + 2) - total / (n + 1)
        fit.value[i] += projection[i]
    squares /= n * (n + 1) * (n + 2) * (n + 3)
    fit.oscillation = fit.simplex.share * larger(squares - mean_square(projection, n), 0)


cdef void merge(Fit* whole, const Fit* parts, int count, int n) noexcept nogil:
    """Fill in the fit of a simplex from those of the parts that tile it."""
    cdef int k, i, j
    cdef const Fit* part
    cdef double moments[CORNERS]
    cdef double difference[CORNERS]
    cdef double total, weight, farthest, distance, by_cauchy, at_corner, from_middle
    cdef double base = parts[0].value[0]  # taken out of the sums, so that a constant stays exact
    cdef Simplex simplex = whole.simplex
    whole[0] = EMPTY_FIT
    whole.simplex = simplex
    memset(moments, 0, sizeof(moments))
    for k in range(count):
        part = &parts[k]
        total = 0
        for i in range(n):
            total += part.value[i] - base
        for i in range(n):
            weight = part.simplex.share * (total + (part.value[i] - base))
            for j in range(CORNERS):
                moments[j] += weight * part.simplex.corner[i][j]
    total = moments[0] + moments[1] + moments[2] + moments[3]
    for i in range(n):
        whole.value[i] = (moments[i] - total / (n + 1)) / simplex.share

    for k in range(count):
        part = &parts[k]
        farthest = 0
        for i in range(n):
            difference[i] = part.value[i] - base - linear_at(whole.value, part.simplex.corner[i])
            farthest = larger(farthest, fabs(difference[i]))
        distance = part.simplex.share * mean_square(difference, n)
        whole.oscillation += part.oscillation + distance
        whole.sampled += part.sampled
        if part.slip > 0:
            from_middle = 0
            for i in range(n):
                at_corner = part.value[i] - difference[i]
                from_middle = larger(from_middle, fabs(at_corner - part.jump_middle))
            whole.slip += part.slip
            whole.slip_by_variation += part.slip_by_variation
            whole.slip_coupling += part.slip * from_middle
            whole.slip_moment += part.slip_moment
        whole.squared_error += part.squared_error
        if part.error > 0:
            whole.variance += part.variance
            whole.error += part.error
            whole.coupling += part.coupling
            by_cauchy = sqrt(part.squared_error) * sqrt(distance)
            whole.coupling += smaller(part.error * farthest, by_cauchy)
            whole.moment_error += part.moment_error
            whole.lasting += part.lasting
    for i in range(n):
        whole.value[i] += base


cdef double uncertainty(const Fit* cell) noexcept nogil:
    """A u with |f - v| <= sqrt(|p - v|^2 + oscillation + variance) + u for all linear v.

    The norm of e is one. A thin slab of undecided jump has a smaller one, which is linear in its
    volume: with a = |p - v|, the square |f - v|^2 is at most

        a^2 + 2 a moment_error + oscillation + 2 coupling + squared_error.

    The slip adds to the moment's error and to the coupling.
    """
    if cell.error == 0 and cell.slip == 0:
        return 0
    cdef double norm = sqrt(cell.squared_error)
    cdef double best = cell.oscillation + cell.variance
    cdef double with_slip = cell.oscillation + 2 * (cell.slip_coupling + cell.slip_by_variation)
    return smaller(
        norm + excess_over(best, with_slip, cell.slip_moment),
        excess_over(
            best,
            with_slip + 2 * cell.coupling + cell.squared_error,
            smaller(cell.moment_error, norm) + cell.slip_moment,
        ),
    )


cdef inline double excess_over(double best, double most, double moment_error) noexcept nogil:
    """A u with a^2 + 2 a moment_error + most <= (sqrt(a^2 + best) + u)^2 for every a."""
    cdef double rise = sqrt(larger(most - moment_error * moment_error, best)) - sqrt(best)
    return sqrt(moment_error * moment_error + rise * rise)
