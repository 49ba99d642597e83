# The search for the field of the guaranteed bound: a continuous P1 vector field q with |q| <= 1
# that lowers the duality gap
#
#     G = integral of F(grad x) + F*(q) - q . grad x
#
# and the residual rho = div q + source. The energy density is F(p) = |p|_eps, and its convex
# conjugate is F*(q) = -eps sqrt(1 - |q|^2).

cdef enum:
    MOST_PROXIMAL_STEPS = 40  # a safeguard; Newton's method normally stops by the tolerance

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


cdef hot add_residual_gradient(
    Geometry geometry, const double* q, const double* source, double* out
) noexcept:
    cdef Py_ssize_t c, vertex
    cdef int i, k
    cdef double rho_integral, share
    cdef double first_corner[D]
    cdef const double* basis
    cdef const int* vertices
    for c in range(geometry.size):
        rho_integral = geometry.volume[c] * (divergence(geometry, c, q) + source[c])
        basis = basis_of(geometry, c)
        vertices = vertices_of(geometry, c)
        for k in range(D):
            first_corner[k] = 0
        for i in range(D):
            vertex = vertices[i + 1]
            for k in range(D):
                share = rho_integral * basis[i * D + k]
                first_corner[k] += share
                out[vertex * D + k] += share
        vertex = vertices[0]
        for k in range(D):
            out[vertex * D + k] -= first_corner[k]


def fill_dual_residual_gradient(
    Geometry geometry, *, const double[:, ::1] q, const double[::1] source, double[:, ::1] out
):
    """out[i] = (rho, grad phi_i), which is the gradient by q_i of half the integral of rho^2."""
    memset(&out[0, 0], 0, out.shape[0] * D * sizeof(double))
    add_residual_gradient(geometry, &q[0, 0], &source[0], &out[0, 0])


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


cdef hot projected_step(
    Py_ssize_t size,
    double* y,
    double* q,
    const double* gradient,
    const double* moments,
    const double* step_sizes,
    double momentum,
) noexcept:
    """`fista_step` without a barrier. Block by block, each array is read from memory just once."""
    cdef Py_ssize_t block, first, count, n
    cdef int k
    cdef double new
    cdef double moved[BLOCK * D]
    for block in range((size + BLOCK - 1) // BLOCK):
        first = block * BLOCK * D
        count = min(<Py_ssize_t> BLOCK, size - block * BLOCK)
        for n in range(count):
            for k in range(D):
                moved[n * D + k] = y[first + n * D + k] + step_sizes[block * BLOCK + n] * (
                    moments[first + n * D + k] - gradient[first + n * D + k]
                )
        project_on_unit_ball(count, moved)
        for n in range(count * D):
            new = moved[n]
            y[first + n] = new + momentum * (new - q[first + n])
            q[first + n] = new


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
    cdef double length, scale, new
    cdef double* y = &extrapolated[0, 0]
    cdef double* field = &q[0, 0]
    cdef const double* moments = &gradient_moments[0, 0]
    cdef const double* gradient = &residual_gradient[0, 0]
    if barrier is None:
        projected_step(size, y, field, gradient, moments, &step_sizes[0], momentum)
        return
    for n in range(size):
        for k in range(D):
            y[n * D + k] += step_sizes[n] * (moments[n * D + k] - gradient[n * D + k])
        length = sqrt(dot(y + n * D, y + n * D)) + TINY_LENGTH
        scale = proximal_length(length, barrier[n]) / length
        for k in range(D):
            new = scale * y[n * D + k]
            y[n * D + k] = new + momentum * (new - field[n * D + k])
            field[n * D + k] = new


def cell_means(
    Geometry geometry, *, const double[::1] function, const double[:, ::1] corner_values
):
    """The mean of function + corner_values over each cell."""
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
            total += function[vertices[i]] + corner_values[c, i]
        out[c] = total * (1.0 / N)
    return result


cdef inline double length_with(double eps, const double* p) noexcept nogil:
    return sqrt(dot(p, p) + eps * eps)


cdef inline double means_at_corners(
    Geometry geometry, Py_ssize_t c, const double* q, const double* conjugate, double* mean_q
) noexcept nogil:
    """Write the mean of q, and return that of F*(q). F* is convex, so that is an upper bound."""
    cdef int i, k
    cdef Py_ssize_t vertex
    cdef double mean_conjugate = 0
    for k in range(D):
        mean_q[k] = 0
    for i in range(N):
        vertex = vertices_of(geometry, c)[i]
        mean_conjugate += (1.0 / N) * conjugate[vertex]
        for k in range(D):
            mean_q[k] += (1.0 / N) * q[vertex * D + k]
    return mean_conjugate


def dual_objective(
    Geometry geometry,
    *,
    const double[:, ::1] q,
    const double[::1] conjugate,
    const double[:, ::1] gradients,
    const double[::1] source,
    double eps,
    double gap_weight,
):
    """G plus the integral of rho^2 / (2 gap_weight), for a source that is constant on each cell."""
    cdef Py_ssize_t c
    cdef double rho, gap
    cdef double total = 0
    cdef double mean_q[D]
    cdef double factor = 1 / (2 * gap_weight)
    for c in range(geometry.size):
        rho = divergence(geometry, c, &q[0, 0]) + source[c]
        gap = means_at_corners(geometry, c, &q[0, 0], &conjugate[0], mean_q)
        gap += length_with(eps, &gradients[c, 0]) - dot(mean_q, &gradients[c, 0])
        total += geometry.volume[c] * (gap + factor * rho * rho)
    return total
