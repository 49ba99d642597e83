# Fits from jets, on the cells on which a formula is smooth.
#
# A cell is bisected evenly, as often as its remainder predicts. Cells that would need too many
# leaves, or on which a branch may change, are left to the Taylor models.

cdef enum:
    MOST_DEPTH = 10  # bisections of each leaf
    MOST_EVEN_LEAVES = 1024
    FITTED = -1  # in place of a cell's depth
    GIVEN_UP = -2

# A cell may have its share of the domain's leaves, and some of its own. With more, it would be
# quicker to bisect only where the formula needs it.
cdef double EVEN_DOMAIN_LEAVES = 200000
cdef double EVEN_CELL_LEAVES = 64
# One wave across the domain has a root of the oscillation of about its height, times the square of
# the cell's share of the width. A fainter cell counts as having this part of that, so that the
# tails of a Gaussian are not resolved like its peak.
cdef double FAINT = 0.17
cdef double COARSEST = 0.01  # of those squares: a larger cell does not resolve that wave


cdef struct Job:
    Cells cells
    const double* domain_shares
    signed char* depths  # at which each cell is to be tried next
    bint is_awaited[MOST_DEPTH + 1]  # whether any cell has this depth
    double tolerance
    double curved_tolerance
    double smooth_tolerance
    double negligible
    double height  # of the formula's range in the whole domain
    # The results, as means over the cell:
    double* corner_values
    double* oscillation
    double* uncertainty


cdef struct Expanded:
    # The projection of the polynomial, on each lane's simplex.
    Lanes value[CORNERS]
    Lanes oscillation
    Lanes squared_error
    Lanes low  # of the formula. They are NaN if it is not smooth.
    Lanes high


cdef void expand(Expanded* out, Jets jets) noexcept nogil:
    cdef int i, lane
    cdef Lanes part
    cdef const Jet* jet = jets.run()
    cdef const Lanes* terms = jet.polynomial.terms
    cdef int count = jets.monomials.first[jet.polynomial.highest + 1]
    for i in range(jets.n):
        weighted_sum(&out.value[i], &jets.basis.linear_part[i, 0], terms, count)
    fill(&out.oscillation, 0)
    for i in range(jets.n, count):
        weighted_sum(&part, &jets.basis.orthogonal_part[i - jets.n, i], &terms[i], count - i)
        add_product(&out.oscillation, &part, &part)
    fill(&out.squared_error, 0)
    if jet.degree == ORDER:
        add_product(&out.squared_error, &jet.majorant.terms[ORDER], &jet.majorant.terms[ORDER])
    for lane in range(LANES):
        out.low.at[lane] = jet.low.at[lane] if jets.faults.at[lane] == 0 else NAN
        out.high.at[lane] = jet.high.at[lane]


cdef void fit_smooth_cells(Job* job, Jets jets) noexcept nogil:
    cdef int depth
    memset(job.is_awaited, 0, sizeof(job.is_awaited))
    fit_whole_cells(job, jets)
    for depth in range(1, MOST_DEPTH + 1):
        if job.is_awaited[depth]:
            fit_bisected_cells(job, jets, depth)


cdef void fit_whole_cells(Job* job, Jets jets) noexcept nogil:
    cdef Py_ssize_t batch, c, first, vertex
    cdef int lane, i, axis
    cdef int n = job.cells.n
    cdef Expanded expanded
    cdef Fit fit = EMPTY_FIT
    for batch in range((job.cells.count + LANES - 1) // LANES):
        first = batch * LANES
        for lane in range(LANES):
            c = min(first + lane, job.cells.count - 1)
            for i in range(n):
                vertex = job.cells.vertices[c * n + i]
                for axis in range(n - 1):
                    jets.coordinates[axis][i].at[lane] = job.cells.points[vertex * (n - 1) + axis]
                if job.cells.solution:
                    jets.coordinates[SOLUTION][i].at[lane] = job.cells.solution[vertex]
        expand(&expanded, jets)
        for lane in range(min(LANES, job.cells.count - first)):
            c = first + lane
            take_lane(&fit, &expanded, lane, n)
            judge(job, c, &fit, expanded.low.at[lane], expanded.high.at[lane], depth=0)


cdef inline void take_lane(Fit* fit, const Expanded* expanded, int lane, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        fit.value[i] = expanded.value[i].at[lane]
    fit.oscillation = expanded.oscillation.at[lane]
    fit.squared_error = expanded.squared_error.at[lane]


cdef struct EvenLeaves:
    # Those of some cells, one cell after the other.
    int cell_count
    Py_ssize_t cell_numbers[LANES]
    Cell cells[LANES]
    double low[LANES]  # the range of the formula on each cell
    double high[LANES]
    Fit fits[MOST_EVEN_LEAVES]


cdef EvenLeaves even_leaves  # too large for a stack


cdef void fit_bisected_cells(Job* job, Jets jets, int depth) noexcept nogil:
    cdef Py_ssize_t c
    cdef int place
    cdef EvenLeaves* leaves = &even_leaves
    leaves.cell_count = 0
    for c in range(job.cells.count):
        if job.depths[c] != depth:
            continue
        place = leaves.cell_count
        set_cell(&leaves.cells[place], &job.cells, c, jets.program)
        if not bisect_evenly(&leaves.fits[place << depth], &leaves.cells[place], depth):
            job.depths[c] = GIVEN_UP
            continue
        leaves.cell_numbers[place] = c
        leaves.cell_count += 1
        if leaves.cell_count << depth >= LANES:
            fit_leaves(job, jets, leaves, depth)
    fit_leaves(job, jets, leaves, depth)


cdef bint bisect_evenly(Fit* leaves, const Cell* cell, int depth) noexcept nogil:
    cdef int level, k
    set_whole(&leaves[0].simplex, 1)
    for level in range(depth):
        for k in range(1 << level):
            if not halve(&leaves[k].simplex, &leaves[k + (1 << level)].simplex, cell):
                return False
    return True


cdef void fit_leaves(Job* job, Jets jets, EvenLeaves* leaves, int depth) noexcept nogil:
    """Fit the cells that have gathered, and clear the list."""
    cdef int batch, lane, k, i, axis, place
    cdef int n = job.cells.n
    cdef int count = leaves.cell_count << depth
    cdef Fit* leaf
    cdef Fit cell
    cdef Expanded expanded
    for place in range(leaves.cell_count):
        leaves.low[place] = INFINITY
        leaves.high[place] = -INFINITY
    for batch in range((count + LANES - 1) // LANES):
        for lane in range(LANES):
            k = min(batch * LANES + lane, count - 1)
            for axis in range(LINEAR_VARIABLES):
                if jets.program.place_of[axis] == NONE:
                    continue
                for i in range(n):
                    jets.coordinates[axis][i].at[lane] = linear_at(
                        leaves.cells[k >> depth].coordinates[axis], leaves.fits[k].simplex.corner[i]
                    )
        expand(&expanded, jets)
        for lane in range(min(LANES, count - batch * LANES)):
            k = batch * LANES + lane
            leaf = &leaves.fits[k]
            take_lane(leaf, &expanded, lane, n)
            leaf.oscillation *= leaf.simplex.share
            leaf.squared_error *= leaf.simplex.share
            place = k >> depth
            if not isnan(leaves.low[place]):
                leaves.low[place] = smaller(leaves.low[place], expanded.low.at[lane])
            leaves.high[place] = larger(leaves.high[place], expanded.high.at[lane])
    set_whole(&cell.simplex, 1)
    for place in range(leaves.cell_count):
        merge(&cell, &leaves.fits[place << depth], 1 << depth, n)
        judge(job, leaves.cell_numbers[place], &cell, leaves.low[place], leaves.high[place], depth)
    leaves.cell_count = 0


cdef inline void judge(
    Job* job, Py_ssize_t c, const Fit* fit, double low, double high, int depth
) noexcept nogil:
    """Store a fit that is certain enough, or else choose the cell's next depth."""
    cdef int i
    cdef int n = job.cells.n
    cdef double radius = high / 2 - low / 2
    cdef double error, allowed, faint, next_depth, most_leaves
    cdef Fit flat
    job.depths[c] = GIVEN_UP
    if not fabs(low) + fabs(high) < LARGEST_VALUE:
        return
    if not isfinite(fit.oscillation + fit.squared_error):
        return
    if fit.squared_error == 0:
        keep_fit(job, c, fit, error=0)
        return
    error = sqrt(fit.squared_error)
    # A polynomial that is far from the formula may oscillate more than the formula can.
    allowed = job.smooth_tolerance * smaller(sqrt(fit.oscillation), radius) + job.negligible
    if error > allowed:
        faint = FAINT * job.height * smaller(pow(job.domain_shares[c], 2.0 / (n - 1)), COARSEST)
        allowed = larger(allowed, job.smooth_tolerance * faint)
    if radius < error and radius <= allowed:
        flat = EMPTY_FIT
        for i in range(n):
            flat.value[i] = low + radius
        keep_fit(job, c, &flat, error=radius)
    elif error <= allowed:
        keep_fit(job, c, fit, error)
    else:
        next_depth = depth + larger(ceil(log2(error / allowed) * (n - 1) / ORDER), 1)
        most_leaves = EVEN_CELL_LEAVES + EVEN_DOMAIN_LEAVES * job.domain_shares[c]
        if next_depth <= MOST_DEPTH and 1 << <int>next_depth <= most_leaves:
            job.depths[c] = <int>next_depth
            job.is_awaited[<int>next_depth] = True


cdef inline void keep_fit(
    const Job* job, Py_ssize_t c, const Fit* fit, double error
) noexcept nogil:
    cdef int i
    for i in range(CORNERS):
        if i < job.cells.n:  # a loop up to n would become a call of memmove
            job.corner_values[c * job.cells.n + i] = fit.value[i]
    job.oscillation[c] = fit.oscillation
    job.uncertainty[c] = error
    job.depths[c] = FITTED
