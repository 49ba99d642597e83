# The modes of a spectrum, e_k = amplitude_k prod_i wave(number_ki angle_i), against P1 functions.

# Quadratic interpolation on a simplex of up to three dimensions raises no maximum by more.
cdef double LEBESGUE_CONSTANT = 2

cdef enum:
    MOST_NODES = 10  # of a quadratic


cdef struct WaveRule:
    # Its columns are the points of a quadrature rule, and then the quadratic's nodes. Each of the
    # two parts is padded to a multiple of four.
    int points
    int columns
    int nodes
    const double* weights
    const double* barycentric  # a row for each of four corners
    const double* quadratic_basis  # a row for each node, at the points


cdef struct RuleDistances:
    double to_linear  # roots of the rule's means of squares
    double to_quadratic
    double largest_at_node


def wave_distances(
    const double[:, ::1] angles,
    const int[:, ::1] cells,
    const double[:, ::1] factor,
    const double[:, ::1] functions,
    *,
    const int[:, ::1] wave_numbers,
    const double[::1] amplitudes,
    bint is_cosine,
    const double[:, ::1] barycentric,
    const double[::1] weights,
    int degree,
    const double[:, ::1] quadratic_basis,
):
    """On each cell, upper bounds on the mean of sum_k (p e_k - v_k)^2 and on sum_k e_k^2.

    The remainders are the same means with the quadratic interpolant of p e_k for v_k.

    `angles` has a row for each vertex, `factor` the linear p at each cell's corners, and
    `functions` a row v_k for each mode. The last arguments are those of a `WaveRule`, which is
    exact for the square of a polynomial of this `degree`.

    e_k / amplitude is a mean of plane waves. If their phases stay within r of a centre, it is
    within 2 (r / 2)^(m + 1) / (m + 1)! of a polynomial of degree m (Chebyshev). The rule's norm and
    the true one agree on that polynomial, so they differ by at most twice as much.
    """
    cdef Py_ssize_t c, k
    cdef int i, axis
    cdef int n = cells.shape[1]
    cdef double v[CORNERS]
    cdef double half_width[3]
    cdef const double* rows[3]
    cdef double reach, amplitude, p_middle, p_radius, p_size, size, missed, bound
    cdef RuleDistances by_rule
    cdef WaveRule rule
    rule.points = weights.shape[0]
    rule.columns = barycentric.shape[1]
    rule.nodes = quadratic_basis.shape[0]
    rule.weights = &weights[0]
    rule.barycentric = &barycentric[0, 0]
    rule.quadratic_basis = &quadratic_basis[0, 0]
    cdef double inverse_factorial = 1
    for i in range(1, degree + 1):
        inverse_factorial /= i
    bounds = results.WaveBounds(
        distances=np.zeros(len(cells)), remainders=np.zeros(len(cells)), sizes=np.zeros(len(cells))
    )
    cdef double[::1] distances = bounds.distances
    cdef double[::1] remainders = bounds.remainders
    cdef double[::1] sizes = bounds.sizes
    cdef int[::1] highest = np.max(wave_numbers, axis=0)
    cdef double[:, :, ::1] tables = np.ones((3, np.max(highest) + 1, rule.columns))
    cdef double[:, ::1] room = np.empty((4, rule.columns))
    cdef double* p = &room[3, 0]

    for c in range(cells.shape[0]):
        for axis in range(n - 1):
            for i in range(CORNERS):
                v[i] = angles[cells[c, i if i < n else 0], axis]
            half_width[axis] = (greatest_corner(v) - least_corner(v)) / 2
            fill_waves(&tables[axis, 0, 0], highest[axis], v, is_cosine, &rule, &room[0, 0])
        for i in range(CORNERS):
            v[i] = factor[c, i if i < n else 0]
        p_middle = fabs(greatest_corner(v) + least_corner(v)) / 2
        p_radius = (greatest_corner(v) - least_corner(v)) / 2
        p_size = p_middle + p_radius
        combine(p, v, &rule)

        for k in range(amplitudes.shape[0]):
            amplitude = amplitudes[k]
            reach = 0
            for axis in range(3):
                rows[axis] = &tables[axis, wave_numbers[k, axis] if axis < n - 1 else 0, 0]
            for axis in range(n - 1):
                reach += wave_numbers[k, axis] * half_width[axis]
            for i in range(CORNERS):
                v[i] = functions[k, cells[c, i if i < n else 0]]
            measure_wave(&by_rule, amplitude, p, rows, v, &rule)

            # The part of p that is not constant leaves a degree less for the wave.
            missed = 4 * amplitude * inverse_factorial
            for i in range(degree):
                missed *= reach / 2
            missed *= p_radius + p_middle * reach / (2 * (degree + 1))
            size = amplitude * smaller(largest_wave(rows, &rule, n, reach), 1)
            sizes[c] += size * size
            # For a mode that the cell is far from resolving, the triangle inequality says more.
            bound = smaller(by_rule.to_linear + missed, size * p_size + sqrt(mean_square(v, n)))
            distances[c] += bound * bound
            bound = size * p_size + LEBESGUE_CONSTANT * by_rule.largest_at_node
            bound = smaller(by_rule.to_quadratic + missed, bound)
            remainders[c] += bound * bound
    return bounds


cdef inline double largest_wave(
    const double** rows, const WaveRule* rule, int n, double reach
) noexcept nogil:
    """A plane wave is within reach^2 / 2 of its interpolant, which is largest at a corner."""
    cdef int q
    cdef double largest = 0
    for q in range(rule.points, rule.points + n):
        largest = larger(largest, fabs(rows[0][q] * rows[1][q] * rows[2][q]))
    return largest + reach * reach / 2


cdef hot combine(double* out, const double* v, const WaveRule* rule) noexcept nogil:
    """The linear function with the values v at the corners, in all columns."""
    cdef int i
    memset(out, 0, rule.columns * sizeof(double))
    for i in range(CORNERS):
        add_multiple(out, v[i], &rule.barycentric[i * rule.columns], rule.columns)


cdef hot fill_waves(
    double* table,
    int highest,
    const double* at_corners,
    bint is_cosine,
    const WaveRule* rule,
    double* room,
) noexcept nogil:
    """Row m gets wave(m angle), by turning through the angle again and again."""
    cdef int block
    cdef Py_ssize_t m
    cdef lanes sine, cosine, turn_sine, turn_cosine, turned
    cdef int columns = rule.columns
    combine(room, at_corners, rule)
    fill_sines(&room[columns], room, columns, as_cosine=0)
    fill_sines(&room[2 * columns], room, columns, as_cosine=1)
    for block in range(columns // WIDTH):
        turn_sine = vectors_at(&room[columns])[block]
        turn_cosine = vectors_at(&room[2 * columns])[block]
        sine = spread(0)
        cosine = spread(1)
        for m in range(highest + 1):
            vectors_at(&table[m * columns])[block] = cosine if is_cosine else sine
            turned = cosine * turn_cosine - sine * turn_sine
            sine = sine * turn_cosine + cosine * turn_sine
            cosine = turned


cdef hot measure_wave(
    RuleDistances* out,
    double amplitude,
    const double* p,
    const double** rows,
    const double* v,
    const WaveRule* rule,
) noexcept nogil:
    """With the number of nodes as a constant, their values stay in registers."""
    if rule.nodes == 3:
        measure_with_nodes(out, amplitude, p, rows, v, rule, corners=2, nodes=3)
    elif rule.nodes == 6:
        measure_with_nodes(out, amplitude, p, rows, v, rule, corners=3, nodes=6)
    else:
        measure_with_nodes(out, amplitude, p, rows, v, rule, corners=4, nodes=10)


cdef inline void measure_with_nodes(
    RuleDistances* out,
    double amplitude,
    const double* p,
    const double** rows,
    const double* v,
    const WaveRule* rule,
    int corners,
    int nodes,
) noexcept nogil:
    cdef int block, i, q
    cdef double at_nodes[MOST_NODES]
    cdef double largest = 0
    cdef lanes mode, basis, from_linear, from_quadratic
    cdef lanes to_linear = spread(0)
    cdef lanes to_quadratic = to_linear
    for i in range(nodes):
        q = rule.points + i
        at_nodes[i] = amplitude * p[q] * rows[0][q] * rows[1][q] * rows[2][q]
        largest = larger(largest, fabs(at_nodes[i]))
    for block in range(rule.points // WIDTH):
        mode = amplitude * vectors_at(p)[block]
        for i in range(corners - 1):
            mode *= vectors_at(rows[i])[block]
        from_linear = mode
        from_quadratic = mode
        for i in range(corners):
            from_linear -= v[i] * vectors_at(&rule.barycentric[i * rule.columns])[block]
        for i in range(nodes):
            basis = vectors_at(&rule.quadratic_basis[i * rule.points])[block]
            from_quadratic -= at_nodes[i] * basis
        to_linear += vectors_at(rule.weights)[block] * from_linear * from_linear
        to_quadratic += vectors_at(rule.weights)[block] * from_quadratic * from_quadratic
    out.to_linear = sqrt(lane_sum(to_linear))
    out.to_quadratic = sqrt(lane_sum(to_quadratic))
    out.largest_at_node = largest


def project_wave_sum(
    const double[::1] waves,
    const int[:, ::1] nodes,
    *,
    const double[:, ::1] factor,
    const double[::1] discrete,
    const uint8_t[::1] is_wanted,
):
    """The L2 projection on each cell of the quadratic interpolant of p waves - discrete.

    `nodes` are as for `squared_norms`. `factor` has the linear p at each cell's corners, and
    `discrete` is a P1 function. The result is zero on the cells that are not wanted.
    """
    cdef Py_ssize_t c
    cdef int i, j, node
    cdef int n = factor.shape[1]
    cdef double at_midpoint
    cdef double products[CORNERS]
    cdef Model model
    cdef Fit fit = EMPTY_FIT
    projections = results.Projections(
        corner_values=np.zeros((factor.shape[0], n)), oscillation=np.zeros(factor.shape[0])
    )
    cdef double[:, ::1] corner_values = projections.corner_values
    cdef double[::1] oscillation = projections.oscillation
    set_number(&model, 0, 0)
    fit.simplex.share = 1
    for c in range(factor.shape[0]):
        if not is_wanted[c]:
            continue
        node = nodes.shape[1]
        for i in range(n):
            products[i] = factor[c, i] * waves[nodes[c, i]]
            model.corner[i] = products[i] - discrete[nodes[c, i]]
        for i in range(n):
            for j in range(i + 1, n):
                node -= 1
                at_midpoint = (factor[c, i] + factor[c, j]) / 2 * waves[nodes[c, node]]
                model.edge[j * (j - 1) // 2 + i] = 4 * at_midpoint - 2 * (products[i] + products[j])
        fit.oscillation = 0
        project_model(&fit, &model, is_whole=True, n=n)
        for i in range(n):
            corner_values[c, i] = fit.value[i]
        oscillation[c] = fit.oscillation
    return projections
