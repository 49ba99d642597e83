# Jumps of the normal flux. Each cell adds its part to its faces, so that a face between two
# ranks needs one sum and no ghost cell.


def face_weights(Geometry g, const int[:, ::1] cell_faces, Py_ssize_t faces):
    """Each cell's half of h_E / |E|. In 1D h_E is the mean length of the two cells."""
    cdef Py_ssize_t c
    cdef int i, j, k
    cdef double ratio, longest
    cdef double basis[N * D]
    cdef const int* v
    result = np.zeros(faces)
    cdef double[::1] out = result
    for c in range(g.size):
        v = g.cells + c * N
        basis_gradients(g, c, basis)
        for i in range(N):
            if D == 1:
                ratio = g.volume[c]
            elif D == 2:
                ratio = 1
            else:
                longest = 0
                for j in range(N):
                    for k in range(j):
                        if j != i and k != i:
                            longest = max(longest, distance2(point(g, v[j]), point(g, v[k])))
                ratio = sqrt(longest / dot(basis + i * D, basis + i * D)) / (D * g.volume[c])
            out[cell_faces[c, i]] += 0.5 * ratio
    return result


def face_jumps(Flux f, const int[:, ::1] cell_faces, Py_ssize_t faces):
    """|E| J_E: half the sum of q . n |E| over the cells of E, where n |E| = -D |K| grad phi_i."""
    cdef Geometry g = f.g
    cdef Py_ssize_t c
    cdef int i
    cdef double scale
    cdef double share[N]
    result = np.zeros(faces)
    cdef double[::1] out = result
    for c in range(g.size):
        against_basis(g, c, f.p + c * D, share)
        scale = 0.5 * D * g.volume[c] * f.weight[c]
        for i in range(N):
            out[cell_faces[c, i]] -= scale * share[i]
    return result


def sum_over_faces(const int[:, ::1] cell_faces, const double[::1] values):
    """For each cell, the sum of `values` over its faces."""
    cdef Py_ssize_t c
    cdef int i
    result = np.zeros(cell_faces.shape[0])
    cdef double[::1] out = result
    for c in range(cell_faces.shape[0]):
        for i in range(N):
            out[c] += values[cell_faces[c, i]]
    return result
