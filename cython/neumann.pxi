# The directions in which the bound's field q may point at a vertex on the Neumann boundary: those
# along all its Neumann faces. They are the null space of the sum of n n^T over the faces' normals.

cdef double PARALLEL = 1e-14  # normals whose angle has a smaller square count as one


def neumann_normal_sums(
    Geometry geometry,
    *,
    const int[:, ::1] cell_faces,
    const uint8_t[::1] on_boundary,
    const uint8_t[::1] dirichlet_bits,
    Py_ssize_t vertex_count,
):
    """The sum of n n^T at each vertex. A face's normal is along grad phi of the opposite corner."""
    cdef Py_ssize_t c, vertex
    cdef int face, i
    cdef double basis[N * D]
    cdef const double* normal
    result = np.zeros((vertex_count, D, D))
    cdef double* sums = numbers_of(result)
    for c in range(geometry.size):
        for face in range(N):
            if not on_boundary[cell_faces[c, face]] or dirichlet_bits[c] >> face & 1:
                continue
            complete_basis(basis_of(geometry, c), basis)
            normal = basis + face * D
            for i in range(N):
                if i != face:
                    vertex = vertices_of(geometry, c)[i]
                    add_outer_square(1 / dot(normal, normal), normal, sums + vertex * D * D)
    return result


cdef void project_on_null_space(const double* matrix, double* projector) noexcept nogil:
    """By Gram and Schmidt's method, with pivots, on a positive semidefinite matrix's columns."""
    cdef int _rank, j, k
    cdef double image[D]
    cdef double column[D]
    cdef double largest
    cdef double trace = 0
    memset(column, 0, sizeof(column))
    memset(projector, 0, D * D * sizeof(double))
    for k in range(D):
        projector[k * D + k] = 1
        trace += matrix[k * D + k]
    for _rank in range(D):
        # Take the column of P M P with the largest entry on the diagonal.
        largest = 0
        for j in range(D):
            multiply_vector(matrix, projector + j * D, image)
            if dot(image, projector + j * D) > largest:
                largest = dot(image, projector + j * D)
                multiply_vector(projector, image, column)
        if largest <= PARALLEL * trace:
            return
        multiply_vector(projector, column, image)  # once more, as the column may be mostly rounding
        add_outer_square(-1 / dot(image, image), image, projector)


def tangent_projectors(normal_sums):
    """The projector on the null space of each matrix."""
    cdef Py_ssize_t n
    result = np.empty_like(normal_sums)
    cdef const double* matrices = numbers_of(normal_sums)
    cdef double* projectors = numbers_of(result)
    for n in range(len(normal_sums)):
        project_on_null_space(matrices + n * D * D, projectors + n * D * D)
    return result
