"""The parts of a formula that depend on time alone, and formulas that are linear in a name."""

import ast
import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from .formula import CONSTANTS


@dataclass(frozen=True, kw_only=True)
class Separation:
    """The texts of a(t) and b(x), for a formula a(t) b(x)."""

    in_time: str
    in_space: str


def separated(tree: ast.expr) -> Separation | None:
    """None unless the formula is a product of factors that have either t alone, or no t."""
    in_time = "1"
    in_space = "1"
    for sign, factor in _factors(tree):
        names = _variables(factor)
        if "t" not in names:
            in_space += f"{sign}({ast.unparse(factor)})"
        elif names == {"t"}:
            in_time += f"{sign}({ast.unparse(factor)})"
        else:
            return None
    return Separation(in_time=in_time, in_space=in_space)


def with_values(tree: ast.expr, values: Mapping[str, float]) -> str:
    """The text of the formula with numbers in the place of some variables."""

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            if node.id not in values:
                return node
            size = ast.Constant(abs(float(values[node.id])))
            # A negative constant would be written without brackets, also as the base of a power.
            return ast.UnaryOp(ast.USub(), size) if values[node.id] < 0 else size

    return ast.unparse(Substitution().visit(copy.deepcopy(tree)))


def is_affine_in(name: str, node: ast.expr) -> bool:
    """Whether the formula is written as a + b times the variable, where a and b do not have it."""
    match node:
        case ast.Name():
            return True
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return is_affine_in(name, operand)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return is_affine_in(name, left) and is_affine_in(name, right)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right) if name not in _variables(right):
            return is_affine_in(name, left)
        case ast.BinOp(left, ast.Mult(), right) if name not in _variables(left):
            return is_affine_in(name, right)
    return name not in _variables(node)


def is_multiple_of(name: str, node: ast.expr) -> bool:
    """Whether the formula is written as a number times the variable, or as a sum of such terms."""
    match node:
        case ast.Name(id=found):
            return found == name
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return is_multiple_of(name, operand)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return is_multiple_of(name, left) and is_multiple_of(name, right)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right) if not _variables(right):
            return is_multiple_of(name, left)
        case ast.BinOp(left, ast.Mult(), right) if not _variables(left):
            return is_multiple_of(name, right)
        case ast.BinOp(left, ast.Pow(), ast.Constant(value=1)):
            return is_multiple_of(name, left)
    return False


def parts_in_time(tree: ast.expr) -> Iterator[ast.expr]:
    """The largest parts that use t and no other variable."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        names = _variables(node)
        if names == {"t"}:
            yield node
        elif isinstance(node, ast.Compare) and len(node.ops) > 1:
            sides = [node.left, *node.comparators]
            for index, op in enumerate(node.ops):
                waiting.append(ast.Compare(sides[index], [op], [sides[index + 1]]))
        elif "t" in names:
            waiting += [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]


def _factors(node: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """Each with the sign, * or /, by which it enters the product."""
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            yield from _factors(left)
            yield from _factors(right)
        case ast.BinOp(left, ast.Div(), right):
            yield from _factors(left)
            yield "/", right
        case ast.UnaryOp(ast.USub(), operand):
            yield "*", ast.Constant(-1)
            yield from _factors(operand)
        case ast.BoolOp(ast.And(), operands):
            yield from (("*", _truth(operand)) for operand in operands)
        case _:
            yield "*", node


def _truth(node: ast.expr) -> ast.expr:
    return ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])


def _variables(tree: ast.expr) -> set[str]:
    nodes = list(ast.walk(tree))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    return names - CONSTANTS.keys()
