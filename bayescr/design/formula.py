"""Parse a formula. Nothing in it is ever run as Python: see expressions.py."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.design.calls import Call, read_call
from bayescr.design.expressions import evaluate, makes_factor, read_tree, words_of
from bayescr.errors import ModelError

FormulaOrNumber = str | float  # a number fixes the parameter

MOST_CHARACTERS = 1000
MOST_CROSSINGS = 12  # each * can double the number of terms


@dataclass(frozen=True)
class Atom:
    """A word or an expression in a term. `call` is the function around it, if that takes options."""

    text: str
    tree: ast.expr = field(compare=False)
    words: tuple[str, ...]
    as_factor: bool
    call: Call | None = field(default=None, compare=False)

    @property
    def function(self) -> str:
        """The name of its `call`, or ""."""
        return self.call.function if self.call else ""

    @property
    def is_word(self) -> bool:
        """Whether it is a bare word, with no arithmetic."""
        return isinstance(self.tree, ast.Name)

    @property
    def compares(self) -> bool:
        """Whether it holds a comparison, such as size > 2."""
        return any(isinstance(node, ast.Compare) for node in ast.walk(self.tree))

    @property
    def source(self) -> str:
        """How it is written in a formula."""
        return quote(self.text) if self.is_word else self.text

    def inputs(self, values: Mapping[str, NDArray]) -> NDArray:
        """The numbers (cells, covariates) to which its `call` is applied."""
        assert self.call is not None
        columns = [self._values_of(tree, values) for tree in self.call.inputs]
        if any(column.dtype.kind == "U" for column in columns):
            raise ModelError(f"{self.text} needs numbers, but has text. Use a factor as a term of its own.")
        return np.column_stack(columns).astype(float)

    def evaluate(self, values: Mapping[str, NDArray]) -> NDArray:
        """The expression's values, given each word's numbers or labels.

        Those of `cut` are its classes, with anything lower in the first. A curve gives what it is a curve of.
        """
        if self.call is None:
            return self._values_of(self.tree, values)
        numbers = self.inputs(values).sum(1)
        return self.call.classes(numbers).clip(0) if self.function == "cut" else numbers

    def _values_of(self, tree: ast.expr, values: Mapping[str, NDArray]) -> NDArray:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(evaluate(tree, values))
        except TypeError:
            raise ModelError(
                f"{self.text!r} mixes text and numbers. Compare a text column with a quoted label, as in "
                "I(sex == 'male'), and a number with a number."
            ) from None


class RandomEffect(NamedTuple):
    """A normal effect for each level of a word: in every cell, or only `where` a comparison holds."""

    word: str
    where: Atom | None = None

    @property
    def source(self) -> str:
        """How it is written in a formula."""
        return f"({f'0 + {self.where.text}' if self.where else 1} | {quote(self.word)})"


@dataclass(frozen=True)
class Formula:
    """Terms (each a product of atoms), an intercept, the words that have random effects, and offsets.

    `effects` has each random effect, under its word; or, if it is only in some cells, under its word and a number.
    """

    text: str
    terms: tuple[tuple[Atom, ...], ...]
    intercept: bool
    random: tuple[str, ...]
    offsets: tuple[Atom, ...] = ()
    effects: Mapping[str, RandomEffect] = field(default_factory=dict, compare=False)

    @property
    def words(self) -> tuple[str, ...]:
        """The variables in its fixed and random terms."""
        fixed = [word for atom in self.atoms for word in atom.words]
        chosen = [word for effect in self.effects.values() if effect.where for word in effect.where.words]
        return tuple(dict.fromkeys([*fixed, *self.random, *chosen]))

    @property
    def atoms(self) -> list[Atom]:
        """The atoms of its fixed terms and offsets."""
        by_text = {atom.text: atom for term in (*self.terms, self.offsets) for atom in term}
        return list(by_text.values())

    @property
    def factors(self) -> set[str]:
        """The words whose every value it makes a level, as C(size) and (1 | size) do and C(size > 2) does not."""
        plain = [atom for atom in self.atoms if atom.as_factor and not atom.compares and not atom.call]
        return {word for atom in plain for word in atom.words} | set(self.random) - {"individual"}


def quote(word: str) -> str:
    """A word as a formula must have it: in backticks, unless it is a plain name."""
    return word if word.isidentifier() else f"`{word}`"


def _atom(text: str, is_word: bool) -> Atom:
    if is_word:
        return Atom(text, ast.Name(text), (text,), as_factor=False)
    tree = read_tree(text)
    call = read_call(tree, text)
    if call is None:
        return Atom(text, tree, words_of(tree, text), makes_factor(tree))
    words = tuple(word for inner in call.inputs for word in words_of(inner, text))
    return Atom(text, tree, words, call.function == "cut", call)


def _is_too_long(text: str) -> bool:
    """Whether multiplying out its terms could take too long."""
    crossings = re.findall(r"(?<!\*)\*(?!\*)", text)
    has_high_power = re.search(r"\)\s*(\*\*|\^)\s*([4-9]|\d\d)", text)  # as in (a + b)**4
    return len(text) > MOST_CHARACTERS or len(crossings) > MOST_CROSSINGS or bool(has_high_power)


def crossed(spec: FormulaOrNumber, word: str) -> FormulaOrNumber:
    """The formula with its fixed terms estimated separately for each level of a word."""
    if not isinstance(spec, str):
        return spec
    formula = parse(spec)
    terms = [":".join(atom.source for atom in term) for term in formula.terms]
    products = [f"{word}:{term}" for term in terms]
    random = [effect.source for effect in formula.effects.values()]
    offsets = [atom.source for atom in formula.offsets]
    intercepts = word if formula.intercept else "0"
    return "~ " + " + ".join([intercepts, *terms, *products, *offsets, *random])


def words_in(spec: FormulaOrNumber | None) -> tuple[str, ...]:
    """The words of a formula; a fixed value has none."""
    return parse(spec).words if isinstance(spec, str) else ()


def factors_in(spec: FormulaOrNumber) -> set[str]:
    """The words whose every value a formula makes a level, as C(size) does."""
    return parse(spec).factors if isinstance(spec, str) else set()


def terms_in(spec: FormulaOrNumber) -> list[set[str]]:
    """The words in each fixed term and offset of a formula."""
    if not isinstance(spec, str):
        return []
    formula = parse(spec)
    terms = [*formula.terms, *((atom,) for atom in formula.offsets)]
    return [{word for atom in term for word in atom.words} for term in terms]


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


def _effects(written: list[tuple[str, str]], text: str) -> dict[str, RandomEffect]:
    """The random effects by name, from each one's word and what stands before its bar."""
    in_every_cell = {word: RandomEffect(word) for word, where in written if where == "1"}
    in_some = [RandomEffect(word, _atom(where, False)) for word, where in written if where != "1"]
    is_plain = all(effect.where and effect.where.compares and effect.word != "individual" for effect in in_some)
    if not is_plain or len(re.findall(r"\(\s*0\s*\+\s*I\(", text)) < len(in_some):
        raise SyntaxError("a random effect in some cells has 0 + and a comparison, as in (0 + I(true_age < 1) | time)")
    return in_every_cell | {f"{effect.word}_{number}": effect for number, effect in enumerate(in_some, 1)}


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Parse a one-sided formula such as "~ sex + time + (1 | individual)"."""
    right_side = text.strip().removeprefix("~").strip()
    if right_side == "1":
        return Formula(text, (), True, ())
    from bayescr.design.terms import expand  # noqa: PLC0415 (slow to import)

    try:
        if _is_too_long(text):
            raise SyntaxError("it has too many terms")
        fixed, random = expand(right_side)
        effects = _effects(random, right_side)
        terms = []
        offsets: list[Atom] = []
        for factors in fixed:
            term = tuple(_atom(factor.expr, factor.eval_method.name == "LOOKUP") for factor in factors)
            if not any(atom.function == "offset" for atom in term):
                terms.append(term)
            elif len(term) == 1:
                offsets += term
            else:
                raise SyntaxError("an offset can be added, but cannot be part of an interaction")
        if re.search(r"-\s*offset\s*\(", right_side):
            raise SyntaxError("an offset cannot be subtracted; put the minus inside it")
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
    words = tuple(dict.fromkeys(effect.word for effect in effects.values()))
    return Formula(text, tuple(term for term in terms if term), () in terms, words, tuple(offsets), effects)
