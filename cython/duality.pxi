# The search for the field of the guaranteed bound: a continuous P1 vector field q with |q| <= 1
# that lowers the duality gap
#
#     G = integral of F(grad x) + F*(q) - q . grad x
#
# and the residual rho = div q + source. The energy density is F(p) = |p|_eps, and its convex
# conjugate is F*(q) = -eps sqrt(1 - |q|^2). With the gap weight a, the search lowers
#
#     a G + |rho|^2 / 2 = |div q|^2 / 2 + sum of (slope_i . q_i + a m_i F*(q_i)) + constant,
#
# where m_i is the lumped mass. With `limits`, F and F* are those of conjugate.pxi.

cdef enum:
    PADDED "STVF_PADDED" = D + D // 3  # components of a `vector`: in 3D, a fourth one is zero

cdef extern from *:
    """
    #define stvf_vector __typeof__(double __attribute__((vector_size(8 * STVF_PADDED))))
    #define stvf_component(v, k) (v)[k]
    #define stvf_set_component(v, k, number) ((*(v))[k] = (number))
    """
    # The value of a field at one vertex. As with `lanes`, + - * / work on all components at once.
    ctypedef double vector "stvf_vector"
    double component "stvf_component"(vector v, int k) noexcept nogil
    void set_component "stvf_set_component"(vector* v, int k, double number) noexcept nogil


cdef inline void read_vector(const double* components, vector* out) noexcept nogil:
    cdef int k
    memset(out, 0, sizeof(vector))
    for k in range(D):
        set_component(out, k, components[k])


cdef inline void write_vector(const vector* v, double* components) noexcept nogil:
    cdef int k
    for k in range(D):
        components[k] = component(v[0], k)


cdef inline double sum_of_components(const vector* v) noexcept nogil:
    cdef int k
    cdef double total = component(v[0], 0)
    for k in range(1, D):
        total += component(v[0], k)
    return total


cdef inline void read_scaled_basis(const float* stored, vector* out) noexcept nogil:
    """sqrt |K| grad phi_i for all N corners."""
    cdef int i, k
    for i in range(D):
        memset(out + i + 1, 0, sizeof(vector))
        for k in range(PADDED):
            set_component(out + i + 1, k, stored[i * PADDED + k])
    out[0] = -out[1]
    for i in range(2, N):
        out[0] -= out[i]


cdef inline void add_outer_square(double factor, const double* v, double* matrix) noexcept nogil:
    cdef int j, k
    for j in range(D):
        for k in range(D):
            matrix[j * D + k] += factor * v[j] * v[k]


cdef inline void multiply_vector(const double* matrix, const double* v, double* out) noexcept nogil:
    cdef int k
    for k in range(D):
        out[k] = dot(matrix + k * D, v)


def divergence_operator(Geometry geometry, Py_ssize_t vertex_count, cell_weights=None):
    """The scaled basis gradients, and matrices M_i with |div q|^2 <= sum of q_i . M_i q_i.

    On a cell div q = sum q_i . grad phi_i, so by Cauchy's inequality the cell adds N |K| times the
    outer square of grad phi_i. The sweeps are bound by memory, and only steer the search, so they
    read the gradients in single precision. The norm may have `cell_weights`.
    """
    cdef Py_ssize_t c
    cdef int i, k
    cdef double root, volume
    cdef double basis[N * D]
    cdef double* block
    cdef const double* weights = numbers_of(cell_weights)
    scaled_basis = np.zeros((geometry.size, D, PADDED), np.float32)
    blocks = np.zeros((vertex_count, D, D))
    cdef float[::1] scaled = scaled_basis.reshape(-1)
    cdef double* first_block = numbers_of(blocks)
    for c in range(geometry.size):
        complete_basis(basis_of(geometry, c), basis)
        volume = geometry.volume[c] * (weights[c] if weights else 1)
        root = sqrt(volume)
        for i in range(D):
            for k in range(D):
                scaled[(c * D + i) * PADDED + k] = root * basis[(i + 1) * D + k]
        for i in range(N):
            block = first_block + <Py_ssize_t>vertices_of(geometry, c)[i] * D * D
            add_outer_square(N * volume, basis + i * D, block)
    return results.DivergenceOperator(scaled_basis, blocks)


def inverse_eigenvalue_bounds(blocks):
    """1 over a bound on each symmetric matrix's eigenvalues (Wolkowicz and Styan, 1980).

    The bound comes from the mean and the variance of the eigenvalues, and is exact in 2D.
    """
    cdef Py_ssize_t n
    cdef Py_ssize_t size = len(blocks)
    cdef int j, k
    cdef double mean, squares, deviation
    cdef const double* block = numbers_of(blocks)
    result = np.empty(size)
    cdef double* out = numbers_of(result)
    for n in range(size):
        mean = 0
        squares = 0
        for k in range(D):
            mean += block[k * D + k] * (1.0 / D)
        for j in range(D):
            for k in range(D):
                deviation = block[j * D + k] - (mean if j == k else 0)
                squares += deviation * deviation
        out[n] = 1 / (mean + sqrt((D - 1.0) / D * squares))
        block += D * D
    return result


cdef inline double squared_length(const vector* v) noexcept nogil:
    cdef vector squares = v[0] * v[0]
    return sum_of_components(&squares)


cdef inline void move_into_unit_ball(vector* v) noexcept nogil:
    cdef double square = squared_length(v)
    if square > 1:
        v[0] *= 1 / sqrt(square)


@cython.final
cdef class FieldSearch:
    """The iterate q of one step's search. `gradient` and all sums are this rank's shares."""

    cdef readonly object gradient

    cdef Geometry geometry
    cdef Py_ssize_t size
    cdef double constant
    cdef double gap_weight, eps
    cdef double barrier  # a eps
    cdef object arrays  # which own the memory below
    cdef const float[::1] scaled_basis
    cdef const Py_ssize_t[::1] neumann_vertices
    cdef const double* projectors
    cdef const double* step_sizes
    cdef const double* lumped
    cdef const double* whole_lumped
    cdef const double* alpha  # at the vertices, or NULL for the unit ball
    cdef const double* nu
    cdef vector* q
    cdef vector* previous_q
    cdef vector* slope
    cdef vector* sums  # the memory of `gradient`

    def __init__(
        self,
        Flux flux,
        *,
        dual,
        source,
        scaled_basis,
        step_sizes,
        lumped,
        whole_lumped,
        neumann_vertices,
        projectors,
        double gap_weight,
        double eps,
        limits=None,
    ):
        """Until `begin`, `gradient` has the moments of `dual`."""
        self.geometry = flux.geometry
        self.size = len(step_sizes)
        self.gap_weight = gap_weight
        self.eps = eps
        self.barrier = gap_weight * eps
        if limits is not None:
            self.alpha = numbers_of(limits.alpha)
            self.nu = numbers_of(limits.viscosity)
        self.scaled_basis = scaled_basis.reshape(-1)
        self.neumann_vertices = neumann_vertices
        self.projectors = numbers_of(projectors)
        self.step_sizes = numbers_of(step_sizes)
        self.lumped = numbers_of(lumped)
        self.whole_lumped = numbers_of(whole_lumped)

        # The four fields share one array, in which they start at a multiple of a vector's size.
        memory = np.empty((4 * self.size + 1) * PADDED)
        cdef double* first = numbers_of(memory)
        cdef Py_ssize_t skipped = (-<size_t>first % sizeof(vector)) // sizeof(double)
        self.sums = <vector*>(first + skipped)
        self.slope = self.sums + self.size
        self.q = self.slope + self.size
        self.previous_q = self.q + self.size
        self.gradient = memory[skipped : skipped + self.size * PADDED].reshape(self.size, PADDED)
        memset(self.sums, 0, 2 * self.size * sizeof(vector))
        self.arrays = (projectors, step_sizes, lumped, whole_lumped, limits)
        add_linear_terms(self, flux.p, numbers_of(dual), numbers_of(source), gap_weight, eps)

    def take_averaged_dual(self):
        """Set q to the dual's mean around each vertex, once `gradient` is summed over the ranks."""
        cdef Py_ssize_t n
        for n in range(self.size):
            self.q[n] = self.sums[n] * (1 / self.whole_lumped[n])
        return self.copy_of_q()

    def products_with(self, field):
        """(q, field) and (field, field), with the lumped mass."""
        cdef Py_ssize_t n
        cdef double q[D]
        cdef double product = 0
        cdef double square = 0
        cdef const double* given = numbers_of(field)
        for n in range(self.size):
            write_vector(self.q + n, q)
            product += self.lumped[n] * dot(given + n * D, q)
            square += self.lumped[n] * dot(given + n * D, given + n * D)
        return product, square

    def add_difference(self, double factor, first, second):
        """Add factor (first - second) to q."""
        cdef Py_ssize_t n
        cdef vector a, b
        cdef const double* firsts = numbers_of(first)
        cdef const double* seconds = numbers_of(second)
        for n in range(self.size):
            read_vector(firsts + n * D, &a)
            read_vector(seconds + n * D, &b)
            self.q[n] += factor * (a - b)

    def begin(self):
        """Move q to the nearest admissible field."""
        cdef Py_ssize_t n
        self.make_tangential(self.q)
        for n in range(self.size):
            if self.alpha == NULL:
                move_into_unit_ball(self.q + n)
            elif self.nu[n] == 0:
                self.q[n] *= 1 / self.alpha[n]
                move_into_unit_ball(self.q + n)
                self.q[n] *= self.alpha[n]
        memcpy(self.previous_q, self.q, self.size * sizeof(vector))
        memcpy(self.sums, self.slope, self.size * sizeof(vector))

    def sweep(self):
        """Write the `gradient` at q, without that of F*."""
        add_divergence_term(self)

    def value(self):
        """That of q. It needs the `gradient` as `sweep` has left it."""
        cdef double total
        sum_value(self, &total)
        return total

    def step(self, *, double length, double momentum):
        """One step of the heavy ball method, once `gradient` is summed over the ranks:

            q_new = prox(q + momentum (q - q_previous) - length step_sizes gradient).

        prox is the proximal map of the term with F*, or for eps = 0 the projection on the ball.
        """
        self.make_tangential(self.sums)
        heavy_ball_step(self, length, momentum)
        self.q, self.previous_q = self.previous_q, self.q

    def field(self):
        """q at the vertices."""
        self.make_tangential(self.q)  # the momentum may have let rounding errors grow
        return self.copy_of_q()

    cdef copy_of_q(self):
        cdef Py_ssize_t n
        result = np.empty((self.size, D))
        cdef double* out = numbers_of(result)
        for n in range(self.size):
            write_vector(self.q + n, out + n * D)
        return result

    cdef void make_tangential(self, vector* field) noexcept:
        cdef Py_ssize_t n
        cdef double given[D]
        cdef double projected[D]
        for n in range(self.neumann_vertices.shape[0]):
            write_vector(field + self.neumann_vertices[n], given)
            multiply_vector(self.projectors + n * D * D, given, projected)
            read_vector(projected, field + self.neumann_vertices[n])


cdef hot add_linear_terms(
    FieldSearch search,
    const double* gradients,
    const double* dual,
    const double* source,
    double gap_weight,
    double eps,
) noexcept:
    """Write the slope, the constant, and the moments of the dual."""
    cdef Py_ssize_t c
    cdef int i
    cdef double volume, scaled_source
    cdef double constant = 0
    cdef vector p, w
    cdef vector basis[N]
    cdef const int* vertices = search.geometry.cells
    cdef const double* volumes = search.geometry.volume
    cdef const float* scaled_basis = &search.scaled_basis[0]
    cdef vector* slope = search.slope
    cdef vector* moments = search.sums
    for c in range(search.geometry.size):
        volume = volumes[c]
        scaled_source = sqrt(volume) * source[c]
        read_scaled_basis(scaled_basis + c * D * PADDED, basis)
        read_vector(gradients + c * D, &p)
        read_vector(dual + c * D, &w)
        constant += (
            gap_weight * volume * sqrt(squared_length(&p) + eps * eps)
            + scaled_source * scaled_source / 2
        )
        p *= gap_weight * (1.0 / N) * volume
        w *= (1.0 / N) * volume
        for i in range(N):
            slope[vertices[c * N + i]] += scaled_source * basis[i] - p
            moments[vertices[c * N + i]] += w
    search.constant = constant


cdef hot add_divergence_term(FieldSearch search) noexcept:
    """Add (div q, grad phi_i) at each vertex."""
    cdef Py_ssize_t c
    cdef int i
    cdef double divergence
    cdef int vertices[N]
    cdef vector products
    cdef vector basis[N]
    cdef const int* cells = search.geometry.cells
    cdef const float* scaled_basis = &search.scaled_basis[0]
    cdef const vector* q = search.q
    cdef vector* sums = search.sums
    for c in range(search.geometry.size):
        for i in range(N):
            vertices[i] = cells[c * N + i]
        read_scaled_basis(scaled_basis + c * D * PADDED, basis)
        products = q[vertices[0]] * basis[0]
        for i in range(1, N):
            products += q[vertices[i]] * basis[i]
        divergence = sum_of_components(&products)
        for i in range(N):
            sums[vertices[i]] += divergence * basis[i]


cdef hot sum_value(FieldSearch search, double* total) noexcept:
    cdef Py_ssize_t n
    cdef double root, conjugate
    cdef vector products
    memset(&products, 0, sizeof(vector))
    for n in range(search.size):
        products += search.q[n] * (search.sums[n] + search.slope[n])
    total[0] = search.constant + sum_of_components(&products) / 2
    if search.alpha != NULL:
        for n in range(search.size):
            root = sqrt(squared_length(search.q + n))
            conjugate = conjugate_at(root, search.alpha[n], search.nu[n], search.eps)
            total[0] += search.gap_weight * search.lumped[n] * conjugate
    elif search.barrier != 0:
        for n in range(search.size):
            root = sqrt(larger(1 - squared_length(search.q + n), 0))
            total[0] -= search.barrier * search.lumped[n] * root


cdef hot heavy_ball_step(FieldSearch search, double length, double momentum) noexcept:
    """Write the new q over the previous one, and leave the slope for the next sweep to add to."""
    cdef Py_ssize_t n
    cdef double step, distance
    cdef const double* alpha = search.alpha
    cdef double barrier = search.barrier
    cdef vector moved
    cdef const double* step_sizes = search.step_sizes
    cdef const vector* q = search.q
    cdef const vector* slope = search.slope
    cdef vector* previous_q = search.previous_q
    cdef vector* gradient = search.sums
    for n in range(search.size):
        step = length * step_sizes[n]
        moved = q[n] + momentum * (q[n] - previous_q[n]) - step * gradient[n]
        if alpha != NULL:
            distance = sqrt(squared_length(&moved)) + TINY_LENGTH
            step *= search.gap_weight * search.whole_lumped[n]
            moved *= shortened(distance, step, alpha[n], search.nu[n], search.eps) / distance
        elif barrier == 0:
            move_into_unit_ball(&moved)
        else:
            distance = sqrt(squared_length(&moved)) + TINY_LENGTH
            moved *= proximal_length(distance, step * barrier * search.whole_lumped[n]) / distance
        previous_q[n] = moved
        gradient[n] = slope[n]
