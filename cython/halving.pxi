# A cell, and its bisection into leaves.

cdef double SHORTEST_EDGE = 1e-12  # of the cell's coordinates: a shorter one drowns in rounding
cdef double LONGER = 1 + 1e-6  # rounding must not choose between edges of the same length


cdef struct Cells:
    Py_ssize_t count
    int n
    const int* vertices
    const double* points
    const double* solution  # X at the vertices, if the formula uses it


cdef struct Cell:
    int n
    double coordinates[LINEAR_VARIABLES][CORNERS]  # of its corners, by axis, and then X
    double shortest[3]  # length that counts along each axis; infinite if the formula ignores it


cdef inline void set_cell(
    Cell* cell, const Cells* cells, Py_ssize_t c, Program program
) noexcept nogil:
    cdef int axis, i
    cdef int n = cells.n
    cdef Py_ssize_t vertex
    cdef const double* coordinates
    cell.n = n
    for i in range(CORNERS):
        vertex = cells.vertices[c * n + min(i, n - 1)]
        for axis in range(n - 1):
            cell.coordinates[axis][i] = cells.points[vertex * (n - 1) + axis]
        cell.coordinates[SOLUTION][i] = cells.solution[vertex] if cells.solution else 0
    for axis in range(n - 1):
        coordinates = cell.coordinates[axis]
        cell.shortest[axis] = INFINITY
        if program.place_of[axis] != NONE or cells.solution:
            cell.shortest[axis] = SHORTEST_EDGE * larger(
                greatest_corner(coordinates), -least_corner(coordinates)
            )


cdef bint halve(Simplex* simplex, Simplex* other, const Cell* cell) noexcept nogil:
    """Halve the longest edge, as measured along the axes that the formula uses, if it has one."""
    cdef int e, axis, i
    cdef int longest = NONE
    cdef double along
    cdef double longest_length = 0
    cdef double coordinates[CORNERS]
    cdef double lengths[EDGES]
    for e in range(EDGES):
        lengths[e] = 0
    for axis in range(cell.n - 1):
        for i in range(CORNERS):
            coordinates[i] = linear_at(cell.coordinates[axis], simplex.corner[i])
        for e in range(EDGES):
            along = fabs(coordinates[edge_start(e)] - coordinates[edge_end(e)])
            lengths[e] += along * along if along > cell.shortest[axis] else 0
    for e in range(cell.n * (cell.n - 1) // 2):
        if lengths[e] > LONGER * longest_length:
            longest = e
            longest_length = lengths[e]
    if longest == NONE:
        return False
    simplex.share /= 2
    other[0] = simplex[0]
    for i in range(CORNERS):
        along = simplex.corner[edge_start(longest)][i] + simplex.corner[edge_end(longest)][i]
        simplex.corner[edge_start(longest)][i] = along / 2
        other.corner[edge_end(longest)][i] = along / 2
    return True
