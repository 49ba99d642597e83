# A formula's program, run on jets.

cdef Lanes ONE
cdef Lanes MINUS_ONE
fill(&ONE, 1)
fill(&MINUS_ONE, -1)


cdef int degree_of(
    const Instruction* instruction, const Instruction* instructions, const Jet* jets
) noexcept:
    """As a polynomial in space, where no branch changes. NONE if it cannot be expanded."""
    cdef Operation operation = instruction.operation
    cdef int a = jets[instruction.operand[0]].degree
    cdef int b = jets[instruction.operand[1]].degree
    cdef int c = jets[instruction.operand[2]].degree
    cdef const Instruction* exponent = &instructions[instruction.operand[1]]
    if operation == VARIABLE:
        return instruction.number[0] != TIME
    if operation == NUMBER or operation == CASES or operation == FLOOR or a + b + c == 0:
        return 0
    if operation == ADD or operation == SUBTRACT or operation == ABS:
        return max(a, b)
    if operation == MAX or operation == MIN or operation == SELECT:
        return max(b, c)
    if operation == MOD or (operation == DIVIDE and b == 0):
        return a
    if operation == MULTIPLY:
        return min(a + b, ORDER)
    if operation == POWER and exponent.operation == NUMBER and is_natural(exponent.number[0]):
        return <int>smaller(a * exponent.number[0], ORDER)
    if operation == ASIN or (operation == POWER and a > 0 and exponent.operation != NUMBER):
        return NONE
    return ORDER


cdef inline bint is_natural(double number) noexcept nogil:
    return 1 <= number < INFINITY and number == floor(number)


cdef inline bint only_decides(Operation operation, int operand) noexcept nogil:
    """Whether the sign or the whole part of an operand is all that counts."""
    if operation == MAX or operation == MIN:
        return operand == 0
    return operation == CASES or operation == FLOOR


@cython.final
cdef class Basis:
    """The monomials of the jets in one dimension, and their L2 projection on linear functions."""

    cdef int n
    cdef Monomials monomials
    cdef const double[:, ::1] linear_part
    cdef const double[:, ::1] orthogonal_part

    def __init__(self, list powers, *, linear_part, orthogonal_part):
        """The two matrices have a column for each monomial.

        The first gives the corner values of the projection. The second is triangular, and gives
        numbers whose squares add up to the mean square of the rest.
        """
        assert sum(powers[len(powers) - 1]) == DEGREE
        self.n = len(linear_part)
        set_monomials(&self.monomials, powers)
        self.linear_part = linear_part
        self.orthogonal_part = orthogonal_part


@cython.final
cdef class Jets:
    """The jets of all parts of a formula, on some simplices at once."""

    cdef Program program
    cdef int n
    cdef Basis basis
    cdef const Monomials* monomials
    cdef Jet* jets  # one for each instruction, and a spare one for the reciprocal of a divisor
    cdef Lanes* room
    cdef bint is_possible  # whether every operation has an expansion
    cdef Lanes coordinates[LINEAR_VARIABLES][CORNERS]  # of the corners, by axis, and then X
    cdef Lanes faults  # zero where the formula is smooth and finite

    def __init__(self, Program program, Basis basis):
        """Find out how much of each part's jet the result needs."""
        cdef int place, k
        cdef Jet* jet
        cdef const Instruction* instruction
        self.program = program
        self.n = basis.n
        self.basis = basis
        self.monomials = &basis.monomials
        self.jets = <Jet*>calloc(program.size + 1, sizeof(Jet))
        if not self.jets:
            raise MemoryError
        for place in range(program.size):
            jet = &self.jets[place]
            jet.degree = degree_of(&program.instructions[place], program.instructions, self.jets)
            if jet.degree == NONE:
                return
        self.jets[program.size - 1].is_expanded = True
        self.jets[program.size - 1].needs_range = True
        for place in range(program.size - 1, program.first_operation - 1, -1):
            instruction = &program.instructions[place]
            for k in range(3):
                jet = &self.jets[instruction.operand[k]]
                jet.needs_range |= self.jets[place].degree != 1 or instruction.operation > DIVIDE
                if self.jets[place].is_expanded and not only_decides(instruction.operation, k):
                    jet.is_expanded = True
                    jet.is_argument |= self.jets[place].degree > 1
        self.jets[program.size].degree = ORDER
        self.jets[program.size].is_expanded = True
        self.make_room()
        self.is_possible = True

    def __dealloc__(self):
        free(self.jets)
        free(self.room)

    cdef int make_room(self) except -1:
        cdef int place
        cdef Py_ssize_t count = 0
        cdef Jet* jet
        for place in range(self.program.size + 1):
            jet = &self.jets[place]
            if jet.is_expanded or jet.degree == 1:
                jet.polynomial.highest = min(jet.degree, DEGREE)
            if jet.is_expanded:
                jet.majorant.highest = jet.degree
            count += self.monomials.first[jet.polynomial.highest + 1] + jet.majorant.highest + 1
        if posix_memalign(<void**>&self.room, sizeof(Lanes), count * sizeof(Lanes)):
            raise MemoryError
        count = 0
        for place in range(self.program.size + 1):
            jet = &self.jets[place]
            jet.polynomial.terms = &self.room[count]
            count += self.monomials.first[jet.polynomial.highest + 1]
            jet.majorant.terms = &self.room[count]
            count += jet.majorant.highest + 1
        return 0

    cdef void set_numbers(self, double t) noexcept nogil:
        cdef int place
        for place in range(self.program.first_operation):
            if self.program.instructions[place].operation == NUMBER:
                fill(self.jets[place].polynomial.terms, self.program.instructions[place].number[0])
            else:
                fill(self.jets[place].polynomial.terms, t)
            self.finish(&self.jets[place], degree=0)

    cdef const Jet* run(self) noexcept nogil:
        """The jet of the formula on the simplices with the `coordinates`."""
        cdef int axis, place
        cdef Jet* jet
        fill(&self.faults, 0)
        for axis in range(LINEAR_VARIABLES):
            if self.program.place_of[axis] != NONE:
                jet = &self.jets[self.program.place_of[axis]]
                set_coordinate(jet, self.coordinates[axis], self.n)
                self.finish(jet, degree=1)
        for place in range(self.program.first_operation, self.program.size):
            self.execute(&self.jets[place], &self.program.instructions[place])
            self.finish(&self.jets[place], self.jets[place].degree)
        return &self.jets[self.program.size - 1]

    cdef void finish(self, Jet* jet, int degree) noexcept nogil:
        if degree == 0:
            jet.low = jet.polynomial.terms[0]
            jet.high = jet.polynomial.terms[0]
        elif degree == 1:
            if not jet.needs_range:
                return
            set_linear_range(jet, self.n)
        set_magnitude(jet, &self.faults)

    cdef void execute(self, Jet* out, const Instruction* instruction) noexcept nogil:
        cdef Operation operation = instruction.operation
        cdef const Jet* a = &self.jets[instruction.operand[0]]
        cdef const Jet* b = &self.jets[instruction.operand[1]]
        cdef const Jet* c = &self.jets[instruction.operand[2]]
        cdef Lanes factor
        if a.degree + b.degree + c.degree == 0:
            execute_on_numbers(out, instruction, a, b, c)
        elif operation == ADD or operation == SUBTRACT:
            self.scale(out, &ONE, a)
            add_to_jet(out, &ONE if operation == ADD else &MINUS_ONE, b, self.monomials)
        elif operation == MULTIPLY:
            multiply_jets(out, a, b, self.monomials)
        elif operation == DIVIDE:
            self.divide(out, a, b)
        elif operation == POWER:
            self.power(out, a, b)
        elif operation == CASES:
            self.choose(
                out.polynomial.terms,
                a,
                if_negative=instruction.number[IF_NEGATIVE],
                if_positive=instruction.number[IF_POSITIVE],
            )
        elif operation == FLOOR:
            self.floor(out, a)
        elif operation == ABS:
            self.choose(&factor, a, if_negative=-1, if_positive=1)
            self.scale(out, &factor, a)
        elif operation == MAX or operation == MIN:
            self.choose(&factor, a, if_negative=operation == MIN, if_positive=operation == MAX)
            self.select(out, &factor, b, c)
        elif operation == SELECT:
            self.select(out, a.polynomial.terms, b, c)
        elif operation == MOD:
            self.scale(out, &ONE, a)
        else:
            self.apply(out, operation, a)

    cdef void apply(self, Jet* out, Operation function, const Jet* a) noexcept nogil:
        cdef int lane
        cdef Derivatives f
        if function == SIN or function == COS:
            expand_wave(&f, out, a, function == COS)
            for lane in range(LANES):
                self.faults.at[lane] += 1.0 if a.majorant.terms[0].at[lane] > LARGEST_ANGLE else 0.0
        elif function == EXP:
            expand_exponential(&f, out, a, &ONE)
        elif function == LOG:
            expand_logarithm(&f, out, a)
        elif function == SINH or function == COSH:
            expand_hyperbolic(&f, out, a, function == COSH)
        elif function == TANH:
            expand_hyperbolic_tangent(&f, out, a)
        else:
            expand_arc_tangent(&f, out, a)
        compose_jet(out, &f, a, self.monomials)

    cdef void scale(self, Jet* out, const Lanes* factor, const Jet* a) noexcept nogil:
        clear_jet(out, self.monomials)
        add_to_jet(out, factor, a, self.monomials)

    cdef void choose(
        self, Lanes* out, const Jet* a, double if_negative, double if_positive
    ) noexcept nogil:
        """By the sign of a. It is a fault if a may vanish."""
        cdef int lane
        for lane in range(LANES):
            out.at[lane] = if_positive if a.low.at[lane] > 0 else if_negative
            self.faults.at[lane] += distance_from_zero(a.low.at[lane], a.high.at[lane]) == 0

    cdef void select(
        self, Jet* out, const Lanes* truth, const Jet* a, const Jet* b
    ) noexcept nogil:
        cdef int lane
        cdef Lanes falsehood
        for lane in range(LANES):
            falsehood.at[lane] = 1 - truth.at[lane]
        self.scale(out, truth, a)
        add_to_jet(out, &falsehood, b, self.monomials)

    cdef void floor(self, Jet* out, const Jet* a) noexcept nogil:
        cdef int lane
        for lane in range(LANES):
            out.polynomial.terms[0].at[lane] = floor(a.high.at[lane])
            self.faults.at[lane] += a.low.at[lane] <= out.polynomial.terms[0].at[lane]

    cdef void divide(self, Jet* out, const Jet* a, const Jet* b) noexcept nogil:
        cdef int lane
        cdef Lanes factor
        cdef Jet* reciprocal = &self.jets[self.program.size]
        if b.degree == 0:
            for lane in range(LANES):
                factor.at[lane] = 1 / b.low.at[lane]
            self.scale(out, &factor, a)
            return
        reciprocal.polynomial.highest = out.polynomial.highest
        reciprocal.majorant.highest = out.majorant.highest
        self.constant_power(reciprocal, b, -1)
        self.finish(reciprocal, ORDER)
        multiply_jets(out, a, reciprocal, self.monomials)

    cdef void power(self, Jet* out, const Jet* a, const Jet* b) noexcept nogil:
        """Either the exponent is a number, or the base is constant."""
        cdef int lane
        cdef Lanes rate
        cdef Derivatives f
        if b.degree == 0:
            self.constant_power(out, a, b.low.at[0])
            return
        for lane in range(LANES):
            rate.at[lane] = log(a.low.at[lane])
            self.faults.at[lane] += not isfinite(rate.at[lane])
        expand_exponential(&f, out, b, &rate)
        compose_jet(out, &f, b, self.monomials)

    cdef void constant_power(self, Jet* out, const Jet* a, double exponent) noexcept nogil:
        cdef Lanes sign
        cdef Derivatives f
        if exponent == 1:
            self.scale(out, &ONE, a)
        elif exponent == 2:
            multiply_jets(out, a, a, self.monomials)
        elif is_natural(exponent):
            expand_natural_power(&f, out, a, exponent)
            compose_jet(out, &f, a, self.monomials)
        else:
            self.choose(&sign, a, if_negative=-1, if_positive=1)
            expand_power(&f, out, a, exponent)
            compose_jet(out, &f, a, self.monomials)


cdef void set_coordinate(Jet* out, const Lanes* at_corners, int n) noexcept nogil:
    cdef int i, lane
    cdef double share = 1.0 / n
    cdef Lanes step
    cdef Lanes centre = at_corners[0]
    for i in range(1, n):
        for lane in range(LANES):
            step.at[lane] = at_corners[i].at[lane] - at_corners[0].at[lane]
            centre.at[lane] += share * step.at[lane]
        out.polynomial.terms[i] = step
    out.polynomial.terms[0] = centre


cdef void execute_on_numbers(
    Jet* out, const Instruction* instruction, const Jet* a, const Jet* b, const Jet* c
) noexcept nogil:
    """By the Taylor models, which know every special case. Most lanes are like their neighbour."""
    cdef int lane, k
    cdef bint is_new
    cdef Model models[4]
    cdef Model* result = &models[3]
    cdef const Lanes* operands[3]
    cdef Instruction local = instruction[0]
    operands[0] = &a.low
    operands[1] = &b.low
    operands[2] = &c.low
    for k in range(3):
        local.operand[k] = k
    for lane in range(LANES):
        is_new = lane == 0
        for k in range(3):
            is_new = is_new or operands[k].at[lane] != operands[k].at[lane - 1]
        if is_new:
            for k in range(3):
                set_number(&models[k], operands[k].at[lane], 0)
            execute(result, &local, models, TETRAHEDRON_PEAK)
        out.polynomial.terms[0].at[lane] = (
            result.low if is_constant(result) and not result.flags & MAY_BE_NAN else NAN
        )
