# The Taylor models of the smooth functions.

# On an interval of a smaller radius, a wave's polynomial gives its range well enough.
cdef double SHORT_ARC = 0.25
# The maxima of the fourth derivatives on the whole line, rounded up.
cdef double TANH_FOURTH = 4.1
cdef double ATAN_FOURTH = 4.7


cdef inline double middle_of(const Model* a) noexcept nogil:
    return a.low / 2 + a.high / 2


cdef inline double distance_from_zero(double low, double high) noexcept nogil:
    return larger(larger(low, -high), 0)


cdef inline double least_magnitude(const Model* a) noexcept nogil:
    return distance_from_zero(a.low, a.high)


cdef inline double snapped_wave(double angle, bint is_cosine) noexcept nogil:
    cdef double value = cos(angle) if is_cosine else sin(angle)
    return 0 if fabs(value) < ROUNDING * fabs(angle) else value


cdef inline bint passes(const Model* a, double angle) noexcept nogil:
    """Whether the interval holds this angle, up to whole turns."""
    return ceil((a.low - angle) / (2 * M_PI)) <= floor((a.high - angle) / (2 * M_PI))


cdef void wave(Model* out, const Model* a, bint is_cosine, double peak) noexcept nogil:
    """sin(a) or cos(a)."""
    cdef Expansion f
    cdef double radius = a.high / 2 - a.low / 2
    cdef double crest = 0 if is_cosine else M_PI / 2
    cdef double sine, cosine, first, last
    if is_constant(a):
        set_number(out, cos(a.low) if is_cosine else sin(a.low), a.flags & INHERITED)
        return
    if not radius < M_PI:
        set_interval(out, -1, 1, a.flags & INHERITED)
        return
    sine = sin(middle_of(a))
    cosine = cos(middle_of(a))
    f.value = cosine if is_cosine else sine
    f.first = -sine if is_cosine else cosine
    f.second = -f.value
    f.third = -f.first
    f.fourth_bound = smaller(fabs(f.value) + radius, 1)
    f.low = -1
    f.high = 1
    if radius > SHORT_ARC or fabs(f.value) < 2 * radius:  # near a zero, the sign must be sharp
        first = snapped_wave(a.low, is_cosine)
        last = snapped_wave(a.high, is_cosine)
        if not passes(a, crest + M_PI):
            f.low = smaller(first, last)
        if not passes(a, crest):
            f.high = larger(first, last)
    compose(out, a, &f, peak)


cdef void exponential(Model* out, const Model* a, double peak) noexcept nogil:
    cdef Expansion f
    f.low = exp(a.low)
    f.high = exp(a.high)
    f.value = exp(middle_of(a))
    f.first = f.value
    f.second = f.value
    f.third = f.value
    f.fourth_bound = f.high
    compose(out, a, &f, peak)


cdef void hyperbolic(Model* out, const Model* a, bint is_cosine, double peak) noexcept nogil:
    """sinh(a) or cosh(a)."""
    cdef Expansion f
    cdef double middle = middle_of(a)
    f.low = cosh(least_magnitude(a)) if is_cosine else sinh(a.low)
    f.high = cosh(magnitude(a)) if is_cosine else sinh(a.high)
    f.value = cosh(middle) if is_cosine else sinh(middle)
    f.first = sinh(middle) if is_cosine else cosh(middle)
    f.second = f.value
    f.third = f.first
    f.fourth_bound = larger(fabs(f.low), fabs(f.high))
    compose(out, a, &f, peak)


cdef void hyperbolic_tangent(Model* out, const Model* a, double peak) noexcept nogil:
    cdef Expansion f
    cdef double flattest
    f.low = tanh(a.low)
    f.high = tanh(a.high)
    f.value = tanh(middle_of(a))
    f.first = 1 - f.value * f.value
    f.second = -2 * f.value * f.first
    f.third = f.first * (6 * f.value * f.value - 2)
    # With T = tanh, the fourth derivative is 8 T (2 - 3 T^2) (1 - T^2).
    flattest = distance_from_zero(f.low, f.high)
    f.fourth_bound = smaller(8 * (1 - flattest * flattest), TANH_FOURTH)
    compose(out, a, &f, peak)


cdef void arc_tangent(Model* out, const Model* a, double peak) noexcept nogil:
    cdef Expansion f
    cdef double x = middle_of(a)
    cdef double steepest = 1 / (1 + least_magnitude(a) * least_magnitude(a))
    f.low = atan(a.low)
    f.high = atan(a.high)
    f.value = atan(x)
    f.first = 1 / (1 + x * x)
    f.second = -2 * x * f.first * f.first
    f.third = (6 * x * x - 2) * f.first * f.first * f.first
    f.fourth_bound = smaller(6 * steepest * steepest, ATAN_FOURTH)
    compose(out, a, &f, peak)


cdef bint restrict_to(Model* out, const Model* a, double low, double high) noexcept nogil:
    """`a` where it lies in a function's domain. If that is nowhere, NaN and False."""
    if (
        a.high < low
        or a.low > high
        or (a.high == low and a.flags & BELOW_HIGH)
        or (a.low == high and a.flags & ABOVE_LOW)
    ):
        set_number(out, NAN, 0)
        return False
    out[0] = a[0]
    if a.low < low or a.high > high:
        out.flags |= MAY_BE_NAN
    if a.low <= low or (a.high >= high and high < INFINITY):
        out.flags |= MAY_KINK  # as in sqrt(x^2)
    out.low = larger(a.low, low)
    out.high = smaller(a.high, high)
    return True


cdef void arc_sine(Model* out, const Model* argument, double peak) noexcept nogil:
    cdef Expansion f
    cdef Model a
    if not restrict_to(&a, argument, -1, 1):
        out[0] = a
        return
    cdef double x = middle_of(&a)
    cdef double far = magnitude(&a)
    f.low = asin(a.low)
    f.high = asin(a.high)
    f.value = asin(x)
    f.first = 1 / sqrt(1 - x * x)
    f.second = x * f.first / (1 - x * x)
    f.third = (1 + 2 * x * x) * f.first / ((1 - x * x) * (1 - x * x))
    f.fourth_bound = (9 + 6 * far * far) * far * pow(1 - far * far, -3.5)
    compose(out, &a, &f, peak)


cdef void logarithm(Model* out, const Model* argument, double peak) noexcept nogil:
    cdef Expansion f
    cdef Model a
    if not restrict_to(&a, argument, 0, INFINITY):
        out[0] = a
        return
    cdef double x = middle_of(&a)
    f.low = log(a.low)
    f.high = log(a.high)
    f.value = log(x)
    f.first = 1 / x
    f.second = -f.first / x
    f.third = -2 * f.second / x
    f.fourth_bound = 6 / (a.low * a.low * a.low * a.low)
    compose(out, &a, &f, peak)
    if may_stay_zero(argument):
        out.flags |= MAY_BE_NAN


cdef inline double raised(double base, double exponent) noexcept nogil:
    if exponent == 0.5:
        return sqrt(base)
    if exponent == -1:
        return 1 / base
    return pow(base, exponent)


cdef void power_of_positive(
    Model* out, const Model* a, double exponent, double peak
) noexcept nogil:
    cdef Expansion f
    cdef double x = middle_of(a)
    cdef double low = fabs(a.low)  # -0 would have the wrong pole
    cdef double at_low = raised(low, exponent)
    cdef double at_high = raised(fabs(a.high), exponent)
    f.low = smaller(at_low, at_high)
    f.high = larger(at_low, at_high)
    f.value = raised(x, exponent)
    f.first = exponent * f.value / x
    f.second = (exponent - 1) * f.first / x
    f.third = (exponent - 2) * f.second / x
    f.fourth_bound = fabs(exponent * (exponent - 1) * (exponent - 2) * (exponent - 3))
    if exponent >= 4:
        f.fourth_bound *= at_high / (a.high * a.high) / (a.high * a.high)
    elif f.fourth_bound > 0:
        f.fourth_bound *= at_low / (low * low) / (low * low)
    compose(out, a, &f, peak)


cdef void constant_power(Model* out, const Model* a, double exponent, double peak) noexcept nogil:
    cdef Model base, square
    cdef int flags = a.flags & INHERITED
    cdef bint is_odd
    cdef double least
    if exponent == 0:
        set_number(out, 1, 0)
    elif exponent == 1:
        scale(out, a, 1, flags)
    elif exponent == 2:
        multiply(out, a, a, peak)
    elif exponent < 0 and may_stay_zero(a):
        least = raised(a.high + 0.0, exponent) if a.low >= 0 else -INFINITY
        set_interval(out, least, INFINITY, flags | MAY_JUMP | MAY_BE_NAN)
    elif is_constant(a):
        set_number(out, raised(a.low, exponent), flags)
    elif not isfinite(exponent):
        set_interval(out, 0, INFINITY, flags | MAY_JUMP)
    elif exponent != floor(exponent):
        if restrict_to(&base, a, 0, INFINITY):
            power_of_positive(out, &base, exponent, peak)
        else:
            out[0] = base
    elif a.low >= 0:
        power_of_positive(out, a, exponent, peak)
    else:
        is_odd = fmod(exponent, 2) != 0
        if a.high <= 0:
            scale(&base, a, -1, flags)
            power_of_positive(&square, &base, exponent, peak)
            scale(out, &square, -1 if is_odd else 1, flags)
        elif not is_odd:
            multiply(&square, a, a, peak)
            constant_power(out, &square, exponent / 2, peak)
        elif exponent < 0:
            set_interval(out, -INFINITY, INFINITY, flags | MAY_JUMP)
        else:
            constant_power(&square, a, exponent - 1, peak)
            multiply(out, a, &square, peak)
            out.low = larger(out.low, pow(a.low, exponent))
            out.high = smaller(out.high, pow(a.high, exponent))


cdef void power(Model* out, const Model* a, const Model* b, double peak) noexcept nogil:
    cdef Model size, logarithm_of_size, product
    cdef int flags = (a.flags | b.flags) & INHERITED
    cdef bint may_be_one = (a.low <= 1 <= a.high and b.flags & MAY_BE_NAN) or (
        b.low <= 0 <= b.high and a.flags & MAY_BE_NAN
    )
    if is_constant(a) and a.low == 1 and not a.flags & MAY_BE_NAN:
        set_number(out, 1, 0)
        return
    if is_constant(b) and not b.flags & MAY_BE_NAN and (b.low == 0 or not flags & IS_NAN):
        constant_power(out, a, b.low, peak)
        return
    if flags & IS_NAN:
        set_number(out, 1 if may_be_one else NAN, MAY_BE_NAN * may_be_one)  # 1^NaN and NaN^0 are 1
        return
    size = a[0]
    if a.low < 0:
        set_interval(&size, least_magnitude(a), magnitude(a), flags)
    logarithm(&logarithm_of_size, &size, peak)
    multiply(&product, &logarithm_of_size, b, peak)
    exponential(out, &product, peak)
    if a.low < 0:  # the power is a number only where the exponent is whole
        set_interval(out, -out.high, out.high, flags | MAY_JUMP | MAY_BE_NAN)
    if may_be_one or out.flags & IS_NAN:
        set_interval(out, smaller(out.low, 1), larger(out.high, 1), flags | MAY_JUMP | MAY_BE_NAN)


cdef void divide(Model* out, const Model* a, const Model* b, double peak) noexcept nogil:
    cdef Model reciprocal
    cdef int flags = (a.flags | b.flags) & INHERITED
    if is_constant(a) and is_constant(b):
        set_number(out, a.low / (b.low + 0.0), flags)  # -0 counts as 0
    else:
        constant_power(&reciprocal, b, -1, peak)
        multiply(out, a, &reciprocal, peak)
    if may_stay_zero(b):
        out.flags |= MAY_BE_NAN
