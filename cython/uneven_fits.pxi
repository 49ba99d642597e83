# Fits from Taylor models, on a cell that is bisected only where it needs to be.

cdef enum:
    MOST_LEAVES = 8192  # simplices into which one cell is bisected
    CUTS_A_LEAF = 4  # on average: leaves with many branches use up a cell's budget sooner

# Before its error has begun to fall, a cell may have its share of the domain's leaves, and some of
# its own (twice as many in 3D). More resolve more stripes, and take longer to give up on them.
cdef double DOMAIN_LEAVES = 50000
cdef double CELL_LEAVES = 16
# Where a formula has no jump, its oscillation is of second order and adds little to the bound. Once
# such a cell has its share of these leaves, its uncertainty may be a larger share of the root of
# the oscillation, or a small one of the fit's range. A fine mesh then needs one model a cell.
cdef double SMOOTH_DOMAIN_LEAVES = 16000
cdef double SMOOTH_TOLERANCE = 0.3
cdef double FLAT_ENOUGH = 2e-3
cdef double RESOLVED = 0.015  # of that range: more is a narrow peak, which keeps the tolerance
# Each round bisects the leaves whose charge is at least this share of the largest. A smaller share
# takes fewer rounds, and bisects more leaves in vain.
cdef double MARKED_SHARE = 0.23
# A cell earns leaves as its error falls: this many, times the dimension, times the square of the
# number of halvings. So the hunt for a dot goes on, and that for countless stripes ends early.
cdef double EARNED_LEAVES = 1.5
cdef double MOST_HALVINGS_AT_A_POLE = 8  # of the share with no finite enclosure, that earn leaves
cdef double LASTING_SLACK = 1.15  # the error may be this many times what the range of t causes
# A jump that is flat across a cell gives the root of its oscillation about twice this share of its
# height. A cell that it only grazes may be as uncertain as its neighbours are.
cdef double GRAZED = 0.1


cdef inline double doubt_in_square(const Fit* fit) noexcept nogil:
    return fit.squared_error + 2 * (fit.slip_coupling + fit.slip_by_variation)


@cython.final
cdef class _Bisector:
    """Bisects a cell where its enclosure is widest, until the fit is certain enough."""

    cdef _Cutter cutter
    cdef Fit leaves[MOST_LEAVES]
    cdef double charges[MOST_LEAVES]
    cdef int count
    cdef int cuts  # of all leaves that the cell has had
    cdef double least_root  # of the oscillation, that the tolerance is taken of
    cdef double tolerance
    cdef double curved_tolerance
    cdef double negligible

    cdef bint fit(self, Fit* cell, double domain_share) noexcept nogil:
        """Return whether the fit is certain enough."""
        cdef int n = self.cutter.n
        cdef double halvings
        cdef double largest_error = 0
        cdef double budget = CELL_LEAVES * max(n - 2, 1) + DOMAIN_LEAVES * domain_share
        cdef double allowed = budget
        set_whole(&cell.simplex, 1)
        self.cutter.has_bad_point = False
        if self.cutter.program.branch_count > 1:
            self.skip_constant_parts(cell)
        self.cutter.fit(cell)
        self.least_root = GRAZED * cell.jump
        self.count = 1
        self.cuts = 0
        while not self.is_certain(cell, domain_share):
            if self.count == 1:
                self.leaves[0] = cell[0]
                if self.cutter.program.branch_count <= 1 and cell.slip == 0:
                    self.skip_constant_parts(cell)
            largest_error = larger(largest_error, doubt_in_square(cell))
            if cell.sampled > 0:
                halvings = smaller(-log2(cell.sampled), MOST_HALVINGS_AT_A_POLE)
            else:
                halvings = log2(largest_error / doubt_in_square(cell))
            allowed = larger(budget + EARNED_LEAVES * (n - 1) * halvings * halvings, allowed)
            if self.cutter.has_bad_point:
                return False
            if not self.bisect_worst(cell, <int>smaller(allowed, MOST_LEAVES)):
                if cell.sampled > 0:
                    self.sample_smooth_pieces(cell)
                return False
            merge(cell, self.leaves, self.count, n)
        return True

    cdef void skip_constant_parts(self, const Fit* cell) noexcept nogil:
        """Then no cut is made for a branch that has no effect, as beside the face of a box."""
        self.cutter.set_variables(&cell.simplex)
        run_uncut(self.cutter.program, self.cutter.peak)
        schedule_varying(self.cutter.program)

    cdef bint is_certain(self, const Fit* cell, double domain_share) noexcept nogil:
        cdef int i
        cdef double rise = 0
        cdef double root = sqrt(cell.oscillation)
        cdef double allowed = self.tolerance * root + self.negligible
        # The range of t mostly causes far more error than the rest, and does so in every step.
        cdef bint has_had_enough = (
            self.count >= SMOOTH_DOMAIN_LEAVES * domain_share or cell.lasting > 0
        )
        if cell.sampled > 0:
            return False
        if cell.error == 0 and cell.slip == 0:
            return True
        if cell.slip > 0:
            allowed = self.tolerance if cell.variance > 0 else self.curved_tolerance
            allowed = allowed * larger(root, self.least_root) + self.negligible
        elif cell.variance == 0 and has_had_enough:
            for i in range(1, self.cutter.n):
                rise = larger(rise, fabs(cell.value[i] - cell.value[0]))
            allowed = larger(allowed, smaller(SMOOTH_TOLERANCE * root, RESOLVED * rise))
            allowed = larger(allowed, FLAT_ENOUGH * rise)
        if cell.lasting > 0:
            return sqrt(cell.squared_error) <= LASTING_SLACK * sqrt(cell.lasting) + allowed
        return uncertainty(cell) <= allowed

    cdef void sample_smooth_pieces(self, Fit* cell) noexcept nogil:
        """The cell rests on sampling anyway, and enclosures beside a pole are far too wide."""
        cdef int k
        self.cutter.samples_smooth_pieces = True
        for k in range(self.count):
            self.cutter.fit(&self.leaves[k])
        self.cutter.samples_smooth_pieces = False
        merge(cell, self.leaves, self.count, self.cutter.n)

    cdef bint bisect_worst(self, const Fit* cell, int allowed) noexcept nogil:
        """Return whether any leaf was bisected."""
        cdef int k
        cdef int old_count = self.count
        cdef const Fit* leaf
        cdef double largest = 0
        cdef double root = sqrt(cell.oscillation)
        for k in range(old_count):
            leaf = &self.leaves[k]
            if cell.lasting > 0:
                self.charges[k] = leaf.squared_error - leaf.lasting
            else:
                self.charges[k] = doubt_in_square(leaf)
                self.charges[k] += 2 * root * (leaf.moment_error + leaf.slip_moment)
            largest = larger(self.charges[k], largest)
        for k in range(old_count):
            if self.count >= allowed or self.cuts >= CUTS_A_LEAF * allowed:
                break
            if self.leaves[k].sampled > 0 or self.charges[k] > MARKED_SHARE * largest:
                self.bisect(&self.leaves[k])
        return self.count > old_count

    cdef void bisect(self, Fit* leaf) noexcept nogil:
        cdef Fit* other = &self.leaves[self.count]
        if not halve(&leaf.simplex, &other.simplex, &self.cutter.cell):
            return
        self.count += 1
        self.cutter.fit(leaf)
        self.cuts += self.cutter.cuts
        self.cutter.fit(other)
        self.cuts += self.cutter.cuts


# They hold megabytes, and clearing those would cost more than most calls do.
cdef _Bisector bisector = _Bisector()
bisector.cutter = _Cutter()
