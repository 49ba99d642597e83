# Exact integrals of piecewise polynomials, which stand in for fields.

cdef enum:
    HIGHEST_POWER = 8


def power_integrals(
    const int[:, ::1] cells, const double[::1] volumes, const double[::1] function, int highest
):
    """The integrals of function^k, for k from 0 to `highest`, which may be 8 at most.

    The mean on a cell is the sum of all products of k values at its corners, over their number.
    """
    cdef Py_ssize_t c
    cdef int i, k
    cdef int n = cells.shape[1]
    cdef double value
    cdef double product_count = 1
    cdef double totals[HIGHEST_POWER + 1]
    cdef double sums[CORNERS]  # of the products of the values at the first corners
    assert highest <= HIGHEST_POWER
    memset(totals, 0, sizeof(totals))
    for c in range(cells.shape[0]):
        for i in range(CORNERS):
            sums[i] = volumes[c]
        totals[0] += volumes[c]
        for k in range(1, highest + 1):
            value = 0
            for i in range(n):
                value += function[cells[c, i]] * sums[i]
                sums[i] = value
            totals[k] += value
    integrals = []
    for k in range(highest + 1):
        integrals.append(totals[k] / product_count)
        product_count *= (n + k) / (k + 1.0)
    return integrals


cdef struct SomeCells:
    # Up to four, one in each lane.
    int count
    const int* nodes  # of the first
    int stride  # from those of one cell to those of the next
    lanes volume
    lanes basis[9]  # the gradients of phi_1, ..., phi_d


def squared_norms(
    const double[:, ::1] rows,
    const int[:, ::1] nodes,
    *,
    const double[::1] volumes,
    const double[:, :, ::1] basis_gradients,
):
    """On each cell, the integrals of f^2 and of |grad f|^2, summed over some linear or quadratic f.

    `rows` have their values. `nodes` has the columns of a cell's corners and then, for quadratics,
    those of the midpoints of its edges. The gradients are those of a `Geometry`.
    """
    result = np.zeros((nodes.shape[0], 2))
    cdef double[:, ::1] norms = result
    if nodes.shape[0] > 0 and rows.shape[0] > 0:
        fill_norms(
            norms, rows, nodes, &volumes[0], &basis_gradients[0, 0, 0], basis_gradients.shape[1]
        )
    return result


cdef hot fill_norms(
    double[:, ::1] norms,
    const double[:, ::1] rows,
    const int[:, ::1] nodes,
    const double* volumes,
    const double* basis,
    int d,
) noexcept nogil:
    """With the dimension as a constant, the loops over corners are unrolled."""
    cdef Py_ssize_t group, c, row
    cdef int k
    cdef SomeCells cells
    cdef lanes sums[2]
    cells.stride = nodes.shape[1]
    for group in range((nodes.shape[0] + WIDTH - 1) // WIDTH):
        c = group * WIDTH
        cells.count = min(nodes.shape[0] - c, WIDTH)
        cells.nodes = &nodes[c, 0]
        cells.volume = load(&volumes[c], 1, cells.count)
        load_rows(&basis[c * d * d], d * d, cells.count, cells.basis)
        sums[0] = spread(0)
        sums[1] = spread(0)
        for row in range(rows.shape[0]):
            if d == 1:
                add_mean_squares(sums, &rows[row, 0], &cells, d=1)
            elif d == 2:
                add_mean_squares(sums, &rows[row, 0], &cells, d=2)
            else:
                add_mean_squares(sums, &rows[row, 0], &cells, d=3)
        for k in range(2):
            store(&norms[c, k], 2, cells.count, cells.volume * sums[k])


cdef inline void add_mean_square(lanes* out, const lanes* values, int n) noexcept nogil:
    """That of the linear function with these values at the corners."""
    cdef int i
    cdef lanes total = spread(0)
    cdef lanes squares = spread(0)
    for i in range(n):
        total += values[i]
        squares += values[i] * values[i]
    out[0] += (total * total + squares) * (1.0 / (n * (n + 1)))


cdef inline void add_mean_squares(
    lanes* sums, const double* values, const SomeCells* cells, int d
) noexcept nogil:
    """On a cell, f = u + sum b_ij l_i l_j over the edges ij, with the linear interpolant u.

    With a_i the sum of the b_ij at corner i, and B the sum of all, the mean of f^2 exceeds that of
    u^2 by

        (2 (B sum u_i + sum u_i a_i) + (B^2 + sum b_ij^2 + sum a_i^2) / (d + 4)) d! / (d + 3)!.

    Each component of grad f is linear, and is integrated from its values at the corners.
    """
    cdef int i, j, k
    cdef int n = d + 1
    cdef int node = n + n * d // 2
    cdef lanes corner[CORNERS]
    cdef lanes bubbles[CORNERS][CORNERS]
    cdef lanes derivative[CORNERS]
    cdef lanes at_corner, at_midpoint
    cdef lanes corner_sum = spread(0)
    cdef lanes bubble_sum = spread(0)
    cdef lanes squares = spread(0)
    cdef lanes products = spread(0)
    for i in range(n):
        corner[i] = gather(values, &cells.nodes[i], cells.stride, cells.count)
        corner_sum += corner[i]
    add_mean_square(&sums[0], corner, n)
    if cells.stride == n:  # f is linear
        for k in range(d):
            derivative[0] = spread(0)
            for j in range(1, n):
                derivative[0] += (corner[j] - corner[0]) * cells.basis[(j - 1) * d + k]
            sums[1] += derivative[0] * derivative[0]
        return

    for i in range(n):
        bubbles[i][i] = spread(0)
        for j in range(n):
            if j > i:
                node -= 1
                at_midpoint = gather(values, &cells.nodes[node], cells.stride, cells.count)
                bubbles[i][j] = 4 * at_midpoint - 2 * (corner[i] + corner[j])
                bubbles[j][i] = bubbles[i][j]
                bubble_sum += bubbles[i][j]
                squares += bubbles[i][j] * bubbles[i][j]
    for i in range(n):
        at_corner = spread(0)
        for j in range(n):
            at_corner += bubbles[i][j]
        squares += at_corner * at_corner
        products += corner[i] * at_corner
    squares = (bubble_sum * bubble_sum + squares) * (1.0 / (d + 4))
    squares += 2 * (corner_sum * bubble_sum + products)
    sums[0] += squares * (1.0 / (n * (n + 1) * (n + 2)))

    for k in range(d):
        for i in range(n):
            derivative[i] = spread(0)
            for j in range(1, n):
                at_corner = corner[j] - corner[0] + bubbles[i][j] - bubbles[i][0]
                derivative[i] += at_corner * cells.basis[(j - 1) * d + k]
        add_mean_square(&sums[1], derivative, n)
