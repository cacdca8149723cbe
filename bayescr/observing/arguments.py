"""Check what a user gives to `observe`, and put it on the link scale."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pytensor.graph import ancestors
from pytensor.graph.basic import Constant

from bayescr.design.blocks import Block, coefficient_block
from bayescr.design.given import GivenRows
from bayescr.design.keys import Key, named_rows
from bayescr.design.labels import is_coefficient, owner
from bayescr.design.priors import PLAIN, SUPPLIED
from bayescr.design.rows import Rows
from bayescr.design.tensors import BIG, Tensor
from bayescr.errors import ModelError, listing, suggest
from bayescr.likelihood.assembly import Likelihood
from bayescr.observing.matching import places_of_rows

TOLERANCE = 1e-6  # in a sum of shares, a total of N or a fixed value
SMALLEST_SHARE = 1e-110  # stands for 0, and leaves the ratios of the other shares exact
TRIALS = 50  # draws of a user's variable, from which its range is judged


@dataclass(frozen=True, eq=False)
class Supplied:
    """A user's values for some rows, flattened. `examples` has a row of numbers for each of some draws of them."""

    text: str
    keys: list[Key]
    values: Tensor
    examples: NDArray
    is_constant: bool


def _as_tensor(text: str, value: Tensor | ArrayLike) -> Tensor:
    try:
        tensor = value if isinstance(value, pt.TensorVariable) else pt.as_tensor(np.asarray(value, float))
    except (TypeError, ValueError):
        try:
            tensor = pt.stack(value)  # type: ignore[arg-type]  # a list of variables
        except (TypeError, ValueError, NotImplementedError):
            raise ModelError(f"{text}= must be a PyMC variable or numbers, not {value!r}.") from None
    return tensor.astype("float64")


def _examples(tensor: Tensor, is_constant: bool) -> NDArray:
    """Draws from the user's priors. A variable with a flat prior has none, which leaves only its shape."""
    if is_constant:
        return np.asarray(tensor.eval(mode=PLAIN))[None]
    with np.errstate(all="ignore"):
        try:
            return np.asarray(pm.draw(tensor, TRIALS, random_seed=0, mode=PLAIN))
        except NotImplementedError:
            shape = tuple(tensor.shape.eval())
            return np.zeros((0, *shape))


def supplied(text: str, value: Tensor | ArrayLike, keys: list[Key], may_repeat: bool) -> Supplied:
    """One value for each row or, if it `may_repeat`, one for them all."""
    tensor = _as_tensor(text, value)
    is_constant = all(node.owner is not None or isinstance(node, Constant) for node in ancestors([tensor]))
    examples = _examples(tensor, is_constant)
    shape = examples.shape[1:]
    places = places_of_rows(text, value, shape, keys, may_repeat)
    size = int(np.prod(shape))
    examples = examples.reshape(len(examples), size)[:, places]
    return Supplied(text, keys, tensor.reshape((size,))[places], examples, is_constant)


@dataclass
class Arguments:
    """What the user gave, by parameter.

    `coefficients` are blocks that hold their values. The log-density is -inf unless all the `conditions` hold.
    """

    rows: dict[str, GivenRows] = field(default_factory=dict)
    coefficients: dict[str, list[Block]] = field(default_factory=dict)
    N: Tensor | None = None
    psi: Tensor | None = None
    conditions: list[Tensor] = field(default_factory=list)

    def require(self, given: Supplied, holds: Tensor, examples_hold: NDArray, rule: str) -> None:
        """Refuse what always breaks a rule, and warn of a variable that sometimes does."""
        self.conditions.append(pt.all(holds))
        kept = examples_hold.all(axis=tuple(range(1, examples_hold.ndim)))  # by example
        if kept.all():
            return
        values = listing(f"{value:.6g}" for value in given.examples[np.argmin(kept)])
        if given.is_constant:
            raise ModelError(f"{given.text}= is {values}, but {rule}.")
        if not kept.any():
            raise ModelError(f"{given.text}= takes values such as {values}, but {rule}.")
        warnings.warn(
            f"{given.text}= can take values such as {values}, but {rule}. Those values are treated as impossible.",
            stacklevel=8,
        )

    def require_range(self, given: Supplied, lower: float, upper: float) -> None:
        """Values on the natural scale lie in the link's range."""
        holds = (given.values >= lower) & (given.values <= upper)
        examples_hold = (given.examples >= lower) & (given.examples <= upper)
        rule = f"it is given on its natural scale, from {lower:g} to {upper:g}"
        self.require(given, holds, examples_hold, rule)


def _check_fixed_rows(given: Supplied, rows: Rows, positions: NDArray) -> None:
    """A fixed row keeps its value, so any other that is given for it would be lost."""
    is_fixed = ~rows.estimated[positions]
    if not is_fixed.any():
        return
    name = rows.parameter.name
    fixed_values = rows.parameter.space.link.invert(rows.eta(pt.zeros(rows.parameter.size), {}).eval(mode=PLAIN))
    agrees = np.isclose(given.examples, fixed_values[positions], rtol=TOLERANCE, atol=TOLERANCE).all(0)
    lost = [key for key, is_lost in zip(given.keys, is_fixed & ~(agrees & bool(len(given.examples)))) if is_lost]
    if not lost:
        return
    if given.is_constant or is_fixed.all() or rows.shares:
        raise ModelError(
            f"{listing(lost)} is fixed in this model, at other values than {given.text}= gives. "
            f"Give it its fixed value, or build the model without fixing {name}."
        )
    warnings.warn(
        f"{listing(lost)} is fixed in this model, so what {given.text}= gives for it is not used.", stacklevel=6
    )


def _share_predictors(arguments: Arguments, given: Supplied, rows: Rows) -> Tensor:
    """log(share / the share that takes the rest), less any offset, for every row."""
    space = rows.parameter.space
    if given.keys != rows.keys:
        raise ModelError(f"The shares in {rows.parameter.name} add up to 1, so give them all, not only {given.text}.")
    which_set = rows.shown // space.shape[-1]
    in_set = (np.unique(which_set)[:, None] == which_set).astype(float)
    holds = abs((in_set * given.values).sum(1) - 1) < TOLERANCE
    examples_hold = np.abs(given.examples @ in_set.T - 1) < TOLERANCE
    first_set = [key for key, number in zip(rows.keys, which_set) if number == which_set[0]]
    arguments.require(given, holds, examples_hold, f"shares such as {listing(first_set)} must add up to 1")
    takes_the_rest = np.flatnonzero(rows.of(np.asarray(space.reference)))
    reference = takes_the_rest[np.searchsorted(which_set[takes_the_rest], which_set)]
    log_shares = pt.log(given.values + SMALLEST_SHARE)
    return log_shares - log_shares[reference] - rows.of(np.asarray(space.offset))


def _given_rows(arguments: Arguments, rows: Rows, values: Mapping[str, Tensor | ArrayLike]) -> GivenRows:
    """One parameter's rows, from the keywords that name them."""
    space, name = rows.parameter.space, rows.parameter.name
    position_of = {key: position for position, key in enumerate(rows.keys)}
    taken: dict[int, str] = {}
    parts = []
    for text, value in values.items():
        keys = named_rows(text, rows.keys)
        if not keys:
            raise ModelError(f"This model has no {text!r}. {suggest(text, rows.keys)}")
        positions = np.array([position_of[key] for key in keys])
        twice = [position for position in positions if position in taken]
        if twice:
            raise ModelError(f"{taken[twice[0]]}= and {text}= both give {rows.keys[twice[0]]}. Give it once.")
        taken |= dict.fromkeys(positions.tolist(), text)
        given = supplied(text, value, keys, may_repeat=not rows.shares)
        arguments.require_range(given, space.link.lower, space.link.upper)
        _check_fixed_rows(given, rows, positions)
        if rows.shares:
            parts.append(_share_predictors(arguments, given, rows))
        else:
            eta = space.link.apply_graph(given.values)
            eta = eta if space.link.name == "identity" else pt.clip(eta, -BIG, BIG)
            parts.append(eta - rows.of(np.asarray(space.offset))[positions])
    chosen = np.isin(np.arange(len(rows.keys)), list(taken)) & rows.free
    place_of_row = {position: place for place, position in enumerate(taken)}
    places = np.array([place_of_row[position] for position in np.flatnonzero(chosen).tolist()], int)
    found = GivenRows(rows, chosen, pt.concatenate(parts)[places])
    if chosen.any() and not found.is_whole and set(rows.parameter.formula.random) - {"individual"}:
        raise ModelError(f"{name} has random effects, so give all of its rows or none.")
    return found


def _sizes(arguments: Arguments, likelihood: Likelihood, value: Tensor | ArrayLike) -> Tensor:
    """N in each group. The summary's last row, their total, may come with them."""
    keys, seen = likelihood.abundance_keys, likelihood.n
    try:
        given = supplied("N", value, keys, may_repeat=False)
    except ModelError as without_total:
        if not likelihood.data.groups:
            raise
        try:
            given = supplied("N", value, [*keys, Key("N")], may_repeat=False)
        except ModelError:
            raise without_total from None
        holds = abs(given.values[:-1].sum() / given.values[-1] - 1) < TOLERANCE
        examples_hold = np.abs(given.examples[:, :-1].sum(1) / given.examples[:, -1] - 1) < TOLERANCE
        arguments.require(given, holds, examples_hold, "the groups must add up to the total, which comes last")
    sizes = given.values[: len(keys)]
    if given.is_constant:  # a prior may well reach below the catch: the data rule that out
        rule = f"{listing(f'{number:g}' for number in seen)} animals were seen"
        arguments.require(given, sizes >= seen, given.examples[:, : len(keys)] >= seen, rule)
    return sizes


def read_arguments(likelihood: Likelihood, values: Mapping[str, Tensor | ArrayLike], has_n: bool) -> Arguments:
    """The keywords of `observe`. `has_n` says whether N is a parameter of this likelihood."""
    shown = [name for name, own in likelihood.owners.items() if likelihood.parameters[own].space.role != "none"]
    known = [*shown, "N", "psi"] if has_n else shown
    arguments = Arguments()
    by_parameter: dict[str, dict[str, Tensor | ArrayLike]] = {}
    for text, value in values.items():
        if has_n and owner(text) in ("N", "psi") and text != owner(text):
            raise ModelError(f"{text} cannot be given alone. Give {owner(text)}= with one value for each group.")
        if owner(text) not in known:
            raise ModelError(
                f"{text!r} is not a parameter of this likelihood, so it cannot be given. {suggest(text, known)}"
            )
        if text == "N":
            arguments.N = _sizes(arguments, likelihood, value)
        elif text == "psi" and has_n:
            keys = [Key("psi", key.levels) for key in likelihood.abundance_keys]
            given = supplied(text, value, keys, may_repeat=True)
            arguments.require_range(given, 0, 1)
            arguments.psi = given.values
        elif is_coefficient(text):
            parameter = likelihood.parameters[likelihood.owners[owner(text)]]
            if not parameter.size:
                raise ModelError(f"{parameter.name} is fixed in this model, so it has no coefficient {text}.")
            block = coefficient_block(parameter, text, SUPPLIED)
            given = supplied(text, value, [Key(parameter.name, term=block.term)], may_repeat=False)
            arguments.coefficients.setdefault(parameter.name, []).append(replace(block, value=given.values))
        else:
            by_parameter.setdefault(likelihood.owners[owner(text)], {})[text] = value
    for name, own_values in by_parameter.items():
        found = _given_rows(arguments, Rows(likelihood.parameters[name]), own_values)
        if found.chosen.any():
            arguments.rows[name] = found
    return arguments
