"""PyTensor's scalar operations, by class name, in terms of the interpreter's."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import kernels as k
from bayescr.interpreter.recorder import Recorder


def _direct(code: int) -> Callable[..., NDArray]:
    if code >= k.EXP:
        return lambda r, x: r.emit(code, x)
    return lambda r, *xs: reduce(lambda a, b: r.emit(code, a, b), xs)


def _neg(r: Recorder, x: NDArray) -> NDArray:
    return r.emit(k.MUL, r.constant(-1.0), x)


def _not(r: Recorder, x: NDArray) -> NDArray:
    return r.emit(k.EQ, k.ZERO, x)


def _minimum(r: Recorder, x: NDArray, y: NDArray) -> NDArray:
    return _neg(r, r.emit(k.MAX, _neg(r, x), _neg(r, y)))


def switch(r: Recorder, test: NDArray, x: NDArray, y: NDArray) -> NDArray:
    """x where the test holds, and y elsewhere."""
    return r.emit(k.ADD, r.emit(k.KEEP, test, x), r.emit(k.KEEP, _not(r, test), y))


REDUCTIONS = {"Add": k.ADD, "Mul": k.MUL, "AND": k.MUL, "OR": k.MAX, "Maximum": k.TOP, "ScalarMaximum": k.TOP}
_DIRECT = REDUCTIONS | {
    "Sub": k.SUB,
    "TrueDiv": k.DIV,
    "Pow": k.POW,
    "LT": k.LT,
    "LE": k.LE,
    "EQ": k.EQ,
    "Exp": k.EXP,
    "Log": k.LOG,
    "Log1p": k.LOG1P,
    "Expm1": k.EXPM1,
    "Softplus": k.SOFTPLUS,
    "Sigmoid": k.SIGMOID,
    "Log1mexp": k.LOG1MEXP,
    "GammaLn": k.LGAMMA,
    "Erf": k.ERF,
    "Erfc": k.ERFC,
    "Sqrt": k.SQRT,
    "Abs": k.ABS,
    "Maximum": k.MAX,
    "ScalarMaximum": k.MAX,
}

SCALARS: dict[str, Callable[..., NDArray]] = {name: _direct(code) for name, code in _DIRECT.items()} | {
    "Identity": lambda r, x: x,
    "Cast": lambda r, x: x,
    "Second": lambda r, x, y: np.broadcast_arrays(x, y)[1],
    "Neg": _neg,
    "Invert": _not,
    "Switch": switch,
    "Minimum": _minimum,
    "ScalarMinimum": _minimum,
    "GT": lambda r, x, y: r.emit(k.LT, y, x),
    "GE": lambda r, x, y: r.emit(k.LE, y, x),
    "NEQ": lambda r, x, y: _not(r, r.emit(k.EQ, x, y)),
    **dict.fromkeys(["IsNan", "Isnan"], lambda r, x: _not(r, r.emit(k.EQ, x, x))),
    **dict.fromkeys(["IsInf", "Isinf"], lambda r, x: r.emit(k.EQ, r.emit(k.ABS, x), r.constant(np.inf))),
    "Sqr": lambda r, x: r.emit(k.MUL, x, x),
    "Reciprocal": lambda r, x: r.emit(k.DIV, k.ONE, x),
}
_BITWISE = {"AND", "OR", "Invert"}
_ARITHMETIC = {"Add", "Sub", "Mul", "Neg", "Sqr", "Pow", "Abs", "Dot"}


def same_in_floats(name: str, given: list[np.dtype], result: np.dtype) -> bool:
    """Whether an operation on these types gives what it would on floats, which are all that the interpreter has."""
    if name == "Cast":
        return bool(np.can_cast(given[0], result))
    if name in _BITWISE:
        return result.kind == "b"
    if name not in _ARITHMETIC or result.kind == "f":
        return True
    if result.kind == "b":  # True + True is True
        return name == "Mul"
    return result == np.int64 and all(kind.kind != "f" for kind in given)  # shorter integers wrap around
