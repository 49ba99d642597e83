# The exact minimiser for a signal, by two methods.
#
# The first finds one constant piece after the other, as Condat (2013) does. It is the faster on
# noisy signals, but reads smooth ones over and over. Then the second takes over, which is dynamic
# programming in linear time (Johnson, 2013).

cdef enum:
    MOST_READINGS = 12  # of each sample on average: about what the second method costs

cdef struct Signal:  # a stride is 0 if one number stands for all
    Py_ssize_t count
    const double* data
    const double* fidelity
    Py_ssize_t fidelity_stride
    const double* weights  # between each sample and the next
    Py_ssize_t weight_stride

cdef struct Bend:  # from `at` on, the function has this much more slope, and more value at zero
    double at
    double slope
    double offset


cdef Signal as_signal(
    const double[::1] data, const double[::1] fidelity, const double[::1] weights
):
    return Signal(
        count=data.shape[0],
        data=&data[0],
        fidelity=&fidelity[0],
        fidelity_stride=fidelity.shape[0] > 1,
        weights=&weights[0],
        weight_stride=weights.shape[0] > 1,
    )


cdef bint find_pieces(Signal signal, double* u) noexcept nogil:
    """Return False if that takes too long.

    p is the running sum of c (u - g). Each sample limits the value of a piece through |p| ≤ w. Once
    no value is left, the piece ends with a jump at the sample that set the limit.
    """
    cdef Py_ssize_t n, end, floor_at, ceiling_at
    cdef Py_ssize_t last = signal.count - 1
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t readings_left = MOST_READINGS * signal.count
    cdef double c, weight, total, mass, share, low, high, floor, ceiling, previous
    cdef double p = 0
    cdef double value = 0
    cdef double direction = 0  # has the sign of the last jump
    while start <= last:
        mass = signal.fidelity[start * signal.fidelity_stride]
        weight = signal.weights[start * signal.weight_stride] if start < last else 0
        total = mass * signal.data[start] - p
        share = 1 / mass
        floor = low = (total - weight) * share
        ceiling = (total + weight) * share
        floor_at = ceiling_at = n = start
        while n < last:
            n += 1
            c = signal.fidelity[n * signal.fidelity_stride]
            weight = signal.weights[n * signal.weight_stride] if n < last else 0
            total += c * signal.data[n]
            mass += c
            share = 1 / mass
            low = (total - weight) * share
            high = (total + weight) * share
            if larger(low - ceiling, floor - high) > 0:
                break
            # Choices are written as products, as branches could not be predicted.
            floor_at += (low >= floor) * (n - floor_at)
            ceiling_at += (high <= ceiling) * (n - ceiling_at)
            floor = larger(low, floor)
            ceiling = smaller(high, ceiling)
        readings_left -= n - start
        if readings_left < 0:
            return False

        previous = value
        value = larger(floor, smaller(ceiling, low))
        if start > 0 and copysign(1, direction) * (value - previous) < 0:  # a tie, and rounding
            value = previous
        direction = low - ceiling
        u[start] = value
        end = start
        if n > start + 1 or n == last:  # else it has one sample, and the next need not wait
            end = floor_at + (direction > 0) * (ceiling_at - floor_at)
            for n in range(start + 1, end + 1):
                u[n] = value
        start = end + 1
        if start <= last:
            p = copysign(signal.weights[end * signal.weight_stride], direction)
    return True


cdef void follow_derivative(Signal signal, Bend* bends, double* most, double* u) noexcept nogil:
    """Follow the derivative of the least energy so far, as a function of the last sample's value.

    That rises, and is piecewise linear. Where it lies beyond ±w, a jump to the next sample pays, so
    there it is cut off. There is room for two bends a sample. Until the way back, u holds each
    sample's least value.
    """
    cdef Py_ssize_t n
    cdef Py_ssize_t count = signal.count
    cdef Bend* left = bends + count
    cdef Bend* right = left - 1
    cdef double c, weight, low, high, low_slope, low_offset, high_slope, high_offset
    cdef double before = 0
    for n in range(count):
        c = signal.fidelity[n * signal.fidelity_stride]
        weight = signal.weights[n * signal.weight_stride] if n < count - 1 else 0

        low_slope = c
        low_offset = weight - before - c * signal.data[n]  # of the function plus w
        while left <= right and low_slope * left.at + low_offset < 0:
            low_slope += left.slope
            low_offset += left.offset
            left += 1
        high_slope = c
        high_offset = before - weight - c * signal.data[n]  # of the function minus w
        while left <= right and high_slope * right.at + high_offset > 0:
            high_slope -= right.slope
            high_offset -= right.offset
            right -= 1

        low = -low_offset / low_slope
        high = -high_offset / high_slope
        left -= 1
        right += 1
        left[0] = Bend(at=low, slope=low_slope, offset=low_offset)
        right[0] = Bend(at=high, slope=-high_slope, offset=-high_offset)
        u[n] = low
        most[n] = high
        before = weight

    cdef double value = u[count - 1]
    for n in range(count - 2, -1, -1):
        value = smaller(larger(value, u[n]), most[n])
        u[n] = value


def minimise_signal(
    *, const double[::1] data, const double[::1] fidelity, const double[::1] weights, double[::1] u
):
    """Write the minimiser into `u`. One fidelity, or one weight, may stand for all."""
    cdef Signal signal = as_signal(data, fidelity, weights)
    if find_pieces(signal, &u[0]):
        return
    cdef double[::1] most = np.empty(signal.count)
    cdef double[::1] bends = np.empty(2 * signal.count * sizeof(Bend) // sizeof(double))
    follow_derivative(signal, <Bend*>&bends[0], &most[0], &u[0])


def signal_residual(
    *,
    const double[::1] data,
    const double[::1] fidelity,
    const double[::1] weights,
    const double[::1] u,
):
    """Σ (c (u - g) - div p)², for a p with |p| ≤ w that is ±w at each jump of u.

    Then T = 0, and u is the exact minimiser for data that differ by this residual over c.
    """
    cdef Py_ssize_t n
    cdef Signal signal = as_signal(data, fidelity, weights)
    cdef Py_ssize_t last = signal.count - 1
    cdef double wanted, weight, push
    cdef double p = 0
    cdef double total = 0
    for n in range(last):
        wanted = p + fidelity[n * signal.fidelity_stride] * (u[n] - data[n])
        weight = weights[n * signal.weight_stride]
        push = (u[n + 1] - u[n]) * 1e300 * 1e300  # beyond any weight, unless there is no jump
        p = smaller(larger(wanted + push, -weight), weight)
        total += (wanted - p) * (wanted - p)
    wanted = p + fidelity[last * signal.fidelity_stride] * (u[last] - data[last])
    return total + wanted * wanted
