"""The contract: which PyTensor operations the interpreter runs itself, and which it refuses.

Operations are known by the names of PyTensor's classes. `LISTED` gathers them, and docs/interpreter.md repeats it.
Any operation that is neither listed nor refused is handed to PyTensor, in outside.py.
"""

from collections.abc import Callable
from enum import Enum

import numpy as np
from numpy.typing import NDArray
from pytensor.graph import Apply, Op
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

from bayescr.errors import ModelError
from bayescr.interpreter import kernels
from bayescr.interpreter.recorder import Recorder

# Records one elementwise operation: from the recorder and the operands' nodes to the result's nodes.
Rule = Callable[..., NDArray]


def _unary(code: int) -> Rule:
    return lambda recorder, x: recorder.emit(code, x)


def _chained(code: int) -> Rule:
    """An operation on two or more operands, taken from the left."""

    def rule(recorder: Recorder, first: NDArray, *others: NDArray) -> NDArray:
        result = first
        for other in others:
            result = recorder.emit(code, result, other)
        return result

    return rule


def _negative(recorder: Recorder, x: NDArray) -> NDArray:
    return recorder.emit(kernels.MUL, recorder.constant(-1.0), x)


def _not(recorder: Recorder, x: NDArray) -> NDArray:
    return recorder.emit(kernels.EQ, kernels.ZERO, x)


def _differ(recorder: Recorder, x: NDArray, y: NDArray) -> NDArray:
    return _not(recorder, recorder.emit(kernels.EQ, x, y))


def _is_infinite(recorder: Recorder, x: NDArray) -> NDArray:
    return recorder.emit(kernels.EQ, recorder.emit(kernels.ABS, x), recorder.constant(np.inf))


def _minimum(recorder: Recorder, x: NDArray, y: NDArray) -> NDArray:
    return _negative(recorder, recorder.emit(kernels.MAX, _negative(recorder, x), _negative(recorder, y)))


def switch(recorder: Recorder, test: NDArray, x: NDArray, y: NDArray) -> NDArray:
    """x where the test holds, and y elsewhere."""
    where_true = recorder.emit(kernels.KEEP, test, x)
    where_false = recorder.emit(kernels.KEEP, _not(recorder, test), y)
    return recorder.emit(kernels.ADD, where_true, where_false)


ELEMENTWISE: dict[str, Rule] = {
    "Add": _chained(kernels.ADD),
    "Sub": _chained(kernels.SUB),
    "Mul": _chained(kernels.MUL),
    "TrueDiv": _chained(kernels.DIV),
    "Pow": _chained(kernels.POW),
    "Neg": _negative,
    "Sqr": lambda recorder, x: recorder.emit(kernels.MUL, x, x),
    "Reciprocal": lambda recorder, x: recorder.emit(kernels.DIV, kernels.ONE, x),
    "Sqrt": _unary(kernels.SQRT),
    "Abs": _unary(kernels.ABS),
    "Exp": _unary(kernels.EXP),
    "Expm1": _unary(kernels.EXPM1),
    "Log": _unary(kernels.LOG),
    "Log1p": _unary(kernels.LOG1P),
    "Log1mexp": _unary(kernels.LOG1MEXP),
    "Softplus": _unary(kernels.SOFTPLUS),
    "Sigmoid": _unary(kernels.SIGMOID),
    "GammaLn": _unary(kernels.LGAMMA),
    "Erf": _unary(kernels.ERF),
    "Erfc": _unary(kernels.ERFC),
    "Erfcinv": _unary(kernels.ERFCINV),
    "Sin": _unary(kernels.SIN),
    "ArcTan": _unary(kernels.ARCTAN),
    "Maximum": _chained(kernels.MAX),
    "Minimum": _minimum,
    "LT": _chained(kernels.LT),
    "LE": _chained(kernels.LE),
    "GT": lambda recorder, x, y: recorder.emit(kernels.LT, y, x),
    "GE": lambda recorder, x, y: recorder.emit(kernels.LE, y, x),
    "EQ": _chained(kernels.EQ),
    "NEQ": _differ,
    "IsNan": lambda recorder, x: _differ(recorder, x, x),
    "IsInf": _is_infinite,
    "AND": _chained(kernels.MUL),
    "OR": _chained(kernels.MAX),
    "Invert": _not,
    "Switch": switch,
    "Identity": lambda recorder, x: x,
    "Cast": lambda recorder, x: x,
    "Second": lambda recorder, x, y: np.broadcast_arrays(x, y)[1],
}
REDUCTIONS = {"Sum": kernels.ADD, "Prod": kernels.MUL, "Max": kernels.TOP, "All": kernels.MUL, "Any": kernels.MAX}
# These move the elements of their first input about. Their other inputs say where.
MOVES = {"DimShuffle", "Reshape", "Alloc", "Split", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
# These put the elements of their second input into their first.
SETTERS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
SHAPES = {"Shape", "Shape_i"}
PASSES = {"SpecifyShape", "ViewOp", "DeepCopyOp"}
SCALAR_CONVERSIONS = {"ScalarFromTensor", "TensorFromScalar"}
NO_GRADIENT = {"ZeroGrad", "DisconnectedGrad"}

LISTED: dict[str, set[str]] = {
    "elementwise": set(ELEMENTWISE),
    "reductions": set(REDUCTIONS),
    "matrix products": {"Dot"},
    "moving elements": MOVES,
    "setting elements": SETTERS,
    "joining": {"Join", "MakeVector"},
    "shapes": SHAPES,
    "passing a value on": PASSES | SCALAR_CONVERSIONS,
    "stopping a gradient": NO_GRADIENT,
    "checks": {"CheckAndRaise"},
    "inner graphs": {"OpFromGraph"},
}


class Refusal(Enum):
    """Every reason for which an operation is refused."""

    VARYING_SHAPE = "has a result whose shape depends on the parameters"
    COMPLEX = "works on complex numbers"
    NOT_NUMBERS = "gives something other than numbers, such as a random generator"
    NO_GRADIENT = "has no gradient"

    def of(self, op: Op) -> ModelError:
        """The error that names the operation."""
        return ModelError(
            f"The PyTensor operation {op} {self.value}, so bayescr cannot run it. Sample to_pymc() with PyMC."
        )


_HOMES = ("pytensor.scalar.", "pytensor.tensor.", "pytensor.compile.", "pytensor.gradient")
# Some releases of PyTensor spell these names differently.
_SPELLINGS = {"ScalarMaximum": "Maximum", "ScalarMinimum": "Minimum", "Isnan": "IsNan", "Isinf": "IsInf"}


def name_of(op: Op) -> str | None:
    """The name that the tables use. Someone else's operation has none, even if its class is called Log or Dot."""
    if isinstance(op, Elemwise):
        return name_of(op.scalar_op)
    if isinstance(op, Blockwise) and name_of(op.core_op) == "Dot":
        return "Dot"
    kind = type(op)
    if not kind.__module__.startswith(_HOMES):
        return None
    return _SPELLINGS.get(kind.__name__, kind.__name__)


_BITWISE = {"AND", "OR", "Invert"}
_ARITHMETIC = {"Add", "Sub", "Mul", "Neg", "Sqr", "Pow", "Abs", "Dot", "Sum", "Prod"}
_DEPENDS_ON_TYPES = _BITWISE | _ARITHMETIC | SETTERS | {"Cast"}


def same_in_floats(name: str, node: Apply) -> bool:
    """Whether a listed operation gives on its types what it would on floats, which are all that the interpreter has."""
    if name not in _DEPENDS_ON_TYPES:
        return True
    result = np.dtype(node.outputs[0].type.dtype)
    if name in SETTERS:
        return result.kind == "f" or bool(np.can_cast(node.inputs[1].type.dtype, result))
    if name == "Cast":
        return bool(np.can_cast(node.inputs[0].type.dtype, result))
    if name in _BITWISE:
        return result.kind == "b"
    if result.kind == "f":
        return True
    given = {np.dtype(variable.type.dtype).kind for variable in node.inputs}
    if result.kind == "b":  # True + True is True
        return name in ("Mul", "Prod") and given == {"b"}
    return result == np.int64 and "f" not in given  # shorter integers wrap around
