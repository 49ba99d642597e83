# The primal-dual iteration of Chambolle and Pock (2011):
#
#     u' = u + τ (div p + c (g - u)) / (1 + τ c),
#     p' = the point nearest to p + σ (∇(u' + θ (u' - u)), ε) with |p'| ≤ w.
#
# One pass over memory does both, with p one plane behind u. So the extrapolated u, which is called
# `ahead`, is kept for two planes only. Each of its rows ends in a copy of its last value.
#
# Several iterations share a pass, each one plane behind the last, while those are in the cache.

cdef enum:
    MOST_DEPTH = 8  # the iterations in a pass
    CACHE_BYTES = 8 << 20  # what their planes may take
    LINE_BYTES = 64

cdef struct Step:
    double tau
    double theta
    double sigma


cdef inline real shrinkage(real squared_length, real radius) noexcept nogil:
    """The factor that brings a vector into the ball. The floor is for a radius of zero."""
    cdef real floor = 1e-34 if real is float else 1e-300
    cdef real least = radius * radius + floor
    squared_length = squared_length if squared_length > least else least
    if real is float:
        return radius / sqrtf(squared_length)
    else:
        return radius / sqrt(squared_length)


cdef inline void move_primal_row(
    const Grid* grid,
    Step step,
    Py_ssize_t plane,
    Py_ssize_t channel,
    Py_ssize_t row,
    const real* data,
    const real* fidelity,
    real* u,
    const real* dual,
    const real* zeros,
    real* ahead,
    bint has_rows,
    bint has_fidelity,
) noexcept nogil:
    """The two flags are constants in each call, so that the loop has no branches."""
    cdef Py_ssize_t n
    cdef Py_ssize_t first = channel * grid.axes
    cdef Py_ssize_t start = pixel_row(grid, plane, channel, row)
    cdef const real* p_plane = dual + dual_row(grid, plane, first, row)
    cdef const real* p_row = dual + dual_row(grid, plane, first + 1, row)
    cdef const real* p_column = dual + dual_row(grid, plane, first + grid.axes - 1, row)
    cdef const real* plane_before = dual + dual_row(grid, plane - 1, first, row) if plane else zeros
    cdef const real* row_before = p_row - grid.dual_columns if row else zeros
    cdef real per_plane = grid.per_plane
    cdef real per_row = grid.per_row
    cdef real per_column = grid.per_column
    cdef real tau = step.tau
    cdef real theta = step.theta
    cdef real one = 1
    cdef real damped = tau / (one + tau)
    cdef real divergence, change, c, moved
    data += start
    u += start
    for n in range(grid.columns):
        divergence = per_plane * (p_plane[n] - plane_before[n])
        divergence += per_column * (p_column[n] - p_column[n - 1])
        if has_rows:
            divergence += per_row * (p_row[n] - row_before[n])
        if has_fidelity:
            c = fidelity[start + n]
            change = (divergence + c * (data[n] - u[n])) * tau / (one + tau * c)
        else:
            change = (divergence + (data[n] - u[n])) * damped
        moved = u[n] + change
        u[n] = moved
        ahead[n] = moved + theta * change
    ahead[grid.columns] = ahead[grid.columns - 1]


cdef inline void move_grey_dual_row(
    const Grid* grid,
    double sigma,
    real* p_plane,
    const real* radius,
    const real* here,
    const real* next_plane,
    const real* next_row,
    bint has_rows,
) noexcept nogil:
    """The usual case, of one channel and ε = 0, in one loop."""
    cdef Py_ssize_t n
    cdef real* p_row = p_plane + dual_row(grid, 0, 1, 0)
    cdef real* p_column = p_plane + dual_row(grid, 0, grid.axes - 1, 0)
    cdef real plane_step = sigma * grid.per_plane
    cdef real row_step = sigma * grid.per_row
    cdef real column_step = sigma * grid.per_column
    cdef real x, y, z, squares, factor
    for n in range(grid.columns):
        z = p_plane[n] + plane_step * (next_plane[n] - here[n])
        x = p_column[n] + column_step * (here[n + 1] - here[n])
        squares = x * x + z * z
        if has_rows:
            y = p_row[n] + row_step * (next_row[n] - here[n])
            squares += y * y
        factor = shrinkage(squares, radius[n])
        p_plane[n] = factor * z
        p_column[n] = factor * x
        if has_rows:
            p_row[n] = factor * y


cdef inline void add_differences(
    Py_ssize_t count, real* p, double step, const real* after, const real* here, real* squares
) noexcept nogil:
    cdef Py_ssize_t n
    cdef real moved
    for n in range(count):
        moved = p[n] + <real>step * (after[n] - here[n])
        p[n] = moved
        squares[n] += moved * moved


cdef inline void move_dual_row(
    const Grid* grid,
    double sigma,
    real* dual,
    const real* radius,
    const real* here,
    const real* next_plane,
    const real* next_row,
    real* squares,
) noexcept nogil:
    """Any case. The pointers are those of the first component and the first channel."""
    cdef Py_ssize_t n, channel, component, offset
    cdef Py_ssize_t count = grid.columns
    cdef Py_ssize_t stride = dual_row(grid, 0, 1, 0)
    cdef real* p = dual
    cdef const real* own
    memset(squares, 0, count * sizeof(real))
    for channel in range(grid.channels):
        offset = channel * grid.rows * grid.dual_columns
        own = here + offset
        add_differences(count, p, sigma * grid.per_plane, next_plane + offset, own, squares)
        p += stride
        if grid.rows > 1:
            add_differences(count, p, sigma * grid.per_row, next_row + offset, own, squares)
            p += stride
        add_differences(count, p, sigma * grid.per_column, own + 1, own, squares)
        p += stride
    cdef real eps_step = sigma * grid.eps
    if grid.eps > 0:
        for n in range(count):
            p[n] += eps_step
            squares[n] += p[n] * p[n]

    for n in range(count):
        squares[n] = shrinkage(squares[n], radius[n])
    for component in range(grid.components):
        p = dual + component * stride
        for n in range(count):
            p[n] *= squares[n]


cdef wide move_primal_plane(
    Grid grid,
    Step step,
    Py_ssize_t plane,
    const real* data,
    const real* fidelity,
    real* u,
    const real* dual,
    const real* zeros,
    real* ahead,
) noexcept nogil:
    cdef Py_ssize_t k, row
    for k in range(grid.channels):
        for row in range(grid.rows):
            if grid.rows > 1 and fidelity != NULL:
                move_primal_row(
                    &grid, step, plane, k, row, data, fidelity, u, dual, zeros, ahead, True, True
                )
            elif grid.rows > 1:
                move_primal_row(
                    &grid, step, plane, k, row, data, fidelity, u, dual, zeros, ahead, True, False
                )
            elif fidelity != NULL:
                move_primal_row(
                    &grid, step, plane, k, row, data, fidelity, u, dual, zeros, ahead, False, True
                )
            else:
                move_primal_row(
                    &grid, step, plane, k, row, data, fidelity, u, dual, zeros, ahead, False, False
                )
            ahead += grid.dual_columns


cdef wide move_dual_plane(
    Grid grid,
    double sigma,
    Py_ssize_t plane,
    real* dual,
    const real* radii,
    const real* here,
    const real* next_plane,
    real* scratch,
) noexcept nogil:
    cdef Py_ssize_t row
    cdef real* p
    cdef const real* radius
    cdef const real* next_row
    for row in range(grid.rows):
        p = dual + dual_row(&grid, plane, 0, row)
        radius = radii + weight_row(&grid, plane, row)
        next_row = here + grid.dual_columns if row + 1 < grid.rows else here
        if grid.components > grid.axes:
            move_dual_row(&grid, sigma, p, radius, here, next_plane, next_row, scratch)
        elif grid.rows > 1:
            move_grey_dual_row(&grid, sigma, p, radius, here, next_plane, next_row, True)
        else:
            move_grey_dual_row(&grid, sigma, p, radius, here, next_plane, next_row, False)
        here += grid.dual_columns
        next_plane += grid.dual_columns


cdef void take_steps(
    Grid grid,
    const double[:, ::1] steps,
    const real[:, :, :, ::1] data,
    const real[:, :, :, ::1] fidelity,
    const real[:, :, ::1] radii,
    real[:, :, :, ::1] u,
    real[:, :, :, ::1] dual,
):
    cdef Py_ssize_t first, front, k, plane
    cdef Step step
    cdef Py_ssize_t plane_size = grid.channels * grid.rows * grid.dual_columns
    cdef Py_ssize_t depth = CACHE_BYTES // ((grid.axes + 4) * plane_size * sizeof(real))
    depth = max(1, min(depth, MOST_DEPTH, grid.planes // 4))
    cdef real[::1] memory = np.zeros(
        2 * (depth * plane_size + grid.dual_columns) + LINE_BYTES,
        np.float32 if real is float else np.float64,
    )
    cdef real* zeros = &memory[(LINE_BYTES - <size_t>&memory[0] % LINE_BYTES) // sizeof(real)]
    cdef real* scratch = zeros + grid.dual_columns
    cdef real* ahead = scratch + grid.dual_columns
    cdef real* here
    cdef real* before
    cdef const real* g = &data[0, 0, 0, 0]
    cdef const real* w = &radii[0, 0, 0]
    cdef real* x = &u[0, 0, 0, 0]
    cdef real* p = &dual[0, 0, 0, 0]
    cdef const real* c = NULL
    if fidelity is not None:
        c = &fidelity[0, 0, 0, 0]

    for first in range(0, steps.shape[0], depth):
        for front in range(grid.planes + depth):
            for k in range(min(depth, steps.shape[0] - first)):
                plane = front - k
                if not 0 <= plane <= grid.planes:
                    continue
                step = Step(
                    tau=steps[first + k, 0], theta=steps[first + k, 1], sigma=steps[first + k, 2]
                )
                here = ahead + (2 * k + plane % 2) * plane_size
                before = ahead + (2 * k + 1 - plane % 2) * plane_size
                if plane < grid.planes:
                    move_primal_plane(grid, step, plane, g, c, x, p, zeros, here)
                else:
                    here = before
                if plane > 0:
                    move_dual_plane(grid, step.sigma, plane - 1, p, w, before, here, scratch)


def iterate(*, steps, data, fidelity, radii, slopes, double eps, u, dual):
    """Change `u` and `dual` by one iteration for each row (τ, θ, σ) of `steps`."""
    cdef Grid grid = describe(u, dual, radii, slopes, eps)
    if u.dtype == np.float32:
        take_steps[float](grid, steps, data, fidelity, radii, u, dual)
    else:
        take_steps[double](grid, steps, data, fidelity, radii, u, dual)
