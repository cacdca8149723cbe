"""Priors, stated on the scale of the quantity itself. PyMC is imported only when one is used."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import optimize, special

from bayescr.design.links import Link
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter.untraced import untraced

PLAIN = pytensor.compile.Mode(linker="py", optimizer=None)  # evaluates a graph with no compiler


def _written(value: Any, number: Callable[[float], str]) -> str:
    """A prior, or one of its arguments, as it would be typed."""
    if isinstance(value, Prior):
        words = [_written(x, number) for x in value.args]
        words += [f"{key}={_written(x, number)}" for key, x in value.kwargs.items()]
        return f"{value.name}({', '.join(words)})"
    return f"[{', '.join(_written(x, number) for x in value)}]" if isinstance(value, tuple) else number(float(value))


def _for_pymc(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return [x.dist() for x in argument] if argument and isinstance(argument[0], Prior) else np.array(argument)
    return argument.dist() if isinstance(argument, Prior) else argument


@dataclass(frozen=True)
class Prior:
    """A distribution by its PyMC name and arguments, or any PyMC variable in `variable`.

    An argument is a number, a prior or a tuple of either. A prior that is only `described` has a name and no
    distribution: it was not saved, or the engine or the user supplies it.
    """

    name: str
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = field(default_factory=dict)
    variable: Tensor | None = None
    bounds: tuple[float | None, float | None] | None = None
    origin: str = ""
    described: bool = False

    @property
    def is_named(self) -> bool:
        """Whether its name and arguments say all there is to it."""
        return self.variable is None and not self.described

    def __repr__(self) -> str:
        text = _written(self, "{:.4g}".format) if self.is_named else self.name
        text += " truncated to the parameter's range" if self.bounds else ""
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
        from bayescr.design.truncate import truncated

        lower, upper = self.bounds or (None, None)
        return truncated(replace(self, bounds=None).dist(), lower, upper, self.name, PLAIN)

    @untraced()
    def dist(self, shape: tuple[int, ...] = ()) -> Tensor:
        """An unnamed PyMC variable."""
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        if self.described:
            raise ModelError(f"The prior ({self.name}) could not be stored. Build the model again with priors=.")
        if self.bounds or self.variable is not None:
            return change_dist_size(self._truncated if self.bounds else self.variable, shape)
        args, kwargs = [*map(_for_pymc, self.args)], {key: _for_pymc(x) for key, x in self.kwargs.items()}
        return getattr(pm, self.name).dist(*args, **kwargs, shape=shape)

    @untraced()
    def log_density(self, x: NDArray) -> NDArray:
        """The log-density, or log-probability, at each x."""
        import pymc as pm

        with np.errstate(all="ignore"):
            return pm.logp(self.dist(), pt.as_tensor(x)).eval(mode=PLAIN)

    @untraced()
    def draw(self, size: int, seed: int = 0) -> NDArray:
        """Independent draws."""
        import pymc as pm

        return pm.draw(self.dist((size,)), random_seed=seed, mode=PLAIN)

    def on(self, link: Link, name: str, discrete: bool = False) -> "Prior":
        """This prior for a quantity with the link's range, truncated to it if need be."""
        if self.name == "between":
            return replace(_solve_between(self.args[0], self.args[1], self.args[2], link, name), origin=repr(self))
        if self.described:
            return self
        if self.dist().dtype.startswith("int") and not discrete:
            raise ModelError(f"The prior for {name}, {self}, is for whole numbers. Use a continuous one.")
        draws = self.draw(400)
        if np.mean((draws >= link.lower) & (draws <= link.upper)) < 0.4:
            raise ModelError(
                f"Most of the prior for {name}, {self}, lies outside its range ({link.lower:g} to {link.upper:g}). "
                f"State it on the scale of {name} itself, as in between(0.4, 0.7), or put it on '{name}:Intercept'."
            )
        edges = np.array([x for x in (link.lower - 1e-9, link.upper + 1e-9) if np.isfinite(x)])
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


def _solve_between(lower: float, upper: float, mass: float, link: Link, name: str) -> Prior:
    if lower < link.lower or upper > link.upper:
        raise ModelError(f"between({lower:g}, {upper:g}) is outside the range of {name}, {link.lower} to {link.upper}.")
    z = special.ndtri((1 + mass) / 2)
    if link.name == "logit" and (lower == 0 or upper == 1):
        if lower == 0 and upper == 1:
            return UNIFORM
        power = np.log1p(-mass) / np.log(lower or 1 - upper)
        return Prior("Beta", (1, power) if lower == 0 else (power, 1))
    if lower == link.lower:
        return Prior("HalfNormal", kwargs={"sigma": upper / z})
    low, high = link.apply(np.array([lower, upper], float))
    mu, sigma = (low + high) / 2, (high - low) / (2 * z)
    if link.name != "logit":
        return Prior("LogNormal" if link.name == "log" else "Normal", (mu, sigma))

    def miss(log_shapes: NDArray) -> NDArray:
        return special.ndtri(special.betainc(*np.exp(log_shapes), [lower, upper])) - [-z, z]

    start = np.log((1 + np.exp([mu, -mu])) / sigma**2)
    return Prior("Beta", tuple(np.exp(optimize.least_squares(miss, start, xtol=1e-14).x)))
