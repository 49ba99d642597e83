# The linear systems of Newton's method, on their way between a mesh and the slots.


@cython.final
cdef class SlotMap:
    """Writes a step's matrix and right-hand side into an `Elimination`, and reads the solution."""

    cdef Elimination system
    cdef const double[::1] entries, link_masses, lumped
    cdef const int[::1] link_edges, row_slots

    def __init__(
        self,
        Elimination system,
        *,
        const double[::1] entries,
        const int[::1] link_edges,
        const double[::1] link_masses,
        const double[::1] lumped,
        const int[::1] row_slots,
    ):
        """A link has its edge among the `entries`, or NONE, and an entry in the mass matrix.

        `lumped` is by slot. `row_slots` has the slot of each row that this rank owns.
        """
        self.system = system
        self.entries = entries
        self.link_edges = link_edges
        self.link_masses = link_masses
        self.lumped = lumped
        self.row_slots = row_slots

    def load_matrix(self, double mass):
        """The matrix is `mass` times the mass matrix, plus a stiffness."""
        cdef Py_ssize_t n
        cdef double* link = &self.system.link[0]
        cdef double* row_sum = &self.system.row_sum[0]
        for n in range(self.system.size):
            row_sum[n] = mass * self.lumped[n]
            if self.link_edges[n] != NONE:
                # On a slope the stiffness is nearly zero, and rounding must not make it negative.
                link[n] = -min(self.entries[self.link_edges[n]], mass * self.link_masses[n])

    def load_values(self, const double[::1] b):
        cdef Py_ssize_t n
        cdef double* value = &self.system.value[0]
        for n in range(self.system.size):
            value[n] = 0
        for n in range(b.shape[0]):
            value[self.row_slots[n]] = b[n]

    def read_values(self, double[::1] x):
        cdef Py_ssize_t n
        cdef const double* value = &self.system.value[0]
        for n in range(x.shape[0]):
            x[n] = value[self.row_slots[n]]
