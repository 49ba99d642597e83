# One level of the multigrid hierarchy: a rank's rows of a matrix, and the cycle from there down.

# Functions that are constant on aggregates have too much energy, by about this factor. Dividing
# the coarse stiffness by it makes up for corrections that would be too short (Braess, 1995).
cdef double ENERGY_FACTOR = 1.5


@cython.final
cdef class Level:
    """A matrix whose rows are reordered for the sweeps. Its vectors are in that order too.

    The caller writes `values`, `diagonal` and `mass`, and calls `refresh`. A method is collective
    if this level or a coarser one has entries in other ranks' columns, or sums over the ranks.

    Attributes
    ----------
    position
        The place of each of the caller's rows.
    values
        The `entry_count` entries of L, and then the off-rank entries.
    mass
        The part of each row's sum that does not come from the stiffness.
    store
        `values`, `diagonal` and `mass` as one array, which ranks can add up in one message. It
        has one more place, which takes the finer level's values that belong nowhere.
    b, x
        The right side and the result of a cycle. Each has one more place, for the finer level's
        rows that are in no aggregate.
    """

    cdef readonly Py_ssize_t size, entry_count
    cdef readonly object position, values, diagonal, mass, store, b, x
    cdef readonly Level coarse

    # The arrays above, for the loops.
    cdef double[::1] values_view, diagonal_view, mass_view, store_view, b_view, x_view

    # What the sweeps work on. `lower` points into the arrays.
    cdef Triangle lower
    cdef int[::1] run_start, run_length, column
    cdef double[::1] inverse_diagonal, sums

    # The way to the coarse level, as `attach` describes it.
    cdef int[::1] aggregates, slots
    cdef bint visit_twice
    cdef object sum_over_ranks

    # The off-rank entries, as `OffRankEntries` describes them. With none, `swap` is None.
    cdef Py_ssize_t off_rank_count
    cdef object swap
    cdef int[::1] sent, off_rank_rows, ghosts
    cdef double[::1] outbox, inbox

    def __init__(
        self, *, const int[:, ::1] edges, Py_ssize_t size, int[::1] entry_of_edge, off_rank=None
    ):
        """Lay out a matrix of `size` rows, with an entry for each edge and each off-rank entry.

        Write each edge's place in `values` to `entry_of_edge`. An edge with a negative end is left
        out, and gets -1.
        """
        self.size = size
        colours = row_colours(edges, size)
        lengths = row_lengths(edges, colours)
        self.position = row_positions(colours, lengths)
        row_starts = self.find_runs(lengths)
        self.fill_columns(edges, row_starts, entry_of_edge)

        self.off_rank_count = 0 if off_rank is None else len(off_rank.rows)
        self.allocate(self.entry_count + self.off_rank_count)
        if self.off_rank_count > 0:
            self.swap = off_rank.swap
            self.sent = self.position[off_rank.sent]
            self.off_rank_rows = self.position[off_rank.rows]
            self.ghosts = off_rank.ghosts
            self.outbox = off_rank.outbox
            self.inbox = off_rank.inbox

    cdef find_runs(self, const int[::1] lengths):
        """Set the runs and `entry_count`. Return the first entry of the row at each position."""
        cdef Py_ssize_t n
        cdef Py_ssize_t run_count = 0
        cdef Py_ssize_t entry_count = 0
        cdef int length
        cdef int[::1] position = self.position
        cdef int[::1] length_at = np.empty(self.size, np.intc)
        for n in range(self.size):
            length_at[position[n]] = lengths[n]

        row_starts = np.empty(self.size, np.intc)
        run_starts = np.empty(self.size + 1, np.intc)
        run_lengths = np.empty(self.size, np.intc)
        cdef int[::1] row_start = row_starts
        cdef int[::1] run_start = run_starts
        cdef int[::1] run_length = run_lengths
        for n in range(self.size):
            length = length_at[n]
            if n == 0 or length != length_at[n - 1]:
                run_start[run_count] = n
                run_length[run_count] = length
                run_count += 1
            row_start[n] = entry_count
            entry_count += length
        run_start[run_count] = self.size
        self.run_start = run_starts[:run_count + 1].copy()
        self.run_length = run_lengths[:run_count].copy()
        self.entry_count = entry_count
        return row_starts

    cdef int fill_columns(
        self, const int[:, ::1] edges, int[::1] cursor, int[::1] entry_of_edge
    ) except -1:
        """Put each edge in the row of its later end. `cursor` comes as each row's first entry."""
        cdef Py_ssize_t n
        cdef int one, other, row, entry
        cdef int[::1] position = self.position
        self.column = np.empty(self.entry_count, np.intc)
        for n in range(edges.shape[0]):
            if min(edges[n, 0], edges[n, 1]) < 0:
                entry_of_edge[n] = NONE
                continue
            one = position[edges[n, 0]]
            other = position[edges[n, 1]]
            row = max(one, other)
            entry = cursor[row]
            cursor[row] += 1
            self.column[entry] = min(one, other)
            entry_of_edge[n] = entry
        return 0

    cdef int allocate(self, Py_ssize_t value_count) except -1:
        cdef Py_ssize_t mass_start = value_count + self.size
        self.store_view = self.store = np.zeros(mass_start + self.size + 1)
        self.values_view = self.values = self.store[:value_count]
        self.diagonal_view = self.diagonal = self.store[value_count:mass_start]
        self.mass_view = self.mass = self.store[mass_start:mass_start + self.size]
        self.b_view = self.b = np.zeros(self.size + 1)
        self.x_view = self.x = np.zeros(self.size + 1)
        self.inverse_diagonal = np.empty(self.size)
        self.sums = np.empty(self.size)
        self.lower = Triangle(
            run_count=self.run_length.shape[0],
            run_start=&self.run_start[0],
            run_length=&self.run_length[0],
            entry_count=self.entry_count,
            column=&self.column[0],
            value=&self.values_view[0],
        )
        return 0

    def edges(self):
        """The ends of each entry of L, as the caller numbers the rows."""
        cdef Py_ssize_t row, run, place
        cdef Py_ssize_t entry = 0
        cdef int _k
        cdef int[::1] position = self.position
        cdef int[::1] row_at = np.empty(self.size, np.intc)
        for row in range(self.size):
            row_at[position[row]] = row
        result = np.empty((self.entry_count, 2), np.intc)
        cdef int[:, ::1] out = result
        for run in range(self.lower.run_count):
            for place in range(self.run_start[run], self.run_start[run + 1]):
                for _k in range(self.run_length[run]):
                    out[entry, 0] = row_at[place]
                    out[entry, 1] = row_at[self.column[entry]]
                    entry += 1
        return result

    def attach(self, Level coarse, *, aggregates, slots, bint visit_twice, sum_over_ranks=None):
        """Make `coarse` the next level.

        `aggregates` has the coarse position for each position here, or `coarse.size` for none.
        `slots` has the place in `coarse.store` for each of `values`. If every rank holds all of
        `coarse`, `sum_over_ranks` adds an array up over the ranks, in place.
        """
        self.coarse = coarse
        self.aggregates = aggregates
        self.slots = slots
        self.visit_twice = visit_twice
        self.sum_over_ranks = sum_over_ranks

    def detach(self):
        """Let go of the coarser levels."""
        self.coarse = None
        self.aggregates = None
        self.slots = None
        self.sum_over_ranks = None

    cpdef refresh(self):
        """Take note of new values, and pass them on to the coarser levels."""
        invert(self.size, &self.diagonal_view[0], &self.inverse_diagonal[0])
        if self.coarse is not None:
            self.coarse.restrict_matrix(self)
            self.coarse.refresh()

    cdef int restrict_matrix(self, Level fine) except -1:
        """Become Galerkin's product P^T A P, with all but the mass divided by ENERGY_FACTOR.

        P is 1 from each aggregate to its rows, so the product is a sum over the aggregates.
        """
        cdef Py_ssize_t n, row
        cdef double* store = &self.store_view[0]
        cdef double* diagonal = &self.diagonal_view[0]
        cdef double* mass = &self.mass_view[0]
        cdef const double* fine_diagonal = &fine.diagonal_view[0]
        cdef const double* fine_mass = &fine.mass_view[0]
        cdef const int* aggregates = &fine.aggregates[0]
        clear(self.store_view.shape[0], store)
        add_by_index(fine.slots.shape[0], &fine.values_view[0], &fine.slots[0], store)

        # An edge inside an aggregate has come once and counts twice. So the diagonal collects half
        # of the stiffness, and is doubled at the end.
        for n in range(fine.size):
            row = aggregates[n]
            if row < self.size:
                diagonal[row] += 0.5 * (fine_diagonal[n] - fine_mass[n])
                mass[row] += fine_mass[n]
        if fine.sum_over_ranks is not None:
            fine.sum_over_ranks(self.store)

        cdef double scale = 1 / ENERGY_FACTOR
        for n in range(self.values_view.shape[0]):
            store[n] *= scale
        for n in range(self.size):
            diagonal[n] = 2 * scale * larger(diagonal[n], 0) + mass[n]
        return 0

    cdef int restrict_residual(self, Level fine) except -1:
        """b = P^T times the residual that the fine level's forward sweep has left."""
        clear(self.size + 1, &self.b_view[0])
        add_by_index(fine.size, &fine.sums[0], &fine.aggregates[0], &self.b_view[0])
        if fine.sum_over_ranks is not None:
            fine.sum_over_ranks(self.b)
        return 0

    cdef int fetch_ghosts(self) except -1:
        """Get the other ranks' x, for the off-rank entries."""
        cdef Py_ssize_t n
        if self.swap is None:
            return 0
        for n in range(self.sent.shape[0]):
            self.outbox[n] = self.x_view[self.sent[n]]
        self.swap()
        return 0

    cdef inline double off_rank_product(self, Py_ssize_t n) noexcept:
        return self.values_view[self.entry_count + n] * self.inbox[self.ghosts[n]]

    cdef void add_off_rank(self, double sign, double* target) noexcept:
        """Add `sign` times the product of the off-rank entries with the fetched x."""
        cdef Py_ssize_t n
        for n in range(self.off_rank_count):
            target[self.off_rank_rows[n]] += sign * self.off_rank_product(n)

    cdef int cycle(self, bint from_zero) except -1:
        """One symmetric cycle for A x = b: from zero, or else from the last cycle's result.

        It leaves -L^T x in `sums`.
        """
        cdef Py_ssize_t n
        cdef double* x = &self.x_view[0]
        cdef double* sums = &self.sums[0]
        cdef const double* correction
        cdef const int* aggregates
        if from_zero and self.coarse is None:
            sweep_forward_alone(&self.lower, &self.inverse_diagonal[0], &self.b_view[0], x)
            return self.smooth_backward(BACKWARD_ALONE)

        if from_zero:
            clear(self.size, sums)
        else:
            self.fetch_ghosts()
            self.add_off_rank(-1, sums)
        sweep_forward(&self.lower, &self.inverse_diagonal[0], &self.b_view[0], x, sums)

        if self.coarse is not None:
            self.fetch_ghosts()
            self.add_off_rank(-1, sums)
            self.coarse.restrict_residual(self)
            self.coarse.cycle(from_zero=True)
            if self.visit_twice:
                self.coarse.cycle(from_zero=False)
            correction = &self.coarse.x_view[0]
            aggregates = &self.aggregates[0]
            for n in range(self.size):
                x[n] += correction[aggregates[n]]
        return self.smooth_backward(BACKWARD)

    cdef int smooth_backward(self, Pass kind) except -1:
        cdef double* x = &self.x_view[0]
        cdef double* sums = &self.sums[0]
        # The other ranks' part enters the sweep through `sums`, and is taken out of it afterwards.
        clear(self.size, sums)
        self.fetch_ghosts()
        self.add_off_rank(-1, sums)
        if kind == BACKWARD:
            sweep_backward(&self.lower, &self.inverse_diagonal[0], &self.b_view[0], x, sums)
        else:
            sweep_backward_alone(&self.lower, &self.inverse_diagonal[0], x, sums)
        self.add_off_rank(1, sums)
        return 0

    cdef int measure_cycle(self, double* products) except -1:
        """After a cycle, write this rank's shares of b . x and x . A x.

        The second needs no product with A, since x . L x = x . L^T x.
        """
        cdef Py_ssize_t n
        cdef const double* x = &self.x_view[0]
        cycle_products(
            self.size,
            b=&self.b_view[0],
            x=x,
            diagonal=&self.diagonal_view[0],
            sums=&self.sums[0],
            out=products,
        )
        self.fetch_ghosts()
        for n in range(self.off_rank_count):
            products[1] += x[self.off_rank_rows[n]] * self.off_rank_product(n)
        return 0

    cdef const double* image(self) noexcept:
        """After `measure_cycle`: A x, for half the work of a product (Eisenstat, 1981)."""
        cdef double* sums = &self.sums[0]
        complete_product(&self.lower, &self.diagonal_view[0], &self.x_view[0], sums)
        self.add_off_rank(1, sums)
        return sums

    def precondition(self):
        """Set x to the result of one cycle for b."""
        self.cycle(from_zero=True)
