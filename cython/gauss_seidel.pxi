# Gauss-Seidel sweeps and the product with A, from L and D alone. Each reads a row of L once. It may
# gather the row's product with x, and scatter that of the same entries as a column of L^T.
#
# All share one loop. Its `kind` is a constant after inlining, so testing it costs nothing.

cdef enum Pass:
    FORWARD
    BACKWARD
    # These two are the same from zero, with nothing in between, and need half the work.
    FORWARD_ALONE
    BACKWARD_ALONE
    PRODUCT


cdef inline bint goes_backward(Pass kind) noexcept nogil:
    return kind == BACKWARD or kind == BACKWARD_ALONE


# L, row after row. A run is a stretch of rows that have one length.
cdef struct Triangle:
    Py_ssize_t run_count
    const int* run_start
    const int* run_length
    Py_ssize_t entry_count
    const int* column
    const double* value


cdef inline void sweep_run(
    Pass kind,
    int length,
    Py_ssize_t first,
    Py_ssize_t end,
    const int* column,
    const double* value,
    const double* scale,
    const double* b,
    double* x,
    double* sums,
) noexcept nogil:
    """The rows from `first` to `end`. Going backward, `column` and `value` start at their end."""
    cdef Py_ssize_t n, row
    cdef int k
    cdef double total, new
    for n in range(end - first):
        if goes_backward(kind):
            row = end - 1 - n
            column -= length
            value -= length
        else:
            row = first + n

        # A product runs through the subtractions of a sweep with its signs reversed.
        if kind == PRODUCT:
            total = sums[row] - scale[row] * x[row]
        elif kind == FORWARD_ALONE:
            total = b[row]
        elif kind != BACKWARD_ALONE:
            total = b[row] + sums[row]
        if kind != BACKWARD_ALONE:
            for k in range(length):
                total -= value[k] * x[column[k]]

        if kind == PRODUCT:
            sums[row] = -total
        elif kind == FORWARD_ALONE:
            x[row] = scale[row] * total
        else:
            new = x[row] + scale[row] * sums[row] if kind == BACKWARD_ALONE else scale[row] * total
            x[row] = new
            if kind == FORWARD:  # the residual is L^T (old x - new x), and this is its first term
                sums[row] = -sums[row]
            for k in range(length):
                sums[column[k]] -= value[k] * new

        if not goes_backward(kind):
            column += length
            value += length


cdef inline void sweep(
    Pass kind, Triangle* lower, const double* scale, const double* b, double* x, double* sums
) noexcept nogil:
    """`scale` is 1 / D for a sweep, and D for a product."""
    cdef Py_ssize_t n, run, first, end
    cdef Py_ssize_t entry = lower.entry_count if goes_backward(kind) else 0
    cdef int length
    cdef const int* column
    cdef const double* value
    for n in range(lower.run_count):
        run = lower.run_count - 1 - n if goes_backward(kind) else n
        first = lower.run_start[run]
        end = lower.run_start[run + 1]
        length = lower.run_length[run]
        column = lower.column + entry
        value = lower.value + entry
        if goes_backward(kind):
            entry -= (end - first) * length
        else:
            entry += (end - first) * length

        # A constant length lets the compiler unroll the row.
        if length == 0:
            sweep_run(kind, 0, first, end, column, value, scale, b, x, sums)
        elif length == 1:
            sweep_run(kind, 1, first, end, column, value, scale, b, x, sums)
        elif length == 2:
            sweep_run(kind, 2, first, end, column, value, scale, b, x, sums)
        elif length == 3:
            sweep_run(kind, 3, first, end, column, value, scale, b, x, sums)
        elif length == 4:
            sweep_run(kind, 4, first, end, column, value, scale, b, x, sums)
        elif length == 5:
            sweep_run(kind, 5, first, end, column, value, scale, b, x, sums)
        elif length == 6:
            sweep_run(kind, 6, first, end, column, value, scale, b, x, sums)
        else:
            sweep_run(kind, length, first, end, column, value, scale, b, x, sums)


cdef hot sweep_forward(
    Triangle* lower, const double* inverse_diagonal, const double* b, double* x, double* sums
) noexcept:
    """Solve (L + D) x = b + sums. If `sums` comes as -L^T x, it leaves as the new residual."""
    sweep(FORWARD, lower, inverse_diagonal, b, x, sums)


cdef hot sweep_backward(
    Triangle* lower, const double* inverse_diagonal, const double* b, double* x, double* sums
) noexcept:
    """Solve (D + L^T) x = b + sums - L (old x), and subtract L^T x from `sums`."""
    sweep(BACKWARD, lower, inverse_diagonal, b, x, sums)


cdef hot sweep_forward_alone(
    Triangle* lower, const double* inverse_diagonal, const double* b, double* x
) noexcept:
    """Solve (L + D) x = b."""
    sweep(FORWARD_ALONE, lower, inverse_diagonal, b, x, NULL)


cdef hot sweep_backward_alone(
    Triangle* lower, const double* inverse_diagonal, double* x, double* sums
) noexcept:
    """Solve (D + L^T) x = D (old x) + sums, and subtract L^T x from `sums`."""
    sweep(BACKWARD_ALONE, lower, inverse_diagonal, NULL, x, sums)


cdef hot complete_product(
    Triangle* lower, const double* diagonal, double* x, double* sums
) noexcept:
    """`sums` comes as -L^T x, which a backward sweep leaves. It becomes A x."""
    sweep(PRODUCT, lower, diagonal, NULL, x, sums)
