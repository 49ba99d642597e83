# A formula as a list of instructions, each of which makes one Taylor model from earlier ones.
# stvf_petsc/core/formula_program.py writes the list, and says what each operation does.

cdef enum Operation:
    NUMBER
    VARIABLE
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    POWER
    EXP
    LOG
    SIN
    COS
    SINH
    COSH
    TANH
    ASIN
    ATAN
    ABS
    MAX
    MIN
    FLOOR
    MOD
    CASES
    SELECT

_OPERATIONS = (
    "number variable add subtract multiply divide power exp log sin cos sinh cosh tanh asin atan "
    "abs max min floor mod cases select"
).split()

cdef enum:
    VARIABLES = 5  # x, y, z, X and t
    LINEAR_VARIABLES = 4  # all but t are linear on a cell
    SOLUTION = 3
    TIME = 4

cdef enum:  # the numbers of CASES
    IF_NEGATIVE
    IF_ZERO
    IF_POSITIVE
    IF_NAN


cdef struct Instruction:
    Operation operation
    int operand[3]  # the places of earlier instructions
    double number[4]


cdef inline double highest_floor(const Model* a) noexcept nogil:
    cdef double whole = floor(a.high)
    return whole - 1 if a.low < whole == a.high and not may_equal(a, whole) else whole


cdef void cases(Model* out, const Model* a, const double* results) noexcept nogil:
    cdef int case
    cdef bint possible[4]
    cdef double low = INFINITY
    cdef double high = -INFINITY
    cdef int flags = MAY_JUMP
    cdef bint is_number = not a.flags & IS_NAN
    possible[IF_NEGATIVE] = is_number and a.low < 0
    possible[IF_ZERO] = is_number and (may_equal(a, 0) or a.low == 0 == a.high)
    possible[IF_POSITIVE] = is_number and a.high > 0
    possible[IF_NAN] = a.flags & MAY_BE_NAN
    for case in range(4):
        if possible[case] and isnan(results[case]):
            flags |= MAY_BE_NAN
        elif possible[case]:
            low = smaller(low, results[case])
            high = larger(high, results[case])
    if low > high:
        set_number(out, NAN, 0)
    else:
        set_interval(out, low, high, flags)


cdef void select(Model* out, const Model* truth, const Model* a, const Model* b) noexcept nogil:
    cdef int flags = (a.flags | b.flags) & INHERITED & ~IS_NAN | MAY_JUMP
    if is_constant(truth):
        out[0] = a[0] if truth.low else b[0]
        out.flags &= INHERITED | ABOVE_LOW | BELOW_HIGH
    elif (a.flags | b.flags) & IS_NAN:
        out[0] = b[0] if a.flags & IS_NAN else a[0]
        out.flags = flags | (a.flags & b.flags & IS_NAN)
    else:
        set_interval(out, smaller(a.low, b.low), larger(a.high, b.high), flags)


cdef void absolute(Model* out, const Model* a) noexcept nogil:
    if a.low >= 0 or a.high <= 0:
        scale(out, a, 1 if a.low >= 0 else -1, a.flags & INHERITED)
    else:
        set_interval(out, 0, magnitude(a), a.flags & INHERITED | MAY_KINK)


cdef void extreme(
    Model* out, const Model* difference, const Model* a, const Model* b, bint is_maximum
) noexcept nogil:
    """max(a, b) or min(a, b), given a - b."""
    cdef int i
    cdef int flags = (a.flags | b.flags) & INHERITED
    cdef double excess  # of the result over b, at most
    cdef double low = larger(a.low, b.low) if is_maximum else smaller(a.low, b.low)
    cdef double high = larger(a.high, b.high) if is_maximum else smaller(a.high, b.high)
    if difference.low >= 0 or difference.high <= 0:
        out[0] = a[0] if (difference.low >= 0) == is_maximum else b[0]
        out.flags = out.flags & INHERITED | flags & (MAY_BE_NAN | IS_NAN)
    else:
        excess = difference.high if is_maximum else difference.low
        out[0] = b[0]
        for i in range(CORNERS):
            out.corner[i] += excess / 2
        out.remainder += fabs(excess) / 2
        out.flags = flags | MAY_KINK
    out.low = low
    out.high = high
    settle(out)


cdef void modulo(Model* out, const Model* unreduced, const Model* a, const Model* b) noexcept nogil:
    """a % b, given a - b floor(a / b). It lies between 0 and b."""
    cdef double rest
    cdef int flags = (a.flags | b.flags | unreduced.flags) & INHERITED
    if is_constant(a) and is_constant(b):
        rest = fmod(a.low, b.low)
        set_number(out, rest + b.low if rest != 0 and (rest < 0) != (b.low < 0) else rest, flags)
    elif is_constant(b) and b.low == 0:
        set_number(out, NAN, 0)
    else:
        out[0] = unreduced[0]
        out.flags = flags
        out.low = smaller(larger(out.low, smaller(b.low, 0)), larger(b.high, 0))
        out.high = larger(smaller(out.high, larger(b.high, 0)), out.low)
        settle(out)


cdef void execute(
    Model* out, const Instruction* instruction, const Model* models, double peak
) noexcept nogil:
    cdef Operation operation = instruction.operation
    cdef const Model* a = &models[instruction.operand[0]]
    cdef const Model* b = &models[instruction.operand[1]]
    cdef const Model* c = &models[instruction.operand[2]]
    if operation == CASES:
        cases(out, a, instruction.number)
    elif operation == SELECT:
        select(out, a, b, c)
    elif operation == POWER:
        power(out, a, b, peak)
    elif (a.flags | b.flags | c.flags) & IS_NAN and operation != MAX and operation != MIN:
        set_number(out, NAN, 0)
    elif operation == ADD or operation == SUBTRACT:
        add(out, a, 1 if operation == ADD else -1, b)
    elif operation == MULTIPLY:
        multiply(out, a, b, peak)
    elif operation == DIVIDE:
        divide(out, a, b, peak)
    elif operation == SIN or operation == COS:
        wave(out, a, operation == COS, peak)
    elif operation == EXP:
        exponential(out, a, peak)
    elif operation == LOG:
        logarithm(out, a, peak)
    elif operation == SINH or operation == COSH:
        hyperbolic(out, a, operation == COSH, peak)
    elif operation == TANH:
        hyperbolic_tangent(out, a, peak)
    elif operation == ASIN:
        arc_sine(out, a, peak)
    elif operation == ATAN:
        arc_tangent(out, a, peak)
    elif operation == ABS:
        absolute(out, a)
    elif operation == FLOOR:
        set_interval(out, floor(a.low), highest_floor(a), a.flags & INHERITED | MAY_JUMP)
    elif operation == MOD:
        modulo(out, a, b, c)
    elif (b.flags | c.flags) & IS_NAN:
        set_number(out, NAN, 0)
    else:
        extreme(out, a, b, c, operation == MAX)


cdef inline int branching_operand(
    const Instruction* instruction, const Model* models, double* level
) noexcept nogil:
    """The operand that may reach a `level` at which the result is not smooth, or else NONE."""
    cdef Operation operation = instruction.operation
    cdef int place = instruction.operand[1 if operation == DIVIDE else 0]
    cdef const Model* a = &models[place]
    cdef const Model* exponent = &models[instruction.operand[1]]
    level[0] = 0
    if operation == FLOOR:
        level[0] = larger(floor(middle_of(a) + 0.5), floor(a.low) + 1)
        return place if level[0] <= highest_floor(a) else NONE
    if operation == CASES:
        if not is_constant(a) and may_equal(a, 0):
            return place
    elif operation == ASIN:
        level[0] = 1 if a.high > 1 else -1
    elif operation == POWER:
        if is_constant(exponent) and exponent.low >= 0 and exponent.low == floor(exponent.low):
            return NONE
    elif not (operation == DIVIDE or operation == LOG or ABS <= operation <= MIN):
        return NONE
    return place if a.low < level[0] < a.high else NONE


cdef class Program:
    """A formula, with room for the models of all its parts."""

    cdef Instruction* instructions
    cdef Model* models
    cdef int size
    cdef int first_operation  # the numbers and the variables come before it
    cdef int branch_count  # of the operations that have a jump or a kink
    cdef int* schedule  # the places of the operations that are run
    cdef int scheduled
    cdef uint8_t* is_needed
    cdef int place_of[VARIABLES]  # NONE for a variable that the formula does not use

    def __init__(self, instructions):
        """Each instruction has an `operation`, `operands` and `numbers`. The last is the result."""
        cdef int place, k
        cdef Instruction* own
        self.size = len(instructions)
        self.instructions = <Instruction*>calloc(self.size, sizeof(Instruction))
        self.models = <Model*>calloc(self.size, sizeof(Model))
        self.schedule = <int*>calloc(self.size, sizeof(int))
        self.is_needed = <uint8_t*>calloc(self.size, sizeof(uint8_t))
        if not (self.instructions and self.models and self.schedule and self.is_needed):
            raise MemoryError
        for k in range(VARIABLES):
            self.place_of[k] = NONE
        for place, given in enumerate(instructions):
            own = &self.instructions[place]
            own.operation = _OPERATIONS.index(given.operation)
            for k, number in enumerate(given.numbers):
                own.number[k] = number
            if own.operation == NUMBER:
                set_number(&self.models[place], own.number[0], 0)
            elif own.operation == VARIABLE:
                self.place_of[<int>own.number[0]] = place
            else:
                for k in range(3):  # the first stands in for those that are not used
                    own.operand[k] = given.operands[k if k < len(given.operands) else 0]
                self.branch_count += ABS <= own.operation <= FLOOR or own.operation == CASES
                continue
            self.first_operation = place + 1
        schedule_all(self)

    def __dealloc__(self):
        free(self.instructions)
        free(self.models)
        free(self.schedule)
        free(self.is_needed)


cdef void schedule_all(Program program) noexcept nogil:
    cdef int k
    program.scheduled = program.size - program.first_operation
    for k in range(program.scheduled):
        program.schedule[k] = program.first_operation + k


cdef void schedule_varying(Program program) noexcept nogil:
    """Keep the models that the last run has found constant, and skip all that leads to them.

    Of a sum of many dots, only those in the present cell are then left to evaluate.
    """
    cdef int place, k
    memset(program.is_needed, 0, program.size)
    program.is_needed[program.size - 1] = True
    for place in range(program.size - 1, program.first_operation - 1, -1):
        if is_constant(&program.models[place]) and not program.models[place].flags:
            program.is_needed[place] = False
        if program.is_needed[place]:
            for k in range(3):
                program.is_needed[program.instructions[place].operand[k]] = True
    program.scheduled = 0
    for place in range(program.first_operation, program.size):
        if program.is_needed[place]:
            program.schedule[program.scheduled] = place
            program.scheduled += 1


cdef inline void set_linear(Program program, int variable, const double* values) noexcept nogil:
    """Give a variable its values at the corners."""
    cdef int i
    if program.place_of[variable] == NONE:
        return
    cdef Model* model = &program.models[program.place_of[variable]]
    set_interval(model, least_corner(values), greatest_corner(values), 0)
    model.remainder = 0
    for i in range(CORNERS):
        model.corner[i] = values[i]


cdef inline void set_range(Program program, int variable, double low, double high) noexcept nogil:
    if program.place_of[variable] != NONE:
        set_interval(&program.models[program.place_of[variable]], low, high, 0)


cdef const Model* run_uncut(Program program, double peak) noexcept nogil:
    """The formula's model, with the hull of both sides wherever a branch is undecided."""
    cdef int step, place
    for step in range(program.scheduled):
        place = program.schedule[step]
        execute(&program.models[place], &program.instructions[place], program.models, peak)
    return &program.models[program.size - 1]
