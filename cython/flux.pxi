# The flux q = p / s, with p = grad X and s = |p|_eps, and its primal-dual linearisation
#
#     A = (I - (w q^T + q w^T) / 2) / s.
#
# With w = q this is Newton's Jacobian, and with w = 0 the paper's fixed-point iteration.
# A `frozen` array, where one is given, replaces 1 / s cell by cell.


cdef inline double flux(
    Geometry g, Py_ssize_t c, const double* x, double eps, const double* frozen, double* q
) noexcept nogil:
    """Write the flux of cell c, and return 1 / s."""
    cdef int k
    gradient(g, c, x, q)
    cdef double weight = frozen[c] if frozen else 1 / sqrt(dot(q, q) + eps * eps)
    for k in range(D):
        q[k] *= weight
    return weight


cdef inline const double* optional(const double[::1] array) noexcept:
    if array is None:
        return NULL
    return &array[0]


def residual(
    Geometry g, const double[::1] x, double eps, const double[::1] frozen,
    double mass, double tau, const double[::1] load, double[::1] out,
):
    """out_i = mass (X, phi_i) + tau (q, grad phi_i) - load_i."""
    cdef Py_ssize_t c
    cdef int i
    cdef double total
    cdef double q[D]
    cdef double share[N]
    cdef const int* v
    cdef const double* weights = optional(frozen)
    for c in range(out.shape[0]):
        out[c] = -load[c]
    mass /= MASS
    for c in range(g.size):
        v = g.cells + c * N
        flux(g, c, &x[0], eps, weights, q)
        against_basis(g, c, q, share)
        total = 0
        for i in range(N):
            total += x[v[i]]
        for i in range(N):
            share[i] = g.volume[c] * (mass * (total + x[v[i]]) + tau * share[i])
        for i in range(N):
            out[v[i]] += share[i]


def jacobian(
    Geometry g, const double[::1] x, double eps, const double[::1] frozen,
    double mass, double tau, const double[:, ::1] dual,
    const int[:, ::1] cell_edges, double[::1] out,
):
    """out_ij = mass (phi_i, phi_j) + tau (A grad phi_i, grad phi_j) for every edge ij."""
    cdef Py_ssize_t c
    cdef int i, j, e
    cdef double weight, volume
    cdef double q[D]
    cdef double basis[N * D]
    cdef double along_q[N]
    cdef double along_w[N]
    cdef const double* weights = optional(frozen)
    out[:] = 0
    mass /= MASS
    for c in range(g.size):
        weight = tau * flux(g, c, &x[0], eps, weights, q)
        volume = g.volume[c]
        basis_gradients(g, c, basis)
        against_basis(g, c, q, along_q)
        against_basis(g, c, &dual[c, 0], along_w)
        e = EDGES
        for i in range(N):
            for j in range(i + 1, N):
                e -= 1
                out[cell_edges[c, e]] += volume * (mass + weight * (
                    dot(basis + i * D, basis + j * D)
                    - 0.5 * (along_w[i] * along_q[j] + along_q[i] * along_w[j])
                ))


def update_dual(
    Geometry g, const double[::1] x, const double[::1] delta, double eps, double[:, ::1] dual
):
    """w <- q + (grad delta - w (q . grad delta)) / s, projected on the unit ball."""
    cdef Py_ssize_t c
    cdef int k
    cdef double weight, slope, scale
    cdef double q[D]
    cdef double step[D]
    cdef double w[D]
    for c in range(g.size):
        weight = flux(g, c, &x[0], eps, NULL, q)
        gradient(g, c, &delta[0], step)
        slope = dot(q, step)
        for k in range(D):
            w[k] = q[k] + weight * (step[k] - dual[c, k] * slope)
        scale = dot(w, w)
        scale = 1 / sqrt(scale) if scale > 1 else 1
        for k in range(D):
            dual[c, k] = scale * w[k]


def linearisation_error(
    Geometry g, const double[::1] x, const double[::1] result, double eps,
    const double[:, ::1] dual,
):
    """The integral of |q(X) + A grad(result - X) - q(result)|^2."""
    cdef Py_ssize_t c
    cdef int k
    cdef double weight, along_q, along_w, total = 0
    cdef double q[D]
    cdef double true[D]
    cdef double used[D]
    cdef double step[D]
    for c in range(g.size):
        weight = flux(g, c, &x[0], eps, NULL, q)
        flux(g, c, &result[0], eps, NULL, true)
        gradient(g, c, &result[0], step)
        for k in range(D):
            step[k] = weight * step[k] - q[k]
        along_q, along_w = dot(q, step), dot(&dual[c, 0], step)
        for k in range(D):
            used[k] = q[k] + step[k] - 0.5 * (dual[c, k] * along_q + q[k] * along_w)
        total += g.volume[c] * distance2(used, true)
    return total
