# The integrals of the guaranteed bound, for a field q that duality.pxi has found.
#
# On each cell, q gets bubbles c_ij phi_i phi_j (x_j - x_i) for the edges ij. They have no normal
# component on any face, and the divergence c_ij (phi_i - phi_j). So they can cancel the slope of
# rho, which div q cannot. The field is then quadratic, and lies in the convex hull of its Bezier
# points: the q_i, and (q_i + q_j + c_ij (x_j - x_i)) / 2. These are kept in the unit ball.

cdef enum:
    STEP_POINTS = 5  # at which G is taken in a step: more cost time, and fewer overestimate it

cdef double SQRT_2 = 1.4142135623730951
cdef double MEAN_OF_HALF_NORMAL = 0.7978845608028654  # the root of 2 / pi
cdef double FAR_IN_THE_TAIL = 8.5  # deviations: beyond them, a Gaussian is lost in rounding


cdef inline double mean_length_on_a_line(double length, double deviation) noexcept nogil:
    """E |length + deviation xi|, for a standard normal xi."""
    cdef double ratio
    if length >= FAR_IN_THE_TAIL * deviation:
        return length
    ratio = length / (SQRT_2 * deviation)
    return length * erf(ratio) + MEAN_OF_HALF_NORMAL * deviation * exp(-ratio * ratio)


cdef inline double mean_length(
    double length, double deviation, double slope, double tangent_ratio
) noexcept nogil:
    """An upper bound on E |p + eta|, where |p| = length, E eta = 0 and E |eta|^2 = deviation^2.

    Jensen's inequality gives a hyperbola. The mean is lower at p = 0, and convex in p. So it lies
    below the tangent from there, which has this `slope` and touches at `tangent_ratio` deviations.
    """
    cdef double touching = larger(length, tangent_ratio * deviation)
    return sqrt(touching * touching + deviation * deviation) - slope * (touching - length)


cdef inline bint add_bubbles(
    Geometry geometry,
    Py_ssize_t c,
    const double* q,
    const double* p,
    double gap_weight,
    double* rho,
    double* mean_q,
) noexcept nogil:
    """Lower G + rho^2 / (2 gap_weight), and update rho at the corners and the mean of q.

    The bubbles start as those that make rho constant, and each is then set to its best value.
    Returns whether the unit ball has held none of them back.
    """
    cdef int i, j, k, edge
    cdef double along, square, reach, best
    cdef double middle[D]
    cdef double vectors[EDGES][D]
    cdef double least[EDGES]
    cdef double most[EDGES]
    cdef double size[EDGES]
    cdef double original[N]
    cdef const int* vertices = vertices_of(geometry, c)
    cdef bint is_free = True
    memcpy(original, rho, sizeof(original))
    for edge in range(EDGES):  # the C compiler cannot see that the first sweep sets them all
        least[edge] = most[edge] = size[edge] = 0
    edge = 0
    for i in range(N):
        for j in range(i + 1, N):
            for k in range(D):
                vectors[edge][k] = corner_point(geometry, c, j)[k] - corner_point(geometry, c, i)[k]
                middle[k] = q[vertices[i] * D + k] + q[vertices[j] * D + k]
            along = dot(middle, vectors[edge])
            square = dot(vectors[edge], vectors[edge])
            reach = sqrt(along * along + square * larger(4 - dot(middle, middle), 0))
            square = 1 / square
            least[edge] = -(along + reach) * square
            most[edge] = (reach - along) * square
            best = (original[j] - original[i]) * (1.0 / N)
            size[edge] = smaller(larger(best, least[edge]), most[edge])
            is_free &= size[edge] == best
            rho[i] += size[edge]
            rho[j] -= size[edge]
            edge += 1

    edge = 0
    for i in range(N):
        for j in range(i + 1, N):
            best = size[edge] + (gap_weight * dot(vectors[edge], p) + rho[j] - rho[i]) / 2
            best = smaller(larger(best, least[edge]), most[edge])
            rho[i] += best - size[edge]
            rho[j] -= best - size[edge]
            for k in range(D):
                mean_q[k] += best * (1.0 / MASS) * vectors[edge][k]
            edge += 1
    return is_free


cdef struct GapArguments:
    const double* q
    const double* conjugate
    const double* start
    const double* end
    const double* end_gradients
    const double* function
    const double* corner_values
    const double* variance  # NULL without noise
    double eps
    double gap_weight
    double mean_share


cdef struct GapResults:
    double* gaps
    double* by_noise
    double* cell_gaps
    double* cell_squares
    double* beyond_means
    uint8_t* is_free
    double times_change
    double squared_change


cdef struct GapBlock:  # what G needs of some cells, laid out for vector instructions
    double mean_q[D][BLOCK]
    double start_gradient[D][BLOCK]
    double end_gradient[D][BLOCK]
    double mean_conjugate[BLOCK]
    double volume[BLOCK]
    double variance[BLOCK]


cdef inline void residual_of_cell(
    Geometry geometry, Py_ssize_t c, GapArguments* given, GapResults* out, double* mean_q
) noexcept nogil:
    """Add the bubbles to the mean of q, and take the integrals of rho."""
    cdef int i
    cdef double rho[N]
    cdef double change[N]
    cdef double rho_sum = 0
    cdef double change_sum = 0
    cdef double products = 0
    cdef double volume = geometry.volume[c]
    cdef double div_q = divergence(geometry, c, given.q)
    cdef const int* vertices = vertices_of(geometry, c)
    for i in range(N):
        rho[i] = div_q + given.function[vertices[i]] + given.corner_values[c * N + i]
        change[i] = given.end[vertices[i]] - given.start[vertices[i]]
    if given.eps == 0:
        out.is_free[c] = add_bubbles(
            geometry, c, given.q, given.end_gradients + c * D, given.gap_weight, rho, mean_q
        )
    for i in range(N):
        rho_sum += rho[i]
        change_sum += change[i]
        products += rho[i] * change[i]
    out.cell_squares[c] = volume * mean_square(rho)
    out.times_change += volume * (rho_sum * change_sum + products) * (1.0 / MASS)
    out.squared_change += volume * mean_square(change)
    for i in range(N):
        rho[i] -= rho_sum * (1.0 / N)
    out.beyond_means[c] = volume * mean_square(rho)


cdef inline void gaps_of_block(
    GapBlock* cells, Py_ssize_t count, GapArguments* given, GapResults* out, double* cell_gaps
) noexcept nogil:
    """Add to G at each point of the step. `cell_gaps` is left with those at its end."""
    cdef Py_ssize_t n
    cdef int k, point
    cdef double share, p, square, product, mean
    cdef double length[BLOCK]
    cdef double deviation[BLOCK]
    cdef double added[BLOCK]
    cdef double squared_eps = given.eps * given.eps
    cdef double slope = sqrt(1 - given.mean_share * given.mean_share)
    cdef double tangent_ratio = slope / given.mean_share
    for n in range(count):
        deviation[n] = sqrt(cells.variance[n])
    for point in range(STEP_POINTS):
        share = point / (STEP_POINTS - 1.0)
        for n in range(count):
            square = squared_eps
            product = 0
            for k in range(D):
                p = (1 - share) * cells.start_gradient[k][n] + share * cells.end_gradient[k][n]
                square += p * p
                product += cells.mean_q[k][n] * p
            length[n] = sqrt(square)
            # Only rounding can make it negative.
            cell_gaps[n] = cells.volume[n] * fabs(length[n] + cells.mean_conjugate[n] - product)
        out.gaps[point] += sum_in_lanes(cell_gaps, count)
        if given.variance == NULL:
            continue
        if D == 1 and squared_eps == 0:
            for n in range(count):
                mean = mean_length_on_a_line(length[n], deviation[n])
                added[n] = cells.volume[n] * fabs(mean - length[n])
        else:
            for n in range(count):
                mean = mean_length(length[n], deviation[n], slope, tangent_ratio)
                added[n] = cells.volume[n] * fabs(mean - length[n])
        out.by_noise[point] += sum_in_lanes(added, count)


cdef inline double sum_in_lanes(const double* values, Py_ssize_t count) noexcept nogil:
    """In four running sums, which do not wait for each other."""
    cdef Py_ssize_t n
    cdef int lane
    cdef double sums[4]
    memset(sums, 0, sizeof(sums))
    for n in range(count // 4):
        for lane in range(4):
            sums[lane] += values[4 * n + lane]
    for n in range(count - count % 4, count):
        sums[0] += values[n]
    return sums[0] + sums[1] + sums[2] + sums[3]


cdef hot gap_blocks(Geometry geometry, GapArguments* given, GapResults* out) noexcept:
    cdef Py_ssize_t block, first, count, n, c
    cdef int k
    cdef double mean_q[D]
    cdef double start_gradient[D]
    cdef GapBlock cells
    for block in range((geometry.size + BLOCK - 1) // BLOCK):
        first = block * BLOCK
        count = min(<Py_ssize_t> BLOCK, geometry.size - first)
        for n in range(count):
            c = first + n
            cells.mean_conjugate[n] = means_at_corners(
                geometry, c, given.q, given.conjugate, mean_q
            )
            residual_of_cell(geometry, c, given, out, mean_q)
            cell_gradient(geometry, c, given.start, start_gradient)
            cells.volume[n] = geometry.volume[c]
            cells.variance[n] = 0 if given.variance == NULL else given.variance[c]
            for k in range(D):
                cells.mean_q[k][n] = mean_q[k]
                cells.start_gradient[k][n] = start_gradient[k]
                cells.end_gradient[k][n] = given.end_gradients[c * D + k]
        gaps_of_block(&cells, count, given, out, out.cell_gaps + first)


def bound_integrals(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] conjugate,
    const double[::1] start,
    const double[::1] end,
    const double[:, ::1] end_gradients,
    const double[::1] function,
    const double[:, ::1] corner_values,
    double eps,
    double gap_weight,
    const double[::1] variance,
    double mean_share,
):
    """Those of G from the `start` of a step to its `end`, and of rho = div q + the two sources.

    The noise adds a Gaussian vector eta to the gradient, with E |eta|^2 = `variance` on each cell,
    and E |eta| at most `mean_share` times its root. Without noise, `variance` is None. With eps > 0
    there are no bubbles, as they would change F*(q).
    """
    cdef GapArguments given
    given.q = &q[0, 0]
    given.conjugate = &conjugate[0]
    given.start = &start[0]
    given.end = &end[0]
    given.end_gradients = &end_gradients[0, 0]
    given.function = &function[0]
    given.corner_values = &corner_values[0, 0]
    given.variance = NULL
    if variance is not None:
        given.variance = &variance[0]
    given.eps = eps
    given.gap_weight = gap_weight
    given.mean_share = mean_share

    cdef double[:, ::1] in_step = np.zeros((2, STEP_POINTS))
    cdef double[:, ::1] on_cells = np.empty((3, geometry.size))
    cdef uint8_t[::1] is_free = np.zeros(geometry.size, np.uint8)
    cdef GapResults out
    out.gaps = &in_step[0, 0]
    out.by_noise = &in_step[1, 0]
    out.cell_gaps = &on_cells[0, 0]
    out.cell_squares = &on_cells[1, 0]
    out.beyond_means = &on_cells[2, 0]
    out.is_free = &is_free[0]
    out.times_change = 0
    out.squared_change = 0
    gap_blocks(geometry, &given, &out)

    gaps, by_noise = in_step.base
    cell_gaps, cell_squares, beyond_means = on_cells.base
    return results.FieldIntegrals(
        gaps=gaps,
        by_noise=by_noise,
        cell_gaps=cell_gaps,
        cell_squares=cell_squares,
        beyond_means=beyond_means,
        is_free=is_free.base.view(bool),
        times_change=out.times_change,
        squared_change=out.squared_change,
    )


def duality_gaps(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] conjugate,
    const double[:, ::1] gradients,
    double eps,
):
    """An upper bound for G on each cell, without bubbles. `conjugate` is F*(q) at the vertices."""
    cdef Py_ssize_t c
    cdef double gap
    cdef double mean_q[D]
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        gap = means_at_corners(geometry, c, &q[0, 0], &conjugate[0], mean_q)
        gap += length_with(eps, &gradients[c, 0]) - dot(mean_q, &gradients[c, 0])
        out[c] = geometry.volume[c] * max(gap, 0)
    return result


def regularisation_gaps(Flux flux):
    """The integral of |p| - |p|^2 / |p|_eps over each cell: G for eps = 0, with the flux as q."""
    cdef Geometry geometry = flux.geometry
    cdef Py_ssize_t c
    cdef double square
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        square = dot(flux.p + c * D, flux.p + c * D)
        out[c] = geometry.volume[c] * (sqrt(square) - square * flux.weight[c])
    return result
