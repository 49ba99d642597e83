# An order of elimination that keeps the factor sparse: the row with the fewest neighbours goes next
# (Tinney and Walker, 1967). Each row's neighbours are a set of bits, which suits small matrices.

cdef extern from *:
    int count_bits "__builtin_popcountll"(uint64_t bits) noexcept nogil
    int lowest_bit "__builtin_ctzll"(uint64_t bits) noexcept nogil


cdef inline uint64_t bit_of(Py_ssize_t row) noexcept nogil:
    return <uint64_t>1 << (row & 63)


cdef hot join(Py_ssize_t words, const uint64_t* new, uint64_t* bits, int* count) noexcept:
    """Add the `new` bits, and raise the count by those that were missing."""
    cdef Py_ssize_t n
    cdef uint64_t missing
    for n in range(words):
        missing = new[n] & ~bits[n]
        if missing:
            count[0] += count_bits(missing)
            bits[n] |= missing


cdef hot find_least(Py_ssize_t size, const int* values, Py_ssize_t* place) noexcept:
    cdef Py_ssize_t n
    cdef int least = values[0]
    for n in range(size):
        least = min(least, values[n])
    n = 0
    while values[n] != least:
        n += 1
    place[0] = n


def minimum_degree(const int[:, ::1] edges, Py_ssize_t size, double most_work):
    """The pattern of the factor, or None if factoring takes more multiplications than that."""
    cdef Py_ssize_t n, row, other, word, step
    cdef Py_ssize_t words = (size + 63) // 64
    cdef Py_ssize_t count = 0
    cdef uint64_t bits
    cdef double work = 0
    cdef uint64_t[:, ::1] neighbours = np.zeros((size, words), np.uint64)
    cdef int[::1] degree = np.zeros(size, np.intc)
    for n in range(edges.shape[0]):
        row = edges[n, 0]
        other = edges[n, 1]
        neighbours[row, other >> 6] |= bit_of(other)
        neighbours[other, row >> 6] |= bit_of(row)
        degree[row] += 1
        degree[other] += 1

    cdef int[::1] order = np.empty(size, np.intc)
    cdef int[::1] starts = np.zeros(size + 1, np.intc)
    # By the inequality of Cauchy and Schwarz, the limit on the work is one on the entries too.
    cdef int[::1] rows = np.empty(<Py_ssize_t>sqrt(2 * most_work * size) + 1, np.intc)
    for step in range(size):
        find_least(size, &degree[0], &row)
        work += 0.5 * degree[row] * degree[row]
        if work > most_work:
            return None
        order[step] = row
        degree[row] = size  # more than any row has
        for word in range(words):
            bits = neighbours[row, word]
            while bits:
                other = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                rows[count] = other
                count += 1
                # Its neighbours become neighbours of one another.
                join(words, &neighbours[row, 0], &neighbours[other, 0], &degree[other])
                neighbours[other, other >> 6] &= ~bit_of(other)
                neighbours[other, row >> 6] &= ~bit_of(row)
                degree[other] -= 2
        starts[step + 1] = count
    return results.FactorPattern(order.base, starts.base, rows.base[:count])


def postorder(const int[::1] parents):
    """A place for each node of a forest, such that each subtree has consecutive ones.

    A parent comes after its children, in both orders. A root has the parent `len(parents)`.
    """
    cdef Py_ssize_t node
    cdef Py_ssize_t size = parents.shape[0]
    cdef int[::1] descendants = np.ones(size + 1, np.intc)  # with the node itself
    cdef int[::1] last_free = np.empty(size + 1, np.intc)  # among the places of those
    cdef int[::1] place = np.empty(size, np.intc)
    for node in range(size):
        descendants[parents[node]] += descendants[node]
    last_free[size] = size - 1
    for node in range(size - 1, -1, -1):
        place[node] = last_free[parents[node]]
        last_free[parents[node]] -= descendants[node]
        last_free[node] = place[node] - 1
    return place.base
