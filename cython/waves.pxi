# The modes of a spectrum, e_k = amplitude_k prod_i wave(number_ki angle_i), against P1 functions.

# Quadratic interpolation on a simplex of up to three dimensions raises no maximum by more.
cdef double LEBESGUE_CONSTANT = 2


cdef void fill_waves(
    double[:, ::1] table, const double[::1] angles, bint is_cosine
) noexcept nogil:
    """table[m, q] = wave(m angles[q]), by turning through the angle again and again."""
    cdef Py_ssize_t m, q
    cdef double sine, cosine, turn_sine, turn_cosine, turned
    for q in range(angles.shape[0]):
        turn_sine = sin(angles[q])
        turn_cosine = cos(angles[q])
        sine = 0
        cosine = 1
        for m in range(table.shape[0]):
            table[m, q] = cosine if is_cosine else sine
            turned = cosine * turn_cosine - sine * turn_sine
            sine = sine * turn_cosine + cosine * turn_sine
            cosine = turned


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
    const double[:, ::1] nodes,
    const double[:, ::1] quadratic_basis,
):
    """On each cell, upper bounds on the mean of sum_k (p e_k - v_k)^2 and on sum_k e_k^2.

    The remainders are the same means with the quadratic interpolant of p e_k for v_k. It has these
    barycentric `nodes`, and `quadratic_basis` has a row for each, at the points of the rule.

    `angles` has a row for each vertex, `factor` the linear p at each cell's corners, and
    `functions` a row v_k for each mode. The quadrature rule is exact up to `degree`.

    If the phase of e_k stays within r of its value at the centre, the derivatives of order m of
    e_k / amplitude are at most r^m, and those of its square (2 r)^m / 2 (Bernstein). A rule with
    positive weights errs by at most twice the remainder of Taylor's series.
    """
    cdef Py_ssize_t c, k, q, node
    cdef int i, axis
    cdef int n = cells.shape[1]
    cdef int order = degree - 1  # the first that the rule misses, beside a quadratic factor
    cdef Py_ssize_t count = weights.shape[0]
    cdef Py_ssize_t with_nodes = count + nodes.shape[0]
    cdef double v[CORNERS]
    cdef double half_width[3]
    cdef const double* row[3]
    cdef double low, high, reach, amplitude, p_size, v_size, by_rule, missed
    cdef double at_centre, size, height, taylor, cubic_taylor, at_node
    cdef bint is_constant
    cdef double factorial = np.prod(np.arange(1.0, order + 1))
    cdef double doubling = 2.0**order
    bounds = results.WaveBounds(
        distances=np.zeros(len(cells)), remainders=np.zeros(len(cells)), sizes=np.zeros(len(cells))
    )
    cdef double[::1] distances = bounds.distances
    cdef double[::1] remainders = bounds.remainders
    cdef double[::1] sizes = bounds.sizes
    cdef int[::1] highest = np.max(wave_numbers, axis=0)
    # The columns are for the points of the rule, the nodes, and the centre of the cell's box.
    cdef double[:, :, ::1] tables = np.ones((3, np.max(highest) + 1, with_nodes + 1))
    cdef double[::1] point_angles = np.empty(with_nodes + 1)
    cdef double[::1] p = np.empty(with_nodes)
    cdef double[::1] mode = np.empty(with_nodes)
    cdef double[::1] other = np.empty(with_nodes)
    cdef double[:, ::1] basis = np.zeros((CORNERS, with_nodes))
    np.asarray(basis)[:n] = np.vstack([barycentric, nodes]).T
    memset(v, 0, sizeof(v))

    for c in range(cells.shape[0]):
        for axis in range(n - 1):
            for i in range(CORNERS):
                v[i] = angles[cells[c, i if i < n else 0], axis]
            low = least_corner(v)
            high = greatest_corner(v)
            half_width[axis] = (high - low) / 2
            combine(&point_angles[0], v, basis)
            point_angles[with_nodes] = (low + high) / 2
            fill_waves(tables[axis, : highest[axis] + 1], point_angles, is_cosine)
        for i in range(CORNERS):
            v[i] = factor[c, i if i < n else 0]
        p_size = greater(greatest_corner(v), -least_corner(v))
        is_constant = greatest_corner(v) == least_corner(v)
        combine(&p[0], v, basis)

        for k in range(amplitudes.shape[0]):
            amplitude = amplitudes[k]
            reach = 0
            for axis in range(3):
                row[axis] = &tables[axis, wave_numbers[k, axis] if axis < n - 1 else 0, 0]
            for axis in range(n - 1):
                reach += wave_numbers[k, axis] * half_width[axis]
            for q in range(with_nodes):
                mode[q] = amplitude * p[q] * row[0][q] * row[1][q] * row[2][q]
            at_centre = row[0][with_nodes] * row[1][with_nodes] * row[2][with_nodes]
            size = amplitude * lesser(fabs(at_centre) + reach, 1)
            sizes[c] += size * size
            height = amplitude * p_size
            cubic_taylor = order / factorial  # the remainder that goes with a cubic factor
            for i in range(order - 1):
                cubic_taylor *= reach
            taylor = cubic_taylor * reach / order

            for i in range(CORNERS):
                v[i] = functions[k, cells[c, i if i < n else 0]]
            v_size = greater(greatest_corner(v), -least_corner(v))
            combine(&other[0], v, basis)
            by_rule = squared_distance(&mode[0], &other[0], &weights[0], count)
            missed = height * (doubling * height + 4 * v_size) * taylor
            # For a mode that the cell is far from resolving, the triangle inequality says more.
            size = size * p_size + sqrt(mean_square(v, n))
            distances[c] += lesser(by_rule + missed, size * size)

            memset(&other[0], 0, count * sizeof(double))
            v_size = 0
            for node in range(nodes.shape[0]):
                at_node = mode[count + node]
                v_size = greater(v_size, LEBESGUE_CONSTANT * fabs(at_node))
                for q in range(count):
                    other[q] += at_node * quadratic_basis[node, q]
            by_rule = squared_distance(&mode[0], &other[0], &weights[0], count)
            missed = doubling * height * taylor
            missed += 4 * v_size * (taylor if is_constant else cubic_taylor)
            size = height + v_size
            remainders[c] += lesser(by_rule + height * missed, size * size)
    return bounds


cdef inline void combine(double* out, const double* v, double[:, ::1] basis) noexcept nogil:
    """The linear function with the values v at the corners, at the points of the rule."""
    cdef Py_ssize_t q
    cdef double v0 = v[0]
    cdef double v1 = v[1]
    cdef double v2 = v[2]
    cdef double v3 = v[3]
    for q in range(basis.shape[1]):
        out[q] = v0 * basis[0, q] + v1 * basis[1, q] + v2 * basis[2, q] + v3 * basis[3, q]


cdef inline double squared_distance(
    const double* first, const double* second, const double* weights, Py_ssize_t count
) noexcept nogil:
    """By a quadrature rule. It keeps four running sums, which do not wait for each other."""
    cdef Py_ssize_t q, block
    cdef int lane
    cdef double sums[4]
    memset(sums, 0, sizeof(sums))
    for block in range(count // 4):
        for lane in range(4):
            q = 4 * block + lane
            sums[lane] += weights[q] * (first[q] - second[q]) * (first[q] - second[q])
    for q in range(count - count % 4, count):
        sums[0] += weights[q] * (first[q] - second[q]) * (first[q] - second[q])
    return sums[0] + sums[1] + sums[2] + sums[3]
