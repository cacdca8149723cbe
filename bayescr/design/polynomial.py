"""Columns measured from the middle of the data, so that a polynomial does not depend on its origin.

The square of a northing near 6,000,000 has no digits left for its curvature. So each column is multiplied out
in powers of (x - middle), and the lower powers, which other columns already hold, are handed over to those.
"""

import ast
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.design.formula import Atom

Powers = tuple[str, ...]  # a product of centred symbols, sorted, with one entry for each power
Polynomial = dict[Powers, float]
HIGHEST_POWER = 8
MOST_PRODUCTS = 100  # a longer expression is not multiplied out


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    """Two polynomials multiplied out."""
    result: Polynomial = defaultdict(float)
    for left_powers, left_weight in left.items():
        for right_powers, right_weight in right.items():
            result[tuple(sorted(left_powers + right_powers))] += left_weight * right_weight
    return dict(result)


def _sum(left: Polynomial, right: Polynomial, sign: float) -> Polynomial:
    return {powers: left.get(powers, 0.0) + sign * right.get(powers, 0.0) for powers in left | right}


def symbol(name: str, middle: float) -> Polynomial:
    """x = (x - middle) + middle."""
    return {(name,): 1.0, (): middle} if middle else {(name,): 1.0}


def _combine(operator: ast.operator, left: Polynomial, right: Polynomial) -> Polynomial | None:
    number = right[()] if list(right) == [()] else None
    match operator:
        case ast.Add():
            return _sum(left, right, 1)
        case ast.Sub():
            return _sum(left, right, -1)
        case ast.Mult():
            return product(left, right)
        case ast.Div() if number:
            return product(left, {(): 1 / number})
        case ast.Pow() if number is not None and number in range(1, HIGHEST_POWER + 1):
            result = left
            for _ in range(int(number) - 1):
                result = product(result, left)
            return result
    return None


def _expand(node: ast.expr, middles: Mapping[str, float]) -> Polynomial | None:
    match node:
        case ast.Name(name) if name in middles:
            return symbol(name, middles[name])
        case ast.Constant(float(value) | int(value)):
            return {(): float(value)}
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(ast.UAdd(), inner):
            return _expand(inner, middles)
        case ast.UnaryOp(ast.USub(), inner):
            return _expand(ast.BinOp(ast.Constant(0.0), ast.Sub(), inner), middles)
        case ast.BinOp(left, operator, right):
            first = _expand(left, middles)
            second = _expand(right, middles)
            if first is None or second is None:
                return None
            if max(degree(first), degree(second)) > HIGHEST_POWER or len(first) * len(second) > MOST_PRODUCTS:
                return None
            return _combine(operator, first, second)
    return None


def expand(atom: Atom, middles: Mapping[str, float]) -> Polynomial | None:
    """An atom in powers of its centred words, if it is a polynomial in them."""
    found = _expand(atom.tree, middles)
    if found is None:
        return None
    return {powers: weight for powers, weight in found.items() if weight}


def evaluate(polynomial: Polynomial, symbols: Mapping[str, NDArray]) -> NDArray | float:
    """Its values, given those of the centred symbols."""
    total: NDArray | float = 0.0
    for powers, weight in polynomial.items():
        term: NDArray | float = weight
        for name in powers:
            term = term * symbols[name]
        total = total + term
    return total


def degree(polynomial: Polynomial) -> int:
    """The highest number of symbols multiplied together."""
    return max(map(len, polynomial), default=0)


def hand_over(polynomials: Sequence[Polynomial], indicators: Sequence[NDArray]) -> tuple[list[Polynomial], NDArray]:
    """What is left of each column, and the matrix T with original columns = centred columns · T.

    A column is its indicator (of the levels of its factors, in each combination of levels) times its polynomial.
    """
    left = [dict(polynomial) for polynomial in polynomials]
    T = np.eye(len(left))
    holders: dict[Powers, list[int]] = defaultdict(list)  # the columns that are one product of symbols
    for j in sorted(range(len(left)), key=lambda j: degree(left[j])):
        lower = [powers for powers in left[j] if len(powers) < degree(left[j]) and holders[powers]]
        for powers in lower:
            held = np.column_stack([indicators[k] for k in holders[powers]])
            shares = np.linalg.lstsq(held, indicators[j])[0].round(12)
            if np.allclose(held @ shares, indicators[j]):
                weights = [left[k][powers] for k in holders[powers]]
                T[holders[powers], j] = shares * left[j].pop(powers) / weights
        if len(left[j]) == 1:
            [only_powers] = left[j]
            holders[only_powers].append(j)
    return left, T


def undo(T: NDArray) -> NDArray:
    """The inverse of T. Powers are only ever handed down, so its series ends, with no division to lose digits."""
    handed = np.eye(len(T)) - T
    inverse = np.eye(len(T))
    step = handed
    while step.any():
        inverse = inverse + step
        step = step @ handed
    return inverse
