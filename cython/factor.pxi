# The factors L D L^T of a small sparse matrix, for four paths at once.
#
# As in elimination.pxi, the matrix is given by its entries off the diagonal and its row sums, and
# each elimination updates those. So the mass keeps its digits however large the stiffness is.

cdef enum:
    # So many columns with the same rows are subtracted in one pass, which saves loads and stores.
    COLUMNS_AT_ONCE = 4


cdef struct Factors:
    Py_ssize_t size
    const int* column_start
    const int* row  # of each entry of L; in a column they rise
    # The entries of each row, from left to right, and their columns.
    const int* row_start
    const int* row_entry
    const int* row_column
    lanes* value
    lanes* row_sum
    lanes* pivot
    lanes* inverse_pivot
    lanes* work


cdef inline bint have_the_same_rows(const Factors* factors, Py_ssize_t first) noexcept nogil:
    """Whether the columns of some entries that follow one another in a row agree below it.

    A column has all the later rows of any column whose first entry is in its row. So it is enough
    to count them.
    """
    cdef Py_ssize_t n
    cdef const int* column = factors.row_column + first
    cdef const int* entry = factors.row_entry + first
    cdef int length = factors.column_start[column[0] + 1] - entry[0]
    for n in range(1, COLUMNS_AT_ONCE):
        if factors.row[factors.column_start[column[n - 1]]] != column[n]:
            return False
        if factors.column_start[column[n] + 1] - entry[n] != length:
            return False
    return True


cdef inline lanes subtract_columns(
    const Factors* factors, Py_ssize_t first, int count
) noexcept nogil:
    """Subtract the columns of `count` entries of a row from `work`. Return what its sum loses."""
    cdef Py_ssize_t n
    cdef int k, column
    cdef lanes total
    cdef lanes lost = simd.spread(0)
    cdef lanes scale[COLUMNS_AT_ONCE]
    cdef const lanes* below[COLUMNS_AT_ONCE]
    cdef Py_ssize_t entry = factors.row_entry[first]
    cdef const int* rows = factors.row + entry
    for k in range(count):
        column = factors.row_column[first + k]
        below[k] = factors.value + factors.row_entry[first + k]
        scale[k] = below[k][0] * factors.pivot[column]
        lost += below[k][0] * factors.row_sum[column]
    for n in range(1, factors.column_start[factors.row_column[first] + 1] - entry):
        total = factors.work[rows[n]]
        for k in range(count):
            total -= scale[k] * below[k][n]
        factors.work[rows[n]] = total
    return lost


cdef hot factor_in_place(const Factors* given, const uint8_t* starts_run) noexcept:
    """Column by column, each from those on its left."""
    cdef Factors factors = given[0]
    cdef Py_ssize_t column, n
    cdef lanes row_sum, pivot, inverse
    for column in range(factors.size):
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            factors.work[factors.row[n]] = factors.value[n]
        row_sum = factors.row_sum[column]
        n = factors.row_start[column]
        while n < factors.row_start[column + 1]:
            if starts_run[n]:
                row_sum -= subtract_columns(&factors, n, COLUMNS_AT_ONCE)
                n += COLUMNS_AT_ONCE
            else:
                row_sum -= subtract_columns(&factors, n, 1)
                n += 1

        pivot = row_sum
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            pivot -= factors.work[factors.row[n]]
        inverse = 1 / pivot
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            factors.value[n] = inverse * factors.work[factors.row[n]]
        factors.row_sum[column] = row_sum
        factors.pivot[column] = pivot
        factors.inverse_pivot[column] = inverse


cdef hot substitute(const Factors* given) noexcept:
    """Replace `work` by the solution."""
    cdef Factors factors = given[0]
    cdef Py_ssize_t column, n
    cdef lanes value
    for column in range(factors.size):
        value = factors.work[column]
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            factors.work[factors.row[n]] -= factors.value[n] * value
    for column in range(factors.size - 1, -1, -1):
        value = factors.inverse_pivot[column] * factors.work[column]
        for n in range(factors.column_start[column + 1] - 1, factors.column_start[column] - 1, -1):
            value -= factors.value[n] * factors.work[factors.row[n]]
        factors.work[column] = value


cdef inline lanes of_paths(const double* array, Py_ssize_t n, int paths) noexcept nogil:
    """A single path fills all lanes, which takes no longer than one."""
    if paths == 1:
        return simd.spread(array[n])
    return simd.load(array + WIDTH * n, 1, WIDTH)


cdef lanes* aligned(double[::1] memory) noexcept:
    """The first address in it from which no lanes straddle two lines of the cache."""
    cdef size_t address = <size_t>&memory[0]
    return <lanes*>(address + (-address) % sizeof(lanes))


@cython.final
cdef class Factorisation:
    """Solves with the matrix whose `entries` the cells of a mesh add up, for one path or four."""

    cdef Factors factors
    cdef int paths
    cdef const double[::1] entries, lumped
    cdef const int[::1] vertices, column_starts, rows, row_starts, row_entries, row_columns
    cdef const int[:, ::1] inner_edges, fixed_edges
    cdef uint8_t[::1] starts_run
    cdef double[::1] memory

    def __init__(
        self,
        *,
        const int[::1] vertices,
        const int[::1] column_starts,
        const int[::1] rows,
        const int[::1] row_starts,
        const int[::1] row_entries,
        const int[::1] row_columns,
        const int[:, ::1] inner_edges,
        const int[:, ::1] fixed_edges,
        const double[::1] lumped,
        const double[::1] entries,
        int paths,
    ):
        """Rows are numbered in the order of elimination. `vertices` and `lumped` are by row.

        Each of the `inner_edges` is an index in `entries` and one in L. Each of the `fixed_edges`,
        which lead to a Dirichlet vertex, is an index in `entries` and a row.
        """
        cdef Py_ssize_t row, n
        cdef Py_ssize_t size = vertices.shape[0]
        self.vertices = vertices
        self.column_starts = column_starts
        self.rows = rows
        self.row_starts = row_starts
        self.row_entries = row_entries
        self.row_columns = row_columns
        self.inner_edges = inner_edges
        self.fixed_edges = fixed_edges
        self.lumped = lumped
        self.entries = entries
        self.paths = paths
        self.memory = np.empty(WIDTH * (rows.shape[0] + 4 * size + 1))
        cdef lanes* vectors = aligned(self.memory)
        self.factors = Factors(
            size=size,
            column_start=&column_starts[0],
            row=&rows[0],
            row_start=&row_starts[0],
            row_entry=&row_entries[0],
            row_column=&row_columns[0],
            value=vectors + 4 * size,
            row_sum=vectors,
            pivot=vectors + size,
            inverse_pivot=vectors + 2 * size,
            work=vectors + 3 * size,
        )
        self.starts_run = np.zeros(rows.shape[0], np.uint8)
        for row in range(size):
            for n in range(row_starts[row], row_starts[row + 1] - COLUMNS_AT_ONCE + 1):
                self.starts_run[n] = have_the_same_rows(&self.factors, n)

    def factor(self, double mass):
        """The matrix is `mass` times the mass matrix, plus a part that is zero on constants."""
        load_matrix(self, mass)
        factor_in_place(&self.factors, &self.starts_run[0])

    def solve(self, const double[::1] b, double[::1] x):
        """Both are by vertex. x is zero at the Dirichlet vertices."""
        cdef Py_ssize_t n
        cdef const int* vertices = &self.vertices[0]
        cdef lanes* work = self.factors.work
        for n in range(self.factors.size):
            work[n] = of_paths(&b[0], vertices[n], self.paths)
        substitute(&self.factors)
        clear(x.shape[0], &x[0])
        for n in range(self.factors.size):
            if self.paths == 1:
                simd.store(&x[vertices[n]], 1, 1, work[n])
            else:
                simd.store(&x[WIDTH * vertices[n]], 1, WIDTH, work[n])


cdef hot load_matrix(Factorisation self, double mass) noexcept:
    cdef Py_ssize_t n
    cdef int paths = self.paths
    cdef Factors factors = self.factors
    cdef const double* entries = &self.entries[0]
    cdef const int* pairs = &self.inner_edges[0, 0]
    memset(factors.value, 0, self.rows.shape[0] * sizeof(lanes))
    for n in range(self.inner_edges.shape[0]):
        factors.value[pairs[2 * n + 1]] = of_paths(entries, pairs[2 * n], paths)
    for n in range(factors.size):
        factors.row_sum[n] = simd.spread(mass * self.lumped[n])
    pairs = &self.fixed_edges[0, 0]
    for n in range(self.fixed_edges.shape[0]):
        factors.row_sum[pairs[2 * n + 1]] -= of_paths(entries, pairs[2 * n], paths)
