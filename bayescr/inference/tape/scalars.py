"""PyTensor's scalar operations, by class name, in terms of the interpreter's."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bayescr.inference.tape import kernels as k
from bayescr.inference.tape.recorder import Recorder


def _direct(code: int) -> Callable[..., NDArray]:
    if code >= k.EXP:
        return lambda r, x: r.emit(code, x)
    return lambda r, *xs: reduce(lambda a, b: r.emit(code, a, b), xs)


def _neg(r: Recorder, x: NDArray) -> NDArray:
    return r.emit(k.SUB, k.ZERO, x)


def _not(r: Recorder, x: NDArray) -> NDArray:
    return r.emit(k.EQ, k.ZERO, x)


def _abs(r: Recorder, x: NDArray) -> NDArray:
    return r.emit(k.MAX, x, _neg(r, x))


def _minimum(r: Recorder, x: NDArray, y: NDArray) -> NDArray:
    return _neg(r, r.emit(k.MAX, _neg(r, x), _neg(r, y)))


def _switch(r: Recorder, test: NDArray, x: NDArray, y: NDArray) -> NDArray:
    return r.emit(k.ADD, r.emit(k.KEEP, test, x), r.emit(k.KEEP, _not(r, test), y))


REDUCTIONS = {"Add": k.ADD, "Mul": k.MUL, "AND": k.MUL, "OR": k.MAX, "Maximum": k.MAX, "ScalarMaximum": k.MAX}
_DIRECT = REDUCTIONS | {
    "Sub": k.SUB, "TrueDiv": k.DIV, "Pow": k.POW, "LT": k.LT, "LE": k.LE, "EQ": k.EQ, "Exp": k.EXP,
    "Log": k.LOG, "Log1p": k.LOG1P, "Expm1": k.EXPM1, "Softplus": k.SOFTPLUS, "Sigmoid": k.SIGMOID,
    "Log1mexp": k.LOG1MEXP, "GammaLn": k.LGAMMA, "Erfc": k.ERFC,
}  # fmt: skip

SCALARS: dict[str, Callable[..., NDArray]] = {name: _direct(code) for name, code in _DIRECT.items()} | {
    "Identity": lambda r, x: x,
    "Cast": lambda r, x: x,
    "Second": lambda r, x, y: np.broadcast_arrays(x, y)[1],
    "Neg": _neg,
    "Invert": _not,
    "Switch": _switch,
    "Minimum": _minimum,
    "ScalarMinimum": _minimum,
    "GT": lambda r, x, y: r.emit(k.LT, y, x),
    "GE": lambda r, x, y: r.emit(k.LE, y, x),
    "NEQ": lambda r, x, y: _not(r, r.emit(k.EQ, x, y)),
    "Abs": _abs,
    **dict.fromkeys(["IsNan", "Isnan"], lambda r, x: _not(r, r.emit(k.EQ, x, x))),
    **dict.fromkeys(["IsInf", "Isinf"], lambda r, x: r.emit(k.EQ, _abs(r, x), r.constant(np.inf))),
    "Sqr": lambda r, x: r.emit(k.MUL, x, x),
    "Sqrt": lambda r, x: r.emit(k.POW, x, r.constant(0.5)),
    "Reciprocal": lambda r, x: r.emit(k.DIV, k.ONE, x),
    "Erf": lambda r, x: r.emit(k.SUB, k.ONE, r.emit(k.ERFC, x)),
}
