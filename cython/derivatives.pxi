# The derivatives of the smooth functions, for jets. Each `expand_` also sets the range of `out`.


cdef struct Derivatives:
    # Those of a function of one variable, over the factorials.
    Lanes at_centre[ORDER + 1]
    Lanes bound[ORDER + 1]  # on the range of its argument


cdef void compose_jet(
    Jet* out, const Derivatives* f, const Jet* a, const Monomials* monomials
) noexcept nogil:
    compose_series(&out.polynomial, f.at_centre, &a.polynomial, monomials)
    compose_series(&out.majorant, f.bound, &a.majorant, &OF_MAJORANTS)


cdef hot expand_wave(Derivatives* f, Jet* out, const Jet* a, bint is_cosine) noexcept nogil:
    cdef int lane
    cdef double angle, radius
    cdef Turn turn
    cdef double as_cosine = is_cosine
    cdef Lanes value, first, value_bound, first_bound, low, high
    for lane in range(LANES):
        turn = turn_by(a.polynomial.terms[0].at[lane])
        value.at[lane] = as_cosine * turn.cosine + (1 - as_cosine) * turn.sine
        first.at[lane] = (1 - as_cosine) * turn.cosine - as_cosine * turn.sine
    for lane in range(LANES):
        angle = a.polynomial.terms[0].at[lane]
        radius = larger(a.high.at[lane] - angle, angle - a.low.at[lane])
        value_bound.at[lane] = smaller(fabs(value.at[lane]) + radius, 1)
        first_bound.at[lane] = smaller(fabs(first.at[lane]) + radius, 1)
    for lane in range(LANES):
        angle = a.polynomial.terms[0].at[lane]
        radius = larger(a.high.at[lane] - angle, angle - a.low.at[lane]) * first_bound.at[lane]
        low.at[lane] = larger(value.at[lane] - radius, -1)
        high.at[lane] = smaller(value.at[lane] + radius, 1)
    out.low = low
    out.high = high
    f.at_centre[0] = value
    f.at_centre[1] = first
    f.bound[0] = value_bound
    f.bound[1] = first_bound
    repeat_derivatives(f, -1)


cdef inline void repeat_derivatives(Derivatives* f, double factor) noexcept nogil:
    """From the first two, if the second derivative is +-1 times the function."""
    cdef int k, lane
    for k in range(2, ORDER + 1):
        for lane in range(LANES):
            f.at_centre[k].at[lane] = f.at_centre[k - 2].at[lane] * (factor / (k * (k - 1)))
            f.bound[k].at[lane] = f.bound[k - 2].at[lane] * (1.0 / (k * (k - 1)))


cdef void expand_hyperbolic(Derivatives* f, Jet* out, const Jet* a, bint is_cosine) noexcept nogil:
    cdef int lane
    cdef double low, high
    for lane in range(LANES):
        low = a.low.at[lane]
        high = a.high.at[lane]
        f.at_centre[is_cosine].at[lane] = sinh(a.polynomial.terms[0].at[lane])
        f.at_centre[not is_cosine].at[lane] = cosh(a.polynomial.terms[0].at[lane])
        f.bound[is_cosine].at[lane] = sinh(larger(high, -low))
        f.bound[not is_cosine].at[lane] = cosh(larger(high, -low))
        out.low.at[lane] = cosh(distance_from_zero(low, high)) if is_cosine else sinh(low)
        out.high.at[lane] = f.bound[0].at[lane] if is_cosine else sinh(high)
    repeat_derivatives(f, 1)


cdef void expand_exponential(
    Derivatives* f, Jet* out, const Jet* a, const Lanes* rate
) noexcept nogil:
    """exp(rate a)."""
    cdef int lane, k
    cdef double first, second
    for lane in range(LANES):
        first = exp(rate.at[lane] * a.low.at[lane])
        second = exp(rate.at[lane] * a.high.at[lane])
        out.low.at[lane] = smaller(first, second)
        out.high.at[lane] = larger(first, second)
        f.at_centre[0].at[lane] = exp(rate.at[lane] * a.polynomial.terms[0].at[lane])
    f.bound[0] = out.high
    for k in range(1, ORDER + 1):
        for lane in range(LANES):
            f.at_centre[k].at[lane] = f.at_centre[k - 1].at[lane] * rate.at[lane] * (1.0 / k)
            f.bound[k].at[lane] = f.bound[k - 1].at[lane] * fabs(rate.at[lane]) * (1.0 / k)


cdef void expand_logarithm(Derivatives* f, Jet* out, const Jet* a) noexcept nogil:
    cdef int lane, k
    cdef double centre, power, bound
    for lane in range(LANES):
        centre = a.polynomial.terms[0].at[lane]
        out.low.at[lane] = log(a.low.at[lane])
        out.high.at[lane] = log(a.high.at[lane])
        f.at_centre[0].at[lane] = log(centre)
        power = -1
        bound = 1
        for k in range(1, ORDER + 1):
            power *= -1 / centre
            bound *= 1 / a.low.at[lane]
            f.at_centre[k].at[lane] = power * (1.0 / k)
            f.bound[k].at[lane] = bound * (1.0 / k)


cdef void expand_power(Derivatives* f, Jet* out, const Jet* a, double exponent) noexcept nogil:
    """For a base that is nowhere zero. A negative one gives NaN, unless the exponent is whole."""
    cdef int lane, k
    cdef double centre, low, high, value, at_low, at_high, binomial
    for lane in range(LANES):
        centre = a.polynomial.terms[0].at[lane]
        low = a.low.at[lane]
        high = a.high.at[lane]
        value = raised(centre, exponent)
        at_low = raised(low, exponent)
        at_high = raised(high, exponent)
        out.low.at[lane] = smaller(at_low, at_high)
        out.high.at[lane] = larger(at_low, at_high)
        binomial = 1
        for k in range(ORDER + 1):
            f.at_centre[k].at[lane] = binomial * value
            f.bound[k].at[lane] = fabs(binomial) * larger(fabs(at_low), fabs(at_high))
            binomial *= (exponent - k) * (1.0 / (k + 1))
            value *= 1 / centre
            at_low *= 1 / low
            at_high *= 1 / high


cdef void expand_natural_power(
    Derivatives* f, Jet* out, const Jet* a, double exponent
) noexcept nogil:
    cdef int lane, k
    cdef int highest = <int>smaller(exponent, ORDER)
    cdef bint is_odd = fmod(exponent, 2) != 0
    cdef double binomials[ORDER + 1]
    cdef double centre, low, high, value, bound
    binomials[0] = 1
    for k in range(ORDER):
        binomials[k + 1] = binomials[k] * (exponent - k) / (k + 1)
    memset(f, 0, sizeof(Derivatives))
    for lane in range(LANES):
        centre = a.polynomial.terms[0].at[lane]
        low = a.low.at[lane]
        high = a.high.at[lane]
        out.low.at[lane] = pow(low if is_odd else distance_from_zero(low, high), exponent)
        out.high.at[lane] = pow(high if is_odd else larger(high, -low), exponent)
        value = pow(centre, exponent - highest)
        bound = pow(larger(high, -low), exponent - highest)
        for k in range(highest, -1, -1):
            f.at_centre[k].at[lane] = binomials[k] * value
            f.bound[k].at[lane] = binomials[k] * bound
            value *= centre
            bound *= larger(high, -low)


cdef void expand_hyperbolic_tangent(Derivatives* f, Jet* out, const Jet* a) noexcept nogil:
    """T' = 1 - T^2. Up to the fifth, derivative k is at most 2^(k - 1) times the first."""
    cdef int lane, k, j
    cdef double derivative, flattest
    for lane in range(LANES):
        out.low.at[lane] = tanh(a.low.at[lane])
        out.high.at[lane] = tanh(a.high.at[lane])
        f.at_centre[0].at[lane] = tanh(a.polynomial.terms[0].at[lane])
        flattest = distance_from_zero(out.low.at[lane], out.high.at[lane])
        f.bound[0].at[lane] = (1 - flattest * flattest) / 2
        for k in range(1, ORDER + 1):
            derivative = k == 1
            for j in range(k):
                derivative -= f.at_centre[j].at[lane] * f.at_centre[k - 1 - j].at[lane]
            f.at_centre[k].at[lane] = derivative * (1.0 / k)
            f.bound[k].at[lane] = f.bound[k - 1].at[lane] * (2.0 / k)


cdef void expand_arc_tangent(Derivatives* f, Jet* out, const Jet* a) noexcept nogil:
    """Term k is the imaginary part of -(-1 / (x - i))^k / k."""
    cdef int lane, k
    cdef double x, nearest, real, imaginary, turned, bound
    for lane in range(LANES):
        x = a.polynomial.terms[0].at[lane]
        nearest = distance_from_zero(a.low.at[lane], a.high.at[lane])
        out.low.at[lane] = atan(a.low.at[lane])
        out.high.at[lane] = atan(a.high.at[lane])
        f.at_centre[0].at[lane] = atan(x)
        real = -1
        imaginary = 0
        bound = 1
        for k in range(1, ORDER + 1):
            turned = (imaginary - real * x) / (1 + x * x)
            imaginary = (-real - imaginary * x) / (1 + x * x)
            real = turned
            bound /= sqrt(1 + nearest * nearest)
            f.at_centre[k].at[lane] = imaginary * (1.0 / k)
            f.bound[k].at[lane] = bound * (1.0 / k)
