# The integrals of the guaranteed bound for an admissible field q, in one pass over the cells.
#
# On each cell, q gets bubbles c_ij phi_i phi_j (x_j - x_i) for the edges ij. They have no normal
# component on any face, and the divergence c_ij (phi_i - phi_j). So they can cancel the slope of
# rho, which div q cannot. The field is then quadratic, and lies in the convex hull of its Bezier
# points: the q_i, and (q_i + q_j + c_ij (x_j - x_i)) / 2. These are kept in the unit ball.
#
# With `limits`, q is the plastic part of conjugate.pxi, and the ball's radius is linear on a cell.

cdef enum:
    STEP_POINTS = 5  # at which G is taken in a step: more cost time, and fewer overestimate it

# Regularisation causes a density of G of up to about this times eps, which no mesh removes. Without
# the allowance, plateaus would be refined for ever.
cdef double PLATEAU_GAP = 0.5
cdef double PLATEAU_SLOPE = 4  # times eps: X is steeper than this only on the flanks of its edges
# The mean of rho on a cell may be the error of the search for q, or of the solver, which refinement
# makes worse. So rho marks a cell only up to this many times the errors that no q could remove.
cdef double TRUSTED_RESIDUAL = 8
# Of the squared error of an interpolant, the share that no linear function could remove.
cdef double ORTHOGONAL_SHARE = 1.0 / 6


cdef struct GapPass:
    const int* cells
    const double* points
    const double* basis
    const double* volume
    const double* q
    const double* averaged_flux  # or NULL
    const double* start
    const double* end
    const double* end_gradients
    const double* weights
    const double* squared_gradients  # of sigma_h, or NULL without noise
    const double* cell_errors  # or NULL
    # All of these are NULL without limits.
    const double* viscous_part
    const double* radii  # at the vertices: a lower bound on alpha
    const double* fluidities  # at the vertices: 1 over a lower bound on nu
    const double* cell_alpha  # at least the mean of alpha
    const double* cell_viscosity
    double start_scale
    double eps  # of the flow that is compared with
    double solver_eps
    double gap_weight
    double variance
    double error_rate
    MeanLength mean_length

    double* cell_gaps
    double* cell_squares
    double* linear_squares  # or NULL


cdef struct GapSums:
    lanes gaps[STEP_POINTS]
    lanes bridge_gaps[STEP_POINTS]
    lanes regularisation_gap
    lanes residual
    lanes sigma_in_residual
    lanes residual_times_change
    lanes change
    lanes whole


cdef struct GapCells:  # what is known so far of a group of cells
    Group group
    const int* vertices
    lanes volume  # zero in the spare lanes
    lanes alpha
    lanes viscosity
    lanes radii[N]
    lanes q[N * D]
    lanes mean_q[D]  # with the bubbles and the viscous part
    lanes mean_conjugate
    lanes p[D]  # at the end of the step
    lanes rho[N]
    lanes held_back  # positive where the unit ball keeps the bubbles from making rho constant
    lanes sigma_square  # of the linear part of rho that comes from sigma - sigma_h
    lanes gap  # at the end of the step


cdef inline lanes mean_product(const lanes* a, const lanes* b) noexcept nogil:
    """The mean of the product of two linear functions with these corner values."""
    cdef int i
    cdef lanes products = (N * N) * mean_of_corners(a) * mean_of_corners(b)
    for i in range(N):
        products += a[i] * b[i]
    return products * (1.0 / MASS)


cdef inline void gather_vectors(const double* field, GapCells* cells, lanes* out) noexcept nogil:
    """The field at all corners."""
    cdef int i
    for i in range(N):
        if D == 1:
            out[i] = simd.gather(field, cells.vertices + i, N, cells.group.count)
        else:
            simd.gather_rows(field, D, cells.vertices + i, N, cells.group.count, out + i * D)


cdef inline lanes means_of_field(
    const lanes* field, const lanes* radii, double eps, lanes* mean
) noexcept nogil:
    """Write the field's mean, and return that of F* at the corners, which is an upper bound."""
    cdef int i, k
    cdef lanes room
    cdef lanes mean_conjugate = simd.spread(0)
    for k in range(D):
        mean[k] = field[k]
        for i in range(1, N):
            mean[k] += field[i * D + k]
        mean[k] *= 1.0 / N
    if eps != 0:
        for i in range(N):
            room = radii[i] * radii[i] - dot_in_lanes(field + i * D, field + i * D)
            room = simd.maxima(room, simd.spread(0))
            mean_conjugate -= eps * (1.0 / N) * simd.roots(room)
    return mean_conjugate


cdef inline lanes divergence_of(const lanes* field, const lanes* basis) noexcept nogil:
    cdef int i, k
    cdef lanes divergence = simd.spread(0)
    for i in range(1, N):
        for k in range(D):
            divergence += (field[i * D + k] - field[k]) * basis[i * D + k]
    return divergence


cdef inline void read_limits(const GapPass* given, GapCells* cells) noexcept nogil:
    cdef int i
    if given.radii == NULL:
        cells.alpha = simd.spread(1)
        cells.viscosity = simd.spread(0)
        for i in range(N):
            cells.radii[i] = simd.spread(1)
        return
    cells.alpha = value_or_zero(cells.group, given.cell_alpha)
    cells.viscosity = value_or_zero(cells.group, given.cell_viscosity)
    gather_corners(cells.group, given.radii, given.cells, cells.radii)


cdef inline void add_viscous_part(
    const GapPass* given, const lanes* basis, GapCells* cells
) noexcept nogil:
    """To rho, to the mean of q, and to that of F*.

    |q|^2 / nu is convex, and so below its interpolant. Where nu is even, the exact mean of |q|^2
    over the least nu is lower.
    """
    cdef int i, k
    cdef lanes field[N * D]
    cdef lanes mean[D]
    cdef lanes fluidities[N]
    cdef lanes square
    cdef lanes squares = simd.spread(0)
    cdef lanes interpolated = simd.spread(0)
    cdef lanes largest_fluidity = simd.spread(0)
    gather_vectors(given.viscous_part, cells, field)
    gather_corners(cells.group, given.fluidities, given.cells, fluidities)
    means_of_field(field, cells.radii, 0, mean)
    cdef lanes divergence = divergence_of(field, basis)
    for k in range(D):
        cells.mean_q[k] += mean[k]
    for i in range(N):
        cells.rho[i] += divergence
        square = dot_in_lanes(field + i * D, field + i * D)
        squares += square
        interpolated += (1.0 / N) * fluidities[i] * square
        largest_fluidity = simd.maxima(largest_fluidity, fluidities[i])
    square = (squares + (N * N) * dot_in_lanes(mean, mean)) * (1.0 / MASS)
    cells.mean_conjugate += 0.5 * simd.minima(interpolated, largest_fluidity * square)


cdef inline void find_residual(Source source, const lanes* basis, GapCells* cells) noexcept nogil:
    """Write rho at the corners, without the bubbles."""
    cdef int i
    cdef lanes of_sigma[N]
    cdef lanes divergence = divergence_of(cells.q, basis)
    linear_parts(source, cells.group, cells.rho, of_sigma)
    for i in range(N):
        cells.rho[i] += divergence + of_sigma[i]
    cells.sigma_square = integral_of_square(of_sigma, cells.volume)


cdef inline void add_bubbles(const GapPass* given, GapCells* cells) noexcept nogil:
    """Lower G + rho^2 / (2 gap_weight), and update rho and the mean of q.

    The bubbles start as those that make rho constant, and each is then set to its best value.
    """
    cdef int i, j, k, edge
    cdef lanes along, square, room, reach, best
    cdef lanes middle[D]
    cdef lanes corners[N * D]
    cdef lanes vectors[EDGES][D]
    cdef lanes least[EDGES]
    cdef lanes most[EDGES]
    cdef lanes size[EDGES]
    cdef lanes original[N]
    gather_vectors(given.points, cells, corners)
    for i in range(N):
        original[i] = cells.rho[i]
    cells.held_back = simd.spread(0)
    for edge in range(EDGES):
        i = low_corner(EDGES - 1 - edge)
        j = high_corner(EDGES - 1 - edge)
        for k in range(D):
            vectors[edge][k] = corners[j * D + k] - corners[i * D + k]
            middle[k] = cells.q[i * D + k] + cells.q[j * D + k]
        along = dot_in_lanes(middle, vectors[edge])
        square = dot_in_lanes(vectors[edge], vectors[edge])
        room = cells.radii[i] + cells.radii[j]
        room = simd.maxima(room * room - dot_in_lanes(middle, middle), simd.spread(0))
        reach = simd.roots(along * along + square * room)
        square = 1 / square
        least[edge] = -(along + reach) * square
        most[edge] = (reach - along) * square
        best = (original[j] - original[i]) * (1.0 / N)
        size[edge] = simd.minima(simd.maxima(best, least[edge]), most[edge])
        cells.held_back += (size[edge] - best) * (size[edge] - best)
        cells.rho[i] += size[edge]
        cells.rho[j] -= size[edge]

    for edge in range(EDGES):
        i = low_corner(EDGES - 1 - edge)
        j = high_corner(EDGES - 1 - edge)
        along = given.gap_weight * dot_in_lanes(vectors[edge], cells.p)
        best = size[edge] + 0.5 * (along + cells.rho[j] - cells.rho[i])
        best = simd.minima(simd.maxima(best, least[edge]), most[edge])
        cells.rho[i] += best - size[edge]
        cells.rho[j] -= best - size[edge]
        for k in range(D):
            cells.mean_q[k] += best * (1.0 / MASS) * vectors[edge][k]


cdef inline void add_gaps(
    const GapPass* given, const lanes* start_gradient, GapCells* cells, GapSums* sums
) noexcept nogil:
    """Add to G at each point of the step, and to what the Brownian bridge adds there."""
    cdef int k, point
    cdef double share
    cdef lanes density, deviation, square, of_flux
    cdef lanes p[D]
    cdef lanes length[STEP_POINTS]
    for point in range(STEP_POINTS):
        share = point / (STEP_POINTS - 1.0)
        for k in range(D):
            p[k] = (1 - share) * start_gradient[k] + share * cells.p[k]
        square = dot_in_lanes(p, p)
        length[point] = simd.roots(square + given.eps * given.eps)
        density = cells.alpha * length[point] + 0.5 * cells.viscosity * square
        density += cells.mean_conjugate - dot_in_lanes(cells.mean_q, p)
        cells.gap = cells.volume * simd.maxima(density, -density)  # negative only by rounding
        sums.gaps[point] += cells.gap

    if given.eps == 0:  # G with the flux for q is |p| - |p|^2 / |p|_eps
        square *= value_or_zero(cells.group, given.weights)
        of_flux = cells.volume * cells.alpha * (length[STEP_POINTS - 1] - square)
        sums.regularisation_gap += simd.minima(of_flux, cells.gap)

    if given.squared_gradients != NULL:
        square = given.variance * value_or_zero(cells.group, given.squared_gradients)
        deviation = simd.roots(square)
        for point in range(STEP_POINTS):
            find_added_length(&given.mean_length, length + point, &deviation, &density)
            density = cells.alpha * density + 0.5 * cells.viscosity * square
            sums.bridge_gaps[point] += cells.volume * density


cdef inline lanes refinable_gap(const GapPass* given, GapCells* cells) noexcept nogil:
    """G at the end of the step, without what no mesh removes.

    An edge that has vanished leaves an eddy in q. It has no divergence, so the search hardly
    removes it, and no mesh does. The flux has no such memory, so on plateaus it is the judge.
    """
    cdef lanes density, judged
    cdef lanes flux[N * D]
    cdef lanes mean_flux[D]
    cdef lanes zero = simd.spread(0)
    cdef lanes allowance = PLATEAU_GAP * (given.solver_eps - given.eps) * cells.alpha
    cdef lanes refinable = simd.maxima(cells.gap - allowance * cells.volume, zero)
    if D == 1 or given.averaged_flux == NULL:
        return refinable
    cdef lanes weight = value_or_zero(cells.group, given.weights)
    cdef lanes flatness = weight * given.solver_eps - 1 / PLATEAU_SLOPE
    if simd.lane_sum(simd.where_positive(flatness, refinable, zero)) == 0:
        return refinable
    gather_vectors(given.averaged_flux, cells, flux)
    density = means_of_field(flux, cells.radii, given.eps, mean_flux)
    density += cells.alpha * simd.roots(dot_in_lanes(cells.p, cells.p) + given.eps * given.eps)
    density -= dot_in_lanes(mean_flux, cells.p)
    judged = cells.volume * simd.maxima(density - allowance, zero)
    return simd.where_positive(flatness, simd.minima(refinable, judged), refinable)


cdef inline void mark_cells(
    Source source, const GapPass* given, GapCells* cells, lanes square, GapSums* sums
) noexcept nogil:
    """Write the parts of G and of the `square` of rho that refinement can lower."""
    cdef int i
    cdef lanes oscillation, uncertainty, errors, shares
    cdef lanes sloping[N]
    cdef lanes gap = refinable_gap(given, cells)
    cdef lanes mean = mean_of_corners(cells.rho)
    for i in range(N):
        sloping[i] = cells.rho[i] - mean
    read_errors_of_g(source, cells.group, &oscillation, &uncertainty)
    # The uncertainty of g counts as oscillation: refinement lowers both.
    cdef lanes of_g = oscillation + uncertainty * uncertainty
    cdef lanes unavoidable = integral_of_square(sloping, cells.volume) + of_g
    unavoidable += given.gap_weight * gap
    sums.whole += square + of_g
    square = simd.minima(square + of_g, TRUSTED_RESIDUAL * unavoidable)

    if given.cell_errors != NULL:
        # The mean marks the cells, or they would be cut and merged as W happens to move.
        errors = value_or_zero(cells.group, given.cell_errors)
        shares = simd.where_positive(cells.held_back, simd.spread(1), simd.spread(ORTHOGONAL_SHARE))
        gap += 0.5 * errors
        square += given.error_rate * shares * errors
        sums.whole += given.error_rate * shares * errors
    write_rows(cells.group, given.cell_gaps, 1, &gap)
    write_rows(cells.group, given.cell_squares, 1, &square)


cdef inline void integrate_group(
    Source source, const GapPass* given, Group group, GapSums* sums
) noexcept nogil:
    cdef int i
    cdef GapCells cells
    cdef lanes basis[N * D]
    cdef lanes start[N]
    cdef lanes change[N]
    cdef lanes start_gradient[D]
    cells.group = group
    cells.vertices = given.cells + group.first * N
    cells.volume = volumes_of(group, given.volume)
    read_basis(group, given.basis, basis)
    read_rows(group, given.end_gradients, D, cells.p)
    gather_vectors(given.q, &cells, cells.q)
    gather_corners(group, given.start, given.cells, start)
    gather_corners(group, given.end, given.cells, change)
    for i in range(N):
        start[i] *= given.start_scale
        change[i] -= start[i]
    gradient_in_lanes(start, basis, start_gradient)

    read_limits(given, &cells)
    cells.mean_conjugate = means_of_field(cells.q, cells.radii, given.eps, cells.mean_q)
    find_residual(source, basis, &cells)
    cells.held_back = simd.spread(1)
    if given.eps == 0:  # otherwise they would change F*(q)
        add_bubbles(given, &cells)
    if given.viscous_part != NULL:
        add_viscous_part(given, basis, &cells)
    add_gaps(given, start_gradient, &cells, sums)

    cdef lanes square = integral_of_square(cells.rho, cells.volume)
    if given.linear_squares != NULL:
        write_rows(group, given.linear_squares, 1, &square)
    sums.residual += square
    sums.sigma_in_residual += simd.minima(cells.sigma_square, square)
    sums.residual_times_change += cells.volume * mean_product(cells.rho, change)
    sums.change += integral_of_square(change, cells.volume)
    mark_cells(source, given, &cells, square, sums)


cdef hot integrate_cells(Source source, const GapPass* given, GapSums* sums) noexcept:
    cdef Py_ssize_t n, first
    for n in range(source.geometry.size // WIDTH):
        first = n * WIDTH
        prefetch_source(source, first)
        prefetch_rows(given.basis, first, D * D)
        prefetch_rows(given.volume, first, 1)
        prefetch_rows(given.end_gradients, first, D)
        prefetch_rows(given.weights, first, 1)
        prefetch_rows(given.squared_gradients, first, 1)
        prefetch_rows(given.cell_errors, first, 1)
        prefetch_rows(given.cell_gaps, first, 1)
        prefetch_rows(given.cell_squares, first, 1)
        integrate_group(source, given, four_cells(first), sums)


cdef cold integrate_last_cells(Source source, const GapPass* given, GapSums* sums) noexcept:
    cdef int count = source.geometry.size % WIDTH
    if count:
        integrate_group(source, given, last_group(source.geometry.size), sums)


def bound_integrals(
    Source source,
    Flux flux,
    *,
    q,
    averaged_flux,
    start,
    double start_scale,
    end,
    double eps,
    double gap_weight,
    noise,
    double tau,
    limits=None,
    viscous_part=None,
    linear_squares=None,
):
    """Those of G from `start_scale` times `start` to the `end` of a step, and of div q + source."""
    cdef Geometry geometry = source.geometry
    cell_gaps = np.empty(geometry.size)
    cell_squares = np.empty(geometry.size)
    cdef GapPass given
    memset(&given, 0, sizeof(given))
    given.cells = geometry.cells
    given.points = geometry.points
    given.basis = geometry.basis
    given.volume = geometry.volume
    given.q = numbers_of(q)
    given.averaged_flux = numbers_of(averaged_flux)
    given.start = numbers_of(start)
    given.start_scale = start_scale
    given.end = numbers_of(end)
    given.end_gradients = flux.p
    given.weights = flux.weight
    given.eps = eps
    given.solver_eps = flux.eps
    given.gap_weight = gap_weight
    given.cell_gaps = numbers_of(cell_gaps)
    given.cell_squares = numbers_of(cell_squares)
    given.linear_squares = numbers_of(linear_squares)
    if limits is not None:
        given.viscous_part = numbers_of(viscous_part)
        given.radii = numbers_of(limits.alpha)
        given.fluidities = numbers_of(limits.fluidity)
        given.cell_alpha = numbers_of(limits.cell_alpha)
        given.cell_viscosity = numbers_of(limits.cell_viscosity)
    if noise is not None:
        given.squared_gradients = numbers_of(noise.squared_gradients)
        given.cell_errors = numbers_of(noise.cell_errors)
        given.error_rate = noise.error_rate
        given.variance = tau / 4  # that of the bridge, in the middle of the step
        given.mean_length = mean_length_for(min(noise.mode_count, D), eps)

    cdef GapSums sums
    memset(&sums, 0, sizeof(sums))
    integrate_cells(source, &given, &sums)
    integrate_last_cells(source, &given, &sums)
    cdef int point
    return results.FieldIntegrals(
        gaps=[simd.lane_sum(sums.gaps[point]) for point in range(STEP_POINTS)],
        bridge_gaps=[simd.lane_sum(sums.bridge_gaps[point]) for point in range(STEP_POINTS)],
        sums=results.FieldSums(
            regularisation_gap=simd.lane_sum(sums.regularisation_gap),
            residual=simd.lane_sum(sums.residual),
            sigma_in_residual=simd.lane_sum(sums.sigma_in_residual),
            residual_times_change=simd.lane_sum(sums.residual_times_change),
            change=simd.lane_sum(sums.change),
            whole=simd.lane_sum(sums.whole),
            oscillation=source.oscillation,
            uncertainty=source.uncertainty,
            oscillation_of_g=source.oscillation_of_g,
            uncertainty_of_g=source.uncertainty_of_g,
        ),
        cell_gaps=cell_gaps,
        cell_squares=cell_squares,
    )
