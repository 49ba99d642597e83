# The convex conjugate F* of the energy density F(p) = alpha |p|_eps + nu |p|^2 / 2, at a vertex.
#
# F*(q) is the least value of -eps sqrt(alpha^2 - |r|^2) + |q - r|^2 / (2 nu) over |r| <= alpha.
# r is called the plastic part of q, and q - r the viscous part. If nu = 0, there is none of that.

cdef enum:
    MOST_PROXIMAL_STEPS = 40  # a safeguard; Newton's method normally stops by the tolerance

# The relative size of Newton's last step. Any q in the ball gives a true bound, so a rough
# proximal map can only make the bound less sharp.
cdef double PROXIMAL_TOLERANCE = 1e-6

# Added to a length, so that the zero vector can be divided by its length.
cdef double TINY_LENGTH = 1e-150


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


cdef inline double plastic_length(double length, double alpha, double barrier) noexcept nogil:
    """The r in [0, alpha] that minimises (r - length)^2 / 2 - barrier sqrt(alpha^2 - r^2)."""
    if barrier == 0:
        return smaller(length, alpha)
    return alpha * proximal_length(length / alpha, barrier / alpha)


cdef inline double conjugate_at(double length, double alpha, double nu, double eps) noexcept nogil:
    """F* of a vector of this length."""
    cdef double plastic = plastic_length(length, alpha, nu * eps)
    cdef double value = -eps * sqrt(larger(alpha * alpha - plastic * plastic, 0))
    if nu > 0:
        value += (length - plastic) * (length - plastic) / (2 * nu)
    return value


cdef inline double shortened(
    double length, double step, double alpha, double nu, double eps
) noexcept nogil:
    """A vector's length after the proximal map of step F*."""
    cdef double plastic = plastic_length(length, alpha, (step + nu) * eps)
    return length + step / (step + nu) * (plastic - length)


def split_field(q, *, const double[::1] alpha, const double[::1] nu, double eps):
    """The plastic and the viscous part of q at each vertex. Their sum is admissible."""
    cdef Py_ssize_t n
    cdef int k
    cdef double length, share
    plastic = np.empty_like(q)
    viscous = np.zeros_like(q)
    cdef const double* given = numbers_of(q)
    cdef double* plastic_part = numbers_of(plastic)
    cdef double* viscous_part = numbers_of(viscous)
    for n in range(alpha.shape[0]):
        length = sqrt(dot(given + n * D, given + n * D)) + TINY_LENGTH
        share = plastic_length(length, alpha[n], nu[n] * eps) / length
        for k in range(n * D, n * D + D):
            plastic_part[k] = share * given[k]
            if nu[n] > 0:
                viscous_part[k] = given[k] - plastic_part[k]
    return results.FieldParts(plastic=plastic, viscous=viscous)
