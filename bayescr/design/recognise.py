"""Find the name and arguments that made a PyMC variable, so that a prior can be printed and saved."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Op, Variable
from pytensor.tensor.random.type import RandomType

from bayescr.design.priors import PLAIN, Prior
from bayescr.design.tensors import Tensor

MADE_OF_OTHERS = ("Truncated", "Mixture")  # distributions whose arguments may be distributions
TRIAL_POINTS = 8  # at which a guess must have the variable's own log-density
TOLERANCE = 0.01  # in that log-density; PyMC takes 1 / 7 in single precision

# The keywords for a variable's parameters, where `dist` does not take those in the same order.
KEYWORDS = {
    "AsymmetricLaplace": ("b", "kappa", "mu"),
    "BetaBinomial": ("n", "alpha", "beta"),
    "Rice": ("b", "sigma"),
    "HyperGeometric": ("k", "bad", "n"),
    "SkewNormal": ("mu", "sigma", "alpha"),
    "StudentT": ("nu", "mu", "sigma"),
    "SkewStudentT": ("a", "b", "mu", "sigma"),
    "Triangular": ("lower", "c", "upper"),
    "Wald": ("mu", "lam", "alpha"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "ExGaussian": ("mu", "sigma", "nu"),
}


def distributions() -> dict[str, type]:
    """PyMC's distributions for one number, by name."""
    import pymc as pm  # noqa: PLC0415 (slow to import)

    plain = [*pm.distributions.continuous.__all__, *pm.distributions.discrete.__all__]
    return {name: getattr(pm, name) for name in [*plain, *MADE_OF_OTHERS]}


def is_random(variable: Variable) -> bool:
    """Whether it is drawn from a random generator."""
    if variable.owner is None:
        return False
    return any(isinstance(source.type, RandomType) for source in variable.owner.inputs)


def _tensor_inputs(variable: Tensor) -> list[Tensor]:
    return [source for source in variable.owner.inputs if isinstance(source, pt.TensorVariable)]


def parameters_of(variable: Tensor) -> list[Tensor]:
    """A variable's inputs, less its size, its generators and the distributions that it is made of."""
    inputs = _tensor_inputs(variable)
    if not type(variable.owner.op).__name__.endswith(("MixtureRV", "CensoredRV")):
        return [source for source in inputs if source.type.shape != (0,)]
    found = [source for source in inputs if not is_random(source)]
    for component in filter(is_random, inputs):
        found += parameters_of(component)
    return found


def _numbers(variables: Sequence[Tensor]) -> list[Any]:
    """The value of each: a number or an array, as the distribution has it."""
    return [np.asarray(variable.eval(mode=PLAIN), float)[()] for variable in variables]


def _plain_guesses(op: Op, parameters: Sequence[Tensor]) -> Iterator[Prior]:
    """The calls that might have made a plain variable with these parameters."""
    values = _numbers(parameters)
    for name, kind in distributions().items():
        if getattr(kind, "rv_type", None) is not type(op) and name != type(op).__name__:
            continue
        if name in KEYWORDS:
            kwargs = {key: value for key, value in zip(KEYWORDS[name], values) if np.isfinite(value)}
            if name == "HyperGeometric":
                kwargs["N"] = kwargs["k"] + kwargs.pop("bad")
            yield Prior(name, (), kwargs)
        elif any(np.ndim(value) for value in values):
            yield Prior(name, tuple(tuple(value.tolist()) for value in values[:2]))
        else:
            *others, last = values
            divisor = last or 1
            yield Prior(name, tuple(values))
            yield Prior(name, tuple(values[1:]))  # the variable has a location that the call does not
            yield Prior(name, (*others, 1 / divisor))  # it has a scale, and the call a rate
            yield Prior(name, (values[0] * (1 - last) / divisor, values[0]))  # it has n and p, and the call a mean


def _truncated_guesses(variable: Tensor) -> Iterator[Prior]:
    scalars = [source for source in _tensor_inputs(variable) if not source.ndim]
    lower, upper = _numbers(scalars[-2:])
    limits = {}
    if np.isfinite(lower):
        limits["lower"] = lower
    if np.isfinite(upper):
        limits["upper"] = upper
    for base in _plain_guesses(variable.owner.op.base_rv_op, scalars[:-2]):
        yield Prior("Truncated", (base,), limits)


def _mixture_guesses(variable: Tensor) -> Iterator[Prior]:
    weights, *parts = _tensor_inputs(variable)
    if parts[0].ndim:  # one variable that holds every component
        node = parts[0].owner
        columns = np.broadcast_arrays(*_numbers(node.op.dist_params(node)))
        parts = [node.op(*row) for row in zip(*columns)]
    components = []
    for part in parts:
        component = recognise(part)
        if component is None:
            return
        components.append(component)
    [shares] = _numbers([weights])
    yield Prior("Mixture", (tuple(shares.tolist()), tuple(components)))


def _guesses(variable: Tensor) -> Iterator[Prior]:
    """The calls that might have made a variable."""
    op = variable.owner.op
    if hasattr(op, "base_rv_op"):
        return _truncated_guesses(variable)
    if type(op).__name__.endswith("MixtureRV"):
        return _mixture_guesses(variable)
    return _plain_guesses(op, parameters_of(variable))


def recognise(variable: Tensor) -> Prior | None:
    """A name and arguments that give the same density, if there are any."""
    given = Prior("", variable=variable)
    points = given.draw(TRIAL_POINTS)
    wanted = given.log_density(points)
    for guess in _guesses(variable):
        with contextlib.suppress(TypeError, ValueError):
            if np.allclose(guess.log_density(points), wanted, atol=TOLERANCE):
                return guess
    return None
