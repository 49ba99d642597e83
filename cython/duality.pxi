# The guaranteed bound. For a continuous P1 vector field q with |q| <= 1, it needs the duality gap
#
#     G = integral of F(grad x) + F*(q) - q . grad x
#
# and the residual rho = div q + source. The energy density is F(p) = |p|_eps, and its convex
# conjugate is F*(q) = -eps sqrt(1 - |q|^2).

cdef enum:
    MOST_PROXIMAL_STEPS = 40  # a safeguard; Newton's method normally stops by the tolerance
    STEP_POINTS = 5  # at which G is taken in a step: more cost time, and fewer overestimate it

cdef double SQRT_2 = 1.4142135623730951
cdef double MEAN_OF_HALF_NORMAL = 0.7978845608028654  # the root of 2 / pi
cdef double FAR_IN_THE_TAIL = 8.5  # deviations: beyond them, a Gaussian is lost in rounding

# The relative size of Newton's last step. Any q in the ball gives a true bound, so a rough
# proximal map can only make the bound less sharp.
cdef double PROXIMAL_TOLERANCE = 1e-6

# Added to a length, so that the zero vector can be divided by its length.
cdef double TINY_LENGTH = 1e-150


def field_moments(Geometry geometry, const double[:, ::1] field, Py_ssize_t vertex_count):
    """The integral of field phi_i for each vertex, of a field that is constant on each cell."""
    cdef Py_ssize_t c, vertex
    cdef int i, k
    cdef double share[D]
    result = np.zeros((vertex_count, D))
    cdef double[:, ::1] view = result
    cdef double* out = &view[0, 0]
    for c in range(geometry.size):
        for k in range(D):
            share[k] = (1.0 / N) * geometry.volume[c] * field[c, k]
        for i in range(N):
            vertex = vertices_of(geometry, c)[i]
            for k in range(D):
                out[vertex * D + k] += share[k]
    return result


def divergence_bounds(Geometry geometry, Py_ssize_t vertex_count):
    """L_i such that the integral of (div q)^2 is at most the sum of L_i |q_i|^2.

    On a cell div q = sum q_i . grad phi_i, so by Cauchy and Schwarz it adds N |K| |grad phi_i|^2.
    """
    cdef Py_ssize_t c
    cdef int i
    cdef double basis[N * D]
    cdef const int* vertices
    result = np.zeros(vertex_count)
    cdef double[::1] out = result
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        complete_basis(basis_of(geometry, c), basis)
        for i in range(N):
            out[vertices[i]] += N * geometry.volume[c] * dot(basis + i * D, basis + i * D)
    return result


cdef inline double divergence(Geometry geometry, Py_ssize_t c, const double* q) noexcept nogil:
    cdef int i, k
    cdef double total = 0
    cdef const int* vertices = vertices_of(geometry, c)
    cdef const double* basis = basis_of(geometry, c)
    cdef Py_ssize_t origin = vertices[0]
    cdef Py_ssize_t vertex
    for i in range(D):
        vertex = vertices[i + 1]
        for k in range(D):
            total += (q[vertex * D + k] - q[origin * D + k]) * basis[i * D + k]
    return total


def fill_dual_residual_gradient(
    Geometry geometry, *, const double[:, ::1] q, const double[::1] source, double[:, ::1] out
):
    """out[i] = (rho, grad phi_i), which is the gradient by q_i of half the integral of rho^2."""
    cdef Py_ssize_t n, c, vertex
    cdef int i, k
    cdef double rho_integral
    cdef double basis[N * D]
    cdef double* gradient = &out[0, 0]
    for n in range(out.shape[0] * D):
        gradient[n] = 0
    for c in range(geometry.size):
        rho_integral = geometry.volume[c] * (divergence(geometry, c, &q[0, 0]) + source[c])
        complete_basis(basis_of(geometry, c), basis)
        for i in range(N):
            vertex = vertices_of(geometry, c)[i]
            for k in range(D):
                gradient[vertex * D + k] += rho_integral * basis[i * D + k]


cdef inline double proximal_length(double length, double barrier) noexcept nogil:
    """The r in [0, 1) that minimises (r - length)^2 / 2 - barrier sqrt(1 - r^2).

    With r = u / sqrt(1 + u^2), it solves barrier u + r = length. The left side is concave in u,
    so Newton's method rises to the root from any start below it.
    """
    cdef int _iteration
    cdef double inverse_root, step, r
    cdef double u = max(length / (1 + barrier), (length - 1) / barrier)  # since r <= u and r <= 1
    if length < 1:  # u is at most that of r = length, which gives a closer start from below
        r = max(length - barrier * length / sqrt(1 - length * length), 0)
        u = max(u, r / sqrt(1 - r * r))
    for _iteration in range(MOST_PROXIMAL_STEPS):
        inverse_root = 1 / sqrt(1 + u * u)
        step = length - u * (barrier + inverse_root)
        step /= barrier + inverse_root * inverse_root * inverse_root
        u += step
        if step < PROXIMAL_TOLERANCE * u:
            break
    return u / sqrt(1 + u * u)


def fista_step(
    *,
    double[:, ::1] extrapolated,
    double[:, ::1] q,
    const double[:, ::1] residual_gradient,
    const double[:, ::1] gradient_moments,
    const double[::1] step_sizes,
    double momentum,
    const double[::1] barrier=None,
):
    """One step of FISTA (Beck and Teboulle, 2009), in place. With y for `extrapolated`,

        q_new = prox(y + step_sizes (gradient_moments - residual_gradient)),
        y_new = q_new + momentum (q_new - q).

    prox is the proximal map of -barrier_i sqrt(1 - |q_i|^2), or without `barrier` the projection
    on the unit ball. Either way |q_new| <= 1.
    """
    cdef Py_ssize_t n
    cdef Py_ssize_t size = step_sizes.shape[0]
    cdef int k
    cdef double length, scale, new, old
    cdef double* y = &extrapolated[0, 0]
    cdef double* field = &q[0, 0]
    cdef const double* moments = &gradient_moments[0, 0]
    cdef const double* gradient = &residual_gradient[0, 0]
    for n in range(size):
        for k in range(D):
            y[n * D + k] += step_sizes[n] * (moments[n * D + k] - gradient[n * D + k])

    if barrier is None:
        project_on_unit_ball(size, y)
    else:
        for n in range(size):
            length = sqrt(dot(y + n * D, y + n * D)) + TINY_LENGTH
            scale = proximal_length(length, barrier[n]) / length
            for k in range(D):
                y[n * D + k] *= scale

    for n in range(size * D):
        new = y[n]
        old = field[n]
        field[n] = new
        y[n] = new + momentum * (new - old)


def cell_means(
    Geometry geometry,
    *,
    const double[::1] function,
    const double[:, ::1] corner_values,
    double factor,
):
    """The mean of function + factor corner_values over each cell."""
    cdef Py_ssize_t c
    cdef int i
    cdef double total
    cdef const int* vertices
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        total = 0
        for i in range(N):
            total += function[vertices[i]] + factor * corner_values[c, i]
        out[c] = total * (1.0 / N)
    return result


def dual_residual_integrals(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] function,
    const double[:, ::1] corner_values,
    double factor,
    const double[::1] change,
):
    """The integrals of rho^2 over each cell, and of rho change over all.

    rho = div q + function + factor corner_values. Two linear functions u and v have the product
    |K| (sum u_i sum v_i + sum u_i v_i) / MASS on a cell.
    """
    cdef Py_ssize_t c
    cdef int i
    cdef double div_q, rho_sum, change_sum, products
    cdef double times_change = 0
    cdef double rho[N]
    cdef const int* vertices
    cell_squares = np.empty(geometry.size)
    cdef double[::1] out = cell_squares
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        div_q = divergence(geometry, c, &q[0, 0])
        rho_sum = 0
        change_sum = 0
        products = 0
        for i in range(N):
            rho[i] = div_q + function[vertices[i]] + factor * corner_values[c, i]
            rho_sum += rho[i]
            change_sum += change[vertices[i]]
            products += rho[i] * change[vertices[i]]
        out[c] = geometry.volume[c] * mean_square(rho)
        times_change += geometry.volume[c] * (rho_sum * change_sum + products)
    return results.DualResidualIntegrals(cell_squares, times_change / MASS)


def duality_gaps(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] conjugate,
    const double[:, ::1] gradients,
    double eps,
):
    """An upper bound for G on each cell.

    `conjugate` is F*(q) at the vertices. F* is convex, so this interpolant lies above it.
    """
    cdef Py_ssize_t c, vertex
    cdef int i
    cdef double total, density
    cdef const double* p
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        p = &gradients[0, 0] + c * D
        total = 0
        for i in range(N):
            vertex = vertices_of(geometry, c)[i]
            total += conjugate[vertex] - dot(&q[0, 0] + vertex * D, p)
        density = sqrt(dot(p, p) + eps * eps) + total * (1.0 / N)
        out[c] = geometry.volume[c] * max(density, 0)  # only rounding can make it negative
    return result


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


def gaps_in_step(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] conjugate,
    const double[:, ::1] start_gradients,
    const double[:, ::1] end_gradients,
    double eps,
    const double[::1] variance,
    double mean_share,
):
    """G at evenly spaced points from the start's gradient to the end's, and what noise adds to it.

    The noise adds a Gaussian vector eta to the gradient, with E |eta|^2 = `variance` on each cell,
    and E |eta| at most `mean_share` times its root. Without noise, `variance` is None.
    """
    cdef Py_ssize_t c, vertex
    cdef int i, k, point
    cdef double mean_conjugate, share, square, product, length, deviation, volume, mean, p
    cdef double slope = sqrt(1 - mean_share * mean_share)
    cdef double mean_q[D]
    cdef bint has_noise = variance is not None
    result = results.GapsInStep(gaps=np.zeros(STEP_POINTS), by_noise=np.zeros(STEP_POINTS))
    cdef double[::1] gaps = result.gaps
    cdef double[::1] by_noise = result.by_noise
    for c in range(geometry.size):
        mean_conjugate = 0
        memset(mean_q, 0, sizeof(mean_q))
        for i in range(N):
            vertex = vertices_of(geometry, c)[i]
            mean_conjugate += (1.0 / N) * conjugate[vertex]
            for k in range(D):
                mean_q[k] += (1.0 / N) * q[vertex, k]
        volume = geometry.volume[c]
        deviation = sqrt(variance[c]) if has_noise else 0
        for point in range(STEP_POINTS):
            share = point / (STEP_POINTS - 1.0)
            square = eps * eps
            product = 0
            for k in range(D):
                p = (1 - share) * start_gradients[c, k] + share * end_gradients[c, k]
                square += p * p
                product += mean_q[k] * p
            length = sqrt(square)
            gaps[point] += volume * max(length + mean_conjugate - product, 0)
            if deviation == 0:
                continue
            if D == 1 and eps == 0:
                mean = mean_length_on_a_line(length, deviation)
            else:
                mean = mean_length(length, deviation, mean_share, slope)
            by_noise[point] += volume * max(mean - length, 0)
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
