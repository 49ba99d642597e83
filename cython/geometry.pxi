# Affine cells and the P1 functions on them.


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    cdef int k
    cdef double total = a[0] * b[0]
    for k in range(1, D):
        total += a[k] * b[k]
    return total


cdef inline double squared_distance(const double* a, const double* b) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(D):
        total += (a[k] - b[k]) * (a[k] - b[k])
    return total


cdef inline double cofactors(const double* matrix, double* out) noexcept nogil:
    """Write the cofactors of a D x D matrix, and return its determinant."""
    cdef int i, k, left, right
    cdef const double* upper
    cdef const double* lower
    if D == 1:
        out[0] = 1
    elif D == 2:
        out[0] = matrix[3]
        out[1] = -matrix[2]
        out[2] = -matrix[1]
        out[3] = matrix[0]
    else:
        # Taking the other rows and columns cyclically gives each minor its sign.
        for i in range(3):
            upper = matrix + 3 * ((i + 1) % 3)
            lower = matrix + 3 * ((i + 2) % 3)
            for k in range(3):
                left = (k + 1) % 3
                right = (k + 2) % 3
                out[3 * i + k] = upper[left] * lower[right] - upper[right] * lower[left]
    return dot(matrix, out)


cdef class Geometry:
    """Volumes, diameters and basis gradients of a list of cells."""

    cdef readonly Py_ssize_t size
    cdef readonly object volumes, diameters, flipped, basis_gradients
    cdef object point_array, cell_array

    # The memory of the arrays above, for the loops.
    cdef const double* points
    cdef const int* cells
    cdef double* volume
    cdef double* basis

    def __init__(self, const double[:, ::1] points, const int[:, ::1] cells):
        """The arrays are kept and not copied, so they must not change."""
        self.size = cells.shape[0]
        self.point_array = points
        self.cell_array = cells
        self.volumes = np.empty(self.size)
        self.diameters = np.empty(self.size)
        self.flipped = np.empty(self.size, bool)
        self.basis_gradients = np.empty((self.size, D, D))

        cdef double[::1] volume = self.volumes
        cdef double[::1] diameter = self.diameters
        cdef uint8_t[::1] flipped = self.flipped
        cdef double[::1] basis = self.basis_gradients.reshape(-1)
        self.points = &points[0, 0]
        self.cells = &cells[0, 0]
        self.volume = &volume[0]
        self.basis = &basis[0]

        cdef Py_ssize_t c
        cdef double determinant
        cdef int d_factorial = 6 if D == 3 else D
        for c in range(self.size):
            determinant = invert_edges(self, c, &basis[c * D * D])
            volume[c] = fabs(determinant) / d_factorial
            flipped[c] = determinant < 0
            diameter[c] = sqrt(squared_diameter(self, c, NONE))


cdef inline const int* vertices_of(Geometry geometry, Py_ssize_t c) noexcept nogil:
    return geometry.cells + c * N


cdef inline const double* corner_point(Geometry geometry, Py_ssize_t c, int i) noexcept nogil:
    cdef Py_ssize_t vertex = geometry.cells[c * N + i]
    return geometry.points + vertex * D


cdef inline const double* basis_of(Geometry geometry, Py_ssize_t c) noexcept nogil:
    """The gradients of phi_1, ..., phi_D. That of phi_0 is minus their sum, and is not stored."""
    return geometry.basis + c * D * D


cdef inline double invert_edges(Geometry geometry, Py_ssize_t c, double* basis) noexcept nogil:
    """Write the basis gradients, and return the determinant of the edges from corner 0.

    With those edges as the rows of a matrix, the gradients are the columns of its inverse.
    """
    cdef int i, k
    cdef double edges[9]  # room for D = 3, since `cofactors` compiles all its cases for each D
    cdef double cofactor[9]
    for i in range(D):
        for k in range(D):
            edges[i * D + k] = corner_point(geometry, c, i + 1)[k] - corner_point(geometry, c, 0)[k]
    cdef double determinant = cofactors(edges, cofactor)
    cdef double inverse = 1 / determinant
    for k in range(D * D):
        basis[k] = cofactor[k] * inverse
    return determinant


cdef inline double squared_diameter(Geometry geometry, Py_ssize_t c, int left_out) noexcept nogil:
    """That of the face opposite the corner `left_out`, or with NONE that of the cell."""
    cdef int i, j
    cdef double square
    cdef double longest = 0
    for i in range(N):
        for j in range(i):
            if i != left_out and j != left_out:
                square = squared_distance(
                    corner_point(geometry, c, i), corner_point(geometry, c, j)
                )
                longest = max(longest, square)
    return longest


cdef inline void cell_gradient(
    Geometry geometry, Py_ssize_t c, const double* function, double* out
) noexcept nogil:
    cdef int i, k
    cdef double total
    cdef double rise[D]
    cdef const int* vertices = vertices_of(geometry, c)
    cdef const double* basis = basis_of(geometry, c)
    for i in range(D):
        rise[i] = function[vertices[i + 1]] - function[vertices[0]]
    for k in range(D):
        total = rise[0] * basis[k]
        for i in range(1, D):
            total += rise[i] * basis[i * D + k]
        out[k] = total


cdef inline void dot_with_basis(
    const double* basis, const double* vector, double* out
) noexcept nogil:
    """out[i] = vector . grad phi_i for all N corners, from the D stored gradients `basis`."""
    cdef int i
    for i in range(D):
        out[i + 1] = dot(vector, basis + i * D)
    out[0] = -out[1]
    for i in range(1, D):
        out[0] -= out[i + 1]


cdef inline void complete_basis(const double* basis, double* out) noexcept nogil:
    """Write grad phi_i for all N corners, from the D stored gradients `basis`."""
    cdef int i, k
    for k in range(D):
        out[k] = -basis[k]
        for i in range(1, D):
            out[k] -= basis[i * D + k]
    for k in range(D * D):
        out[D + k] = basis[k]


# The edges of a cell are its pairs of corners in falling order: 23, 13, 12, 03, 02, 01 in 3D.
# Counted from the last, D of them start at corner 0, the next D - 1 at corner 1, and one at 2.

cdef inline int low_corner(int edge) noexcept nogil:
    cdef int from_last = EDGES - 1 - edge
    if from_last < D:
        return 0
    if from_last < 2 * D - 1:
        return 1
    return 2


cdef inline int high_corner(int edge) noexcept nogil:
    cdef int from_last = EDGES - 1 - edge
    if from_last < D:
        return from_last + 1
    if from_last < 2 * D - 1:
        return from_last - D + 2
    return D


cdef inline void barycentric(
    Geometry geometry, Py_ssize_t c, const double* point, double* out
) noexcept nogil:
    """out[i] = phi_i(point), which is negative beyond face i."""
    cdef int k
    cdef double offset[D]
    for k in range(D):
        offset[k] = point[k] - corner_point(geometry, c, 0)[k]
    dot_with_basis(basis_of(geometry, c), offset, out)
    out[0] += 1


def gradients(Geometry geometry, const double[::1] function):
    """The gradient on each cell."""
    cdef Py_ssize_t c
    result = np.empty((geometry.size, D))
    cdef double[:, ::1] out = result
    for c in range(geometry.size):
        cell_gradient(geometry, c, &function[0], &out[c, 0])
    return result


def barycentric_coordinates(
    Geometry geometry, const int[::1] containing_cells, const double[:, ::1] points
):
    """The coordinates of each point in its cell."""
    cdef Py_ssize_t n
    result = np.empty((points.shape[0], N))
    cdef double[:, ::1] out = result
    for n in range(points.shape[0]):
        barycentric(geometry, containing_cells[n], &points[n, 0], &out[n, 0])
    return result


def evaluate(
    Geometry geometry,
    const double[::1] function,
    const int[::1] containing_cells,
    const double[:, ::1] points,
):
    """The value at each point. Summing differences keeps a constant function exact."""
    cdef Py_ssize_t n
    cdef int i
    cdef double phi[N]
    cdef const int* vertices
    result = np.empty(points.shape[0])
    cdef double[::1] out = result
    for n in range(points.shape[0]):
        barycentric(geometry, containing_cells[n], &points[n, 0], phi)
        vertices = vertices_of(geometry, containing_cells[n])
        out[n] = function[vertices[0]]
        for i in range(1, N):
            out[n] += phi[i] * (function[vertices[i]] - function[vertices[0]])
    return result


def oriented_cells(Geometry geometry):
    """The cells with the corners in the order that DMPlex calls positive."""
    cdef Py_ssize_t c
    cdef int i, first
    cdef const int* vertices
    cdef const uint8_t[::1] flipped = geometry.flipped
    cdef bint left_handed = D == 3  # as PETSc's reference tetrahedron is
    result = np.empty((geometry.size, N), np.intc)
    cdef int[:, ::1] out = result
    for c in range(geometry.size):
        vertices = vertices_of(geometry, c)
        first = 0 if flipped[c] == left_handed else 1
        out[c, 0] = vertices[first]
        out[c, 1] = vertices[1 - first]
        for i in range(2, N):
            out[c, i] = vertices[i]
    return result
