# The factors (D + L) D^-1 (D + L^T) of a small sparse matrix, for four paths at once.
#
# As in elimination.pxi, the matrix is given by its entries off the diagonal and its row sums, and
# each elimination updates those. So the mass keeps its digits however large the stiffness is.

cdef enum:
    # So many columns with the same rows are subtracted in one pass, which saves loads and stores.
    LONGEST_RUN = 4


cdef struct Factors:
    Py_ssize_t size
    int paths
    const int* column_start
    const int* row  # of each entry of L; in a column they rise
    # The entries of each row, from left to right, and their columns.
    const int* row_start
    const int* row_entry
    const int* row_column
    const uint8_t* run_length  # how many columns agree below the row, from that entry's on
    # The matrix below the diagonal, by columns. `size` is the row of any Dirichlet vertex.
    const int* edge_start
    const int* edge
    const int* edge_row
    const double* entries
    const double* lumped

    lanes* value
    lanes* row_sum
    lanes* inverse_pivot
    lanes* work


cdef inline lanes of_paths(const double* array, Py_ssize_t n, int paths) noexcept nogil:
    """A single path fills all lanes, which takes no longer than one."""
    if paths == 1:
        return simd.spread(array[n])
    return simd.load(array + WIDTH * n, 1, WIDTH)


cdef inline bint continues_run(const Factors* factors, Py_ssize_t n) noexcept nogil:
    """Whether the columns of the entries n and n + 1 of a row have the same rows below it.

    A column has all the later rows of any column whose first entry is in its row. So it is enough
    to count them.
    """
    cdef const int* column = factors.row_column + n
    cdef const int* entry = factors.row_entry + n
    if factors.row[factors.column_start[column[0]]] != column[1]:
        return False
    cdef int length = factors.column_start[column[0] + 1] - entry[0]
    return factors.column_start[column[1] + 1] - entry[1] == length


cdef inline lanes subtract_columns(
    const Factors* factors, Py_ssize_t first, int count
) noexcept nogil:
    """Subtract the columns of `count` entries of a row from `work`. Return what its sum loses."""
    cdef Py_ssize_t n, column
    cdef int k
    cdef lanes total
    cdef lanes lost = simd.spread(0)
    cdef lanes scale[LONGEST_RUN]
    cdef const lanes* below[LONGEST_RUN]
    cdef Py_ssize_t entry = factors.row_entry[first]
    cdef const int* rows = factors.row + entry
    for k in range(count):
        column = factors.row_column[first + k]
        below[k] = factors.value + factors.row_entry[first + k]
        scale[k] = below[k][0] * factors.inverse_pivot[column]
        lost += scale[k] * factors.row_sum[column]
    for n in range(1, factors.column_start[factors.row_column[first] + 1] - entry):
        total = factors.work[rows[n]]
        for k in range(count):
            total -= scale[k] * below[k][n]
        factors.work[rows[n]] = total
    return lost


cdef hot factor_matrix(const Factors* given, double mass) noexcept:
    """Column by column, each from those on its left."""
    cdef Factors factors = given[0]
    cdef Py_ssize_t column, n
    cdef int count
    cdef lanes row_sum, pivot
    cdef lanes* work = factors.work
    memset(work, 0, (factors.size + 1) * sizeof(lanes))
    for column in range(factors.size):
        for n in range(factors.edge_start[column], factors.edge_start[column + 1]):
            work[factors.edge_row[n]] += of_paths(factors.entries, factors.edge[n], factors.paths)
        row_sum = mass * factors.lumped[column] - work[factors.size]
        work[factors.size] = simd.spread(0)

        n = factors.row_start[column]
        while n < factors.row_start[column + 1]:
            count = factors.run_length[n]
            # A constant count lets the compiler unroll the run.
            if count == 1:
                row_sum -= subtract_columns(&factors, n, 1)
            elif count == 2:
                row_sum -= subtract_columns(&factors, n, 2)
            elif count == 3:
                row_sum -= subtract_columns(&factors, n, 3)
            else:
                row_sum -= subtract_columns(&factors, n, LONGEST_RUN)
            n += count

        pivot = row_sum
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            pivot -= work[factors.row[n]]
            factors.value[n] = work[factors.row[n]]
            work[factors.row[n]] = simd.spread(0)
        factors.row_sum[column] = row_sum
        factors.inverse_pivot[column] = 1 / pivot


cdef hot substitute(const Factors* given, const int* vertices, const double* b, double* x) noexcept:
    cdef Factors factors = given[0]
    cdef Py_ssize_t column, n
    cdef lanes value
    cdef lanes* work = factors.work
    for column in range(factors.size):
        work[column] = of_paths(b, vertices[column], factors.paths)
    for column in range(factors.size):
        value = factors.inverse_pivot[column] * work[column]
        for n in range(factors.column_start[column], factors.column_start[column + 1]):
            work[factors.row[n]] -= factors.value[n] * value
    for column in range(factors.size - 1, -1, -1):
        value = work[column]
        for n in range(factors.column_start[column + 1] - 1, factors.column_start[column] - 1, -1):
            value -= factors.value[n] * work[factors.row[n]]
        work[column] = factors.inverse_pivot[column] * value
        if factors.paths == 1:
            simd.store(x + vertices[column], 1, 1, work[column])
        else:
            simd.store(x + WIDTH * vertices[column], 1, WIDTH, work[column])


cdef lanes* aligned(double[::1] memory) noexcept:
    """The first address in it from which no lanes straddle two lines of the cache."""
    cdef size_t address = <size_t>&memory[0]
    return <lanes*>(address + (-address) % sizeof(lanes))


@cython.final
cdef class Factorisation:
    """Solves with the matrix whose `entries` the cells of a mesh add up, for one path or four."""

    cdef Factors factors
    cdef const double[::1] entries, lumped
    cdef const int[::1] vertices, column_starts, rows, row_starts, row_entries, row_columns
    cdef const int[::1] edge_starts, edges, edge_rows
    cdef uint8_t[::1] run_lengths
    cdef double[::1] memory

    def __init__(self, layout, *, const double[::1] lumped, const double[::1] entries, int paths):
        """`layout` has the arrays that solver/factored.py describes. `lumped` is by row."""
        cdef Py_ssize_t row, n
        self.vertices = layout.vertices
        self.column_starts = layout.column_starts
        self.rows = layout.rows
        self.row_starts = layout.row_starts
        self.row_entries = layout.row_entries
        self.row_columns = layout.row_columns
        self.edge_starts = layout.edge_starts
        self.edges = layout.edges
        self.edge_rows = layout.edge_rows
        self.lumped = lumped
        self.entries = entries

        cdef Py_ssize_t size = self.vertices.shape[0]
        self.run_lengths = np.ones(self.rows.shape[0], np.uint8)
        self.memory = np.empty(WIDTH * (self.rows.shape[0] + 3 * size + 2))
        cdef lanes* vectors = aligned(self.memory)
        self.factors = Factors(
            size=size,
            paths=paths,
            column_start=&self.column_starts[0],
            row=&self.rows[0],
            row_start=&self.row_starts[0],
            row_entry=&self.row_entries[0],
            row_column=&self.row_columns[0],
            run_length=&self.run_lengths[0],
            edge_start=&self.edge_starts[0],
            edge=&self.edges[0],
            edge_row=&self.edge_rows[0],
            entries=&entries[0],
            lumped=&lumped[0],
            value=vectors + 3 * size + 1,
            row_sum=vectors,
            inverse_pivot=vectors + size,
            work=vectors + 2 * size,
        )
        for row in range(size):
            for n in range(self.row_starts[row + 1] - 2, self.row_starts[row] - 1, -1):
                if continues_run(&self.factors, n):
                    self.run_lengths[n] = min(self.run_lengths[n + 1] + 1, <int>LONGEST_RUN)

    def factor(self, double mass):
        """The matrix is `mass` times the mass matrix, plus a part that is zero on constants."""
        factor_matrix(&self.factors, mass)

    def solve(self, const double[::1] b, double[::1] x):
        """Both are by vertex. x is zero at the Dirichlet vertices."""
        clear(x.shape[0], &x[0])
        substitute(&self.factors, &self.vertices[0], &b[0], &x[0])
