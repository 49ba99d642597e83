"""Formulas as people type them. They are parsed into NumPy calls, and never executed."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, closest
from .sines import cos, sin

LONGEST = 10_000  # characters in a formula
# A message shows this many characters of a formula, and this many of the names that it may use.
# More would bury the reason.
_SHOWN_CHARACTERS = 80
_SHOWN_NAMES = 12
# A number from here on counts as infinite, because `float` raises for an integer that is too large.
_INFINITE_FROM = 1e308

# A part of a formula, as a function of the values of the variables.
_Term = Callable[[Mapping[str, Any]], Any]


class _Function(NamedTuple):
    """A function that a formula may call."""

    evaluate: Callable[..., Any]
    arguments: int = 1


_PYTHON_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">="}
)
# Anything but printable ASCII, and the sign that would make the rest of the formula a comment.
_FORBIDDEN_CHARACTER = re.compile(r"[^ -~]|#")
CONSTANTS = {"pi": np.pi, "e": np.e}
# Adding 0.0 turns -0 into 0. A formula's value must not hang on a sign that no enclosure can know.
_FUNCTIONS = {
    "sin": _Function(sin),
    "cos": _Function(cos),
    "tan": _Function(np.tan),
    "sinh": _Function(np.sinh),
    "cosh": _Function(np.cosh),
    "tanh": _Function(np.tanh),
    "exp": _Function(np.exp),
    "log": _Function(np.log),
    "log10": _Function(np.log10),
    "sqrt": _Function(np.sqrt),
    "abs": _Function(np.abs),
    "sign": _Function(np.sign),
    "floor": _Function(np.floor),
    "ceil": _Function(np.ceil),
    "asin": _Function(np.arcsin),
    "acos": _Function(np.arccos),
    "atan": _Function(np.arctan),
    "atan2": _Function(lambda y, x: np.arctan2(y + 0.0, x + 0.0), arguments=2),
    "hypot": _Function(np.hypot, arguments=2),
    "min": _Function(np.minimum, arguments=2),
    "max": _Function(np.maximum, arguments=2),
    "pow": _Function(lambda base, exponent: np.power(base + 0.0, exponent), arguments=2),
    "where": _Function(np.where, arguments=3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: lambda numerator, denominator: numerator / (denominator + 0.0),
    ast.Mod: np.mod,
    ast.Pow: lambda base, exponent: (base + 0.0) ** exponent,  # has a short cut for squares
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class FormulaText(str):
    """Text that is a formula, and never the name of a file."""


class Formula:
    """An expression that may use the names in `variables`. `what` names it in messages.

    A comparison is 1 where it holds, and 0 elsewhere. The attribute `variables` has only those
    names that the text does use.
    """

    def __init__(self, text: str, variables: Collection[str], what: str) -> None:
        self.text = text
        self.variables: set[str] = set()
        self._allowed = variables
        self._what = what
        try:
            self.tree = self._parse()
            self._term = self._compile(self.tree)
        except (RecursionError, MemoryError):
            raise self._refusal("it has too many levels or terms. Use a Python function") from None

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """Evaluate the formula, given a number or an array for each variable that it uses."""
        with np.errstate(all="ignore"):  # the caller looks for NaN, and can say where it is
            return self._term(values)

    def _parse(self) -> ast.expr:
        source = self._python_source()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Python's remarks on odd syntax
                return ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError):
            raise self._refusal(
                "it is not a number or a formula such as 2*sin(pi*x)^2. "
                "Check the brackets, and write every product with *"
            ) from None

    def _python_source(self) -> str:
        """The text on one line, with Python's signs for the operators."""
        if len(self.text) > LONGEST:
            raise self._refusal(f"it is longer than {LONGEST} characters. Use a Python function")
        source = self.text.translate(_PYTHON_SPELLINGS)
        source = " ".join(source.split())
        if forbidden := _FORBIDDEN_CHARACTER.search(source):
            character = forbidden.group()
            name = unicodedata.name(character, "control character").lower()
            raise self._refusal(f"it holds {character!r} ({name}). Type it with ASCII signs")
        # As operators, & and | would bind more tightly than the comparisons that they join.
        source = re.sub(r"&&?", " and ", source)
        source = re.sub(r"\|\|?", " or ", source)
        return source.strip()

    def _compile(self, node: ast.expr) -> _Term:
        """Turn a node of the syntax tree into a term. Any kind that is not listed is refused."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return _Number(as_float(value))
            case ast.Name(id=name):
                return self._compile_name(name)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _apply(_OPERATORS[type(op)], self._compile(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _apply(_OPERATORS[type(op)], self._compile(left), self._compile(right))
            case ast.BoolOp(op, operands):
                terms = [self._compile(operand) for operand in operands]
                return _fold(_OPERATORS[type(op)], terms)
            case ast.Compare(first, ops, others) if all(type(op) in _OPERATORS for op in ops):
                comparisons = [_OPERATORS[type(op)] for op in ops]
                terms = [self._compile(side) for side in (first, *others)]
                return _chain(comparisons, terms)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                terms = [self._compile(argument) for argument in arguments]
                return self._compile_call(name, terms)
            case ast.Tuple():
                raise self._refusal("it holds a comma. Write decimals with a point, as in 0.5")
        raise self._refusal("a formula holds only numbers, names, arithmetic and comparisons")

    def _compile_name(self, name: str) -> _Term:
        if name in self._allowed:
            self.variables.add(name)
            return lambda values: np.asarray(values[name], float)
        if name in CONSTANTS:
            return _Number(CONSTANTS[name])
        names = [*self._allowed, *CONSTANTS]
        known = ", ".join(names[:_SHOWN_NAMES])
        raise self._refusal(f"the name '{name}' is unknown. Here you can use numbers and {known}")

    def _compile_call(self, name: str, arguments: list[_Term]) -> _Term:
        if name not in _FUNCTIONS:
            guess = closest(name, _FUNCTIONS)
            hint = f"Did you mean {guess}?" if guess else f"There are {', '.join(_FUNCTIONS)}"
            raise self._refusal(f"the function '{name}' is unknown. {hint}")
        function = _FUNCTIONS[name]
        if len(arguments) != function.arguments:
            noun = "argument" if function.arguments == 1 else "arguments"
            raise self._refusal(
                f"{name} takes {function.arguments} {noun}, not {len(arguments)}. "
                "Commas part arguments; decimals have a point"
            )
        return _apply(function.evaluate, *arguments)

    def _refusal(self, reason: str) -> InputError:
        shown = self.text
        if len(shown) > _SHOWN_CHARACTERS:
            shown = shown[: _SHOWN_CHARACTERS - len("...")] + "..."
        return InputError(f"{self._what}: cannot read {shown!r}: {reason}")


def as_float(literal: float) -> float:
    """A number as it is typed in a formula."""
    return float(literal) if literal < _INFINITE_FROM else np.inf


class _Number:
    """A term that uses no variable. It is worked out once."""

    def __init__(self, value: Any) -> None:
        self.value = np.asarray(value, float)

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        return self.value


def _apply(function: Callable[..., Any], *terms: _Term) -> _Term:
    """The term function(a, b, ...). Its truth values become the numbers 0 and 1."""
    if all(isinstance(term, _Number) for term in terms):
        with np.errstate(all="ignore"):
            return _Number(function(*(term({}) for term in terms)))
    match terms:  # the usual cases need no list
        case (only,):
            return lambda values: np.asarray(function(only(values)), float)
        case (left, right):
            return lambda values: np.asarray(function(left(values), right(values)), float)
    return lambda values: np.asarray(function(*[term(values) for term in terms]), float)


def _fold(function: Callable[..., Any], terms: list[_Term]) -> _Term:
    """A term such as `a and b and c`, which joins any number of terms by one operator."""

    def joined(*operands: np.ndarray) -> Any:
        return reduce(function, operands)

    return _apply(joined, *terms)


def _chain(comparisons: list[Callable[..., Any]], terms: list[_Term]) -> _Term:
    """A term such as `a < b <= c`, which holds where each comparison of two neighbours holds."""

    def all_hold(*sides: np.ndarray) -> Any:
        pairs = zip(comparisons, pairwise(sides), strict=True)
        results = [compare(left, right) for compare, (left, right) in pairs]
        return reduce(np.logical_and, results)

    return _apply(all_hold, *terms)
