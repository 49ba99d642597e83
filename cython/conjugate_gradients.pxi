# Conjugate gradients with a cycle B of multigrid, in the form of Chronopoulos and Gear (1989). An
# iteration has one sum over the ranks, and the last one of a solve needs no product with A.
#
# The norm of a residual r is the natural one, sqrt(r . B r). That of the newest iterate would cost
# another cycle, so it may be extrapolated from the two before.

# PETSc's numbers for the reasons to stop.
cdef enum:
    ITERATING = 0
    CONVERGED_RTOL = 2
    CONVERGED_ATOL = 3
    DIVERGED_MAX_IT = -3
    DIVERGED_NANORINF = -9
    DIVERGED_INDEFINITE_MAT = -10

# If one iteration lowers the squared norm by this factor, the next direction is rounding noise.
cdef double EXACT_FALL = 1e-24


@cython.final
cdef class EntryMap:
    """Where a level's numbers are among the `entries` that the cells of a mesh add up."""

    cdef Level level
    cdef const double[::1] entries, lumped
    cdef const int[::1] sources, diagonal_sources, received_sources, received_positions, fixed

    def __init__(
        self,
        Level level,
        *,
        const double[::1] entries,
        const int[::1] sources,
        const int[::1] diagonal_sources,
        const int[::1] received_sources,
        const int[::1] received_positions,
        const double[::1] lumped,
        const int[::1] fixed,
    ):
        """The received entries add to the diagonal. A `fixed` position has its mass alone there."""
        self.level = level
        self.entries = entries
        self.sources = sources
        self.diagonal_sources = diagonal_sources
        self.received_sources = received_sources
        self.received_positions = received_positions
        self.lumped = lumped
        self.fixed = fixed

    def load(self, double mass):
        """Write the level's values, its diagonal, and `mass` times the lumped mass."""
        cdef Py_ssize_t n
        cdef Py_ssize_t size = self.level.size
        cdef const double* entries = &self.entries[0]
        cdef const double* lumped = &self.lumped[0]
        cdef double* diagonal = &self.level.diagonal_view[0]
        cdef double* masses = &self.level.mass_view[0]
        take(self.sources.shape[0], entries, &self.sources[0], &self.level.values_view[0])
        take(size, entries, &self.diagonal_sources[0], diagonal)
        for n in range(self.received_sources.shape[0]):
            diagonal[self.received_positions[n]] += entries[self.received_sources[n]]
        for n in range(size):
            masses[n] = mass * lumped[n]
        for n in range(self.fixed.shape[0]):
            diagonal[self.fixed[n]] = masses[self.fixed[n]]


@cython.final
cdef class ConjugateGradients:
    """Solves with the matrix of a level. `iterations` and the norms are those of the last solve."""

    cdef readonly int iterations
    cdef readonly double first_norm, norm

    cdef Level level
    cdef const int[::1] position
    cdef object sum_over_ranks
    cdef double rtol
    cdef double[::1] solution, direction, image, products

    def __init__(self, Level level, *, sum_over_ranks=None):
        """`sum_over_ranks` adds an array up over the ranks, in place."""
        self.level = level
        self.position = level.position
        self.sum_over_ranks = sum_over_ranks
        self.solution, self.direction, self.image = np.zeros((3, level.size))
        self.products = np.zeros(2)

    def solve(
        self,
        const double[::1] b,
        double[::1] x,
        double rtol,
        double floor,
        int most_iterations,
        bint forecasts=False,
    ):
        """Solve from x = 0, and return the reason for stopping.

        An iterate below the norm `floor` is good enough. If it `forecasts`, it stops by the
        extrapolated norm, and the true one may be larger.
        """
        cdef Py_ssize_t n
        cdef const int* position = &self.position[0]
        cdef double* residual = &self.level.b_view[0]
        for n in range(self.level.size):
            residual[position[n]] = b[n]
        self.rtol = rtol
        cdef int reason = self.iterate(floor, most_iterations, forecasts)
        take(self.level.size, &self.solution[0], position, &x[0])
        return reason

    cdef int iterate(self, double floor, int most_iterations, bint forecasts) except? -1:
        cdef Level level = self.level
        cdef double last_square, curvature
        cdef double alpha = 1
        cdef double beta = 0
        cdef double* residual = &level.b_view[0]
        clear(level.size, &self.solution[0])
        self.iterations = 0
        cdef double square = self.precondition()
        self.first_norm = sqrt(fabs(square))
        cdef int reason = self.reason_at(square, 0)
        while not reason:
            curvature = self.products[1] - beta * square / alpha
            if not curvature > 0:  # or not a number
                return DIVERGED_INDEFINITE_MAT
            alpha = square / curvature
            move_along(
                level.size, &level.x_view[0], beta, &self.direction[0], alpha, &self.solution[0]
            )
            self.iterations += 1

            if forecasts:  # that it falls as it did in the last iteration
                reason = self.reason_at(square * beta if 0 < beta < 1 else square, floor)
                if reason:
                    return reason

            move_along(level.size, level.image(), beta, &self.image[0], -alpha, residual)
            last_square = square
            square = self.precondition()
            beta = square / last_square
            if not forecasts or square <= EXACT_FALL * last_square:
                reason = self.reason_at(square, floor)
            if not reason and self.iterations >= most_iterations:
                return DIVERGED_MAX_IT
        return reason

    cdef double precondition(self) except? -1:
        """Take a cycle for the residual r, and return r . B r."""
        self.level.cycle(from_zero=True)
        self.level.measure_cycle(&self.products[0])
        if self.sum_over_ranks is not None:
            self.sum_over_ranks(self.products.base)
        return self.products[0]

    cdef int reason_at(self, double squared_norm, double floor) noexcept:
        self.norm = sqrt(fabs(squared_norm))
        if not isfinite(self.norm):
            return DIVERGED_NANORINF
        if self.norm <= self.rtol * self.first_norm:
            return CONVERGED_RTOL
        return CONVERGED_ATOL if self.norm < floor else ITERATING
