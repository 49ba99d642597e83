# The flux q = p / s, with p = grad X and s = |p|_eps, and its primal-dual linearisation
#
#     A = (I - (w q^T + q w^T) / 2) / s.
#
# With w = q this is Newton's Jacobian, and with w = 0 the paper's fixed-point iteration.
# Gathers, roots and scatters are in separate loops: the roots then vectorise, and are taken once.


@cython.final
cdef class Flux:
    """`slopes` p and `weights` 1 / s on each cell. Given weights replace the true ones."""

    cdef readonly object slopes, weights
    cdef Geometry g
    cdef const double* p
    cdef const double* weight

    def __init__(self, Geometry g, const double[::1] x, double eps, weights=None):
        cdef Py_ssize_t c
        self.g, self.slopes = g, gradients(g, x)
        self.weights = np.empty(g.size) if weights is None else weights
        cdef const double[:, ::1] slopes = self.slopes
        cdef double[::1] out = self.weights
        cdef const double* p = &slopes[0, 0]
        cdef double* weight = &out[0]
        self.p, self.weight = p, weight
        for c in range(g.size if weights is None else 0):
            weight[c] = 1 / sqrt(dot(p + c * D, p + c * D) + eps * eps)


def variation(Flux f):
    """The integral of s."""
    cdef Py_ssize_t c
    cdef double total = 0
    for c in range(f.g.size):
        total += f.g.volume[c] / f.weight[c]
    return total


def residual(Flux f, const double[::1] x, double mass, double tau, const double[::1] load):
    """mass (X, phi_i) + tau (q, grad phi_i) - load_i for every vertex i."""
    cdef Geometry g = f.g
    cdef Py_ssize_t c
    cdef int i
    cdef double total, scale
    cdef double share[N]
    cdef const int* v
    result = np.negative(load)
    cdef double[::1] out = result
    mass /= MASS
    for c in range(g.size):
        v = g.cells + c * N
        against_basis(g, c, f.p + c * D, share)
        total, scale = 0, tau * f.weight[c]
        for i in range(N):
            total += x[v[i]]
        for i in range(N):
            share[i] = g.volume[c] * (mass * (total + x[v[i]]) + scale * share[i])
        for i in range(N):
            out[v[i]] += share[i]
    return result


def jacobian(
    Flux f, double mass, double tau, const double[:, ::1] dual,
    const int[:, ::1] cell_edges, double[::1] out,
):
    """out_ij = mass (phi_i, phi_j) + tau (A grad phi_i, grad phi_j) for every edge ij."""
    cdef Geometry g = f.g
    cdef Py_ssize_t c
    cdef int i, j, k, e
    cdef double scale, half
    cdef double a[D * D]
    cdef double image[D]
    cdef double basis[N * D]
    cdef double entry[EDGES]
    cdef const double* p
    cdef const double* w
    cdef const int* edges = &cell_edges[0, 0]
    out[:] = 0
    mass /= MASS
    for c in range(g.size):
        p, w, half = f.p + c * D, &dual[0, 0] + c * D, 0.5 * f.weight[c]
        scale = tau * f.weight[c] * g.volume[c]
        for i in range(D):
            for k in range(i + 1):
                a[i * D + k] = a[k * D + i] = (i == k) - half * (w[i] * p[k] + p[i] * w[k])
        basis_gradients(g, c, basis)
        e = EDGES
        for i in range(D):
            for k in range(D):
                image[k] = scale * dot(a + k * D, basis + i * D)
            for j in range(i + 1, N):
                e -= 1
                entry[e] = mass * g.volume[c] + dot(image, basis + j * D)
        for e in range(EDGES):
            out[edges[c * EDGES + e]] += entry[e]


def updated_dual(Flux old, Flux new, const double[:, ::1] dual):
    """q + (grad delta - w (q . grad delta)) / s from `old` to `new`, projected on the unit ball."""
    cdef Py_ssize_t c, size = old.g.size
    cdef int k
    cdef double scale
    cdef double w[D]
    result = np.empty((size, D))
    cdef double[:, ::1] view = result
    cdef double* out = &view[0, 0]
    cdef const double* last = &dual[0, 0]
    cdef const double* p = old.p
    cdef const double* following = new.p
    cdef const double* weight = old.weight
    for c in range(size):
        scale = 0
        for k in range(D):
            scale += p[c * D + k] * (following[c * D + k] - p[c * D + k])
        for k in range(D):
            w[k] = weight[c] * (following[c * D + k] - last[c * D + k] * weight[c] * scale)
        scale = dot(w, w)
        scale = 1 / sqrt(0.5 * (scale + 1 + fabs(scale - 1)))  # max(scale, 1) with no branch
        for k in range(D):
            out[c * D + k] = scale * w[k]
    return result


def linearisation_error(Flux old, Flux new, const double[:, ::1] dual):
    """The integral of |q_old + A (p_new - p_old) - q_new|^2."""
    cdef Py_ssize_t c
    cdef int k
    cdef double along_q, along_w, total = 0
    cdef double q[D]
    cdef double step[D]
    cdef double error[D]
    cdef const double* w
    for c in range(old.g.size):
        w = &dual[0, 0] + c * D
        for k in range(D):
            q[k] = old.weight[c] * old.p[c * D + k]
            step[k] = old.weight[c] * new.p[c * D + k] - q[k]
        along_q, along_w = dot(q, step), dot(w, step)
        for k in range(D):
            error[k] = (old.weight[c] - new.weight[c]) * new.p[c * D + k]
            error[k] -= 0.5 * (w[k] * along_q + q[k] * along_w)
        total += old.g.volume[c] * dot(error, error)
    return total
