"""Parse a formula. Nothing in it is ever run as Python: `evaluate` walks a short list of allowed forms."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from bayescr.errors import ModelError

FormulaOrNumber = str | float  # a number fixes the parameter

_OPERATORS: dict[type, Callable[..., Any]] = {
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
_FUNCTIONS: dict[Any, Any] = {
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


@dataclass(frozen=True)
class Atom:
    """A word or an expression in a term."""

    text: str
    tree: ast.expr = field(compare=False)
    words: tuple[str, ...]
    as_factor: bool

    @property
    def is_word(self) -> bool:
        """Whether it is a bare word, with no arithmetic."""
        return isinstance(self.tree, ast.Name)

    @property
    def source(self) -> str:
        """How it is written in a formula."""
        return quote(self.text) if self.is_word else self.text

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The expression's values, given each word's numbers or labels."""
        try:
            with np.errstate(all="ignore"):
                return _walk(self.tree, values)
        except TypeError:
            raise ModelError(
                f"{self.text!r} mixes text and numbers. Compare a text column with a quoted label, as in "
                "I(sex == 'male'), and a number with a number."
            ) from None


@dataclass(frozen=True)
class Formula:
    """Terms (each a product of atoms), an intercept, and the words that have random effects."""

    text: str
    terms: tuple[tuple[Atom, ...], ...]
    intercept: bool
    random: tuple[str, ...]

    @property
    def words(self) -> tuple[str, ...]:
        """The variables in its fixed and random terms."""
        fixed = [word for term in self.terms for atom in term for word in atom.words]
        return tuple(dict.fromkeys([*fixed, *self.random]))

    @property
    def atoms(self) -> list[Atom]:
        """The atoms of its fixed terms."""
        return list({atom.text: atom for term in self.terms for atom in term}.values())

    @property
    def factors(self) -> set[str]:
        """The words whose every value it makes a level, as C(size) does and C(size > 2) does not."""
        made = [atom for atom in self.atoms if atom.as_factor]
        plain = [atom for atom in made if not any(isinstance(node, ast.Compare) for node in ast.walk(atom.tree))]
        return {word for atom in plain for word in atom.words}


def quote(word: str) -> str:
    """A word as a formula must have it: in backticks, unless it is a plain name."""
    return word if word.isidentifier() else f"`{word}`"


def _walk(node: Any, values: Mapping[str, Any]) -> Any:
    def number(child: Any) -> Any:
        value = np.asarray(_walk(child, values))
        return value.astype(float) if value.dtype == bool else value

    if isinstance(node, ast.Name):
        return values[node.id]
    if isinstance(node, ast.Constant):
        return float(node.value) if isinstance(node.value, int | float) else node.value
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](number(node.operand))
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](number(node.left), number(node.right))
    if isinstance(node, ast.BoolOp):
        return reduce(_OPERATORS[type(node.op)], map(number, node.values))
    if isinstance(node, ast.Compare):
        sides = [number(side) for side in (node.left, *node.comparators)]
        return reduce(np.logical_and, [_OPERATORS[type(o)](a, b) for o, a, b in zip(node.ops, sides, sides[1:])])
    function = _FUNCTIONS.get(node.func.id)
    return function(*map(number, node.args)) if function else _walk(node.args[0], values)


def _allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None)
        arity = _FUNCTIONS[name].nin if name in _FUNCTIONS else 1 if name in ("I", *_FACTOR_MAKERS) else -1
        return len(node.args) == arity and not node.keywords
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str) or (isinstance(node.value, int | float) and abs(node.value) < 1e300)
    return type(node) in _OPERATORS or isinstance(
        node, ast.Name | ast.Load | ast.UnaryOp | ast.BinOp | ast.BoolOp | ast.Compare
    )


def _atom(factor: Any) -> Atom:
    text = factor.expr
    if factor.eval_method.name == "LOOKUP":
        return Atom(text, ast.Name(text), (text,), False)
    quoted = {f"_quoted{i}_": name for i, name in enumerate(re.findall(r"`([^`]*)`", text))}
    aliases = iter(quoted)
    tree = ast.parse(re.sub(r"`[^`]*`", lambda _: next(aliases), text), mode="eval").body
    nodes = list(ast.walk(tree))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    if not all(map(_allowed, nodes)) or not names:
        raise ModelError(
            f"{text!r} is not allowed in a formula. Use the data's words with arithmetic, comparisons, I(), C(), "
            f"{', '.join(_FUNCTIONS)}. Covariates need no scaling, and a square is I(x**2)."
        )
    for name in names:
        name.id = quoted.get(name.id, name.id)
    as_factor = isinstance(tree, ast.Call) and getattr(tree.func, "id", "") in _FACTOR_MAKERS
    return Atom(text, tree, tuple(name.id for name in names), as_factor)


def crossed(spec: FormulaOrNumber, word: str) -> FormulaOrNumber:
    """The formula with its fixed terms estimated separately for each level of a word."""
    if not isinstance(spec, str):
        return spec
    formula = parse(spec)
    terms = [":".join(atom.source for atom in term) for term in formula.terms]
    products = [f"{word}:{term}" for term in terms]
    random = [f"(1 | {quote(name)})" for name in formula.random]
    return "~ " + " + ".join([word if formula.intercept else "0", *terms, *products, *random])


def words_in(spec: FormulaOrNumber | None) -> tuple[str, ...]:
    """The words of a formula; a fixed value has none."""
    return parse(spec).words if isinstance(spec, str) else ()


def factors_in(spec: FormulaOrNumber) -> set[str]:
    """The words whose every value a formula makes a level, as C(size) does."""
    return parse(spec).factors if isinstance(spec, str) else set()


def with_terms(spec: FormulaOrNumber, terms: list[str], parameter: str = "p") -> FormulaOrNumber:
    """A parameter's formula with further terms, unless it has their words already."""
    if not isinstance(spec, str):
        if terms:
            raise ModelError(f"{parameter}={spec!r} fixes {parameter}, so it cannot also vary by {', '.join(terms)}.")
        return spec
    new = [term for term in terms if not set(words_in(term)) <= set(words_in(spec))]
    if not new:
        return spec
    own = spec.strip(" ~")
    return "~ " + " + ".join(new if own == "1" else [own, *new])


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Parse a one-sided formula such as "~ sex + time + (1 | individual)"."""
    right_side = text.strip().removeprefix("~").strip()
    if right_side == "1":
        return Formula(text, (), True, ())
    from bayescr.design.terms import expand  # formulaic is slow to import

    try:
        if (
            len(text) > 1000
            or len(re.findall(r"(?<!\*)\*(?!\*)", text)) > 12
            or re.search(r"\)\s*(\*\*|\^)\s*([4-9]|\d\d)", text)
        ):
            raise SyntaxError("it has too many terms")
        fixed, random = expand(right_side)
        terms = [tuple(_atom(factor) for factor in factors) for factors in fixed]
    except ModelError:
        raise
    except Exception as error:  # formulaic's errors have no common parent
        reason = str(error).split("\n")[0].rstrip(".")
        raise ModelError(
            f"Cannot read the formula {text!r}: {reason}. Examples: '~ 1', '~ sex + time', '~ 1 + (1 | time)'."
        ) from None
    if not terms:
        fix = "A random effect needs an intercept to vary around" if random else "To fix a parameter, give a number"
        raise ModelError(f"The formula {text!r} has no fixed terms. {fix}.")
    return Formula(text, tuple(term for term in terms if term), () in terms, tuple(random))
