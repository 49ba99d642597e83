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


def quadratic_norms(
    const double[:, ::1] rows,
    const int[:, ::1] nodes,
    *,
    const double[::1] volumes,
    const double[:, :, ::1] basis_gradients,
):
    """On each cell, the integrals of f^2 and of |grad f|^2, summed over some quadratic f.

    `rows` have their values. `nodes` has the columns of a cell's corners, and then those of the
    midpoints of its edges. The gradients are those of a `Geometry`.
    """
    cdef Py_ssize_t row
    result = np.zeros((nodes.shape[0], 2))
    cdef double[:, ::1] norms = result
    if nodes.shape[0] > 0:
        for row in range(rows.shape[0]):
            add_quadratic_norms(
                &norms[0, 0],
                &rows[row, 0],
                &nodes[0, 0],
                &volumes[0],
                &basis_gradients[0, 0, 0],
                nodes.shape[0],
                basis_gradients.shape[1],
            )
    return result


cdef hot add_quadratic_norms(
    double* norms,
    const double* values,
    const int* nodes,
    const double* volumes,
    const double* basis,
    Py_ssize_t count,
    int d,
) noexcept nogil:
    """With the dimension as a constant, the loops over corners are unrolled."""
    cdef Py_ssize_t c
    for c in range(count):
        if d == 1:
            add_norms_on_cell(&norms[2 * c], values, &nodes[3 * c], volumes[c], &basis[c], 1)
        elif d == 2:
            add_norms_on_cell(&norms[2 * c], values, &nodes[6 * c], volumes[c], &basis[4 * c], 2)
        else:
            add_norms_on_cell(&norms[2 * c], values, &nodes[10 * c], volumes[c], &basis[9 * c], 3)


cdef inline void add_norms_on_cell(
    double* norms, const double* values, const int* nodes, double volume, const double* basis, int d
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
    cdef double corner[CORNERS]
    cdef double bubbles[CORNERS][CORNERS]
    cdef double derivative[CORNERS]
    cdef double at_corner
    cdef double corner_sum = 0
    cdef double bubble_sum = 0
    cdef double squares = 0
    cdef double products = 0
    cdef double squared_gradient = 0
    for i in range(n):
        corner[i] = values[nodes[i]]
        corner_sum += corner[i]
    for i in range(n):
        bubbles[i][i] = 0
        for j in range(n):
            if j > i:
                node -= 1
                bubbles[i][j] = 4 * values[nodes[node]] - 2 * (corner[i] + corner[j])
                bubbles[j][i] = bubbles[i][j]
                bubble_sum += bubbles[i][j]
                squares += bubbles[i][j] * bubbles[i][j]
    for i in range(n):
        at_corner = 0
        for j in range(n):
            at_corner += bubbles[i][j]
        squares += at_corner * at_corner
        products += corner[i] * at_corner
    squares = (bubble_sum * bubble_sum + squares) * (1.0 / (d + 4))
    squares += 2 * (corner_sum * bubble_sum + products)
    norms[0] += volume * (mean_square(corner, n) + squares * (1.0 / (n * (n + 1) * (n + 2))))

    for k in range(d):
        for i in range(n):
            derivative[i] = 0
            for j in range(1, n):
                at_corner = corner[j] - corner[0] + bubbles[i][j] - bubbles[i][0]
                derivative[i] += at_corner * basis[(j - 1) * d + k]
        squared_gradient += mean_square(derivative, n)
    norms[1] += volume * squared_gradient
