# The passes over the slots of a primal-dual interior point method, which minimises
#
#     sum over cells of h rho^2 / 2  -  sum over slots of pull q
#         + sum over slots of ((q - r)^2 / (2 compliance) - barrier sqrt(radius^2 - r^2))
#
# over q and |r| <= radius. On a cell of length h, rho = (q[n + 1] - q[n]) / h + source. Without
# viscosity the compliance is zero, and q = r.
#
# Each of the two limits of r has a slack and a multiplier. The upper multiplier minus the lower one
# is called the force, and q is r + compliance force. At the minimum, the force balances the
# gradient of the terms with rho and pull, and each product of a slack and its multiplier is
# barrier sqrt(radius^2 - r^2) / 2. That is called its rest value here. The method drives the
# products' excess over it to zero.

cdef struct Limit:
    double slack
    double multiplier
    double inverse_slack
    double change  # of the multiplier, along the latest direction
    double aim  # for the product

cdef struct Slot:
    double q
    double r
    double r_change  # along the latest direction
    double compliance
    double give  # 1 / (1 + compliance times the force's derivative by r)
    double gradient  # this rank's share
    double rest
    Limit upper
    Limit lower


cdef inline double multiplier_change(Limit* limit, double slack_change) noexcept nogil:
    """Newton's step for slack multiplier = aim."""
    return (limit.aim - limit.multiplier * slack_change) * limit.inverse_slack - limit.multiplier


cdef inline double fastest_fall(Limit* limit, double slack_change, double so_far) noexcept nogil:
    """The largest share of itself that a slack or a multiplier loses in a whole step."""
    if -limit.change > so_far * limit.multiplier:
        so_far = -limit.change / limit.multiplier
    return max(so_far, -slack_change * limit.inverse_slack)


@cython.final
cdef class InteriorPoint:
    """An iterate, which writes its Newton systems into an `Elimination` and reads their solutions.

    Its sums are this rank's shares.
    """

    cdef Elimination system
    cdef const double[::1] lengths, source, pull, barrier, share, radius
    cdef double[:, ::1] memory
    cdef Slot* slots

    def __init__(
        self,
        Elimination system,
        *,
        const double[::1] lengths,
        const double[::1] source,
        const double[::1] pull,
        const double[::1] barrier,
        const double[::1] radius,
        const double[::1] compliance,
        const double[::1] share,
        const double[::1] gradient,
        double margin,
    ):
        """Start at q = 0, where the whole `gradient` is given, with multipliers above `margin`.

        The force balances that gradient from the start only where the compliance is zero.

        `lengths` and `source` belong to the links, and `system.links` must be 1 / `lengths`.
        This rank counts a slot's own terms with its `share`, which is 0 where q is fixed at 0.
        """
        cdef Py_ssize_t n
        cdef double force
        self.system = system
        self.radius = radius
        self.lengths = lengths
        self.source = source
        self.pull = pull
        self.barrier = barrier
        self.share = share
        self.memory = np.zeros((system.size, sizeof(Slot) // sizeof(double)))
        self.slots = <Slot*>&self.memory[0, 0]
        for n in range(system.size):
            force = 0 if compliance[n] else -gradient[n]
            self.slots[n].compliance = compliance[n]
            self.slots[n].upper.slack = radius[n]
            self.slots[n].lower.slack = radius[n]
            self.slots[n].upper.multiplier = max(force, 0) + margin + barrier[n] / 2
            self.slots[n].lower.multiplier = max(-force, 0) + margin + barrier[n] / 2

    def field(self):
        """q in each slot. Rounding may have taken it just past its limits."""
        return np.asarray(self.memory)[:, 0]

    def linearise(self):
        """Write the matrix, and the right-hand side that aims at no excess. Measure the iterate."""
        cdef Py_ssize_t n
        cdef Slot* slot
        cdef Elimination system = self.system
        cdef double share, barrier, force, size, stiffness
        cdef double rho_before, rho = 0
        cdef double value = 0
        cdef double gap = 0
        cdef double excess = 0
        for n in range(system.size):
            slot = self.slots + n
            share = self.share[n]
            barrier = self.barrier[n]
            rho_before = rho
            rho = 0
            if self.lengths[n] != 0:
                rho = (slot[1].q - slot.q) * system.link[n] + self.source[n]
            slot.gradient = rho_before - rho - share * self.pull[n]

            force = force_of(slot)
            size = fabs(force)
            if barrier != 0:
                slot.rest = barrier * sqrt(slot.upper.slack * slot.lower.slack) / 2
                size = sqrt(force * force + barrier * barrier)
            value += self.lengths[n] * rho * rho / 2
            value -= share * (self.pull[n] * slot.q + 2 * slot.rest)
            value += share * slot.compliance * force * force / 2
            gap += share * (size * self.radius[n] - force * slot.r - 2 * slot.rest)
            excess += share * (
                fabs(slot.upper.slack * slot.upper.multiplier - slot.rest)
                + fabs(slot.lower.slack * slot.lower.multiplier - slot.rest)
            )

            slot.upper.inverse_slack = 1 / slot.upper.slack
            slot.lower.inverse_slack = 1 / slot.lower.slack
            slot.upper.aim = slot.rest
            slot.lower.aim = slot.rest
            stiffness = (
                slot.upper.multiplier * slot.upper.inverse_slack
                + slot.lower.multiplier * slot.lower.inverse_slack
            )
            slot.give = 1 / (1 + slot.compliance * stiffness)
            system.row_sum[n] = share * stiffness * slot.give
            system.value[n] = right_hand_side(slot, share)
        return results.InteriorPointSums(value, gap, excess)

    def correct(self, *, double excess, double reach):
        """Write the right-hand side that aims at this `excess` in each product.

        It makes up for the terms of second order in a step of `reach` along the latest direction.
        """
        cdef Py_ssize_t n
        cdef Slot* slot
        cdef double change
        cdef Elimination system = self.system
        for n in range(system.size):
            slot = self.slots + n
            change = reach * slot.r_change
            slot.upper.aim = slot.rest + excess + change * slot.upper.change
            slot.lower.aim = slot.rest + excess - change * slot.lower.change
            system.value[n] = right_hand_side(slot, self.share[n])

    def take_direction(self):
        """Read the solved system. Return the step along it that would reach the first limit."""
        cdef Py_ssize_t n
        cdef Slot* slot
        cdef double change
        cdef double fall = 0
        for n in range(self.system.size):
            if self.share[n] == 0:
                continue
            slot = self.slots + n
            change = self.system.value[n] - slot.compliance * (aimed_force(slot) - force_of(slot))
            change *= slot.give
            slot.r_change = change
            slot.upper.change = multiplier_change(&slot.upper, -change)
            slot.lower.change = multiplier_change(&slot.lower, change)
            fall = fastest_fall(&slot.upper, -change, fall)
            fall = fastest_fall(&slot.lower, change, fall)
        return 1 / fall if fall > 0 else INFINITY

    def advance(self, double step):
        """Move along the latest direction."""
        cdef Py_ssize_t n
        cdef Slot* slot
        cdef double change
        for n in range(self.system.size):
            slot = self.slots + n
            change = step * slot.r_change
            slot.q += step * self.system.value[n]
            slot.r += change
            slot.upper.slack -= change
            slot.lower.slack += change
            slot.upper.multiplier += step * slot.upper.change
            slot.lower.multiplier += step * slot.lower.change


cdef inline double force_of(const Slot* slot) noexcept nogil:
    return slot.upper.multiplier - slot.lower.multiplier


cdef inline double aimed_force(const Slot* slot) noexcept nogil:
    """The force with which the products would meet their aims, if r stayed."""
    return slot.upper.aim * slot.upper.inverse_slack - slot.lower.aim * slot.lower.inverse_slack


cdef inline double right_hand_side(const Slot* slot, double share) noexcept nogil:
    cdef double force = slot.give * aimed_force(slot) + (1 - slot.give) * force_of(slot)
    return -share * force - slot.gradient
