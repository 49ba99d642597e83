# Newton's iterate on one mesh, for one path or for four. It keeps its arrays from step to step, so
# that on a small mesh a call costs little more than its arithmetic.

# The rows of `Iterate.squares`. The first four are norms with the lumped mass.
cdef enum:
    UPDATE = 0
    FROM_EXTRAPOLATED = 1  # which has the drift of the last step, damped like the pull to g
    DRIFT = 2  # x - start - noise
    SIZE = 3
    FLUX_ERROR = 4  # in L2, of the last linearisation
    RESIDUAL_NORM = 5  # Euclidean
    SQUARES = 6


@cython.final
cdef class Iterate:
    """The point `x`, and what `evaluate` finds there: `residual`, `flux`, `dual` and `squares`.

    Sums, the residual and the matrix are this rank's shares. With four paths, all arrays but the
    mesh's are laid out as groups.pxi describes, and `flux` is None.
    """

    cdef readonly object x, residual, dual, squares, is_iterating
    cdef readonly Flux flux

    cdef FluxPass step
    cdef Py_ssize_t size  # of a function of all paths
    cdef double lam, mass_factor, kept_dual, resolved_rise
    cdef bint has_consistent_mass, has_diagonal
    cdef const int[:, ::1] edges, cell_edges
    cdef const int[::1] dirichlet
    cdef const double[::1] lumped
    cdef double[::1] entries, x_view, residual_view, dual_view, squares_view, mask
    cdef double[::1] change, x_without_flux, extrapolated, linearised_x
    cdef double[::1] spare_flux  # for four paths, or for the point of linearisation

    # The data of the step, as `bind` describes them.
    cdef const double[::1] old, start, noise, g, drift_rate, first_dual, load, frozen_weights
    cdef const double[::1] coefficients, row_sums, boundary_values

    def __init__(
        self,
        Geometry geometry,
        *,
        int paths,
        const int[:, ::1] edges,
        const int[:, ::1] cell_edges,
        const int[::1] dirichlet,
        const double[::1] lumped,
        double[::1] entries,
        bint has_diagonal,
        bint has_consistent_mass,
        bint updates_dual,
        bint evaluates_often,
        double kept_dual,
        double dual_step,
        double resolved_rise,
    ):
        """`entries` gets a value for each of the `edges`, and then the diagonal if it has one.

        `dirichlet` has places in a function. Unless it `updates_dual`, the dual is zero. If it
        `evaluates_often`, a single path may be evaluated more than once after `linearise`. The last
        three arguments are those of solver/safeguards.py.
        """
        cdef Py_ssize_t cell_values = geometry.size * paths
        self.size = lumped.shape[0]
        self.edges = edges
        self.cell_edges = cell_edges
        self.dirichlet = dirichlet
        self.lumped = lumped
        self.entries = entries
        self.has_diagonal = has_diagonal
        self.has_consistent_mass = has_consistent_mass
        self.kept_dual = kept_dual if updates_dual else 0
        self.resolved_rise = resolved_rise
        self.x_view = self.x = aligned_zeros(self.size)
        self.residual_view = self.residual = aligned_zeros(self.size)
        self.dual_view = self.dual = aligned_zeros(cell_values * D)
        self.squares_view = self.squares = np.zeros(SQUARES * paths)
        self.mask = self.is_iterating = np.ones(WIDTH)
        self.change = aligned_zeros(self.size)
        self.x_without_flux = aligned_zeros(self.size)
        self.extrapolated = aligned_zeros(self.size)
        self.linearised_x = aligned_zeros(self.size)

        cdef FluxPass* step = &self.step
        step.paths = paths
        step.cell_count = geometry.size
        step.cells = geometry.cells
        step.cell_edges = &cell_edges[0, 0]
        step.basis = geometry.basis
        step.volume = geometry.volume
        step.dual_step = dual_step
        step.updates_dual = updates_dual
        step.is_iterating = &self.mask[0]
        step.x = &self.x_view[0]
        step.change = &self.change[0]
        step.residual = &self.residual_view[0]
        step.entries = &entries[0]
        step.old_dual = step.dual = &self.dual_view[0]
        if paths == 1:
            self.flux = Flux(geometry, eps=0)
            step.old_p = step.p = self.flux.p
            step.old_weight = step.weight = self.flux.weight
        if paths > 1 or evaluates_often:
            self.spare_flux = aligned_zeros((2 * D + 1) * cell_values)
            step.old_p = &self.spare_flux[0]
            step.old_weight = step.old_p + D * cell_values
        if paths > 1:
            step.p = <double*>step.old_p
            step.weight = <double*>step.old_weight
        elif evaluates_often:
            step.old_dual = step.old_weight + cell_values

    @property
    def flux_error(self):
        return self.squares_view[FLUX_ERROR * self.step.paths]

    @property
    def smallest_rise(self):
        return self.step.smallest_rise[0]

    @smallest_rise.setter
    def smallest_rise(self, double rise):
        simd.store(self.step.smallest_rise, 1, WIDTH, simd.spread(rise))

    def bind(
        self,
        *,
        double eps,
        double lam,
        const double[::1] old,
        const double[::1] start,
        const double[::1] noise,
        const double[::1] g,
        const double[::1] drift_rate,
        const double[::1] dual,
        const double[::1] load=None,
        const double[::1] frozen_weights=None,
        const double[::1] coefficients=None,
        const double[::1] row_sums=None,
        const double[::1] boundary_values=None,
    ):
        """Name the arrays that each `begin` reads.

        The old solution is `old`, plus a remainder. `start` is its projection. `load` has the
        moments of that remainder, and of all else on the right-hand side. `drift_rate` and `dual`
        are what the last step has left.

        `coefficients` are those of flux.pxi. If their lambda is not zero, the matrix has these
        `row_sums`. The `boundary_values` are in the order of `dirichlet`.
        """
        self.step.eps = eps
        if self.flux is not None:
            self.flux.eps = eps
        self.lam = lam
        self.old = old
        self.start = start
        self.noise = noise
        self.g = g
        self.drift_rate = drift_rate
        self.first_dual = dual
        self.load = load
        self.row_sums = row_sums
        self.boundary_values = boundary_values
        self.coefficients = coefficients
        self.step.coefficients = NULL
        if coefficients is not None:
            self.step.coefficients = &coefficients[0]
        self.frozen_weights = frozen_weights
        self.step.frozen_weights = NULL
        if frozen_weights is not None:
            self.step.frozen_weights = &frozen_weights[0]

    def begin(self, double tau):
        """Start a step of this length at `start`, with all paths iterating."""
        cdef FluxPass* step = &self.step
        self.mass_factor = 1 + tau * self.lam
        step.tau = tau
        step.mass = self.mass_factor / MASS if self.has_consistent_mass else 0
        step.is_linearised = False
        simd.store(&self.mask[0], 1, WIDTH, simd.spread(1))
        start_step(
            self.size,
            old=&self.old[0],
            start=&self.start[0],
            noise=&self.noise[0],
            g=&self.g[0],
            drift_rate=&self.drift_rate[0],
            tau=tau,
            lam=self.lam,
            x_without_flux=&self.x_without_flux[0],
            extrapolated=&self.extrapolated[0],
        )
        memcpy(&self.x_view[0], &self.start[0], self.size * sizeof(double))
        scale_into(self.dual_view.shape[0], self.kept_dual, &self.first_dual[0], step.dual)
        if D == 1:
            largest_sizes(self.size, step.paths, &self.x_without_flux[0], step.smallest_rise)
            scale_into(WIDTH, self.resolved_rise, step.smallest_rise, step.smallest_rise)

    def subtract(self, const double[::1] update):
        """Take Newton's step, in the paths that are iterating."""
        if self.step.paths == 1:
            difference_into(self.size, self.step.x, &update[0], &self.x_view[0])
        else:
            subtract_masked(self.size, self.step.is_iterating, &update[0], &self.x_view[0])

    def evaluate(self):
        """Take the residual at `x`, with zeros in the Dirichlet rows, and write all `squares`."""
        cdef Py_ssize_t n
        cdef int paths = self.step.paths
        cdef double* x = &self.x_view[0]
        cdef double* residual = self.step.residual
        cdef double* squares = &self.squares_view[0]
        cdef bint has_boundary_values = self.boundary_values is not None
        for n in range(self.dirichlet.shape[0]):
            x[self.dirichlet[n]] = self.boundary_values[n] if has_boundary_values else 0
        difference_into(self.size, x, &self.x_without_flux[0], &self.change[0])
        if self.load is None:
            memset(residual, 0, self.size * sizeof(double))
        else:
            scale_into(self.size, -1, &self.load[0], residual)
        if not self.has_consistent_mass:
            for n in range(self.size):
                residual[n] += self.mass_factor * self.lumped[n] * self.change[n]
        add_residual(&self.step, squares + FLUX_ERROR * paths)
        for n in range(self.dirichlet.shape[0]):
            residual[self.dirichlet[n]] = 0
        sum_squares(self.size, paths, residual, squares + RESIDUAL_NORM * paths)
        if self.step.is_linearised:
            newton_norms(self, squares)

    def linearise(self):
        """Write the Jacobian at the point of the last `evaluate`."""
        cdef FluxPass* step = &self.step
        cdef Py_ssize_t cell_bytes = step.cell_count * sizeof(double)
        memcpy(&self.linearised_x[0], step.x, self.size * sizeof(double))
        if step.old_dual != step.dual:
            memcpy(<double*>step.old_p, step.p, D * cell_bytes)
            memcpy(<double*>step.old_dual, step.dual, D * cell_bytes)
            memcpy(<double*>step.old_weight, step.weight, cell_bytes)
        step.is_linearised = True
        memset(step.entries, 0, self.edges.shape[0] * step.paths * sizeof(double))
        add_jacobian(step)
        if self.has_diagonal:
            self.fill_diagonal()

    cdef void fill_diagonal(self) noexcept:
        """For one path. Constants have no gradient, so a row adds up to its share of the mass."""
        cdef Py_ssize_t n
        cdef const int* ends = &self.edges[0, 0]
        cdef double* entries = self.step.entries
        cdef double* diagonal = entries + self.edges.shape[0]
        cdef double entry
        if self.row_sums is None:
            scale_into(self.size, self.mass_factor, &self.lumped[0], diagonal)
        else:
            memcpy(diagonal, &self.row_sums[0], self.size * sizeof(double))
        for n in range(self.edges.shape[0]):
            entry = entries[n]
            diagonal[ends[2 * n]] -= entry
            diagonal[ends[2 * n + 1]] -= entry

    def unfreeze(self):
        """Replace the frozen weights of `flux` by the true ones."""
        fill_weights(self.step.cell_count, self.step.p, self.step.eps, self.step.weight)

    def largest_update(self):
        """The largest change of `x` since `linearise`."""
        cdef Py_ssize_t n
        cdef double largest = 0
        for n in range(self.size):
            largest = larger(largest, fabs(self.x_view[n] - self.linearised_x[n]))
        return largest

    def mix_noise(self, const double[:, ::1] modes, const double[::1] increments):
        """For four paths: write the sum of the modes times their increments into `noise`.

        `modes` has a row for each vertex.
        """
        cdef double* noise = <double*>&self.noise[0]
        mix_modes(modes.shape[0], modes.shape[1], &modes[0, 0], &increments[0], noise)

    def accept(self, double[::1] noise_sum):
        """Write over the bound `old`, `drift_rate` and `dual`, for a further step on this mesh.

        `old` must be `start` too. The noise is added to `noise_sum`.
        """
        cdef Py_ssize_t dual_bytes = self.dual_view.shape[0] * sizeof(double)
        end_step(
            self.size,
            rate=1 / self.step.tau,
            x=self.step.x,
            noise=&self.noise[0],
            old=<double*>&self.old[0],
            drift_rate=<double*>&self.drift_rate[0],
            noise_sum=&noise_sum[0],
        )
        memcpy(<double*>&self.first_dual[0], self.step.dual, dual_bytes)


cdef hot newton_norms(Iterate iterate, double* squares) noexcept:
    cdef Py_ssize_t group, n
    cdef int k, count
    cdef lanes mass, x
    cdef lanes differences[FLUX_ERROR]
    cdef lanes totals[FLUX_ERROR]
    for k in range(FLUX_ERROR):
        totals[k] = simd.spread(0)
    for group in range((iterate.size + WIDTH - 1) // WIDTH):
        n = group * WIDTH
        count = min(iterate.size - n, <Py_ssize_t>WIDTH)
        mass = simd.load_or_zero(&iterate.lumped[n], count)
        x = simd.load_or_zero(iterate.step.x + n, count)
        differences[UPDATE] = x - simd.load_or_zero(&iterate.linearised_x[n], count)
        differences[FROM_EXTRAPOLATED] = x - simd.load_or_zero(&iterate.extrapolated[n], count)
        differences[DRIFT] = x - simd.load_or_zero(&iterate.start[n], count)
        differences[DRIFT] -= simd.load_or_zero(&iterate.noise[n], count)
        differences[SIZE] = x
        for k in range(FLUX_ERROR):
            totals[k] += mass * differences[k] * differences[k]
    for k in range(FLUX_ERROR):
        write_sum(totals[k], iterate.step.paths, squares + k * iterate.step.paths)
