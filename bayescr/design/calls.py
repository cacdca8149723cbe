"""The functions that stand around a whole term and take options: cut, bs, cr, poly, s and offset."""

import ast
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.design.space import number_label
from bayescr.errors import ModelError
from bayescr.limits import check_limit

CURVES = ("bs", "cr", "poly", "s")
ON_A_BREAK = 1e-9  # a sum of intervals that falls this far short of a break has reached it

# Each function's options, in the order in which they may be given without their names; and an example.
_FORMS = {
    "cut": (("breaks",), "cut(true_age, [0, 1, 3])"),
    "bs": (("df", "knots", "degree"), "bs(x, df=4) or bs(x, knots=[10, 20])"),
    "cr": (("df", "knots"), "cr(x, df=4) or cr(x, knots=[10, 20])"),
    "poly": (("degree",), "poly(x, 2)"),
    "s": (("k",), "s(x, k=4) or s(x, y, k=6)"),
    "offset": ((), "offset(log(effort))"),
}


@dataclass(frozen=True, eq=False)
class Call:
    """One such function, the expressions that it is applied to, and its options.

    `columns` is the number of coefficients in a curve, besides the intercept. `marks` are the breaks of `cut`, or the
    inner knots that were given.
    """

    function: str
    inputs: tuple[ast.expr, ...]
    columns: int = 0
    degree: int = 3
    marks: tuple[float, ...] = ()

    def classes(self, values: NDArray) -> NDArray:
        """The class of `cut` that each value is in, counted from 0; or -1 below the first."""
        return np.searchsorted(self.marks, values + ON_A_BREAK, side="right") - 1.0

    def class_label(self, number: int) -> str:
        """Such as "1 to 3", or "3+" for the last."""
        start = number_label(self.marks[number])
        return f"{start} to {number_label(self.marks[number + 1])}" if number + 1 < len(self.marks) else f"{start}+"


class _Options:
    """The options of one call, as they were written."""

    def __init__(self, text: str, function: str, unnamed: list[ast.expr], named: list[ast.keyword]) -> None:
        names, self.example = _FORMS[function]
        self.text = text
        self.given = dict(zip(names, unnamed))
        if len(unnamed) > len(names):
            raise self.error("it has too many arguments")
        for keyword in named:
            if keyword.arg not in names or keyword.arg in self.given:
                raise self.error(f"{function} does not take {keyword.arg}=, or has it twice")
            self.given[keyword.arg] = keyword.value

    def error(self, fault: str) -> ModelError:
        return ModelError(f"Cannot read {self.text}: {fault}. Write it like {self.example}.")

    def _value(self, name: str) -> object:
        if name not in self.given:
            raise self.error(f"it needs {name}=")
        try:
            return ast.literal_eval(self.given[name])
        except ValueError:
            raise self.error(f"{name} must be written in numbers") from None

    def whole_number(self, name: str, least: int, usual: int | None = None) -> int:
        if usual is not None and name not in self.given:
            return usual
        value = self._value(name)
        if not isinstance(value, int) or isinstance(value, bool) or value < least:
            raise self.error(f"{name} must be a whole number, {least} or more, not {value!r}")
        return value

    def rising_numbers(self, name: str, fewest: int) -> tuple[float, ...]:
        value = self._value(name)
        numbers = list(value) if isinstance(value, list | tuple) else []
        are_numbers = all(isinstance(number, int | float) and abs(number) < 1e300 for number in numbers)
        if len(numbers) < fewest or not are_numbers or np.any(np.diff(numbers) <= 0):
            raise self.error(f"{name} must be a list of {fewest} or more rising numbers, not {value!r}")
        return tuple(float(number) for number in numbers)


def _spline(function: str, inputs: tuple[ast.expr, ...], options: _Options) -> Call:
    """A B-spline has a column for each degree and each inner knot. A natural one has one more than its inner knots."""
    degree = options.whole_number("degree", 1, usual=3)
    without_knots = degree if function == "bs" else 1
    if "knots" not in options.given:
        columns = options.whole_number("df", without_knots, usual=degree if function == "bs" else None)
        return Call(function, inputs, columns, degree)
    if "df" in options.given:
        raise options.error("df and knots each set its size, so give only one")
    knots = options.rising_numbers("knots", 1)
    return Call(function, inputs, without_knots + len(knots), degree, knots)


def read_call(tree: ast.expr, text: str) -> Call | None:
    """The call, if the expression is one of these functions."""
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and tree.func.id in _FORMS):
        return None
    function = tree.func.id
    has_second_input = function == "s" and len(tree.args) > 1 and not isinstance(tree.args[1], ast.Constant)
    n_inputs = 2 if has_second_input else 1
    inputs = tuple(tree.args[:n_inputs])
    options = _Options(text, function, tree.args[n_inputs:], tree.keywords)
    if not inputs:
        raise options.error("it has no covariate")
    if function == "offset":
        return Call(function, inputs)
    if function == "cut":
        return Call(function, inputs, marks=options.rising_numbers("breaks", 2))
    if function == "poly":
        call = Call(function, inputs, options.whole_number("degree", 1))
    elif function == "s":
        call = Call(function, inputs, options.whole_number("k", n_inputs + 2) - 1)
    else:
        call = _spline(function, inputs, options)
    check_limit("coefficients of a curve", call.columns, f"Simplify {text}.", ModelError)
    return call
