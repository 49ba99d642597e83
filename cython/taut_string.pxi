# The best field q of the guaranteed bound in 1D, for eps = 0. It minimises
#
#     sum over cells of h u^2 / 2,    u = (q[n + 1] - q[n]) / h + source,
#
# over |q| <= limit. The integral of u is a taut string in a tube: u is constant between the slots
# at which q meets a limit, rises where q = limit, and falls where q = -limit. Beyond the ends of a
# piece it counts as zero.
#
# Dynamic programming solves this in linear time (Johnson, 2013). From left to right, it follows the
# best q in a slot as a function of the u in the next cell. That function rises from -limit to
# limit, and is piecewise linear.

cdef struct Knot:  # from `u` on, the function has this much more slope, and more value at zero
    double u
    double slope
    double offset

cdef struct Line:  # a piece of the function, and where that meets a limit
    double slope
    double offset
    double meets_at

cdef struct Cell:
    double length
    double source
    # Its u is that of the next cell, unless it is held between these.
    double least
    double most


cdef inline Line meet_limit(
    Knot** end, const Knot* beyond, int direction, const Cell* cell, double before, double limit
) noexcept nogil:
    """Add a cell to the function, and drop the knots at one `end` that then lie outside the limit.

    The `direction` is 1 from the left end and -1 from the right, and `before` is the last limit.
    """
    cdef Knot* knot = end[0]
    cdef double slope = cell.length
    cdef double offset = -direction * before - cell.length * cell.source
    cdef double passed = -INFINITY
    while knot != beyond and direction * (slope * knot.u + offset) < -limit:
        slope += direction * knot.slope
        offset += direction * knot.offset
        passed = direction * knot.u
        knot += direction
    end[0] = knot
    # The first knot of a piece is a jump, in which the function may meet the limit.
    cdef double root = (-limit - direction * offset) / larger(slope, cell.length)
    return Line(slope=slope, offset=offset, meets_at=direction * larger(root, passed))


cdef void find_ranges(
    Cell* cells, Py_ssize_t count, double first_limit, double last_limit, Knot* knots
) noexcept nogil:
    """Write `least` and `most` in the cells of one piece. There is room for 2 count + 1 `knots`."""
    cdef Py_ssize_t n
    cdef Line low, high
    cdef double limit
    cdef double before = first_limit
    cdef Knot* left = knots + count
    cdef Knot* right = left
    left[0] = Knot(u=0, slope=0, offset=2 * first_limit)
    for n in range(count):
        limit = last_limit if n == count - 1 else 1
        low = meet_limit(&left, right + 1, 1, cells + n, before, limit)
        high = meet_limit(&right, left - 1, -1, cells + n, before, limit)
        cells[n].least = low.meets_at
        cells[n].most = larger(high.meets_at, low.meets_at)
        if low.meets_at < high.meets_at:
            left -= 1
            right += 1
            left[0] = Knot(u=low.meets_at, slope=low.slope, offset=low.offset + limit)
            right[0] = Knot(u=high.meets_at, slope=-high.slope, offset=limit - high.offset)
        else:  # one jump spans both limits
            left = right = knots + count
            left[0] = Knot(u=low.meets_at, slope=0, offset=2 * limit)
        before = limit


cdef void follow_string(
    const Cell* cells,
    Py_ssize_t count,
    const int* vertices,
    const double* limits,
    double* q,
) noexcept nogil:
    """Write q at the `vertices` of one piece, from right to left."""
    cdef Py_ssize_t n
    cdef double shift
    cdef double u = 0
    cdef double value = 0
    cdef double lowest = 0
    cdef double highest = 0
    q[vertices[count]] = 0
    for n in range(count - 1, -1, -1):
        u = smaller(larger(u, cells[n].least), cells[n].most)
        value -= cells[n].length * (u - cells[n].source)
        lowest = smaller(value, lowest)
        highest = larger(value, highest)
        q[vertices[n]] = value

    if limits[vertices[count]] == 0:
        shift = 0
    elif limits[vertices[0]] == 0:
        shift = -value
    else:  # q meets both limits, or else any shift would do
        shift = -(lowest + highest) / 2
    for n in range(count + 1):
        value = q[vertices[n]] + shift
        q[vertices[n]] = smaller(larger(value, -limits[vertices[n]]), limits[vertices[n]])


def taut_string(
    order, *, const double[::1] lengths, const double[::1] source, const double[::1] limits
):
    """q at the vertices. The `limits` are 1, but may be 0 at the ends of a piece."""
    cdef const int[::1] vertices = order.vertices
    cdef const int[::1] cell_after = order.cells
    cdef Py_ssize_t n, count
    cdef Py_ssize_t first = 0
    cdef Py_ssize_t size = vertices.shape[0]
    result = np.empty(size)
    cdef double[::1] q = result
    cdef uint8_t[::1] memory = np.empty(size * (sizeof(Cell) + 2 * sizeof(Knot)), np.uint8)
    cdef Cell* cells = <Cell*>&memory[0]
    cdef Knot* knots = <Knot*>(cells + size)
    for n in range(size):
        count = n - first
        if cell_after[n] != NONE:
            cells[count].length = lengths[cell_after[n]]
            cells[count].source = source[cell_after[n]]
            continue
        find_ranges(cells, count, limits[vertices[first]], limits[vertices[n]], knots)
        follow_string(cells, count, &vertices[first], &limits[0], &q[0])
        first = n + 1
    return result
