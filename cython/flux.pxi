# The flux q = p / s, with p = grad x and s = |p|_eps = sqrt(|p|^2 + eps^2), and its primal-dual
# linearisation (Chan, Golub and Mulet, 1999) in the symmetric form
#
#     A = (I - (w q^T + q w^T) / 2) / s.
#
# The dual w is a second unknown for the flux, kept in the unit ball. With w = q this is Newton's
# Jacobian, and with w = 0 the paper's fixed-point iteration. 1 / s is called the weight.
#
# The loops take the cells in groups, with one in each of the lanes that simd.pxd describes.

cdef enum:
    BLOCK = 128  # cells: enough to fill the vector loops, and few enough to stay in the cache


cdef inline void fill_weights(
    Py_ssize_t count, const double* p, double eps, double* weight
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(count):
        weight[c] = 1 / sqrt(dot(p + c * D, p + c * D) + eps * eps)


@cython.final
cdef class Flux:
    """The `gradients` p and the `weights` 1 / s on each cell."""

    cdef readonly object gradients, weights
    cdef Geometry geometry
    cdef double eps

    # The memory of the two arrays, for the loops.
    cdef double* p
    cdef double* weight

    def __init__(self, Geometry geometry, *, double eps, const double[::1] x=None):
        """The flux of x. Without x it is empty, for an `Iterate` to fill."""
        self.geometry = geometry
        self.eps = eps
        self.weights = np.empty(geometry.size)
        if x is None:
            self.gradients = np.empty((geometry.size, D))
        else:
            self.gradients = gradients(geometry, x)
        cdef double[:, ::1] p = self.gradients
        cdef double[::1] weight = self.weights
        self.p = &p[0, 0]
        self.weight = &weight[0]
        if x is not None:
            fill_weights(geometry.size, self.p, eps, self.weight)


# What the loops of one step read and write. `Iterate` holds the arrays.
cdef struct FluxPass:
    Py_ssize_t cell_count
    const int* cells
    const int* cell_edges
    const double* basis
    const double* volume

    double eps
    double tau
    double mass  # the factor of the consistent mass matrix, over MASS
    double smallest_rise  # in 1D, eps is at least this over a cell's length
    double dual_step  # in 1D, the dual moves by at most this share of its way to 1 or -1
    bint is_linearised
    bint updates_dual
    const double* frozen_weights  # or NULL

    const double* x
    const double* change  # what the mass matrix multiplies
    # At x, and at the point of the last linearisation. They may be the same arrays.
    double* p
    double* weight
    double* dual
    const double* old_p
    const double* old_weight
    const double* old_dual

    double* residual
    double* entries


cdef inline lanes dot_in_lanes(const lanes* a, const lanes* b) noexcept nogil:
    cdef int k
    cdef lanes total = a[0] * b[0]
    for k in range(1, D):
        total += a[k] * b[k]
    return total


cdef inline void load_vectors(const double* first, int count, lanes* out) noexcept nogil:
    cdef int k
    for k in range(D):
        out[k] = simd.load(first + k, D, count)


cdef inline void load_basis(const double* first, int count, lanes* out) noexcept nogil:
    """grad phi_i for all N corners, from the D stored gradients of each cell."""
    cdef int i, k
    for k in range(D * D):
        out[D + k] = simd.load(first + k, D * D, count)
    for k in range(D):
        out[k] = -out[D + k]
        for i in range(2, N):
            out[k] -= out[i * D + k]


cdef inline void gradient_in_lanes(
    const lanes* corner_values, const lanes* basis, lanes* out
) noexcept nogil:
    cdef int i, k
    for k in range(D):
        out[k] = (corner_values[1] - corner_values[0]) * basis[D + k]
        for i in range(2, N):
            out[k] += (corner_values[i] - corner_values[0]) * basis[i * D + k]


cdef inline void along_basis(const lanes* basis, const lanes* vector, lanes* out) noexcept nogil:
    """out[i] = vector . grad phi_i."""
    cdef int i
    for i in range(1, N):
        out[i] = dot_in_lanes(vector, basis + i * D)
    out[0] = -out[1]
    for i in range(2, N):
        out[0] -= out[i]


cdef inline lanes update_dual(
    const FluxPass* step, Py_ssize_t first, int count, const lanes* p, lanes weight
) noexcept nogil:
    """Follow the old linearisation to the new gradients p, and return its squared error.

    With q, s and w the old ones and move = (p - p_old) / s, the new dual is
    q + move - w (q . move), projected on the unit ball. The error is q + A (p - p_old) - q_new.
    """
    cdef int k
    cdef lanes centre, scale
    cdef lanes q[D]
    cdef lanes w[D]
    cdef lanes move[D]
    cdef lanes error[D]
    cdef lanes dual[D]
    cdef lanes old_weight = simd.load(step.old_weight + first, 1, count)
    load_vectors(step.old_p + first * D, count, q)
    load_vectors(step.old_dual + first * D, count, w)
    for k in range(D):
        q[k] *= old_weight
        move[k] = old_weight * p[k] - q[k]
    cdef lanes along_q = dot_in_lanes(q, move)
    cdef lanes along_w = dot_in_lanes(w, move)
    for k in range(D):
        error[k] = (old_weight - weight) * p[k] - 0.5 * (w[k] * along_q + q[k] * along_w)
        dual[k] = q[k] + move[k] - w[k] * along_q

    if step.updates_dual and D == 1:
        centre = (1 - step.dual_step) * w[0]
        dual[0] = simd.maxima(centre - step.dual_step, dual[0])
        dual[0] = -simd.maxima(-centre - step.dual_step, -dual[0])
        simd.store(step.dual + first, 1, count, dual[0])
    elif step.updates_dual:
        scale = 1 / simd.roots(simd.maxima(dot_in_lanes(dual, dual), simd.spread(1)))
        for k in range(D):
            simd.store(step.dual + first * D + k, D, count, scale * dual[k])
    return dot_in_lanes(error, error)


cdef inline void residual_of_group(
    const FluxPass* step, Py_ssize_t first, int count, lanes* flux_error
) noexcept nogil:
    cdef int i, k
    cdef lanes weight, least_eps
    cdef lanes basis[N * D]
    cdef lanes corner[N]
    cdef lanes p[D]
    cdef lanes along_p[N]
    cdef const int* vertices = step.cells + first * N
    cdef lanes volume = simd.load_or_zero(step.volume + first, count)
    cdef lanes squared_eps = simd.spread(step.eps * step.eps)
    load_basis(step.basis + first * D * D, count, basis)
    for i in range(N):
        corner[i] = simd.gather(step.x, vertices + i, N, count)
    gradient_in_lanes(corner, basis, p)
    if D == 1:
        least_eps = step.smallest_rise * basis[0]
        squared_eps = simd.maxima(squared_eps, least_eps * least_eps)
    if step.frozen_weights:
        weight = simd.load(step.frozen_weights + first, 1, count)
    else:
        weight = 1 / simd.roots(dot_in_lanes(p, p) + squared_eps)

    # The old flux is read before the new one is stored, maybe in its place.
    if step.is_linearised:
        flux_error[0] += volume * update_dual(step, first, count, p, weight)
    simd.store(step.weight + first, 1, count, weight)
    for k in range(D):
        simd.store(step.p + first * D + k, D, count, p[k])

    cdef lanes corner_sum = simd.spread(0)
    for i in range(N):
        corner[i] = simd.gather(step.change, vertices + i, N, count)
        corner_sum += corner[i]
    along_basis(basis, p, along_p)
    cdef lanes of_mass = step.mass * volume
    cdef lanes of_flux = step.tau * volume * weight
    for i in range(N):
        corner[i] = of_mass * (corner_sum + corner[i]) + of_flux * along_p[i]
        simd.scatter_add(step.residual, vertices + i, N, count, corner[i])


cdef hot add_residual(const FluxPass* given, double* flux_error) noexcept:
    """Find the flux of x, and add mass (change, phi_i) + tau (q, grad phi_i) to residual[i].

    After a linearisation, also do `update_dual`, and integrate its squared error.
    """
    cdef FluxPass step = given[0]  # a copy that no store can change, and so stays in registers
    cdef Py_ssize_t group
    cdef Py_ssize_t whole_groups = step.cell_count // WIDTH
    cdef int rest = step.cell_count % WIDTH
    cdef lanes errors = simd.spread(0)
    for group in range(whole_groups):
        residual_of_group(&step, group * WIDTH, WIDTH, &errors)
    if rest:
        residual_of_group(&step, whole_groups * WIDTH, rest, &errors)
    flux_error[0] = simd.lane_sum(errors)


cdef inline void jacobian_of_group(
    const FluxPass* step, Py_ssize_t first, int count
) noexcept nogil:
    cdef int i, j, edge
    cdef lanes dual_part, stiffness
    cdef lanes basis[N * D]
    cdef lanes vector[D]
    cdef lanes along_p[N]
    cdef lanes along_w[N]
    cdef lanes volume = simd.load(step.volume + first, 1, count)
    cdef lanes weight = simd.load(step.weight + first, 1, count)
    cdef const int* edges = step.cell_edges + first * EDGES
    load_basis(step.basis + first * D * D, count, basis)
    load_vectors(step.p + first * D, count, vector)
    along_basis(basis, vector, along_p)
    load_vectors(step.dual + first * D, count, vector)
    along_basis(basis, vector, along_w)
    for edge in range(EDGES):
        i = low_corner(edge)
        j = high_corner(edge)
        dual_part = along_p[i] * along_w[j] + along_w[i] * along_p[j]
        stiffness = dot_in_lanes(basis + i * D, basis + j * D) - 0.5 * weight * dual_part
        stiffness *= step.tau * weight
        simd.scatter_add(step.entries, edges + edge, EDGES, count, volume * (step.mass + stiffness))


cdef hot add_jacobian(const FluxPass* given) noexcept:
    """Add mass (phi_i, phi_j) + tau (A grad phi_i, grad phi_j) to the entry of every edge ij."""
    cdef FluxPass step = given[0]
    cdef Py_ssize_t group
    cdef Py_ssize_t whole_groups = step.cell_count // WIDTH
    cdef int rest = step.cell_count % WIDTH
    for group in range(whole_groups):
        jacobian_of_group(&step, group * WIDTH, WIDTH)
    if rest:
        jacobian_of_group(&step, whole_groups * WIDTH, rest)
