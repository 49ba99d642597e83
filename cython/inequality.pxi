# The bound z through one step, from y' / 2 <= -rate y + G + R sqrt(y) for y = z^2. Within the step,
# theta runs from 0 to 1. docs/derivation.md derives the inequality and its solution.

cdef enum:  # the shares of the bound, in the order of SHARES in stvf_petsc/estimate/bound.py
    SPACE
    TIME
    DATA
    NOISE
    EPS
    SHARES

cdef enum:
    MOST_POINTS = 16  # at which G may be given

cdef double TINY = 1e-300  # in the place of a sum that is zero


cdef struct Gap:  # G at one time
    double plain
    double by_bridge  # what the bridge would add with its largest variance


cdef inline double sum_of_shares(const double* shares) noexcept nogil:
    return shares[SPACE] + shares[TIME] + shares[DATA] + shares[NOISE] + shares[EPS]


cdef inline Gap gap_at(double omega, const Gap* given, Py_ssize_t points) noexcept nogil:
    """G is convex in the share omega of the step's change, so it is below its interpolant."""
    cdef double place = smaller(omega, 1) * (points - 1)
    cdef Py_ssize_t n = min(<Py_ssize_t>place, points - 2)
    place -= n
    return Gap(
        plain=(1 - place) * given[n].plain + place * given[n + 1].plain,
        by_bridge=(1 - place) * given[n].by_bridge + place * given[n + 1].by_bridge,
    )


cdef inline void share_gap(
    Gap first, Gap last, double bridge_share, double at_end, double by_eps, double* out
) noexcept nogil:
    """The shares of the largest G on an interval. G is convex in the bridge's deviation, too."""
    cdef double plain = larger(first.plain, last.plain)
    cdef double whole = larger(
        first.plain + bridge_share * first.by_bridge, last.plain + bridge_share * last.by_bridge
    )
    # In this order, `larger` passes a NaN on.
    out[EPS] = larger(0, smaller(by_eps, plain))
    out[SPACE] = larger(0, smaller(at_end, plain) - out[EPS])
    out[TIME] = larger(0, plain - at_end)
    out[DATA] = 0
    out[NOISE] = larger(0, whole - plain)


def follow_bound(
    start,
    *,
    gaps,
    bridge_gaps,
    double regularisation_gap,
    squared_residuals,
    added_residuals,
    added_gaps,
    double sigma_size,
    double sigma_error,
    double tau,
    double lam,
    double largest_lam,
    double rate,
    Py_ssize_t intervals,
    double gap_duration,
    double residual_duration,
):
    """On each of the `intervals`, of length d, G and R are replaced by their maxima. Then

        z(d) <= sqrt(z(0)^2 exp(-2 rate d) + 2 G gap_duration) + R residual_duration.

    `lam` is the rate in omega. `added_residuals` and `added_gaps` have shares that last for the
    whole step.

    The bridge's term is the mean of (v beta, e), with v = lam sigma_h + delta / ((1 - theta) tau).
    Cauchy's inequality makes it a part of R, and Stein's lemma a part of G. Each interval takes the
    way that adds less.
    """
    cdef double shares[SHARES]
    cdef double squares[SHARES]
    cdef double added[SHARES]
    cdef double lasting_gaps[SHARES]
    lasting_gaps = added_gaps
    shares = start
    squares = squared_residuals
    added = added_residuals

    cdef Py_ssize_t n
    cdef Py_ssize_t points = len(gaps)
    cdef Gap given[MOST_POINTS]
    if not 2 <= points <= MOST_POINTS:
        raise ValueError(f"G cannot be given at {points} points")
    for n in range(points):
        given[n] = Gap(plain=gaps[n], by_bridge=bridge_gaps[n])

    cdef int share
    cdef double theta, omega, middle, root_of_variance, as_gap, as_residual
    cdef double residual, per_square, gap, per_gap, rise
    cdef double gap_shares[SHARES]
    cdef Gap first
    cdef Gap last = given[0]
    cdef double gap_at_end = given[points - 1].plain
    cdef double width = 1.0 / intervals
    cdef double decay = exp(-rate * tau * width)
    cdef double omega_decay = exp(-lam * tau * width)
    cdef double root_of_tau = sqrt(tau)
    cdef double pull = largest_lam * sigma_size
    cdef double lipschitz_constant = 2 * sigma_size + sigma_error
    cdef double square = sum_of_shares(squares)
    cdef double noise_square = squares[NOISE]
    cdef double bound = sum_of_shares(shares)
    cdef double first_bound = bound
    # omega rises by a geometric series.
    cdef double omega_rise = width
    if lam * tau * width > TINY:
        omega_rise = expm1(-lam * tau * width) / expm1(-lam * tau)
    omega = 0

    cdef double step_gap = 0
    cdef double bridge_gap = 0
    cdef double bridge_square = 0
    cdef double time_residual = 0
    cdef double noise_residual = 0
    for n in range(intervals):
        theta = (n + 1) * width
        middle = smaller(larger(0.5, n * width), theta)
        root_of_variance = sqrt(middle * (1 - middle))

        as_gap = lipschitz_constant * (pull * tau * middle * (1 - middle) + sigma_error * theta)
        as_residual = pull * root_of_tau * root_of_variance
        if sigma_error > 0 and n == intervals - 1:
            as_residual = INFINITY
        elif sigma_error > 0:
            as_residual += sigma_error * sqrt(theta / ((1 - theta) * tau))
        residual = sqrt(square + as_residual * as_residual)
        if isinf(as_residual) or as_gap < first_bound * (residual - sqrt(square)):
            as_residual = 0
            residual = sqrt(square)
        else:
            as_gap = 0

        omega += omega_rise
        omega_rise *= omega_decay
        first = last
        last = gap_at(omega, given, points)
        share_gap(first, last, 2 * root_of_variance, gap_at_end, regularisation_gap, gap_shares)
        for share in range(SHARES):
            gap_shares[share] += lasting_gaps[share]
        step_gap += gap_shares[TIME] + gap_shares[NOISE]
        gap_shares[NOISE] += as_gap + sigma_error * sigma_error / 2
        gap = sum_of_shares(gap_shares)

        # The parts under the root of R share it as their squares do.
        squares[NOISE] = noise_square + as_residual * as_residual
        per_square = 1 / residual if residual > 0 else 0
        bridge_gap += as_gap
        bridge_square += as_residual * as_residual
        time_residual += squares[TIME] * per_square
        noise_residual += squares[NOISE] * per_square

        bound *= decay
        rise = sqrt(bound * bound + 2 * gap_duration * gap) - bound
        bound += rise + residual_duration * (residual + sum_of_shares(added))
        per_gap = rise / larger(gap, TINY)
        for share in range(SHARES):
            shares[share] = decay * shares[share] + per_gap * gap_shares[share]
            shares[share] += residual_duration * (per_square * squares[share] + added[share])

    return results.BoundCourse(
        shares=shares,
        step_gap=width * step_gap,
        bridge_gap=width * bridge_gap,
        bridge_square=width * bridge_square,
        time_residual=width * time_residual,
        noise_residual=width * noise_residual,
    )
