# Exact integrals of P1 functions over this rank's cells.


cdef inline double mean_square(const double* u) noexcept nogil:
    """The mean over a simplex of the square of the linear function with corner values `u`."""
    cdef int i
    cdef double total = 0, squares = 0
    for i in range(N):
        total += u[i]
        squares += u[i] * u[i]
    return (total * total + squares) * (1.0 / MASS)


cdef inline double cell_square(Geometry g, Py_ssize_t c, const double* u) noexcept nogil:
    cdef int i
    cdef double corner[N]
    for i in range(N):
        corner[i] = u[g.cells[c * N + i]]
    return g.volume[c] * mean_square(corner)


def square(Geometry g, const double[::1] u):
    """The integral of u^2."""
    cdef Py_ssize_t c
    cdef double total = 0
    for c in range(g.size):
        total += cell_square(g, c, &u[0])
    return total


def cell_squares(Geometry g, const double[::1] u):
    """The integral of u^2 over each cell."""
    cdef Py_ssize_t c
    result = np.empty(g.size)
    cdef double[::1] out = result
    for c in range(g.size):
        out[c] = cell_square(g, c, &u[0])
    return result


def gradient_square(Geometry g, const double[::1] u):
    """The integral of |grad u|^2."""
    cdef Py_ssize_t c
    cdef double total = 0
    cdef double p[D]
    for c in range(g.size):
        gradient(g, c, &u[0], p)
        total += g.volume[c] * dot(p, p)
    return total


def mass_times(Geometry g, const double[::1] u):
    """(u, phi_i) for every vertex i."""
    cdef Py_ssize_t c
    cdef int i
    cdef double total
    cdef const int* v
    result = np.zeros(u.shape[0])
    cdef double[::1] out = result
    for c in range(g.size):
        v = g.cells + c * N
        total = 0
        for i in range(N):
            total += u[v[i]]
        for i in range(N):
            out[v[i]] += g.volume[c] * (1.0 / MASS) * (total + u[v[i]])
    return result


def corner_distances(Geometry g, const double[::1] u, const double[:, ::1] corners):
    """The integral over each cell of (u - f)^2, where f is linear with the values `corners`."""
    cdef Py_ssize_t c
    cdef int i
    cdef double difference[N]
    result = np.empty(g.size)
    cdef double[::1] out = result
    for c in range(g.size):
        for i in range(N):
            difference[i] = u[g.cells[c * N + i]] - corners[c, i]
        out[c] = g.volume[c] * mean_square(difference)
    return result


def quadratic_squares(
    Geometry g, const int[:, ::1] cell_edges, const double[::1] u, const double[::1] middles
):
    """The integrals of f^2 and |grad f|^2 for the quadratic f with these values on the edges.

    f = u + sum of 4 b_ij phi_i phi_j, whose gradient is linear.
    """
    cdef Py_ssize_t c
    cdef int i, j, k, e
    cdef double b, linear, bubbles, pairs, mixed, values = 0, slopes = 0
    cdef double corner[N]
    cdef double around[N]
    cdef double p[D]
    cdef double basis[N * D]
    cdef double slope[D * N]
    for c in range(g.size):
        gradient(g, c, &u[0], p)
        basis_gradients(g, c, basis)
        for i in range(N):
            corner[i], around[i] = u[g.cells[c * N + i]], 0
            for k in range(D):
                slope[k * N + i] = p[k]
        e, linear, bubbles, pairs, mixed = EDGES, 0, 0, 0, 0
        for i in range(N):
            for j in range(i + 1, N):
                e -= 1
                b = 4 * middles[cell_edges[c, e]] - 2 * (corner[i] + corner[j])
                bubbles += b
                pairs += b * b
                around[i] += b
                around[j] += b
                for k in range(D):
                    slope[k * N + i] += b * basis[j * D + k]
                    slope[k * N + j] += b * basis[i * D + k]
        for i in range(N):
            linear += corner[i]
            pairs += around[i] * around[i]
            mixed += corner[i] * around[i]
        values += g.volume[c] * (mean_square(corner) + (
            2 * (linear * bubbles + mixed) + (bubbles * bubbles + pairs) / (D + 4)
        ) / (MASS * (D + 3)))
        for k in range(D):
            slopes += g.volume[c] * mean_square(slope + k * N)
    return values, slopes
