# The fit of a formula on one simplex, which is cut wherever a branch of the formula is undecided.
#
# The argument of such a branch is a linear function, give or take a band. Two planes then part
# the simplex into a region on either side, where the branch is decided, and a slab between them.
# All models stay polynomials on the whole simplex, but they hold only in the present region.
# A simplex with just one jump needs no slab: it is cut by one plane, and the fit is then bent.

cdef enum:
    # More cuts make the corners of small boxes exact, and waste time on a simplex that holds so
    # many features that it must be bisected anyway.
    MOST_CUTS = 32
    MOST_PIECES = 2048
    PIECES_OF_A_CUT = 18  # that one simplex can give, with those between the two planes

# A band of more than this share of the linear function's range leaves too little to decide.
cdef double WIDEST_BAND = 0.93
# A smaller share of a cell runs the program again, as the cell's quadric has too few digits for it.
cdef double SMALLEST_HEIR = 1e-5
cdef double LARGEST_VALUE = 1e150  # squares of more would overflow
# Where there is no enclosure, the formula is sampled this far from the centre towards each corner.
cdef double SAMPLE_REACH = 0.47


cdef struct Quadric:
    # A formula that has one value on either side of a quadratic's level, in a whole cell.
    Model quadratic
    double level
    Model sides[2]


cdef struct Region:
    int start  # among the cutter's simplices
    int stop


cdef inline void keep_to_side(Model* a, double level, bint is_above) noexcept nogil:
    if is_above:
        a.low = level
        a.flags |= ABOVE_LOW
    else:
        a.high = level
        a.flags |= BELOW_HIGH


@cython.final
cdef class _Cutter:
    cdef Program program
    cdef int n
    cdef double peak  # see bulge_span
    cdef double earliest  # the range of t
    cdef double latest
    cdef Cell cell
    cdef const Simplex* leaf  # the part of the cell that is being fitted
    cdef double coordinates[LINEAR_VARIABLES][CORNERS]  # of the leaf's corners
    cdef Simplex simplices[MOST_PIECES]
    cdef int simplex_count
    cdef Fit pieces[MOST_PIECES]
    cdef int piece_count
    cdef int cuts
    cdef bint is_curved  # whether the only cut is this one, between these two models
    cdef CurvedCut curve
    cdef Model sides[2]  # above the level, and below it
    cdef bint has_quadric  # for the leaves of this cell to inherit
    cdef Quadric quadric
    cdef bint samples_smooth_pieces  # even those that have an enclosure
    cdef bint has_bad_point  # in this cell: one near which the formula is not finite
    cdef double bad_point[LINEAR_VARIABLES]

    cdef void set_variables(self, const Simplex* simplex) noexcept nogil:
        cdef int axis, i, k
        cdef const Cell* cell = &self.cell
        for axis in range(LINEAR_VARIABLES):
            if self.n - 1 <= axis and self.program.place_of[axis] == NONE:
                continue
            for i in range(CORNERS):
                k = i if i < self.n else self.n - 1
                self.coordinates[axis][i] = linear_at(cell.coordinates[axis], simplex.corner[k])
            set_linear(self.program, axis, self.coordinates[axis])
        set_range(self.program, TIME, self.earliest, self.latest)

    cdef void fit(self, Fit* leaf) noexcept nogil:
        """Fill in the fit on `leaf.simplex`."""
        cdef int k
        if leaf.simplex.share == 1:
            self.has_quadric = False
        elif self.has_quadric and leaf.simplex.share > SMALLEST_HEIR and self.inherit(leaf):
            return
        cdef Simplex simplex = leaf.simplex
        self.leaf = &simplex
        self.set_variables(&simplex)
        set_whole(&self.simplices[0], simplex.share)
        self.simplex_count = 1
        self.piece_count = 0
        self.cuts = 0
        self.is_curved = False
        self.explore(0, Region(start=0, stop=1))

        for k in range(self.piece_count):
            if self.pieces[k].sampled > 0:
                self.sample(&self.pieces[k])
            elif self.earliest < self.latest and self.pieces[k].error > 0:
                self.guess_lasting(&self.pieces[k])
        if self.piece_count == 0:
            fit_two_constants(leaf, self.curve.plane, self.sides[0].low, self.sides[1].low, self.n)
        elif self.piece_count == 1:
            leaf[0] = self.pieces[0]
            leaf.simplex = simplex
        else:
            merge(leaf, self.pieces, self.piece_count, self.n)
        if self.is_curved:
            bend(leaf, &self.curve, above=&self.sides[0], below=&self.sides[1], n=self.n)

    cdef bint inherit(self, Fit* leaf) noexcept nogil:
        """Fit a leaf from the cell's quadric, with no run. Return False if that needs a slab."""
        cdef int i
        cdef const Model* sides = self.quadric.sides
        cdef double level = self.quadric.level
        cdef Simplex simplex = leaf.simplex
        cdef Model a = self.quadric.quadratic
        restrict_polynomial(&a, &self.quadric.quadratic, &simplex, self.n)
        settle(&a)
        self.cuts = a.low < level < a.high
        if not self.cuts:
            leaf[0] = EMPTY_FIT
            leaf.simplex = simplex
            for i in range(CORNERS):
                leaf.value[i] = sides[a.low < level].low
            return True
        if not measure_curve(&self.curve, &a, level, self.n):
            return False
        fit_two_constants(leaf, self.curve.plane, sides[0].low, sides[1].low, self.n)
        bend(leaf, &self.curve, above=&sides[0], below=&sides[1], n=self.n)
        return True

    cdef void explore(self, int first, Region region) noexcept nogil:
        """Run the program from step `first` of its schedule on, and add the region's pieces."""
        cdef int step, place, operand
        cdef double level
        cdef Model* models = self.program.models
        cdef const Instruction* instruction
        for step in range(first, self.program.scheduled):
            place = self.program.schedule[step]
            instruction = &self.program.instructions[place]
            operand = self.undecided_operand(instruction, region, &level)
            if operand != NONE and self.cut(step, region, &models[operand], level):
                return
            execute(&models[place], instruction, models, self.peak)
        for place in range(region.start, region.stop):
            self.add_piece(&self.simplices[place], &models[self.program.size - 1])

    cdef inline int undecided_operand(
        self, const Instruction* instruction, Region region, double* level
    ) noexcept nogil:
        cdef int operand = branching_operand(instruction, self.program.models, level)
        if operand == NONE:
            return NONE
        self.note_variation(&self.program.models[operand], region)
        return branching_operand(instruction, self.program.models, level)

    cdef void note_variation(self, Model* a, Region region) noexcept nogil:
        cdef int i
        cdef double value
        cdef double low = INFINITY
        cdef double high = -INFINITY
        cdef const double* point
        if a.flags & (INHERITED | VARIES):
            return
        for i in range(self.n):
            point = self.simplices[region.start].corner[i]
            value = linear_at(a.corner, point) + bulge_at(a, point)
            low = smaller(low, value)
            high = larger(high, value)
        if high - low > 2 * a.remainder + ROUNDING * magnitude(a):
            a.flags |= VARIES

    cdef bint cut(self, int step, Region region, Model* a, double level) noexcept nogil:
        """Explore each side of a = level, and the slab. Return False if that does not pay."""
        cdef Model uncut = a[0]
        cdef Span bulge = bulge_span(a, self.peak)
        cdef double radius = bulge.radius + a.remainder
        cdef double upper = level - bulge.middle + radius  # for the linear part of a
        cdef double lower = level - bulge.middle - radius
        cdef int needed = PIECES_OF_A_CUT * (region.stop - region.start)
        cdef Region above, below, slab
        if a.flags & (IN_SLAB | IS_NAN) or not radius < WIDEST_BAND * linear_span(a).radius:
            return False
        if self.cuts == MOST_CUTS or self.simplex_count + needed > MOST_PIECES:
            return False
        self.cuts += 1
        if self.cuts == 1 and self.cut_along_curve(step, region, a, level):
            return True
        above = self.clipped(region, a.corner, upper, sign=1, is_closed=False)
        below = self.clipped(region, a.corner, lower, sign=-1, is_closed=False)
        slab = self.clipped(region, a.corner, upper, sign=-1, is_closed=True)
        slab = self.clipped(slab, a.corner, lower, sign=1, is_closed=True)

        if above.start < above.stop:
            keep_to_side(a, level, is_above=True)
            self.explore(step, above)
            a[0] = uncut
        if below.start < below.stop:
            keep_to_side(a, level, is_above=False)
            self.explore(step, below)
            a[0] = uncut
        if slab.start < slab.stop:
            a.low = larger(a.low, level - 2 * radius)
            a.high = smaller(a.high, level + 2 * radius)
            a.flags = a.flags & ~(ABOVE_LOW | BELOW_HIGH) | IN_SLAB
            self.explore(step, slab)
            a[0] = uncut
        return True

    cdef bint cut_along_curve(self, int step, Region whole, Model* a, double level) noexcept nogil:
        """Add the pieces on either side of a plane, if a = level is the only jump and is flat."""
        cdef int side, place
        cdef Region region
        cdef Operation operation = self.program.instructions[self.program.schedule[step]].operation
        if self.n == 2 or self.earliest < self.latest or self.samples_smooth_pieces:
            return False
        if not (operation == CASES or operation == FLOOR) or not a.flags & VARIES:
            return False
        cdef bint is_flat = measure_curve(&self.curve, a, level, self.n)
        cdef bint may_be_inherited = self.leaf.share == 1 and a.remainder == 0
        if not (is_flat or may_be_inherited):
            return False
        for side in range(2):
            if not self.run_side(&self.sides[side], step, whole, a, level, is_above=side == 0):
                return False
        cdef bint is_step = is_constant(&self.sides[0]) and is_constant(&self.sides[1])
        if is_step and may_be_inherited:
            self.has_quadric = True
            self.quadric.quadratic = a[0]
            self.quadric.level = level
            self.quadric.sides = self.sides
        self.is_curved = is_flat
        if is_step or not is_flat:
            return is_flat  # a step needs no pieces
        for side in range(2):
            region = self.clipped(whole, self.curve.plane, 0, sign=1 - 2 * side, is_closed=False)
            for place in range(region.start, region.stop):
                self.add_piece(&self.simplices[place], &self.sides[side])
        return True

    cdef bint run_side(
        self, Model* result, int first, Region whole, Model* a, double level, bint is_above
    ) noexcept nogil:
        """The formula on one side of a = level. Return False if it has a further branch or pole."""
        cdef int step, place
        cdef double other_level
        cdef Model uncut = a[0]
        cdef Model* models = self.program.models
        cdef const Instruction* instruction
        keep_to_side(a, level, is_above)
        for step in range(first, self.program.scheduled):
            place = self.program.schedule[step]
            instruction = &self.program.instructions[place]
            if self.undecided_operand(instruction, whole, &other_level) != NONE:
                a[0] = uncut
                return False
            execute(&models[place], instruction, models, self.peak)
        result[0] = models[self.program.size - 1]
        a[0] = uncut
        return magnitude(result) < LARGEST_VALUE

    cdef Region clipped(
        self, Region region, const double* values, double level, double sign, bint is_closed
    ) noexcept nogil:
        """The part where sign (linear function - level) is positive, or zero too if `is_closed`."""
        cdef int k, i
        cdef double heights[CORNERS]
        cdef double rounding = ROUNDING * larger(greatest_corner(values), -least_corner(values))
        cdef int start = self.simplex_count
        for k in range(region.start, region.stop):
            for i in range(self.n):
                heights[i] = sign * (linear_at(values, self.simplices[k].corner[i]) - level)
                if fabs(heights[i]) <= rounding:
                    heights[i] = 0
            self.clip(&self.simplices[k], heights, is_closed)
        return Region(start=start, stop=self.simplex_count)

    cdef void clip(self, const Simplex* simplex, double* heights, bint is_closed) noexcept nogil:
        """Split an edge that crosses the plane, until no simplex has one."""
        cdef int i, j, end, moved, kept
        cdef int top = NONE
        cdef int bottom = NONE
        cdef double height, weight
        cdef Simplex half
        for i in range(self.n):
            if heights[i] > 0:
                top = i
            elif heights[i] < 0:
                bottom = i
        if bottom == NONE and (top != NONE or is_closed):
            self.simplices[self.simplex_count] = simplex[0]
            self.simplex_count += 1
        if bottom == NONE or top == NONE:
            return
        for end in range(2):
            moved = top if end else bottom
            kept = bottom if end else top
            height = heights[moved]
            weight = heights[kept] / (heights[kept] - height)
            half = simplex[0]
            half.share *= weight
            for j in range(CORNERS):
                half.corner[moved][j] *= weight
                half.corner[moved][j] += (1 - weight) * simplex.corner[kept][j]
            heights[moved] = 0
            self.clip(&half, heights, is_closed)
            heights[moved] = height

    cdef void add_piece(self, const Simplex* simplex, const Model* model) noexcept nogil:
        cdef bint is_given_up = self.samples_smooth_pieces and not model.flags & MAY_JUMP
        cdef Fit* piece = &self.pieces[self.piece_count]
        self.piece_count += 1
        piece[0] = EMPTY_FIT
        piece.simplex = simplex[0]
        if not magnitude(model) < LARGEST_VALUE or (is_given_up and model.remainder > 0):
            piece.sampled = simplex.share
            return
        project_model(piece, model, simplex == self.simplices, self.n)
        if model.remainder == 0:
            return
        piece.error = simplex.share * model.remainder
        piece.squared_error = piece.error * model.remainder
        piece.coupling = sqrt(piece.squared_error) * sqrt(piece.oscillation)
        if model.flags & MAY_JUMP:
            piece.variance = piece.squared_error
        if simplex.share == 1:
            piece.moment_error = piece.error
        else:
            piece.moment_error = piece.error * self.greatest_unit_value(simplex)

    cdef double greatest_unit_value(self, const Simplex* piece) noexcept nogil:
        cdef int i, j, k
        cdef double coordinate, squared_length
        cdef double greatest = 0
        for i in range(self.n):
            squared_length = 0
            for j in range(CORNERS):
                coordinate = 0
                for k in range(CORNERS):
                    coordinate += piece.corner[i][k] * self.leaf.corner[k][j]
                squared_length += coordinate * coordinate
            greatest = larger(greatest, squared_length)
        return unit_value_at(greatest, self.n)

    cdef const Model* at_point(
        self, const Simplex* piece, int corner, double reach, double* point
    ) noexcept nogil:
        """The formula at the point that lies `reach` of the way from the centre to a corner."""
        cdef int axis, i
        cdef double weight
        for axis in range(LINEAR_VARIABLES):
            point[axis] = 0
            for i in range(self.n):
                weight = (1 - reach) / self.n + reach * (i == corner)
                point[axis] += weight * linear_at(self.coordinates[axis], piece.corner[i])
            set_range(self.program, axis, point[axis], point[axis])
        return run_uncut(self.program, self.peak)

    cdef void guess_lasting(self, Fit* piece) noexcept nogil:
        cdef double point[LINEAR_VARIABLES]
        cdef double remainder = self.at_point(&piece.simplex, 0, 0, point).remainder
        piece.lasting = smaller(piece.simplex.share * remainder * remainder, piece.squared_error)

    cdef void sample(self, Fit* piece) noexcept nogil:
        """Fit the linear function through a point near each corner, where those are finite."""
        cdef int i
        cdef int finite_count = 0
        cdef double total = 0
        cdef double point[LINEAR_VARIABLES]
        cdef double middle = self.earliest / 2 + self.latest / 2
        cdef const Model* model
        memset(point, 0, sizeof(point))
        set_range(self.program, TIME, middle, middle)
        for i in range(self.n):
            model = self.at_point(&piece.simplex, i, SAMPLE_REACH, point)
            piece.value[i] = NAN
            if magnitude(model) < INFINITY:
                piece.value[i] = middle_of(model)
                total += piece.value[i]
                finite_count += 1
        set_range(self.program, TIME, self.earliest, self.latest)
        if finite_count == 0:
            self.has_bad_point = True
            for i in range(LINEAR_VARIABLES):
                self.bad_point[i] = point[i]
        middle = total / finite_count if finite_count else 0
        for i in range(self.n):
            if finite_count < self.n:
                piece.value[i] = middle
            piece.value[i] = middle + (piece.value[i] - middle) / SAMPLE_REACH
