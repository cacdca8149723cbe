"""The expressions in a formula, such as log(mass). They are never run as Python: `evaluate` walks the allowed forms."""

import ast
import re
from collections.abc import Mapping
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import ModelError

_OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.BitAnd: np.logical_and,
    ast.And: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
}
_FACTOR_MAKERS = ("C", "factor")
_OTHER_FORMS = (ast.Name, ast.Load, ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.Compare)
LARGEST_NUMBER = 1e300  # a larger whole number might not fit in a float


def _function_name(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        name = _function_name(node)
        if node.keywords:
            return False
        if name in _FUNCTIONS:
            return len(node.args) == _FUNCTIONS[name].nin
        return name in ("I", *_FACTOR_MAKERS) and len(node.args) == 1
    if isinstance(node, ast.Constant):
        if isinstance(node.value, int | float):
            return abs(node.value) < LARGEST_NUMBER
        return isinstance(node.value, str)
    return type(node) in _OPERATORS or isinstance(node, _OTHER_FORMS)


def read_tree(text: str) -> ast.expr:
    """An expression's tree, in which a word that was in backticks is a name like any other."""
    quoted: dict[str, str] = {}  # Python cannot read a word in backticks, so a plain name stands in for it

    def stand_in(match: re.Match[str]) -> str:
        name = f"_quoted{len(quoted)}_"
        quoted[name] = match[1]
        return name

    tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, text), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def words_of(tree: ast.expr, text: str) -> tuple[str, ...]:
    """The words in a tree, which must have only the allowed forms. `text` is the term that it is part of."""
    nodes = list(ast.walk(tree))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    if not all(map(_is_allowed, nodes)) or not names:
        raise ModelError(
            f"{text!r} is not allowed in a formula. Use the data's words with arithmetic, comparisons, I(), C(), "
            f"{', '.join(_FUNCTIONS)}; or, around the whole, one of cut, bs, cr, poly, s and offset. "
            "Covariates need no scaling, and a square is I(x**2)."
        )
    return tuple(name.id for name in names)


def makes_factor(tree: ast.expr) -> bool:
    """Whether an expression is like C(size)."""
    return isinstance(tree, ast.Call) and _function_name(tree) in _FACTOR_MAKERS


def _operand(node: ast.expr, values: Mapping[str, NDArray]) -> NDArray:
    """The values of part of an expression, with true and false as 1 and 0."""
    result = np.asarray(evaluate(node, values))
    return result.astype(float) if result.dtype == bool else result


def evaluate(node: ast.expr, values: Mapping[str, NDArray]) -> NDArray:
    """The values of an allowed tree, given each word's numbers or labels."""
    match node:
        case ast.Name(word):
            return values[word]
        case ast.Constant(int(number) | float(number)):
            return np.asarray(float(number))
        case ast.Constant(label):
            return np.asarray(label)
        case ast.UnaryOp(operator, inner):
            return _OPERATORS[type(operator)](_operand(inner, values))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_operand(left, values), _operand(right, values))
        case ast.BoolOp(operator, parts):
            return reduce(_OPERATORS[type(operator)], [_operand(part, values) for part in parts])
        case ast.Compare(first, operators, others):  # a < b < c holds where a < b and b < c do
            sides = [_operand(side, values) for side in (first, *others)]
            holds = [_OPERATORS[type(sign)](sides[i], sides[i + 1]) for i, sign in enumerate(operators)]
            return reduce(np.logical_and, holds)
        case ast.Call(ast.Name(function), arguments) if function in _FUNCTIONS:
            return _FUNCTIONS[function](*[_operand(argument, values) for argument in arguments])
        case ast.Call(_, [inner]):  # I() and C() leave the values as they are
            return evaluate(inner, values)
    raise ValueError(f"{ast.unparse(node)} is not one of the allowed forms.")
