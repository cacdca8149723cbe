"""Priors, stated on the scale of the quantity itself. PyMC is imported only when one is used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import optimize, special

from bayescr.design.links import LOGIT, Link
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter.untraced import untraced

PLAIN = pytensor.compile.Mode(linker="py", optimizer="None")  # evaluates a graph with no compiler
TRIAL_DRAWS = 400  # from a prior, to see where it lies
LEAST_INSIDE = 0.4  # a prior with less of its mass in the quantity's range is taken to be on the wrong scale
JUST_OUTSIDE = 1e-9  # a prior with any density this far past the range is truncated

Argument: TypeAlias = "float | Prior | tuple[Argument, ...]"


def _written(value: Argument, number: Callable[[float], str]) -> str:
    """A prior, or one of its arguments, as it would be typed."""
    if isinstance(value, Prior):
        words = [_written(argument, number) for argument in value.args]
        words += [f"{key}={_written(argument, number)}" for key, argument in value.kwargs.items()]
        return f"{value.name}({', '.join(words)})"
    if isinstance(value, tuple):
        return f"[{', '.join(_written(item, number) for item in value)}]"
    return number(float(value))


def _for_pymc(argument: Argument) -> object:
    """An argument as PyMC takes it: a number, an array, a distribution, or a list of a mixture's distributions."""
    if isinstance(argument, Prior):
        return argument.dist()
    if not isinstance(argument, tuple):
        return argument
    if argument and isinstance(argument[0], Prior):
        return [_for_pymc(component) for component in argument]
    return np.array(argument)


@dataclass(frozen=True)
class Prior:
    """A distribution by its PyMC name and arguments, or any PyMC variable in `variable`.

    An argument is a number, a prior or a tuple of either. A prior that is only `described` has a name and no
    distribution: it was not saved, or the engine or the user supplies it.
    """

    name: str
    args: tuple[Argument, ...] = ()
    kwargs: Mapping[str, Argument] = field(default_factory=dict)
    variable: Tensor | None = None
    bounds: tuple[float | None, float | None] | None = None
    origin: str = ""
    described: bool = False

    @property
    def is_named(self) -> bool:
        """Whether its name and arguments say all there is to it."""
        return self.variable is None and not self.described

    @property
    def numbers(self) -> list[float]:
        """Those of its positional arguments that are plain numbers."""
        return [argument for argument in self.args if not isinstance(argument, Prior | tuple)]

    def __repr__(self) -> str:
        text = _written(self, "{:.4g}".format) if self.is_named else self.name
        if self.bounds:
            text += " truncated to the parameter's range"
        return f"{self.origin}, which is {text}" if self.origin else text

    def text(self) -> str:
        """The text that `as_prior` reads back exactly."""
        if self.name == SCALE.name:
            return self.name
        if not self.is_named:
            return f"unsaved: {self.name.removeprefix('unsaved: ')}"
        return _written(self, repr)

    @cached_property
    def _truncated(self) -> Tensor:
        from bayescr.design.truncate import truncated  # noqa: PLC0415 (slow to import)

        lower, upper = self.bounds or (None, None)
        return truncated(replace(self, bounds=None).dist(), lower, upper, self.name, PLAIN)

    @untraced()
    def dist(self, shape: tuple[int, ...] = ()) -> Tensor:
        """An unnamed PyMC variable."""
        import pymc as pm  # noqa: PLC0415 (slow to import)
        from pymc.distributions.shape_utils import change_dist_size  # noqa: PLC0415 (slow to import)

        if self.described:
            raise ModelError(f"The prior ({self.name}) could not be stored. Build the model again with priors=.")
        if self.bounds:
            return change_dist_size(self._truncated, shape)
        if self.variable is not None:
            return change_dist_size(self.variable, shape)
        args = [_for_pymc(argument) for argument in self.args]
        kwargs = {key: _for_pymc(argument) for key, argument in self.kwargs.items()}
        return getattr(pm, self.name).dist(*args, **kwargs, shape=shape)

    @untraced()
    def log_density(self, x: NDArray) -> NDArray:
        """The log-density, or log-probability, at each x."""
        import pymc as pm  # noqa: PLC0415 (slow to import)

        with np.errstate(all="ignore"):
            return pm.logp(self.dist(), pt.as_tensor(x)).eval(mode=PLAIN)

    @untraced()
    def draw(self, size: int, seed: int = 0) -> NDArray:
        """Independent draws."""
        import pymc as pm  # noqa: PLC0415 (slow to import)

        return pm.draw(self.dist((size,)), random_seed=seed, mode=PLAIN)

    def on(self, link: Link, name: str, discrete: bool = False) -> "Prior":
        """This prior for a quantity with the link's range, truncated to it if need be."""
        if self.name == "between":
            return replace(_solve_between(self, link, name), origin=repr(self))
        if self.described:
            return self
        if self.dist().dtype.startswith("int") and not discrete:
            raise ModelError(f"The prior for {name}, {self}, is for whole numbers. Use a continuous one.")
        draws = self.draw(TRIAL_DRAWS)
        if np.mean((draws >= link.lower) & (draws <= link.upper)) < LEAST_INSIDE:
            raise ModelError(
                f"Most of the prior for {name}, {self}, lies outside its range ({link.lower:g} to {link.upper:g}). "
                f"State it on the scale of {name} itself, as in between(0.4, 0.7), or put it on '{name}:Intercept'."
            )
        edges = np.array([link.lower - JUST_OUTSIDE, link.upper + JUST_OUTSIDE])
        edges = edges[np.isfinite(edges)]
        if discrete or not len(edges) or not np.isfinite(self.log_density(edges)).any():
            return self
        return replace(self, bounds=(link.lower, link.upper if np.isfinite(link.upper) else None))


UNIFORM = Prior("Uniform", (0, 1))
SUPPLIED = Prior("given by the user", described=True)
SCALE = Prior("scale")  # stands for the prior 1/N, which the engine turns into one on ψ


def between(lower: float, upper: float, mass: float = 0.95) -> Prior:
    """A prior with `mass` of its probability between two values, and equal tails outside them.

    It is a beta distribution for a probability, a lognormal for N and other positive quantities, and a
    normal for a coefficient. A limit at the edge of the range leaves the whole tail on the other side.

    Examples
    --------
    >>> between(0.4, 0.7)
    between(0.4, 0.7, 0.95)
    """
    if not (-np.inf < lower < upper < np.inf and 0 < mass < 1):
        raise ModelError(f"between({lower}, {upper}, {mass}) needs finite lower < upper and a mass between 0 and 1.")
    return Prior("between", (lower, upper, mass))


def _solve_between(prior: Prior, link: Link, name: str) -> Prior:
    """The distribution that `between` stands for, for a quantity with this link."""
    lower, upper, mass = prior.numbers
    if lower < link.lower or upper > link.upper:
        raise ModelError(f"between({lower:g}, {upper:g}) is outside the range of {name}, {link.lower} to {link.upper}.")
    z = special.ndtri((1 + mass) / 2)
    if link.name == "logit":
        return _beta_between(lower, upper, mass, z)
    if link.name == "atanh":
        normal = Prior("Normal", ((lower + upper) / 2, (upper - lower) / (2 * z)))
        return replace(normal, bounds=(link.lower, link.upper))
    if lower == link.lower:
        return Prior("HalfNormal", kwargs={"sigma": upper / z})
    return Prior("LogNormal" if link.name == "log" else "Normal", _normal_between(lower, upper, link, z))


def _normal_between(lower: float, upper: float, link: Link, z: float) -> tuple[float, float]:
    """The mean and sd of the normal, on the link scale, that has the limits z standard deviations to each side."""
    low, high = link.apply(np.array([lower, upper], float))
    return (low + high) / 2, (high - low) / (2 * z)


def _beta_between(lower: float, upper: float, mass: float, z: float) -> Prior:
    """The beta distribution with `mass` between the limits. A standard normal has as much between -z and z."""
    if lower == 0 and upper == 1:
        return UNIFORM
    if lower == 0:  # P(x > upper) = (1 - upper)^b under Beta(1, b)
        return Prior("Beta", (1, np.log1p(-mass) / np.log(1 - upper)))
    if upper == 1:  # P(x < lower) = lower^a under Beta(a, 1)
        return Prior("Beta", (np.log1p(-mass) / np.log(lower), 1))

    def miss(log_shapes: NDArray) -> NDArray:
        a, b = np.exp(log_shapes)
        return special.ndtri(special.betainc(a, b, [lower, upper])) - [-z, z]

    mu, sigma = _normal_between(lower, upper, LOGIT, z)
    start = np.log((1 + np.exp([mu, -mu])) / sigma**2)
    log_shapes = optimize.least_squares(miss, start, xtol=1e-14).x
    return Prior("Beta", tuple(np.exp(log_shapes)))
