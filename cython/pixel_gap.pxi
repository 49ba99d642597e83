# The duality gap of u and p, in double precision whatever their type. It is T + R / 2, with
#
#     T = Σ (w |∇u|_ε - p·∇u - ε √(w² - |p|²)) + Σ over c = 0 of max (v - u) div p,
#     R = Σ over c > 0 of (c (u - g) - div p)² / c.
#
# The maximum is over the v in the range of the data, in which some minimiser lies. T is infinite
# unless |p| ≤ w everywhere.

cdef enum:  # what is summed
    SLACK = 0  # T
    RESIDUAL = 1  # R
    CHANGE = 2  # Σ c (u - g)²
    SUMS = 3

cdef struct Rows:  # with a number for each column
    double* terms[SUMS]
    double* gradient_squares
    double* dual_squares
    double* products
    double* divergence


cdef inline void add_component(
    Py_ssize_t count,
    double slope,
    const real* here,
    const real* after,
    const real* p,
    Rows* rows,
) noexcept nogil:
    cdef Py_ssize_t n
    cdef double derivative, value
    for n in range(count):
        derivative = slope * (<double>after[n] - <double>here[n])
        value = p[n]
        rows.gradient_squares[n] += derivative * derivative
        rows.dual_squares[n] += value * value
        rows.products[n] += value * derivative


cdef inline void add_axis(
    const Grid* grid,
    double slope,
    const real* u,
    Py_ssize_t u_stride,
    const real* p,
    Py_ssize_t p_stride,
    Py_ssize_t index,
    Py_ssize_t length,
    Rows* rows,
) noexcept nogil:
    """The share of the planes' axis or the rows', for a row at this `index` along it."""
    cdef Py_ssize_t n
    if index + 1 < length:
        add_component(grid.columns, slope, u, u + u_stride, p, rows)
        for n in range(grid.columns):
            rows.divergence[n] += slope * p[n]
    if index > 0:
        for n in range(grid.columns):
            rows.divergence[n] -= slope * p[n - p_stride]


cdef inline void add_data_terms(
    Py_ssize_t count,
    const real* u,
    const double* data,
    const real* fidelity,
    double lowest,
    double highest,
    Rows* rows,
) noexcept nogil:
    cdef Py_ssize_t n
    cdef double change, residual, c, divergence, in_hole
    if fidelity == NULL:
        for n in range(count):
            change = u[n] - data[n]
            residual = change - rows.divergence[n]
            rows.terms[RESIDUAL][n] += residual * residual
            rows.terms[CHANGE][n] += change * change
        return
    for n in range(count):
        c = fidelity[n]
        divergence = rows.divergence[n]
        in_hole = larger((lowest - u[n]) * divergence, (highest - u[n]) * divergence)
        rows.terms[SLACK][n] += in_hole if c == 0 else 0
        change = u[n] - data[n]
        residual = c * change - divergence
        rows.terms[RESIDUAL][n] += 0 if c == 0 else residual * residual / c
        rows.terms[CHANGE][n] += c * change * change


cdef inline void add_variation_terms(
    const Grid* grid, const double* weights, Rows* rows
) noexcept nogil:
    """With ε, this is written so that nothing of the size of ε cancels."""
    cdef Py_ssize_t n
    cdef double room, squares, variation
    cdef double eps = grid.eps
    cdef double rounded_up = 1 + (grid.components + 8) * 2.0**-52  # for the errors of this sum
    if eps == 0:
        for n in range(grid.columns):
            variation = weights[n] * sqrt(rows.gradient_squares[n])
            rows.terms[SLACK][n] += rounded_up * variation - rows.products[n]
    else:
        for n in range(grid.columns):
            squares = rows.gradient_squares[n]
            room = sqrt(larger(weights[n] * weights[n] - rounded_up * rows.dual_squares[n], 0))
            variation = weights[n] * squares / (sqrt(squares + eps * eps) + eps)
            variation += eps * rows.dual_squares[n] / (weights[n] + room + 1e-300)
            rows.terms[SLACK][n] += rounded_up * variation - rows.products[n]
    for n in range(grid.columns):
        room = weights[n] * weights[n] - rounded_up * rows.dual_squares[n]
        rows.terms[SLACK][n] += 0 if room >= 0 else INFINITY


cdef wide sum_plane(
    Grid grid,
    Py_ssize_t plane,
    const double* data,
    const real* fidelity,
    const double* weights,
    double lowest,
    double highest,
    const real* u,
    const real* dual,
    double* memory,
    double* sums,
) noexcept nogil:
    """There is `memory` for all of `Rows`."""
    cdef Py_ssize_t n, k, row, channel, start
    cdef Py_ssize_t count = grid.columns
    cdef Py_ssize_t stride = dual_row(&grid, 0, 1, 0)
    cdef const real* p
    cdef const real* x
    cdef Rows rows
    for k in range(SUMS):
        rows.terms[k] = memory + k * count
    rows.gradient_squares = memory + SUMS * count
    rows.dual_squares = rows.gradient_squares + count
    rows.products = rows.dual_squares + count
    rows.divergence = rows.products + count

    memset(memory, 0, SUMS * count * sizeof(double))
    for row in range(grid.rows):
        memset(rows.gradient_squares, 0, 3 * count * sizeof(double))
        for channel in range(grid.channels):
            start = pixel_row(&grid, plane, channel, row)
            x = u + start
            p = dual + dual_row(&grid, plane, (channel + 1) * grid.axes - 1, row)
            add_component(count - 1, grid.per_column, x, x + 1, p, &rows)
            for n in range(count):
                rows.divergence[n] = grid.per_column * (<double>p[n] - <double>p[n - 1])
            if grid.rows > 1:
                p -= stride
                add_axis(&grid, grid.per_row, x, count, p, grid.dual_columns, row, grid.rows, &rows)
            add_axis(
                &grid,
                grid.per_plane,
                x,
                pixel_row(&grid, 1, 0, 0),
                p - stride,
                dual_row(&grid, 1, 0, 0),
                plane,
                grid.planes,
                &rows,
            )
            add_data_terms(
                count,
                x,
                data + start,
                fidelity + start if fidelity != NULL else fidelity,
                lowest,
                highest,
                &rows,
            )
        add_variation_terms(&grid, weights + weight_row(&grid, plane, row), &rows)

    cdef double totals[SUMS]
    for k in range(SUMS):
        totals[k] = 0
    for n in range(count):
        for k in range(SUMS):
            totals[k] += rows.terms[k][n]
    for k in range(SUMS):
        sums[k] = totals[k]


cdef sum_planes(
    Grid grid,
    const double[:, :, :, ::1] data,
    const real[:, :, :, ::1] fidelity,
    const double[:, :, ::1] weights,
    double lowest,
    double highest,
    const real[:, :, :, ::1] u,
    const real[:, :, :, ::1] dual,
):
    cdef Py_ssize_t plane
    cdef const real* c = NULL
    if fidelity is not None:
        c = &fidelity[0, 0, 0, 0]
    cdef double[::1] memory = np.empty(sizeof(Rows) // sizeof(double*) * grid.columns)
    result = np.empty((grid.planes, SUMS))
    cdef double[:, ::1] sums = result
    for plane in range(grid.planes):
        sum_plane(
            grid,
            plane,
            &data[0, 0, 0, 0],
            c,
            &weights[0, 0, 0],
            lowest,
            highest,
            &u[0, 0, 0, 0],
            &dual[0, 0, 0, 0],
            &memory[0],
            &sums[plane, 0],
        )
    return result


def gap_sums(*, data, fidelity, weights, slopes, double eps, lowest, highest, u, dual):
    """T, R and Σ c (u - g)², in a row for each plane."""
    cdef Grid grid = describe(u, dual, weights, slopes, eps)
    if u.dtype == np.float32:
        return sum_planes[float](grid, data, fidelity, weights, lowest, highest, u, dual)
    return sum_planes[double](grid, data, fidelity, weights, lowest, highest, u, dual)
