# Exact integrals of piecewise polynomials over this rank's cells.


cdef inline double mean_square(const double* corner_values) noexcept nogil:
    """The mean of u^2 over a simplex, for a linear u: ((sum u_i)^2 + sum u_i^2) / MASS."""
    cdef int i
    cdef double total = 0
    cdef double squares = 0
    for i in range(N):
        total += corner_values[i]
        squares += corner_values[i] * corner_values[i]
    return (total * total + squares) * (1.0 / MASS)


cdef inline double cell_squared_norm(
    Geometry geometry, Py_ssize_t c, const double* function
) noexcept nogil:
    cdef int i
    cdef double corner_values[N]
    cdef const int* vertices = vertices_of(geometry, c)
    for i in range(N):
        corner_values[i] = function[vertices[i]]
    return geometry.volume[c] * mean_square(corner_values)


def squared_norm(Geometry geometry, const double[::1] function):
    """The integral of function^2."""
    cdef Py_ssize_t c
    cdef double total = 0
    for c in range(geometry.size):
        total += cell_squared_norm(geometry, c, &function[0])
    return total


def cell_squared_norms(Geometry geometry, const double[::1] function):
    """The integral of function^2 over each cell."""
    cdef Py_ssize_t c
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        out[c] = cell_squared_norm(geometry, c, &function[0])
    return result


def squared_gradient_norm(Geometry geometry, const double[::1] function):
    """The integral of |grad function|^2."""
    cdef Py_ssize_t c
    cdef double total = 0
    cdef double gradient[D]
    for c in range(geometry.size):
        cell_gradient(geometry, c, &function[0], gradient)
        total += geometry.volume[c] * dot(gradient, gradient)
    return total


def mass_times(Geometry geometry, const double[::1] function):
    """(u, phi_i) for every vertex i. A cell adds |K| (u_i + sum u_j) / MASS."""
    cdef Py_ssize_t c
    cdef int i
    cdef double total
    cdef const int* vertices
    result = np.zeros(function.shape[0])
    cdef double[::1] out = result
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        total = 0
        for i in range(N):
            total += function[vertices[i]]
        for i in range(N):
            out[vertices[i]] += geometry.volume[c] * (1.0 / MASS) * (total + function[vertices[i]])
    return result


def cell_squared_distances(
    Geometry geometry, const double[::1] function, const double[:, ::1] corner_values
):
    """The integral of (function - f)^2 over each cell, where f is linear with `corner_values`."""
    cdef Py_ssize_t c
    cdef int i
    cdef double difference[N]
    cdef const int* vertices
    result = np.empty(geometry.size)
    cdef double[::1] out = result
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        for i in range(N):
            difference[i] = function[vertices[i]] - corner_values[c, i]
        out[c] = geometry.volume[c] * mean_square(difference)
    return result
