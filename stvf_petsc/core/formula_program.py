"""A formula as a list of a few plain operations, for the kernel that encloses it."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from ..kernels import enclosure
from .formula import CONSTANTS, as_float

VARIABLES = ("x", "y", "z", "X", "t")

# `cases` gives one of four numbers, as its operand is negative, zero, positive or NaN.
_TRUTH = (1.0, 0.0, 1.0, 1.0)
_FALSEHOOD = (0.0, 1.0, 0.0, 0.0)
_SIGN = (-1.0, 0.0, 1.0, math.nan)
_SIDE = (-1.0, 1.0, 1.0, math.nan)
_COMPARISONS: dict[type, tuple[float, ...]] = {
    ast.Lt: (1.0, 0.0, 0.0, 0.0),
    ast.LtE: (1.0, 1.0, 0.0, 0.0),
    ast.Gt: (0.0, 0.0, 1.0, 0.0),
    ast.GtE: (0.0, 1.0, 1.0, 0.0),
    ast.Eq: _FALSEHOOD,
    ast.NotEq: _TRUTH,
}
_ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
# These are done at once if their operands are numbers.
_FOLDED: dict[str, Callable[..., float]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
}
_HIGHEST_DEGREE = 8  # of a polynomial whose integral the kernel knows
_SQUARABLE = (1e-150, 1e150)  # the numbers whose squares double precision holds


@dataclass(frozen=True, kw_only=True)
class Instruction:
    """An operation on the results of earlier instructions, which `operands` gives by their places.

    Beside arithmetic and functions there are `cases`, `select` (truth, a, b), `max` and `min`
    (a - b, a, b), and `mod` (a - b floor(a / b), a, b).
    """

    operation: str
    operands: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class FormulaProgram:
    """The instructions of a formula in x, y, z, X and t. The last gives its value."""

    instructions: tuple[Instruction, ...]

    @classmethod
    def of(cls, tree: ast.expr) -> "FormulaProgram":
        """From the syntax tree of a `Formula`, or a part of it."""
        writer = _Writer(tree)
        return writer.program(writer.write(tree))

    def kernel(self) -> enclosure.Program:
        return enclosure.Program(self.instructions)

    @cached_property
    def coefficients_in_x(self) -> tuple[float, ...] | None:
        """Those of 1, X, X², ..., if the formula is a polynomial in X alone, of a low degree."""
        parts: list[np.ndarray] = []
        for instruction in self.instructions:
            with np.errstate(all="ignore"):
                part = _polynomial(instruction, [parts[place] for place in instruction.operands])
            if part is None or len(part) > _HIGHEST_DEGREE + 1:
                return None
            parts.append(part)
        return tuple(parts[-1].tolist())


def _polynomial(instruction: Instruction, operands: list[np.ndarray]) -> np.ndarray | None:
    """The coefficients in X of an operation on polynomials, or None if its result is none."""
    operation = instruction.operation
    if operation == "number":
        return np.array(instruction.numbers)
    if operation == "variable":
        return np.array([0.0, 1.0]) if VARIABLES[int(instruction.numbers[0])] == "X" else None
    if operation not in _ARITHMETIC.values():
        return None
    a, b = operands
    match operation:
        case "add" | "subtract":
            result = np.zeros(max(len(a), len(b)))
            result[: len(a)] = a
            result[: len(b)] += b if operation == "add" else -b
            return result
        case "multiply":
            return np.convolve(a, b)
        case "divide" if len(b) == 1:
            return a / b
        case "power" if len(b) == 1 and b[0] in range(1, _HIGHEST_DEGREE + 1):
            return reduce(np.convolve, [a] * int(b[0]))
    return None


class _Writer:
    """Collects instructions. A part that occurs twice is written once, and so is cut once."""

    def __init__(self, tree: ast.expr) -> None:
        self._tree = tree
        self._instructions: list[Instruction] = []
        self._places: dict[Instruction, int] = {}

    def program(self, result: int) -> FormulaProgram:
        """The instructions that `result` needs, with the numbers and the variables first."""
        needed = {result}
        for place in range(result, -1, -1):
            if place in needed:
                needed.update(self._instructions[place].operands)
        order = sorted(needed, key=lambda place: (bool(self._instructions[place].operands), place))
        new_place = {old: new for new, old in enumerate(order)}
        instructions = [
            Instruction(
                operation=old.operation,
                operands=tuple(new_place[operand] for operand in old.operands),
                numbers=old.numbers,
            )
            for old in map(self._instructions.__getitem__, order)
        ]
        return FormulaProgram(instructions=tuple(instructions))

    def write(self, node: ast.expr) -> int:
        """Return the place of the node's value."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._number(as_float(value))
            case ast.Name(id=name) if name in CONSTANTS:
                return self._number(CONSTANTS[name])
            case ast.Name(id=name):
                return self._emit("variable", numbers=(VARIABLES.index(name),))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.write(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self._negative(self.write(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._emit("cases", self.write(operand), numbers=_FALSEHOOD)
            case ast.BinOp(left, ast.Mod(), right):
                return self._modulo(self.write(left), self.write(right))
            case ast.BinOp(left, op, right):
                return self._emit(_ARITHMETIC[type(op)], self.write(left), self.write(right))
            case ast.BoolOp(op, operands):
                truths = [self._truth(self.write(operand)) for operand in operands]
                joined = self._join("multiply" if isinstance(op, ast.And) else "add", truths)
                return self._truth(joined)
            case ast.Compare() if (stripes := self._stripes(node)) is not None:
                return stripes
            case ast.Compare(first, ops, others):
                sides = [self.write(side) for side in (first, *others)]
                pairs = zip(ops, pairwise(sides), strict=True)
                return self._join("multiply", [self._compare(type(op), *two) for op, two in pairs])
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, [self.write(argument) for argument in arguments])
        raise AssertionError(f"a Formula has no {node}")

    def _call(self, name: str, arguments: list[int]) -> int:
        emit = self._emit
        a = arguments[0]
        match name:
            case "tan":
                return emit("divide", emit("sin", a), emit("cos", a))
            case "log10":
                return emit("divide", emit("log", a), self._number(math.log(10)))
            case "sqrt":
                return emit("power", a, self._number(0.5))
            case "sign":
                return emit("cases", a, numbers=_SIGN)
            case "ceil":
                return self._negative(emit("floor", self._negative(a)))
            case "acos":
                return emit("subtract", self._number(math.pi / 2), emit("asin", a))
            case "atan2":
                return self._angle(*arguments)
            case "hypot":
                return self._call("sqrt", [self._join("add", [*map(self._square, arguments)])])
            case "min" | "max":
                return emit(name, self._difference(*arguments), *arguments)
            case "pow":
                return emit("power", *arguments)
            case "where":
                return emit("select", self._truth(a), *arguments[1:])
        return emit(name, a)

    def _compare(self, comparison: type, a: int, b: int) -> int:
        """A distance is compared with a radius by their squares, which have an exact model."""
        for distance, radius in ((a, b), (b, a)):
            value = self._value(radius) or 0
            if self._radicand(distance) is not None and _SQUARABLE[0] < value < _SQUARABLE[1]:
                return self._compare(comparison, self._square(a), self._square(b))
        return self._emit("cases", self._difference(a, b), numbers=_COMPARISONS[comparison])

    def _stripes(self, node: ast.Compare) -> int | None:
        """A plane wave that is compared with a level, in a form whose jumps are known to be flat.

        The wave is above the level where its phase, in turns, is near a whole number. The two
        forms differ on the jumps alone. None if the node is no such comparison.
        """
        match node:
            case ast.Compare(
                left=ast.Call(func=ast.Name(id="sin" | "cos" as name), args=[argument]) as wave,
                ops=[ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE() as comparison],
                comparators=[right],
            ):
                angle = self.write(argument)
                level = self._value(self.write(right))
            case _:
                return None
        slopes = self._slopes(angle)
        if level is None or not abs(level) < 1 or slopes is None or not slopes.any():
            return None
        # Another use of the wave, as under a root, needs to learn its sign from the comparison.
        if ast.dump(self._tree).count(ast.dump(wave)) > 1:
            return None
        emit = self._emit
        phase = emit("divide", angle, self._number(math.tau))
        crest = 0.25 if name == "sin" else 0
        half_width = math.acos(level) / math.tau
        entered = emit("floor", emit("add", phase, self._number(half_width - crest)))
        left = emit("floor", emit("add", phase, self._number(-half_width - crest)))
        wants_above = isinstance(comparison, ast.Gt | ast.GtE)
        numbers = _TRUTH if wants_above else _FALSEHOOD
        return emit("cases", emit("subtract", entered, left), numbers=numbers)

    def _slopes(self, a: int) -> np.ndarray | None:
        """The gradient in space of what is linear in x, y and z. None for anything else."""
        instruction = self._instructions[a]
        if instruction.operation == "number":
            return np.zeros(3) if math.isfinite(instruction.numbers[0]) else None
        if instruction.operation == "variable":
            axis = int(instruction.numbers[0])
            return np.eye(3)[axis] if VARIABLES[axis] in "xyz" else None
        if instruction.operation not in ("add", "subtract", "multiply", "divide"):
            return None
        first, second = map(self._slopes, instruction.operands)
        if first is None or second is None:
            return None
        match instruction.operation, *map(self._value, instruction.operands):
            case "add", _, _:
                return first + second
            case "subtract", _, _:
                return first - second
            case "multiply", float(factor), _:
                return factor * second
            case "multiply", _, float(factor):
                return factor * first
            case "divide", _, float(divisor) if divisor != 0:
                return first / divisor
        return None

    def _angle(self, y: int, x: int) -> int:
        """atan2, from the arc tangent of whichever quotient is at most 1."""
        emit = self._emit
        half_turn = emit("multiply", emit("cases", y, numbers=_SIDE), self._number(math.pi))
        behind = emit("multiply", half_turn, self._compare(ast.Lt, x, self._number(0)))
        flat = emit("add", emit("atan", emit("divide", y, x)), behind)
        quarter_turn = emit("divide", half_turn, self._number(2))
        steep = emit("subtract", quarter_turn, emit("atan", emit("divide", x, y)))
        angle = emit("select", self._compare(ast.Gt, emit("abs", x), emit("abs", y)), flat, steep)
        is_off_origin = self._truth(emit("add", self._truth(x), self._truth(y)))
        return emit("select", is_off_origin, angle, self._number(0))

    def _modulo(self, a: int, b: int) -> int:
        multiple = self._emit("multiply", b, self._emit("floor", self._emit("divide", a, b)))
        return self._emit("mod", self._emit("subtract", a, multiple), a, b)

    def _difference(self, a: int, b: int) -> int:
        """What a cut learns of the sign of a - 0 must reach a itself, as in sqrt(max(a, 0))."""
        return a if self._value(b) == 0 else self._emit("subtract", a, b)

    def _negative(self, a: int) -> int:
        return self._emit("multiply", a, self._number(-1))

    def _truth(self, a: int) -> int:
        return self._emit("cases", a, numbers=_TRUTH)

    def _square(self, a: int) -> int:
        radicand = self._radicand(a)
        return self._emit("power", a, self._number(2)) if radicand is None else radicand

    def _radicand(self, a: int) -> int | None:
        """The sum of squares whose root `a` is, if it is one."""
        root = self._instructions[a]
        if root.operation != "power" or self._value(root.operands[1]) != 0.5:
            return None
        terms = [root.operands[0]]
        while terms:
            term = self._instructions[terms.pop()]
            if term.operation == "add":
                terms += term.operands
            elif term.operation != "power" or self._value(term.operands[1]) != 2:
                return None
        return root.operands[0]

    def _join(self, operation: str, places: list[int]) -> int:
        return reduce(lambda a, b: self._emit(operation, a, b), places)

    def _value(self, a: int) -> float | None:
        """None for what is not a number."""
        instruction = self._instructions[a]
        return instruction.numbers[0] if instruction.operation == "number" else None

    def _number(self, value: float) -> int:
        return self._emit("number", numbers=(float(value) + 0.0,))  # -0 counts as 0

    def _emit(self, operation: str, *operands: int, numbers: tuple[float, ...] = ()) -> int:
        values = [self._value(operand) for operand in operands]
        if operation in _FOLDED and None not in values:
            with np.errstate(all="ignore"):
                return self._number(_FOLDED[operation](*values))
        instruction = Instruction(operation=operation, operands=operands, numbers=numbers)
        if instruction not in self._places:
            self._places[instruction] = len(self._instructions)
            self._instructions.append(instruction)
        return self._places[instruction]
