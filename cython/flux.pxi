# The flux q = p / s, with p = grad x and s = |p|_eps = sqrt(|p|^2 + eps^2), and its primal-dual
# linearisation (Chan, Golub and Mulet, 1999) in the symmetric form
#
#     A = (I - (w q^T + q w^T) / 2) / s.
#
# The dual w is a second unknown for the flux, kept in the unit ball. With w = q this is Newton's
# Jacobian, and with w = 0 the paper's fixed-point iteration. 1 / s is called the weight.
#
# With coefficients on the cells, the whole flux is alpha q + nu p, and lambda adds to the mass.
#
# The loops take the cells in groups, as groups.pxi describes.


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


cdef enum:  # the columns of the cells' coefficients
    ALPHA
    VISCOSITY
    LAMBDA
    COEFFICIENTS


# What the loops of one step read and write. `Iterate` holds the arrays.
cdef struct FluxPass:
    int paths  # 1 or 4
    Py_ssize_t cell_count
    const int* cells
    const int* cell_edges
    const double* basis
    const double* volume

    double eps
    double tau
    double mass  # the factor of the consistent mass matrix, over MASS
    double smallest_rise[WIDTH]  # in 1D, eps is at least this over a cell's length
    double dual_step  # in 1D, the dual moves by at most this share of its way to 1 or -1
    bint is_linearised
    bint updates_dual
    const double* is_iterating  # 1 or 0 for each of four paths
    const double* frozen_weights  # or NULL
    const double* coefficients  # or NULL; for a single path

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


cdef inline bint has_coefficients(const FluxPass* step, Group group) noexcept nogil:
    return not group.has_four_paths and step.coefficients != NULL


cdef inline lanes update_dual(
    const FluxPass* step, Group group, const lanes* p, lanes weight
) noexcept nogil:
    """Follow the old linearisation to the new gradients p, and return its squared error.

    With q, s and w the old ones and move = (p - p_old) / s, the new dual is
    q + move - w (q . move), projected on the unit ball. The error is q + A (p - p_old) - q_new.
    """
    cdef int k
    cdef lanes old_weight, centre, scale, moves
    cdef lanes q[D]
    cdef lanes w[D]
    cdef lanes move[D]
    cdef lanes error[D]
    cdef lanes dual[D]
    read_rows(group, step.old_weight, 1, &old_weight)
    read_rows(group, step.old_p, D, q)
    read_rows(group, step.old_dual, D, w)
    for k in range(D):
        q[k] *= old_weight
        move[k] = old_weight * p[k] - q[k]
    cdef lanes along_q = dot_in_lanes(q, move)
    cdef lanes along_w = dot_in_lanes(w, move)
    for k in range(D):
        error[k] = (old_weight - weight) * p[k] - 0.5 * (w[k] * along_q + q[k] * along_w)
        dual[k] = q[k] + move[k] - w[k] * along_q

    if D == 1:
        centre = (1 - step.dual_step) * w[0]
        dual[0] = simd.maxima(centre - step.dual_step, dual[0])
        dual[0] = -simd.maxima(-centre - step.dual_step, -dual[0])
    else:
        scale = 1 / simd.roots(simd.maxima(dot_in_lanes(dual, dual), simd.spread(1)))
        for k in range(D):
            dual[k] *= scale
    if group.has_four_paths:
        moves = simd.load(step.is_iterating, 1, WIDTH)
        for k in range(D):
            dual[k] = moves * dual[k] + (1 - moves) * w[k]
    if step.updates_dual:
        write_rows(group, step.dual, D, dual)
    return dot_in_lanes(error, error)


cdef inline void residual_of_group(
    const FluxPass* step, Group group, lanes* flux_error
) noexcept nogil:
    cdef int i
    cdef lanes weight, least_eps, of_pull
    cdef lanes given[COEFFICIENTS]
    cdef lanes x[N]
    cdef lanes basis[N * D]
    cdef lanes corner[N]
    cdef lanes p[D]
    cdef lanes along_p[N]
    cdef lanes volume = volumes_of(group, step.volume)
    cdef lanes squared_eps = simd.spread(step.eps * step.eps)
    read_basis(group, step.basis, basis)
    for i in range(N):
        corner[i] = at_items(group, step.x, step.cells, N, i)
    gradient_in_lanes(corner, basis, p)
    if D == 1:
        least_eps = simd.load(step.smallest_rise, 1, WIDTH) * basis[0]
        squared_eps = simd.maxima(squared_eps, least_eps * least_eps)
    if step.frozen_weights:
        read_rows(group, step.frozen_weights, 1, &weight)
    else:
        weight = 1 / simd.roots(dot_in_lanes(p, p) + squared_eps)

    cdef lanes corner_sum = simd.spread(0)
    for i in range(N):
        corner[i] = at_items(group, step.change, step.cells, N, i)
        corner_sum += corner[i]
    along_basis(basis, p, along_p)
    cdef lanes of_mass = step.mass * volume
    cdef lanes of_flux = step.tau * volume * weight
    cdef lanes of_error = volume
    for i in range(N):
        corner[i] = of_mass * (corner_sum + corner[i])
    if has_coefficients(step, group):
        read_rows(group, step.coefficients, COEFFICIENTS, given)
        of_flux = step.tau * volume * (given[ALPHA] * weight + given[VISCOSITY])
        of_error *= given[ALPHA] * given[ALPHA]
        of_pull = step.tau * (1.0 / MASS) * volume * given[LAMBDA]
        corner_sum = simd.spread(0)
        for i in range(N):
            x[i] = at_items(group, step.x, step.cells, N, i)
            corner_sum += x[i]
        for i in range(N):
            corner[i] += of_pull * (corner_sum + x[i])
    for i in range(N):
        corner[i] += of_flux * along_p[i]

    # The old flux is read before the new one is stored, maybe in its place.
    if step.is_linearised:
        flux_error[0] += of_error * update_dual(step, group, p, weight)
    write_rows(group, step.weight, 1, &weight)
    write_rows(group, step.p, D, p)
    for i in range(N):
        add_at_items(group, step.residual, step.cells, N, i, corner[i])


cdef cold residual_of_last_cells(const FluxPass* step, lanes* flux_error) noexcept:
    if step.cell_count % WIDTH:
        residual_of_group(step, last_group(step.cell_count), flux_error)


cdef hot add_residual(const FluxPass* given, double* flux_errors) noexcept:
    """Find the flux of x, and add mass (change, phi_i) + tau (q, grad phi_i) to residual[i].

    After a linearisation, also do `update_dual`, and integrate its squared error.
    """
    cdef FluxPass step = given[0]  # a copy that no store can change, and so stays in registers
    cdef Py_ssize_t n
    cdef lanes errors = simd.spread(0)
    cdef lanes of_last_cells = errors
    if step.paths == 1:
        for n in range(step.cell_count // WIDTH):
            residual_of_group(&step, four_cells(n * WIDTH), &errors)
        residual_of_last_cells(given, &of_last_cells)
        errors += of_last_cells
    else:
        for n in range(step.cell_count):
            residual_of_group(&step, four_paths(n), &errors)
    write_sum(errors, step.paths, flux_errors)


cdef inline void jacobian_of_group(const FluxPass* step, Group group) noexcept nogil:
    cdef int i, j, edge
    cdef lanes weight, dual_part, product, stiffness, entry
    cdef lanes given[COEFFICIENTS]
    cdef lanes basis[N * D]
    cdef lanes vector[D]
    cdef lanes along_p[N]
    cdef lanes along_w[N]
    cdef lanes volume = volumes_of(group, step.volume)
    read_basis(group, step.basis, basis)
    read_rows(group, step.weight, 1, &weight)
    read_rows(group, step.p, D, vector)
    along_basis(basis, vector, along_p)
    read_rows(group, step.dual, D, vector)
    along_basis(basis, vector, along_w)
    cdef lanes mass = simd.spread(step.mass)
    cdef lanes of_flux = step.tau * weight
    cdef lanes of_gradient = simd.spread(0)
    if has_coefficients(step, group):
        read_rows(group, step.coefficients, COEFFICIENTS, given)
        mass += step.tau * (1.0 / MASS) * given[LAMBDA]
        of_flux *= given[ALPHA]
        of_gradient = step.tau * given[VISCOSITY]
    for edge in range(EDGES):
        i = low_corner(edge)
        j = high_corner(edge)
        dual_part = along_p[i] * along_w[j] + along_w[i] * along_p[j]
        product = dot_in_lanes(basis + i * D, basis + j * D)
        stiffness = product - 0.5 * weight * dual_part
        entry = volume * (mass + of_flux * stiffness + of_gradient * product)
        add_at_items(group, step.entries, step.cell_edges, EDGES, edge, entry)


cdef cold jacobian_of_last_cells(const FluxPass* step) noexcept:
    if step.cell_count % WIDTH:
        jacobian_of_group(step, last_group(step.cell_count))


cdef hot add_jacobian(const FluxPass* given) noexcept:
    """Add mass (phi_i, phi_j) + tau (A grad phi_i, grad phi_j) to the entry of every edge ij."""
    cdef FluxPass step = given[0]
    cdef Py_ssize_t n
    if step.paths == 1:
        for n in range(step.cell_count // WIDTH):
            jacobian_of_group(&step, four_cells(n * WIDTH))
        jacobian_of_last_cells(given)
    else:
        for n in range(step.cell_count):
            jacobian_of_group(&step, four_paths(n))
