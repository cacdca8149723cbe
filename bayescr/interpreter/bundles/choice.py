"""Decide whether a tape is worth running in bundles."""

from numpy.typing import NDArray

from bayescr.interpreter.bundles.machine import Machine
from bayescr.interpreter.bundles.search import Search, fewest_steps
from bayescr.interpreter.bundles.shapes import Shapes
from bayescr.interpreter.bundles.writer import Writer
from bayescr.interpreter.kernels import CONST, EQ

SHORTEST_TAPE = 20_000  # operations; a shorter one would not repay compiling the machine
OPERATIONS_PER_STEP = 12  # with fewer, a tape is as quick in runs
HOPE = 2  # the first estimate of the steps can be this many times too high


def _looks_for_ties(op: NDArray, a: NDArray, b: NDArray) -> bool:
    """A node that is worked out in two bundles may differ in its last digit, and then would not equal itself."""
    left, right = a[op == EQ], b[op == EQ]
    return bool(((left != right) & (op[left] != CONST) & (op[right] != CONST)).any())


def in_bundles(op: NDArray, a: NDArray, b: NDArray, v: NDArray, n_inputs: int, out: int) -> Machine | None:
    """The machine for node `out` of a tape with no calls, if enough of its work repeats."""
    if len(op) < SHORTEST_TAPE or _looks_for_ties(op, a, b):
        return None
    shapes = Shapes.of(op, a, b, v, out)
    most_steps = len(op) / OPERATIONS_PER_STEP
    if fewest_steps(shapes) > HOPE * most_steps:
        return None
    search = Search(shapes)
    if not search.finish(most_steps):
        return None
    return Writer(search, n_inputs).machine()
