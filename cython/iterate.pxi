# Newton's iterate on one mesh. It keeps its arrays from step to step, so that on a small mesh a call
# costs little more than its arithmetic.


@cython.final
cdef class Iterate:
    """The point `x`, and what `evaluate` finds there: `residual`, `flux`, `dual`, `flux_error`.

    Sums, the residual and the matrix are this rank's shares.
    """

    cdef readonly object x, residual, dual
    cdef readonly Flux flux
    cdef readonly double flux_error  # the squared L2 error of the last linearisation
    cdef public double smallest_rise

    cdef FluxPass step
    cdef Py_ssize_t size
    cdef double lam, mass_factor, kept_dual
    cdef bint has_consistent_mass
    cdef const int[:, ::1] edges, cell_edges
    cdef const int[::1] dirichlet
    cdef const double[::1] lumped
    cdef double[::1] entries, x_view, residual_view
    cdef double[::1] change, x_without_flux, extrapolated, linearised_x
    cdef double[:, ::1] dual_view
    cdef double[::1] linearisation  # a copy of the flux and the dual, or None

    # The data of the step, as `bind` describes them.
    cdef const double[::1] old, start, noise, g, drift_rate, lost, frozen_weights
    cdef const double[:, ::1] first_dual

    def __init__(
        self,
        Geometry geometry,
        *,
        const int[:, ::1] edges,
        const int[:, ::1] cell_edges,
        const int[::1] dirichlet,
        const double[::1] lumped,
        double[::1] entries,
        bint has_consistent_mass,
        bint updates_dual,
        bint evaluates_often,
        double kept_dual,
        double dual_step,
    ):
        """`entries` gets the matrix: a value for each of the `edges`, and then the diagonal.

        Unless it `updates_dual`, the dual is zero. If it `evaluates_often`, `evaluate` may be
        called more than once after `linearise`. A step starts from `kept_dual` times the last one.
        """
        self.size = lumped.shape[0]
        self.edges = edges
        self.cell_edges = cell_edges
        self.dirichlet = dirichlet
        self.lumped = lumped
        self.entries = entries
        self.has_consistent_mass = has_consistent_mass
        self.kept_dual = kept_dual if updates_dual else 0
        self.flux = Flux(geometry, eps=0)
        self.x_view = self.x = np.zeros(self.size)
        self.residual_view = self.residual = np.zeros(self.size)
        self.dual_view = self.dual = np.empty((geometry.size, D))
        work = np.zeros((4, self.size))
        self.change, self.x_without_flux, self.extrapolated, self.linearised_x = work

        cdef FluxPass* step = &self.step
        step.cell_count = geometry.size
        step.cells = geometry.cells
        step.cell_edges = &cell_edges[0, 0]
        step.basis = geometry.basis
        step.volume = geometry.volume
        step.dual_step = dual_step
        step.updates_dual = updates_dual
        step.x = &self.x_view[0]
        step.change = &self.change[0]
        step.old_p = step.p = self.flux.p
        step.old_weight = step.weight = self.flux.weight
        step.old_dual = step.dual = &self.dual_view[0, 0]
        step.residual = &self.residual_view[0]
        step.entries = &entries[0]
        self.linearisation = None
        if evaluates_often:
            self.linearisation = np.empty((2 * D + 1) * geometry.size)
            step.old_p = &self.linearisation[0]
            step.old_dual = step.old_p + D * geometry.size
            step.old_weight = step.old_dual + D * geometry.size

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
        const double[:, ::1] dual,
        const double[::1] lost=None,
        const double[::1] frozen_weights=None,
    ):
        """Name the arrays that each `begin` reads.

        The old solution is `old`, plus a function with the moments `lost`. `start` is its
        projection. `drift_rate` and `dual` are what the last step has left.
        """
        self.step.eps = self.flux.eps = eps
        self.lam = lam
        self.old = old
        self.start = start
        self.noise = noise
        self.g = g
        self.drift_rate = drift_rate
        self.first_dual = dual
        self.lost = lost
        self.frozen_weights = frozen_weights
        self.step.frozen_weights = NULL
        if frozen_weights is not None:
            self.step.frozen_weights = &frozen_weights[0]

    def begin(self, double tau):
        """Start a step of this length at `start`. In 1D, return about the largest |x| in it."""
        cdef Py_ssize_t n
        cdef double largest = 0
        self.mass_factor = 1 + tau * self.lam
        self.step.tau = tau
        self.step.mass = self.mass_factor / MASS if self.has_consistent_mass else 0
        self.step.is_linearised = False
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
        scale_into(self.step.cell_count * D, self.kept_dual, &self.first_dual[0, 0], self.step.dual)
        if D == 1:
            for n in range(self.size):
                largest = larger(largest, fabs(self.x_without_flux[n]))
        return largest

    def subtract(self, const double[::1] update):
        """Take Newton's step."""
        difference_into(self.size, self.step.x, &update[0], &self.x_view[0])

    def evaluate(self):
        """Take the residual at `x`, with zeros in the Dirichlet rows. Return its squared norm."""
        cdef Py_ssize_t n
        cdef double square
        cdef double* x = &self.x_view[0]
        cdef double* residual = self.step.residual
        for n in range(self.dirichlet.shape[0]):
            x[self.dirichlet[n]] = 0
        difference_into(self.size, x, &self.x_without_flux[0], &self.change[0])
        if self.lost is None:
            memset(residual, 0, self.size * sizeof(double))
        else:
            scale_into(self.size, -1, &self.lost[0], residual)
        if not self.has_consistent_mass:
            for n in range(self.size):
                residual[n] += self.mass_factor * self.lumped[n] * self.change[n]
        self.step.smallest_rise = self.smallest_rise
        add_residual(&self.step, &self.flux_error)
        for n in range(self.dirichlet.shape[0]):
            residual[self.dirichlet[n]] = 0
        sum_squares(self.size, residual, &square)
        return square

    def linearise(self):
        """Write the Jacobian at the point of the last `evaluate`."""
        cdef FluxPass* step = &self.step
        cdef Py_ssize_t cell_bytes = step.cell_count * sizeof(double)
        memcpy(&self.linearised_x[0], step.x, self.size * sizeof(double))
        if self.linearisation is not None:
            memcpy(<double*>step.old_p, step.p, D * cell_bytes)
            memcpy(<double*>step.old_dual, step.dual, D * cell_bytes)
            memcpy(<double*>step.old_weight, step.weight, cell_bytes)
        step.is_linearised = True
        memset(step.entries, 0, self.edges.shape[0] * sizeof(double))
        add_jacobian(step)
        self.fill_diagonal()

    cdef void fill_diagonal(self) noexcept:
        """Constants have no gradient, so a row adds up to its share of the mass."""
        cdef Py_ssize_t n
        cdef const int* ends = &self.edges[0, 0]
        cdef double* entries = self.step.entries
        cdef double* diagonal = entries + self.edges.shape[0]
        cdef double entry
        scale_into(self.size, self.mass_factor, &self.lumped[0], diagonal)
        for n in range(self.edges.shape[0]):
            entry = entries[n]
            diagonal[ends[2 * n]] -= entry
            diagonal[ends[2 * n + 1]] -= entry

    def unfreeze(self):
        """Replace the frozen weights of `flux` by the true ones."""
        fill_weights(self.step.cell_count, self.step.p, self.step.eps, self.step.weight)

    def accept(
        self, double[::1] old, double[::1] drift_rate, double[::1] noise_sum, double[:, ::1] dual
    ):
        """Write over what the last step has left, for a further step on this mesh."""
        cdef Py_ssize_t n
        cdef double rate = 1 / self.step.tau
        cdef const double* x = self.step.x
        cdef const double* noise = &self.noise[0]
        for n in range(self.size):
            drift_rate[n] = (x[n] - old[n] - noise[n]) * rate
        for n in range(self.size):
            noise_sum[n] += noise[n]
        memcpy(&old[0], x, self.size * sizeof(double))
        memcpy(&dual[0, 0], self.step.dual, self.step.cell_count * D * sizeof(double))

    def largest_update(self):
        """The largest change of `x` since `linearise`."""
        cdef Py_ssize_t n
        cdef double largest = 0
        for n in range(self.size):
            largest = larger(largest, fabs(self.x_view[n] - self.linearised_x[n]))
        return largest

    def squared_norms(self):
        """With the lumped mass: of the update, x - extrapolated, x - start - noise, and x.

        The extrapolated solution has the drift of the last step, damped like the pull to g.
        """
        cdef double sums[4]
        newton_norms(
            self.size,
            lumped=&self.lumped[0],
            x=self.step.x,
            before=&self.linearised_x[0],
            extrapolated=&self.extrapolated[0],
            start=&self.start[0],
            noise=&self.noise[0],
            sums=sums,
        )
        return sums[0], sums[1], sums[2], sums[3]


cdef hot scale_into(Py_ssize_t size, double factor, const double* a, double* out) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = factor * a[n]


cdef hot difference_into(Py_ssize_t size, const double* a, const double* b, double* out) noexcept:
    cdef Py_ssize_t n
    for n in range(size):
        out[n] = a[n] - b[n]


cdef hot sum_squares(Py_ssize_t size, const double* a, double* out) noexcept:
    cdef Py_ssize_t group
    cdef lanes value
    cdef lanes total = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        value = simd.load_or_zero(a + group * WIDTH, min(size - group * WIDTH, <Py_ssize_t>WIDTH))
        total += value * value
    out[0] = simd.lane_sum(total)


cdef hot start_step(
    Py_ssize_t size,
    const double* old,
    const double* start,
    const double* noise,
    const double* g,
    const double* drift_rate,
    double tau,
    double lam,
    double* x_without_flux,
    double* extrapolated,
) noexcept:
    cdef Py_ssize_t n
    cdef double damping = 1 / (1 + tau * lam)
    for n in range(size):
        x_without_flux[n] = (old[n] + noise[n] + tau * lam * g[n]) * damping
    for n in range(size):
        extrapolated[n] = start[n] + noise[n] + tau * damping * drift_rate[n]


cdef hot newton_norms(
    Py_ssize_t size,
    const double* lumped,
    const double* x,
    const double* before,
    const double* extrapolated,
    const double* start,
    const double* noise,
    double* sums,
) noexcept:
    cdef Py_ssize_t group, n
    cdef int k, count
    cdef lanes mass, value
    cdef lanes differences[4]
    cdef lanes totals[4]
    for k in range(4):
        totals[k] = simd.spread(0)
    for group in range((size + WIDTH - 1) // WIDTH):
        n = group * WIDTH
        count = min(size - n, <Py_ssize_t>WIDTH)
        mass = simd.load_or_zero(lumped + n, count)
        value = simd.load_or_zero(x + n, count)
        differences[0] = value - simd.load_or_zero(before + n, count)
        differences[1] = value - simd.load_or_zero(extrapolated + n, count)
        differences[2] = value - simd.load_or_zero(start + n, count)
        differences[2] -= simd.load_or_zero(noise + n, count)
        differences[3] = value
        for k in range(4):
            totals[k] += mass * differences[k] * differences[k]
    for k in range(4):
        sums[k] = simd.lane_sum(totals[k])
