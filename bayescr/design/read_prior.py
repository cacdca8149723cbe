"""A prior from what users give: text, which is parsed and never run, or a PyMC or PreliZ distribution."""

import ast
import warnings
from collections.abc import Mapping

import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.utils import MissingInputError

from bayescr.design.keys import own_name
from bayescr.design.labels import owner
from bayescr.design.priors import SCALE, Argument, Prior, between
from bayescr.design.recognise import MADE_OF_OTHERS, distributions, is_random, parameters_of, recognise
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, listing, suggest
from bayescr.interpreter.untraced import untraced


def _between(args: tuple[Argument, ...], kwargs: Mapping[str, Argument]) -> Prior:
    numbers = [value for value in args if isinstance(value, float)]
    named_numbers = {key: value for key, value in kwargs.items() if isinstance(value, float)}
    if len(numbers) < len(args) or len(named_numbers) < len(kwargs):
        raise TypeError("between takes only numbers")
    return between(*numbers, **named_numbers)


def _from_syntax(node: ast.expr, text: str) -> Argument:
    match node:
        case ast.List(items) | ast.Tuple(items):
            return tuple(_from_syntax(item, text) for item in items)
        case ast.Call(ast.Name(name), items, keywords):
            args = tuple(_from_syntax(item, text) for item in items)
            kwargs = {str(word.arg): _from_syntax(word.value, text) for word in keywords}
            if name == "between":
                return _between(args, kwargs)
            known = distributions()
            if name not in known:
                raise ModelError(f"The prior {text!r} names no distribution. {suggest(name, ['between', *known])}")
            holds_a_prior = any(isinstance(argument, Prior) for argument in (*args, *kwargs.values()))
            if holds_a_prior and name not in MADE_OF_OTHERS:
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


def _of_a_model(value: Tensor) -> list[str]:
    """The names of a model's variables and data that a prior is, or is made from."""
    named = [tensor for tensor in ancestors([value]) if isinstance(tensor, pt.TensorVariable) and tensor.name]
    return [
        repr(tensor.name) for tensor in named if tensor is value or is_random(tensor) or hasattr(tensor, "get_value")
    ]


def _from_variable(value: Tensor, name: str, borrowed: list[str]) -> Prior:
    """A PyMC variable as a prior, by its name and arguments if they can be found."""
    if any(is_random(variable) for variable in ancestors(parameters_of(value))):
        source = f" (it is made from {listing(borrowed)})" if borrowed else ""
        raise ModelError(
            f"The prior for {name} has a parameter that is itself random{source}. "
            "Give it numbers, or build on to_pymc()."
        )
    op = value.owner.op
    opaque = Prior(getattr(op, "name", None) or type(op).__name__.removesuffix("RV"), variable=value)
    try:
        opaque.log_density(opaque.draw(1))
    except (NotImplementedError, MissingInputError):
        raise ModelError(
            f"The prior for {name}, {listing(borrowed) or value}, must be a proper distribution, with a density and "
            "numbers for its parameters, such as pm.Beta.dist(2, 3)."
        ) from None
    return recognise(value) or opaque


@untraced()
def as_prior(value: object, name: str) -> Prior:
    """Accept `between`, text, a PyMC `.dist()` or a PreliZ distribution."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, str):
        if value == SCALE.name and own_name(owner(name)).startswith("N"):
            return SCALE
        return _from_text(value)
    if hasattr(value, "to_pymc"):
        value = value.to_pymc()
    if not isinstance(value, pt.TensorVariable) or value.owner is None or value.ndim:
        raise ModelError(
            f"The prior for {name} must be one distribution for one number, such as bayescr.between(0.4, 0.7) "
            f"or pm.Beta.dist(2, 3), not {value!r}."
        )
    borrowed = _of_a_model(value)
    prior = _from_variable(value, name, borrowed)
    if borrowed:
        warnings.warn(
            f"The prior for {name} comes from {listing(borrowed)} in another PyMC model, but is not tied to that "
            f"model: {name} gets an independent {prior}. If that is what you mean, give an unnamed .dist() with plain "
            "numbers. To share a variable, build on to_pymc().",
            stacklevel=3,
        )
    return prior
