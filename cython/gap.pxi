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
    double length, double deviation, double mean_share, double slope
) noexcept nogil:
    """An upper bound on E |p + eta|, where |p| = length, E eta = 0 and E |eta|^2 = deviation^2.

    Jensen's inequality gives a hyperbola. At p = 0 the mean is at most `mean_share` deviations. It
    is convex in p, so it lies below the tangent from that point, which has this `slope`.
    """
    if length * mean_share < slope * deviation:
        return mean_share * deviation + slope * length
    return sqrt(length * length + deviation * deviation)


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
            reach = sqrt(along * along + square * max(4 - dot(middle, middle), 0))
            square = 1 / square
            least[edge] = -(along + reach) * square
            most[edge] = (reach - along) * square
            best = (original[j] - original[i]) * (1.0 / N)
            size[edge] = min(max(best, least[edge]), most[edge])
            is_free &= size[edge] == best
            rho[i] += size[edge]
            rho[j] -= size[edge]
            edge += 1

    edge = 0
    for i in range(N):
        for j in range(i + 1, N):
            best = size[edge] + (gap_weight * dot(vectors[edge], p) + rho[j] - rho[i]) / 2
            best = min(max(best, least[edge]), most[edge])
            rho[i] += best - size[edge]
            rho[j] -= best - size[edge]
            for k in range(D):
                mean_q[k] += best * (1.0 / MASS) * vectors[edge][k]
            edge += 1
    return is_free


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
    cdef Py_ssize_t c
    cdef int i, k, point
    cdef double mean_conjugate, div_q, volume, share, length, gap, deviation, mean
    cdef double rho_sum, change_sum, products
    cdef double slope = sqrt(1 - mean_share * mean_share)
    cdef double times_change = 0
    cdef double squared_change = 0
    cdef double mean_q[D]
    cdef double start_gradient[D]
    cdef double p[D]
    cdef double rho[N]
    cdef double change[N]
    cdef const int* vertices
    cdef bint has_noise = variance is not None
    cdef double[::1] gaps = np.zeros(STEP_POINTS)
    cdef double[::1] by_noise = np.zeros(STEP_POINTS)
    cdef double[::1] cell_gaps = np.empty(geometry.size)
    cdef double[::1] cell_squares = np.empty(geometry.size)
    cdef double[::1] beyond_means = np.empty(geometry.size)
    cdef uint8_t[::1] is_free = np.zeros(geometry.size, np.uint8)
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        volume = geometry.volume[c]
        div_q = divergence(geometry, c, &q[0, 0])
        for i in range(N):
            rho[i] = div_q + function[vertices[i]] + corner_values[c, i]
            change[i] = end[vertices[i]] - start[vertices[i]]
        mean_conjugate = means_at_corners(geometry, c, &q[0, 0], &conjugate[0], mean_q)
        if eps == 0:
            is_free[c] = add_bubbles(
                geometry, c, &q[0, 0], &end_gradients[c, 0], gap_weight, rho, mean_q
            )

        rho_sum = 0
        change_sum = 0
        products = 0
        for i in range(N):
            rho_sum += rho[i]
            change_sum += change[i]
            products += rho[i] * change[i]
        cell_squares[c] = volume * mean_square(rho)
        times_change += volume * (rho_sum * change_sum + products)
        squared_change += volume * mean_square(change)
        for i in range(N):
            rho[i] -= rho_sum * (1.0 / N)
        beyond_means[c] = volume * mean_square(rho)

        cell_gradient(geometry, c, &start[0], start_gradient)
        deviation = sqrt(variance[c]) if has_noise else 0
        for point in range(STEP_POINTS):
            share = point / (STEP_POINTS - 1.0)
            for k in range(D):
                p[k] = (1 - share) * start_gradient[k] + share * end_gradients[c, k]
            length = length_with(eps, p)
            # Only rounding can make it negative.
            gap = volume * max(length + mean_conjugate - dot(mean_q, p), 0)
            gaps[point] += gap
            if deviation == 0:
                continue
            if D == 1 and eps == 0:
                mean = mean_length_on_a_line(length, deviation)
            else:
                mean = mean_length(length, deviation, mean_share, slope)
            by_noise[point] += volume * max(mean - length, 0)
        cell_gaps[c] = gap
    return results.FieldIntegrals(
        gaps=np.asarray(gaps),
        by_noise=np.asarray(by_noise),
        cell_gaps=np.asarray(cell_gaps),
        cell_squares=np.asarray(cell_squares),
        beyond_means=np.asarray(beyond_means),
        is_free=np.asarray(is_free).view(bool),
        times_change=times_change / MASS,
        squared_change=squared_change,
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
