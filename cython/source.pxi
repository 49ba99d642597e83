# The part of the bound's residual rho that is not div q. It is the sum of a continuous function,
# lam g, and multiples of the errors of the noise's modes.

cdef enum:
    CACHE_LINE = 64  # bytes
    CELLS_AHEAD = 32  # enough to hide the wait for memory

cdef struct Misfit:  # as `Combination` in stvf_petsc/model/noise/misfit.py describes it
    double weight
    const double* corner_values
    const double* orthogonal
    const double* uncertainty


@cython.final
cdef class Source:
    """Its mean on each cell, and this rank's shares of the squared norms of its other parts."""

    cdef readonly object cell_means
    cdef readonly double oscillation
    cdef double uncertainty, oscillation_of_g, uncertainty_of_g

    cdef Geometry geometry
    cdef object arrays  # which own the memory below
    cdef double* function
    cdef double lam
    cdef const double* g_corners
    cdef const double* g_oscillations
    cdef const double* g_uncertainties
    cdef Misfit* misfits
    cdef Py_ssize_t misfit_count

    def __init__(
        self,
        Geometry geometry,
        *,
        double lam,
        g_fit,
        xi,
        pulled,
        drift,
        double duration,
        misfits,
        double tau,
    ):
        """lam (g + xi - pulled) - drift / duration + the sum of the misfits / tau."""
        function = np.empty(len(drift))
        self.geometry = geometry
        self.arrays = (function, g_fit, misfits)
        self.function = numbers_of(function)
        self.lam = lam
        self.g_corners = numbers_of(g_fit.corner_values)
        self.g_oscillations = numbers_of(g_fit.oscillation)
        self.g_uncertainties = numbers_of(g_fit.uncertainty)
        self.read_misfits(misfits, tau)

        cdef Py_ssize_t n
        cdef double rate = 1 / duration
        cdef const double* xi_values = numbers_of(xi)
        cdef const double* pulled_values = numbers_of(pulled)
        cdef const double* drift_values = numbers_of(drift)
        for n in range(len(drift)):
            self.function[n] = lam * (xi_values[n] - pulled_values[n]) - rate * drift_values[n]

        cdef SourceSums sums
        self.cell_means = np.empty(geometry.size)
        cdef double* cell_means = numbers_of(self.cell_means)
        memset(&sums, 0, sizeof(sums))
        measure_source(self, cell_means, &sums)
        measure_last_cells(self, cell_means, &sums)
        self.oscillation = simd.lane_sum(sums.oscillation)
        self.uncertainty = simd.lane_sum(sums.uncertainty)
        self.oscillation_of_g = simd.lane_sum(sums.oscillation_of_g)
        self.uncertainty_of_g = simd.lane_sum(sums.uncertainty_of_g)

    def __dealloc__(self):
        free(self.misfits)

    cdef read_misfits(self, misfits, double tau):
        cdef Py_ssize_t n
        self.misfit_count = len(misfits)
        self.misfits = <Misfit*>realloc(self.misfits, (self.misfit_count + 1) * sizeof(Misfit))
        if self.misfits == NULL:
            raise MemoryError
        for n in range(self.misfit_count):
            given = misfits[n]
            self.misfits[n].weight = <double>given.weight / tau
            self.misfits[n].corner_values = numbers_of(given.corner_values)
            self.misfits[n].orthogonal = numbers_of(given.orthogonal)
            self.misfits[n].uncertainty = numbers_of(given.uncertainty)


cdef struct SourceSums:
    lanes oscillation
    lanes uncertainty
    lanes oscillation_of_g
    lanes uncertainty_of_g


cdef inline void prefetch_rows(const double* table, Py_ssize_t first, int length) noexcept nogil:
    """Ask for the rows of a later group of cells, in a table that may be NULL.

    The bound's loops read more arrays at once than the processor follows by itself.
    """
    cdef int line
    cdef size_t start = <size_t>table + (first + CELLS_AHEAD) * length * sizeof(double)
    if table != NULL:
        for line in range((WIDTH * length * sizeof(double) + CACHE_LINE - 1) // CACHE_LINE):
            simd.prefetch(<const void*>(start + line * CACHE_LINE))


cdef inline void prefetch_source(Source source, Py_ssize_t first) noexcept nogil:
    cdef Py_ssize_t n
    if source.lam != 0:
        prefetch_rows(source.g_corners, first, N)
        prefetch_rows(source.g_oscillations, first, 1)
        prefetch_rows(source.g_uncertainties, first, 1)
    for n in range(source.misfit_count):
        prefetch_rows(source.misfits[n].corner_values, first, N)


cdef inline lanes value_or_zero(Group group, const double* cell_values) noexcept nogil:
    return simd.load_or_zero(cell_values + group.first, group.count)


cdef inline void add_corner_values(
    Group group, double factor, const double* corner_values, lanes* out
) noexcept nogil:
    cdef int i
    cdef lanes values[N]
    read_rows(group, corner_values, N, values)
    for i in range(N):
        out[i] += factor * values[i]


cdef inline void gather_corners(
    Group group, const double* function, const int* cells, lanes* out
) noexcept nogil:
    cdef int i
    for i in range(N):
        out[i] = at_items(group, function, cells, N, i)


cdef inline lanes mean_of_corners(const lanes* corner_values) noexcept nogil:
    cdef int i
    cdef lanes total = corner_values[0]
    for i in range(1, N):
        total += corner_values[i]
    return total * (1.0 / N)


cdef inline void linear_parts(
    Source source, Group group, lanes* of_data, lanes* of_sigma
) noexcept nogil:
    """Write two functions at the corners, whose sum is the linear part of the source."""
    cdef Py_ssize_t n
    cdef int i
    cdef const Misfit* misfit
    gather_corners(group, source.function, source.geometry.cells, of_data)
    if source.lam != 0:
        add_corner_values(group, source.lam, source.g_corners, of_data)
    for i in range(N):
        of_sigma[i] = simd.spread(0)
    for n in range(source.misfit_count):
        misfit = source.misfits + n
        add_corner_values(group, misfit.weight, misfit.corner_values, of_sigma)


cdef inline void read_errors_of_g(
    Source source, Group group, lanes* oscillation, lanes* uncertainty
) noexcept nogil:
    """Those of lam g. The oscillation is a squared norm, and the uncertainty is a norm."""
    cdef double lam = source.lam
    oscillation[0] = uncertainty[0] = simd.spread(0)
    if lam != 0:
        oscillation[0] = lam * lam * value_or_zero(group, source.g_oscillations)
        uncertainty[0] = lam * value_or_zero(group, source.g_uncertainties)


cdef inline void measure_source_of_group(
    Source source, Group group, double* cell_means, SourceSums* sums
) noexcept nogil:
    cdef Py_ssize_t n
    cdef const Misfit* misfit
    cdef double size
    cdef lanes oscillation, uncertainty, orthogonal
    cdef lanes of_data[N]
    cdef lanes of_sigma[N]
    linear_parts(source, group, of_data, of_sigma)
    cdef lanes mean = mean_of_corners(of_data) + mean_of_corners(of_sigma)
    write_rows(group, cell_means, 1, &mean)

    read_errors_of_g(source, group, &oscillation, &uncertainty)
    sums.oscillation_of_g += oscillation
    sums.uncertainty_of_g += uncertainty * uncertainty
    if source.misfit_count:
        orthogonal = simd.roots(oscillation)
        for n in range(source.misfit_count):
            misfit = source.misfits + n
            size = fabs(misfit.weight)
            orthogonal += size * value_or_zero(group, misfit.orthogonal)
            uncertainty += size * value_or_zero(group, misfit.uncertainty)
        oscillation = orthogonal * orthogonal
    sums.oscillation += oscillation
    sums.uncertainty += uncertainty * uncertainty


cdef hot measure_source(Source source, double* cell_means, SourceSums* sums) noexcept:
    cdef Py_ssize_t n
    for n in range(source.geometry.size // WIDTH):
        prefetch_source(source, n * WIDTH)
        measure_source_of_group(source, four_cells(n * WIDTH), cell_means, sums)


cdef cold measure_last_cells(Source source, double* cell_means, SourceSums* sums) noexcept:
    cdef int count = source.geometry.size % WIDTH
    cdef Group group = last_group(source.geometry.size)
    if count:
        measure_source_of_group(source, group, cell_means, sums)
