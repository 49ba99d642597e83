# Telling which cells two meshes have in common.


def cell_keys(const uint64_t[::1] vertex_keys, const int[:, ::1] cells):
    """Sums of the vertices' keys. Odd factors lose no bits of those, and tell the corners apart."""
    cdef Py_ssize_t c
    cdef int i
    cdef uint64_t key
    result = np.empty(cells.shape[0], np.uint64)
    cdef uint64_t[::1] keys = result
    for c in range(cells.shape[0]):
        key = 0
        for i in range(cells.shape[1]):
            key += (2 * i + 1) * vertex_keys[cells[c, i]]
        keys[c] = key
    return result


def places_of_keys(const uint64_t[::1] wanted, const uint64_t[::1] known):
    """Where each wanted key is among the known ones, or -1. The keys must look random.

    Most follow the same key as before, and the others are looked up in a hash table.
    """
    cdef Py_ssize_t n, slot
    cdef int place
    cdef Py_ssize_t size = 2
    while size < 2 * known.shape[0]:
        size *= 2
    cdef int[::1] table = np.full(size, -1, np.intc)
    result = np.empty(wanted.shape[0], np.intc)
    cdef int[::1] places = result
    for n in range(known.shape[0]):
        slot = known[n] & (size - 1)
        while table[slot] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot] = n
    place = -1
    for n in range(wanted.shape[0]):
        place += 1
        if place == known.shape[0] or known[place] != wanted[n]:
            slot = wanted[n] & (size - 1)
            while table[slot] >= 0 and known[table[slot]] != wanted[n]:
                slot = (slot + 1) & (size - 1)
            place = table[slot]
        places[n] = place
    return result
