"""Formulaic's algebra of terms, with one more operator: the bar of a random effect."""

from dataclasses import dataclass

from formulaic import Formula
from formulaic.formula import SimpleFormula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term


def _random_effect(left: OrderedSet[Term], right: OrderedSet[Term]) -> OrderedSet[Term]:
    """(1 | word) as one term, which can be added and subtracted like any other."""
    factors = [factor for term in right for factor in term.factors if factor.expr != "1"]
    where = [factor.expr for term in left for factor in term.factors]
    if len(where) != 1 or not (where == ["1"] or where[0].startswith("I(")):
        raise SyntaxError(
            "a random effect is written in brackets as (1 | word), or for some cells as (0 + I(true_age < 1) | word); "
            "there are no random slopes"
        )
    if len(factors) != 1 or factors[0].eval_method != Factor.EvalMethod.LOOKUP:
        raise SyntaxError("a random effect takes one word after the bar, as in (1 | time)")
    word = factors[0].expr
    return OrderedSet(
        [Term([Factor(f"{where[0]} | {word}", eval_method="lookup", metadata={"random": (word, where[0])})])]
    )


@dataclass
class _Operators(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        usual = [operator for operator in super().operators if operator.symbol != "|"]
        return [*usual, Operator("|", arity=2, precedence=-50, associativity=None, to_terms=_random_effect)]


def expand(right_side: str) -> tuple[list[list[Factor]], list[tuple[str, str]]]:
    """The factors of each fixed term (none for the intercept), and each random effect's word and left side."""
    parsed = Formula("~ " + right_side, _parser=DefaultFormulaParser(operator_resolver=_Operators()))
    if not right_side or not isinstance(parsed, SimpleFormula):
        raise SyntaxError("it needs one tilde, at the start, and then its terms")
    fixed = []
    random = []
    for term in parsed:
        words = [factor.metadata["random"] for factor in term.factors if "random" in factor.metadata]
        literals = [factor.expr for factor in term.factors if factor.eval_method == Factor.EvalMethod.LITERAL]
        if words and len(term.factors) > 1:
            raise SyntaxError(
                f"the random effect (1 | {words[0][0]}) can be added, but cannot be part of an interaction"
            )
        if set(literals) - {"1"}:
            raise SyntaxError(f"a term cannot be multiplied by {literals[0]}; put arithmetic inside I()")
        if words:
            random += words
        else:
            fixed.append([factor for factor in term.factors if factor.eval_method != Factor.EvalMethod.LITERAL])
    return fixed, random
