"""A prior from what users give: text, which is parsed and never run, or a PyMC or PreliZ distribution."""

import ast
import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.utils import MissingInputError
from pytensor.tensor.random.type import RandomType

from bayescr.design.priors import PLAIN, SCALE, Prior, between
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, listing, suggest
from bayescr.interpreter.untraced import untraced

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


def _distributions() -> dict[str, Any]:
    import pymc as pm

    plain = [*pm.distributions.continuous.__all__, *pm.distributions.discrete.__all__]
    return {name: getattr(pm, name) for name in [*plain, "Truncated", "Mixture"]}


def _from_syntax(node: ast.expr, text: str) -> Any:
    match node:
        case ast.List(items) | ast.Tuple(items):
            return tuple(_from_syntax(item, text) for item in items)
        case ast.Call(ast.Name(name), items, keywords):
            args = tuple(_from_syntax(item, text) for item in items)
            kwargs = {str(word.arg): _from_syntax(word.value, text) for word in keywords}
            if name == "between":
                return between(*args, **kwargs)
            if name not in (known := _distributions()):
                raise ModelError(f"The prior {text!r} names no distribution. {suggest(name, ['between', *known])}")
            if name not in ("Truncated", "Mixture") and any(isinstance(x, Prior) for x in (*args, *kwargs.values())):
                raise ModelError(f"In the prior {text!r}, the parameters of {name} must be numbers.")
            return Prior(name, args, kwargs)
    return float(ast.literal_eval(node))


def _from_text(text: str) -> Prior:
    if text.startswith("unsaved: "):
        return Prior(text, described=True)
    try:
        prior = _from_syntax(ast.parse(text.strip(), mode="eval").body, text)
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        prior = None
    if not isinstance(prior, Prior):
        raise ModelError(f"Cannot read the prior {text!r}. Write it like 'between(0.4, 0.7)' or 'Beta(2, 3)'.")
    try:
        if prior.name != "between":
            prior.log_density(prior.draw(1))
    except (TypeError, ValueError, AttributeError, IndexError, AssertionError, NotImplementedError) as error:
        reason = str(error).partition("\n")[0]
        raise ModelError(f"The prior {text!r} is not a proper distribution: {reason}") from None
    return prior


def _numbers(variables: Sequence[Tensor]) -> list[Any]:
    return [np.asarray(x.eval(mode=PLAIN), float)[()] for x in variables]


def _plain(op: Any, values: list[Any]) -> Iterator[Prior]:
    """The calls that might have made a plain variable with these parameters."""
    for name, kind in _distributions().items():
        if getattr(kind, "rv_type", None) is not type(op) and name != type(op).__name__:
            continue
        if name in KEYWORDS:
            kwargs = {key: x for key, x in zip(KEYWORDS[name], values) if np.isfinite(x)}
            if name == "HyperGeometric":
                kwargs["N"] = kwargs["k"] + kwargs.pop("bad")
            yield Prior(name, (), kwargs)
        elif any(np.ndim(x) for x in values):
            yield Prior(name, tuple(tuple(x.tolist()) for x in values[:2]))
        else:
            *head, last = values
            rate, mean = 1 / (last or 1), values[0] * (1 - last) / (last or 1)
            yield from (Prior(name, tuple(args)) for args in (values, values[1:], [*head, rate], [mean, values[0]]))


def _guesses(rv: Tensor) -> Iterator[Prior]:
    """The calls that might have made a variable."""
    op, inputs = rv.owner.op, [x for x in rv.owner.inputs if isinstance(x, pt.TensorVariable)]
    if hasattr(op, "base_rv_op"):
        *values, lower, upper = _numbers([x for x in inputs if not x.ndim])
        limits = {key: x for key, x in (("lower", lower), ("upper", upper)) if np.isfinite(x)}
        yield from (Prior("Truncated", (base,), limits) for base in _plain(op.base_rv_op, values))
    elif type(op).__name__.endswith("MixtureRV"):
        weights, *parts = inputs
        if parts[0].ndim:  # one variable that holds every component
            columns = np.broadcast_arrays(*_numbers(parts[0].owner.op.dist_params(parts[0].owner)))
            parts = [parts[0].owner.op(*row) for row in zip(*columns)]
        if all(components := tuple(map(_named, parts))):
            yield Prior("Mixture", (tuple(_numbers([weights])[0].tolist()), components))
    else:
        yield from _plain(op, _numbers(_parameters(rv)))


def _parameters(rv: Tensor) -> list[Tensor]:
    """A variable's inputs, less its size, its generators and the distributions that it is made of."""
    op, inputs = rv.owner.op, [x for x in rv.owner.inputs if isinstance(x, pt.TensorVariable)]
    if type(op).__name__.endswith(("MixtureRV", "CensoredRV")):
        parts = [x for x in inputs if _is_random(x)]
        return [x for x in inputs if not _is_random(x)] + [x for part in parts for x in _parameters(part)]
    return [x for x in inputs if x.type.shape != (0,)]


def _is_random(x: Tensor) -> bool:
    return x.owner is not None and any(isinstance(y.type, RandomType) for y in x.owner.inputs)


def _named(rv: Tensor) -> Prior | None:
    """A name and arguments that give the same density, so that the prior can be saved."""
    given = Prior("", variable=rv)
    points = given.draw(8)
    wanted = given.log_density(points)
    for guess in _guesses(rv):
        with contextlib.suppress(TypeError, ValueError):
            if np.allclose(guess.log_density(points), wanted, atol=0.01):  # PyMC takes 1 / 7 in single precision
                return guess
    return None


def _of_a_model(value: Tensor) -> list[str]:
    """The names of a model's variables and data that a prior is, or is made from."""
    tensors = [x for x in ancestors([value]) if isinstance(x, pt.TensorVariable) and x.name]
    return [repr(x.name) for x in tensors if x is value or _is_random(x) or hasattr(x, "get_value")]


@untraced()
def as_prior(value: Any, name: str) -> Prior:
    """Accept `between`, text, a PyMC `.dist()` or a PreliZ distribution."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, str):
        if value == SCALE.name and name.startswith("N"):
            return SCALE
        return _from_text(value)
    if hasattr(value, "to_pymc"):
        value = value.to_pymc()
    if not isinstance(value, pt.TensorVariable) or value.owner is None or value.ndim:
        raise ModelError(
            f"The prior for {name} must be one distribution for one number, such as bayescr.between(0.4, 0.7) "
            f"or pm.Beta.dist(2, 3), not {value!r}."
        )
    op = value.owner.op
    opaque = Prior(getattr(op, "name", None) or type(op).__name__.removesuffix("RV"), variable=value)
    borrowed = _of_a_model(value)
    if any(map(_is_random, ancestors(_parameters(value)))):
        source = f" (it is made from {listing(borrowed)})" if borrowed else ""
        raise ModelError(
            f"The prior for {name} has a parameter that is itself random{source}. "
            "Give it numbers, or build on to_pymc()."
        )
    try:
        opaque.log_density(opaque.draw(1))
    except (NotImplementedError, MissingInputError):
        raise ModelError(
            f"The prior for {name}, {listing(borrowed) or value}, must be a proper distribution, with a density and "
            "numbers for its parameters, such as pm.Beta.dist(2, 3)."
        ) from None
    prior = _named(value) or opaque
    if borrowed:
        warnings.warn(
            f"The prior for {name} comes from {listing(borrowed)} in another PyMC model, but is not tied to that "
            f"model: {name} gets an independent {prior}. If that is what you mean, give an unnamed .dist() with plain "
            "numbers. To share a variable, build on to_pymc().",
            stacklevel=3,
        )
    return prior
