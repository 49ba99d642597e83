# A loop takes its cells in groups, which fill the lanes of simd.pxd in one of two ways: with four
# cells of one path, or with one cell of four paths. These functions hide which it is.
#
# With four paths, each number of a path's arrays is followed by those of the other three. The
# mesh's arrays are the same for all. After inlining, the tests of the layout cost nothing.

cdef struct Group:
    Py_ssize_t first  # cell
    int count  # of cells
    bint has_four_paths


cdef inline Group four_cells(Py_ssize_t first) noexcept nogil:
    return Group(first=first, count=WIDTH, has_four_paths=False)


cdef inline Group four_paths(Py_ssize_t cell) noexcept nogil:
    return Group(first=cell, count=1, has_four_paths=True)


cdef inline Group last_group(Py_ssize_t cell_count) noexcept nogil:
    """The cells of one path that fill no group."""
    cdef int count = cell_count % WIDTH
    return Group(first=cell_count - count, count=count, has_four_paths=False)


cdef inline lanes of_mesh(Group group, const double* array, int width, int k) noexcept nogil:
    """Column k of an array that has a row of this width for each cell."""
    if group.has_four_paths:
        return simd.spread(array[group.first * width + k])
    return simd.load(array + group.first * width + k, width, group.count)


cdef inline lanes volumes_of(Group group, const double* volume) noexcept nogil:
    """They are zero in the spare lanes."""
    if group.has_four_paths:
        return simd.spread(volume[group.first])
    return simd.load_or_zero(volume + group.first, group.count)


cdef inline void read_rows(Group group, const double* array, int width, lanes* out) noexcept nogil:
    """From a path's array that has a row of this width for each cell."""
    cdef int k
    if not group.has_four_paths:
        simd.load_rows(array + group.first * width, width, group.count, out)
        return
    for k in range(width):
        out[k] = simd.load(array + (group.first * width + k) * WIDTH, 1, WIDTH)


cdef inline void write_rows(Group group, double* array, int width, lanes* values) noexcept nogil:
    cdef int k
    for k in range(width):
        if group.has_four_paths:
            simd.store(array + (group.first * width + k) * WIDTH, 1, WIDTH, values[k])
        else:
            simd.store(array + group.first * width + k, width, group.count, values[k])


cdef inline lanes at_items(
    Group group, const double* array, const int* items, int width, int k
) noexcept nogil:
    """A path's values at item k of each cell. `items` has their vertices, edges or faces."""
    items += group.first * width + k
    if group.has_four_paths:
        return simd.load(array + WIDTH * <Py_ssize_t>items[0], 1, WIDTH)
    return simd.gather(array, items, width, group.count)


cdef inline void add_at_items(
    Group group, double* array, const int* items, int width, int k, lanes values
) noexcept nogil:
    items += group.first * width + k
    if group.has_four_paths:
        array += WIDTH * <Py_ssize_t>items[0]
        simd.store(array, 1, WIDTH, simd.load(array, 1, WIDTH) + values)
    else:
        simd.scatter_add(array, items, width, group.count, values)


cdef inline void write_sum(lanes total, int paths, double* out) noexcept nogil:
    """Write a number for each path."""
    if paths == 1:
        out[0] = simd.lane_sum(total)
    else:
        simd.store(out, 1, WIDTH, total)


cdef inline lanes dot_in_lanes(const lanes* a, const lanes* b) noexcept nogil:
    cdef int k
    cdef lanes total = a[0] * b[0]
    for k in range(1, D):
        total += a[k] * b[k]
    return total


cdef inline void read_basis(Group group, const double* stored, lanes* out) noexcept nogil:
    """grad phi_i for all N corners, from the D stored gradients of each cell."""
    cdef int i, k
    if group.has_four_paths:
        for k in range(D * D):
            out[D + k] = of_mesh(group, stored, D * D, k)
    else:
        read_rows(group, stored, D * D, out + D)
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


cdef inline lanes integral_of_square(const lanes* corner_values, lanes volume) noexcept nogil:
    """By the formula of `mean_square`."""
    cdef int i
    cdef lanes total = corner_values[0]
    cdef lanes squares = total * total
    for i in range(1, N):
        total += corner_values[i]
        squares += corner_values[i] * corner_values[i]
    return volume * (1.0 / MASS) * (total * total + squares)
