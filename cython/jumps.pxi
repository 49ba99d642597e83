# The integrals behind the indicators: the jumps J_E of the normal flux over the faces E, and the
# cell residuals. Each cell adds its part to its faces, so that a face between two ranks needs one
# sum and no ghost cell.


def face_weights(Geometry geometry, const int[:, ::1] cell_faces, Py_ssize_t face_count):
    """For each face E, half of h_E / |E| from each of its cells.

    h_E is the face's diameter, and in 1D the mean length of the two cells. The face opposite
    corner i has the area |E| = D |K| |grad phi_i|.
    """
    cdef Py_ssize_t c
    cdef int i
    cdef double ratio, squared_gradient
    cdef double basis[N * D]
    result = np.zeros(face_count)
    cdef double[::1] out = result
    for c in range(geometry.size):
        complete_basis(basis_of(geometry, c), basis)
        for i in range(N):
            if D == 1:
                ratio = geometry.volume[c]
            elif D == 2:
                ratio = 1
            else:
                squared_gradient = dot(basis + i * D, basis + i * D)
                ratio = sqrt(squared_diameter(geometry, c, i) / squared_gradient)
                ratio /= D * geometry.volume[c]
            out[cell_faces[c, i]] += 0.5 * ratio
    return result


# The rows of `IndicatorIntegrals.sums`. The norms are squared.
cdef enum:
    RESIDUAL = 0  # h^2 ||tau lambda (g - x) + old - x + noise||^2
    MISFIT = 1  # ||g - x||
    SOLUTION = 2  # ||x||
    CHANGE = 3  # ||old - x||
    CHANGE_GRADIENT = 4
    SOLUTION_GRADIENT = 5
    VARIATION = 6  # the integral of alpha |grad x|_eps + nu |grad x|^2 / 2
    JUMPS = 7
    SUMS = 8


cdef struct IndicatorPass:
    const double* misfit
    const double* change
    const double* residual
    const int* cell_faces
    const double* diameter
    double* face_jumps
    double* cell_residuals
    double* sums


cdef inline lanes squared_norms_in(
    Group group, const FluxPass* step, const double* function, lanes* corner
) noexcept nogil:
    """On each cell. The values at the corners are written too."""
    cdef int i
    for i in range(N):
        corner[i] = at_items(group, function, step.cells, N, i)
    return integral_of_square(corner, volumes_of(group, step.volume))


cdef inline void indicators_of_group(
    const FluxPass* step, const IndicatorPass* out, Group group, lanes* totals
) noexcept nogil:
    cdef int i
    cdef lanes weight
    cdef lanes given[COEFFICIENTS]
    cdef lanes basis[N * D]
    cdef lanes corner[N]
    cdef lanes vector[D]
    cdef lanes volume = volumes_of(group, step.volume)
    cdef lanes diameter = of_mesh(group, out.diameter, 1, 0)
    cdef lanes residual = diameter * diameter * squared_norms_in(group, step, out.residual, corner)
    totals[RESIDUAL] += residual
    totals[MISFIT] += squared_norms_in(group, step, out.misfit, corner)
    totals[SOLUTION] += squared_norms_in(group, step, step.x, corner)
    totals[CHANGE] += squared_norms_in(group, step, out.change, corner)
    read_basis(group, step.basis, basis)
    gradient_in_lanes(corner, basis, vector)
    totals[CHANGE_GRADIENT] += volume * dot_in_lanes(vector, vector)
    read_rows(group, step.weight, 1, &weight)
    read_rows(group, step.p, D, vector)
    cdef lanes variation = volume / weight
    cdef lanes square = volume * dot_in_lanes(vector, vector)
    if has_coefficients(step, group):
        read_rows(group, step.coefficients, COEFFICIENTS, given)
        variation = given[ALPHA] * variation + 0.5 * given[VISCOSITY] * square
        weight = given[ALPHA] * weight + given[VISCOSITY]
    totals[VARIATION] += variation
    totals[SOLUTION_GRADIENT] += square

    # Half of q . n |E|, where n |E| = -D |K| grad phi_i on the face opposite corner i.
    along_basis(basis, vector, corner)
    cdef lanes scale = -0.5 * D * volume * weight
    write_rows(group, out.cell_residuals, 1, &residual)
    for i in range(N):
        add_at_items(group, out.face_jumps, out.cell_faces, N, i, scale * corner[i])


cdef cold indicators_of_last_cells(
    const FluxPass* step, const IndicatorPass* out, lanes* totals
) noexcept:
    if step.cell_count % WIDTH:
        indicators_of_group(step, out, last_group(step.cell_count), totals)


cdef hot indicator_cells(const FluxPass* given, const IndicatorPass* result) noexcept:
    cdef FluxPass step = given[0]
    cdef IndicatorPass out = result[0]
    cdef Py_ssize_t n
    cdef lanes totals[JUMPS]
    for n in range(JUMPS):
        totals[n] = simd.spread(0)
    if step.paths == 1:
        for n in range(step.cell_count // WIDTH):
            indicators_of_group(&step, &out, four_cells(n * WIDTH), totals)
        indicators_of_last_cells(given, result, totals)
    else:
        for n in range(step.cell_count):
            indicators_of_group(&step, &out, four_paths(n), totals)
    for n in range(JUMPS):
        write_sum(totals[n], step.paths, out.sums + n * step.paths)


cdef hot weigh_squares(
    Py_ssize_t size, int paths, const double* weights, double* values, double* totals
) noexcept:
    cdef Py_ssize_t group, n
    cdef int count
    cdef lanes value
    cdef lanes sums = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        n = group * WIDTH
        count = min(size - n, <Py_ssize_t>WIDTH)
        value = simd.load_or_zero(values + n, count)
        value *= value * simd.load_or_zero(weights + n, count)
        simd.store(values + n, 1, count, value)
        sums += value
    write_sum(sums, paths, totals)


@cython.final
cdef class IndicatorIntegrals:
    """All that a step's indicators need, from one pass over the cells of one mesh.

    Each call overwrites the arrays. They have a number for each path, as groups.pxi describes.
    """

    cdef readonly object face_jumps, cell_residuals, sums
    cdef IndicatorPass out
    cdef int paths
    cdef const int[:, ::1] cell_faces
    cdef const double[::1] weights, diameters
    cdef double[::1] jumps, residuals, sums_view

    def __init__(
        self,
        Geometry geometry,
        *,
        const int[:, ::1] cell_faces,
        const double[::1] face_weights,
        int paths,
    ):
        """`face_weights` is h_E / |E| on the interior faces, and zero on the others."""
        self.paths = paths
        self.cell_faces = cell_faces
        self.weights = face_weights
        self.diameters = geometry.diameters
        self.jumps = self.face_jumps = aligned_zeros(face_weights.shape[0])
        self.residuals = self.cell_residuals = aligned_zeros(geometry.size * paths)
        self.sums_view = self.sums = np.empty(SUMS * paths)
        self.out.cell_faces = &cell_faces[0, 0]
        self.out.diameter = &self.diameters[0]
        self.out.face_jumps = &self.jumps[0]
        self.out.cell_residuals = &self.residuals[0]
        self.out.sums = &self.sums_view[0]

    def integrate(self, Iterate iterate):
        """For the step that `iterate` has solved, whose work arrays this borrows.

        `face_jumps` gets this rank's shares of |E| J_E, and `cell_residuals` those of RESIDUAL.
        """
        cdef IndicatorPass* out = &self.out
        out.misfit = &iterate.change[0]
        out.change = &iterate.linearised_x[0]
        out.residual = iterate.step.residual
        difference_into(iterate.size, &iterate.g[0], iterate.step.x, <double*>out.misfit)
        difference_into(iterate.size, &iterate.old[0], iterate.step.x, <double*>out.change)
        scaled_sum(
            iterate.size,
            iterate.step.tau * iterate.lam,
            scaled=out.misfit,
            one=out.change,
            other=&iterate.noise[0],
            out=iterate.step.residual,
        )
        memset(out.face_jumps, 0, self.jumps.shape[0] * sizeof(double))
        indicator_cells(&iterate.step, out)

    def square_jumps(self):
        """Once `face_jumps` is whole, turn it into the h_E ||J_E||^2, and complete `sums`."""
        weigh_squares(
            self.jumps.shape[0],
            self.paths,
            weights=&self.weights[0],
            values=self.out.face_jumps,
            totals=self.out.sums + JUMPS * self.paths,
        )

    def jumps_by_cell(self, int path):
        """After `square_jumps`: for each cell, half the sum over its faces."""
        cdef Py_ssize_t c
        cdef Py_ssize_t paths = self.paths
        cdef int i
        cdef double total
        cdef const int* faces = self.out.cell_faces
        cdef const double* jumps = self.out.face_jumps + path
        result = np.empty(self.cell_faces.shape[0])
        cdef double[::1] out = result
        for c in range(out.shape[0]):
            total = 0
            for i in range(N):
                total += jumps[paths * faces[c * N + i]]
            out[c] = total / 2
        return result
