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


# Four functions are integrated at once. They are the columns of a table with a row for each
# vertex, so that one vector instruction serves them all.
cdef enum:
    RESIDUAL = 0  # tau lambda (g - x) + old - x + noise
    MISFIT = 1  # g - x
    SOLUTION = 2  # x
    CHANGE = 3  # old - x
    COLUMNS = 4


cdef struct IndicatorPass:
    const double* table
    const int* cell_faces
    const double* diameter
    double* face_jumps
    double* cell_residuals
    double norms[COLUMNS]  # squared; that of the residual is weighted by h^2
    double change_gradient
    double variation


cdef struct IndicatorTotals:
    lanes norms
    lanes weighted_residual
    lanes change_gradient
    lanes variation


cdef inline void indicators_of_group(
    const FluxPass* step, IndicatorPass* out, Py_ssize_t first, int count, IndicatorTotals* totals
) noexcept nogil:
    cdef int i, lane
    cdef lanes row, sums, squares
    cdef lanes basis[N * D]
    cdef lanes corner[N]
    cdef lanes vector[D]
    cdef const int* vertices = step.cells + first * N
    cdef lanes volume = simd.load_or_zero(step.volume + first, count)
    cdef lanes weight = simd.load(step.weight + first, 1, count)
    cdef lanes diameter = simd.load(out.diameter + first, 1, count)
    cdef double integrals[WIDTH][COLUMNS]
    cdef double changes[WIDTH][N]

    # The formula of `mean_square`, for all the columns of one cell after another.
    for lane in range(count):
        sums = squares = simd.spread(0)
        for i in range(N):
            row = simd.load(out.table + COLUMNS * <Py_ssize_t>vertices[lane * N + i], 1, COLUMNS)
            changes[lane][i] = out.table[COLUMNS * <Py_ssize_t>vertices[lane * N + i] + CHANGE]
            sums += row
            squares += row * row
        squares = step.volume[first + lane] * (1.0 / MASS) * (sums * sums + squares)
        totals.norms += squares
        simd.store(integrals[lane], 1, COLUMNS, squares)
    squares = simd.load(&integrals[0][RESIDUAL], COLUMNS, count) * diameter * diameter
    simd.store(out.cell_residuals + first, 1, count, squares)
    totals.weighted_residual += simd.load_or_zero(out.cell_residuals + first, count)

    load_basis(step.basis + first * D * D, count, basis)
    for i in range(N):
        corner[i] = simd.load(&changes[0][i], N, count)
    gradient_in_lanes(corner, basis, vector)
    totals.change_gradient += volume * dot_in_lanes(vector, vector)
    totals.variation += volume / weight

    # Half of q . n |E|, where n |E| = -D |K| grad phi_i on the face opposite corner i.
    load_vectors(step.p + first * D, count, vector)
    along_basis(basis, vector, corner)
    cdef lanes scale = -0.5 * D * volume * weight
    cdef const int* faces = out.cell_faces + first * N
    for i in range(N):
        simd.scatter_add(out.face_jumps, faces + i, N, count, scale * corner[i])


cdef hot indicator_cells(const FluxPass* given, IndicatorPass* result) noexcept:
    cdef FluxPass step = given[0]
    cdef IndicatorPass out = result[0]
    cdef Py_ssize_t group
    cdef Py_ssize_t whole_groups = step.cell_count // WIDTH
    cdef int rest = step.cell_count % WIDTH
    cdef IndicatorTotals totals
    memset(&totals, 0, sizeof(totals))
    for group in range(whole_groups):
        indicators_of_group(&step, &out, group * WIDTH, WIDTH, &totals)
    if rest:
        indicators_of_group(&step, &out, whole_groups * WIDTH, rest, &totals)
    simd.store(result.norms, 1, COLUMNS, totals.norms)
    result.norms[RESIDUAL] = simd.lane_sum(totals.weighted_residual)
    result.change_gradient = simd.lane_sum(totals.change_gradient)
    result.variation = simd.lane_sum(totals.variation)


cdef hot weigh_squares(
    Py_ssize_t size, const double* weights, double* values, double* total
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
    total[0] = simd.lane_sum(sums)


@cython.final
cdef class IndicatorIntegrals:
    """All that a step's indicators need, from one pass over the cells of one mesh.

    `integrate` writes `face_jumps` and `cell_residuals`, which the next call overwrites.
    """

    cdef readonly object face_jumps, cell_residuals
    cdef IndicatorPass out
    cdef const int[:, ::1] cell_faces
    cdef const double[::1] weights, diameters
    cdef double[::1] jumps, residuals
    cdef double[:, ::1] table

    def __init__(
        self,
        Geometry geometry,
        *,
        const int[:, ::1] cell_faces,
        const double[::1] face_weights,
        Py_ssize_t vertex_count,
    ):
        """`face_weights` is h_E / |E| on the interior faces, and zero on the others."""
        self.cell_faces = cell_faces
        self.weights = face_weights
        self.diameters = geometry.diameters
        self.jumps = self.face_jumps = np.empty(face_weights.shape[0])
        self.residuals = self.cell_residuals = np.empty(geometry.size)
        self.table = np.empty((vertex_count, COLUMNS))
        self.out.table = &self.table[0, 0]
        self.out.cell_faces = &cell_faces[0, 0]
        self.out.diameter = &self.diameters[0]
        self.out.face_jumps = &self.jumps[0]
        self.out.cell_residuals = &self.residuals[0]

    def integrate(self, Iterate iterate):
        """For the step that `iterate` has solved, with R = tau lambda (g - x) + old - x + noise.

        `face_jumps` gets this rank's shares of |E| J_E, and `cell_residuals` the h^2 ||R||^2.
        Return the sum of those; the squared norms of g - x, x, x - old and its gradient; and the
        integral of |grad x|_eps.
        """
        cdef Py_ssize_t n
        cdef double misfit, change
        cdef double tau_lam = iterate.step.tau * iterate.lam
        cdef const double* x = iterate.step.x
        cdef const double* g = &iterate.g[0]
        cdef const double* old = &iterate.old[0]
        cdef const double* noise = &iterate.noise[0]
        cdef double* row = &self.table[0, 0]
        for n in range(iterate.size):
            misfit = g[n] - x[n]
            change = old[n] - x[n]
            row[SOLUTION] = x[n]
            row[MISFIT] = misfit
            row[CHANGE] = change
            row[RESIDUAL] = tau_lam * misfit + change + noise[n]
            row += COLUMNS

        cdef IndicatorPass* out = &self.out
        memset(out.face_jumps, 0, self.jumps.shape[0] * sizeof(double))
        indicator_cells(&iterate.step, out)
        return (
            out.norms[RESIDUAL],
            out.norms[MISFIT],
            out.norms[SOLUTION],
            out.norms[CHANGE],
            out.change_gradient,
            out.variation,
        )

    def square_jumps(self):
        """Once `face_jumps` is whole, turn it into the h_E ||J_E||^2, and return their sum."""
        cdef double total
        weigh_squares(self.jumps.shape[0], &self.weights[0], self.out.face_jumps, &total)
        return total

    def jumps_by_cell(self):
        """After `square_jumps`: for each cell, half the sum over its faces."""
        cdef Py_ssize_t c
        cdef int i
        cdef double total
        cdef const int* faces = self.out.cell_faces
        cdef const double* jumps = self.out.face_jumps
        result = np.empty(self.cell_faces.shape[0])
        cdef double[::1] out = result
        for c in range(out.shape[0]):
            total = 0
            for i in range(N):
                total += jumps[faces[c * N + i]]
            out[c] = total / 2
        return result
