# A symmetric matrix that is given by its edges, as PETSc's compressed rows.
#
# PETSc keeps a rank's rows as two blocks: the part in the rank's own columns, and the rest. Here
# the second block follows the first, so that each row of the matrix is two block rows.


# An entry is its column and the source of its value. They are packed into one integer, so that a
# single comparison sorts by column and then by source.

cdef inline uint64_t pack_entry(uint64_t column, uint64_t source) noexcept nogil:
    return column << 32 | source


cdef inline uint32_t column_of(uint64_t entry) noexcept nogil:
    return entry >> 32


cdef inline int source_of(uint64_t entry) noexcept nogil:
    return <int>entry


cdef struct Pattern:
    int64_t first_row
    int64_t row_count
    int64_t* cursor  # for each block row, where its next entry goes
    uint64_t* entries  # NULL while they are only counted


cdef inline void to_block(const Pattern* pattern, int64_t* row, int64_t* column) noexcept nogil:
    """Turn a global row and column into the block row and the column that is stored there."""
    row[0] -= pattern.first_row
    if 0 <= column[0] - pattern.first_row < pattern.row_count:
        column[0] -= pattern.first_row
    else:
        row[0] += pattern.row_count


cdef inline void add_entry(
    Pattern* pattern, int64_t row, int64_t column, uint64_t source
) noexcept nogil:
    """Store or count the entry, unless its row is another rank's."""
    if not 0 <= row - pattern.first_row < pattern.row_count:
        return
    to_block(pattern, &row, &column)
    if pattern.entries:
        pattern.entries[pattern.cursor[row]] = pack_entry(column, source)
    pattern.cursor[row] += 1


cdef inline void add_all_entries(
    Pattern pattern,
    const int[:, ::1] edges,
    const int64_t[::1] global_numbers,
    const uint8_t[::1] on_dirichlet,
    const int64_t[:, ::1] remote,
) noexcept nogil:
    cdef Py_ssize_t n
    cdef Py_ssize_t first_diagonal = edges.shape[0]
    cdef Py_ssize_t only_remote = first_diagonal + global_numbers.shape[0]
    cdef int64_t one, other
    for n in range(global_numbers.shape[0]):
        add_entry(&pattern, global_numbers[n], global_numbers[n], first_diagonal + n)
    for n in range(edges.shape[0]):
        if on_dirichlet[edges[n, 0]] or on_dirichlet[edges[n, 1]]:
            continue
        one = global_numbers[edges[n, 0]]
        other = global_numbers[edges[n, 1]]
        add_entry(&pattern, one, other, n)
        add_entry(&pattern, other, one, n)
    for n in range(remote.shape[0]):
        add_entry(&pattern, remote[n, 0], remote[n, 1], only_remote)


cdef inline void sort_entries(uint64_t* entries, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    """By insertion, since a row is short."""
    cdef Py_ssize_t n, place
    cdef uint64_t entry
    for n in range(begin + 1, end):
        entry = entries[n]
        place = n
        while place > begin and entries[place - 1] > entry:
            entries[place] = entries[place - 1]
            place -= 1
        entries[place] = entry


def sparsity_pattern(
    *,
    const int[:, ::1] edges,
    const int64_t[::1] global_numbers,
    const uint8_t[::1] on_dirichlet,
    int64_t first_row,
    int64_t row_count,
    const int64_t[:, ::1] remote,
):
    """The pattern of `row_count` global rows from `first_row`.

    Its entries are the edges between free vertices, the diagonal, and the global (row, column)
    pairs `remote` that other ranks add to. `global_numbers` and `remote` are int64.
    """
    cdef Py_ssize_t n, end, length
    cdef int64_t row, column
    row_starts = np.zeros(2 * row_count + 1, np.int64)
    cdef int64_t[::1] row_start = row_starts

    # Count the entries, and then store them. That moves each cursor to the end of its row.
    cdef int64_t* cursor = &row_start[0] + 1
    cdef Pattern pattern = Pattern(first_row, row_count, cursor, NULL)
    add_all_entries(pattern, edges, global_numbers, on_dirichlet, remote)
    cdef Py_ssize_t total = 0
    for row in range(2 * row_count):
        length = cursor[row]
        cursor[row] = total
        total += length
    cdef uint64_t[::1] entries = np.empty(total + 1, np.uint64)  # never empty, so never NULL
    pattern.entries = &entries[0]
    add_all_entries(pattern, edges, global_numbers, on_dirichlet, remote)

    # Keep the first entry of each column. A local source sorts before "only remote".
    columns = np.empty(total, np.uint32)
    sources = np.empty(total, np.intc)
    cdef uint32_t[::1] kept_column = columns
    cdef int[::1] kept_source = sources
    cdef Py_ssize_t kept = 0
    cdef Py_ssize_t begin = 0
    for row in range(2 * row_count):
        end = row_start[row + 1]
        sort_entries(&entries[0], begin, end)
        for n in range(begin, end):
            if n == begin or column_of(entries[n]) != column_of(entries[n - 1]):
                kept_column[kept] = column_of(entries[n])
                kept_source[kept] = source_of(entries[n])
                kept += 1
        row_start[row + 1] = kept
        begin = end

    remote_slots = np.empty(remote.shape[0], np.intp)
    cdef Py_ssize_t[::1] slot = remote_slots
    for n in range(remote.shape[0]):
        row = remote[n, 0]
        column = remote[n, 1]
        to_block(&pattern, &row, &column)
        slot[n] = row_start[row]
        while kept_column[slot[n]] != column:
            slot[n] += 1
    return results.SparsityPattern(row_starts, columns[:kept], sources[:kept], remote_slots)
