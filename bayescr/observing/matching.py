"""Which element of a user's array is for which row: by its labels if it has them, and otherwise in order."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph import Variable, ancestors
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from bayescr.design.keys import Key
from bayescr.errors import ModelError, listing

Labels = tuple[str, ...] | None  # of one axis


def _coordinates(dim: str | None, model: pm.Model) -> Labels:
    values = model.coords.get(dim)
    return None if values is None else tuple(str(value) for value in values)


def _own_labels(variable: Variable, model: pm.Model) -> list[Labels] | None:
    """The coordinates of a variable that was made with dims=."""
    dims = model.root.named_vars_to_dims.get(variable.name)
    if dims is None or model.root.named_vars.get(variable.name) is not variable:
        return None
    return [_coordinates(dim, model.root) for dim in dims]


def _inferred_labels(variable: Variable, model: pm.Model, known: dict[Variable, list[Labels]]) -> list[Labels]:
    """Labels pass through arithmetic that works element by element, as in invlogit(mean + sd * z)."""
    if variable in known:
        return known[variable]
    found = _own_labels(variable, model)
    if found is None:
        found = [None] * getattr(variable.type, "ndim", 0)
        node = variable.owner
        if node is not None and isinstance(node.op, DimShuffle):
            before = _inferred_labels(node.inputs[0], model, known)
            found = [before[axis] if isinstance(axis, int) else None for axis in node.op.new_order]
        elif node is not None and isinstance(node.op, Elemwise):
            operands = [_inferred_labels(operand, model, known) for operand in node.inputs]
            for axis, candidates in enumerate(zip(*operands)):
                distinct = {labels for labels in candidates if labels is not None and len(labels) > 1}
                found[axis] = distinct.pop() if len(distinct) == 1 else None
    known[variable] = found
    return found


def axis_labels(value: object, ndim: int) -> list[Labels]:
    """The labels along each axis of a PyMC variable, or of a pandas or xarray object."""
    if isinstance(value, Variable):
        return _inferred_labels(value, pm.modelcontext(None), {})
    if isinstance(value, pd.Series | pd.DataFrame):
        indexes = value.axes
    elif isinstance(value, xr.DataArray):
        indexes = [value.get_index(dim) for dim in value.dims]
    else:
        return [None] * ndim
    return [None if isinstance(index, pd.RangeIndex) else tuple(map(str, index)) for index in indexes]


def _places(labels: Sequence[str], spellings: Sequence[Sequence[str]]) -> list[int] | None:
    """Where each of some things is among the labels, if the labels are just those things in one of their spellings."""
    for names in spellings:
        if sorted(names) == sorted(labels) and len(set(names)) == len(names):
            return [labels.index(name) for name in names]
    return None


def _level_places(labels: Sequence[str], levels: list[str]) -> list[int] | None:
    """A level that is printed as age=2 may be labelled 2."""
    return _places(labels, [levels, [level.partition("=")[2] or level for level in levels]])


def _varying_levels(keys: list[Key]) -> dict[int, list[str]]:
    """The levels of each factor along which the rows differ, by the factor's place in a label."""
    levels = [list(dict.fromkeys(column)) for column in zip(*(key.label for key in keys))]
    return {place: own for place, own in enumerate(levels) if len(own) > 1}


def _along_one_axis(keys: list[Key], labels: Labels) -> list[int] | None:
    if labels is None:
        return None
    varying = _varying_levels(keys)
    short = [", ".join(key.label[place] for place in varying) for key in keys]
    return _places(labels, [[str(key) for key in keys]]) or _level_places(labels, short)


def _along_several_axes(keys: list[Key], shape: tuple[int, ...], labels: list[Labels]) -> NDArray | None:
    """Each axis stands for a factor: in the order of the rows' labels, unless its own labels say otherwise."""
    varying = _varying_levels(keys)
    if len(varying) != len(shape) or np.prod(shape) != len(keys):
        return None
    best, most_matched = None, -1
    for number, factors in enumerate(itertools.permutations(varying)):
        if shape != tuple(len(varying[factor]) for factor in factors):
            continue
        places = [None if own is None else _level_places(own, varying[factor]) for own, factor in zip(labels, factors)]
        matched = sum(found is not None for found in places)
        is_allowed = number == 0 or matched >= len(shape) - 1
        if is_allowed and matched > most_matched:
            indices = []
            for factor, found in zip(factors, places):
                place_of = dict(zip(varying[factor], found or range(len(varying[factor]))))
                indices.append([place_of[key.label[factor]] for key in keys])
            best, most_matched = np.ravel_multi_index(indices, shape), matched
    return best


def _doubt_the_order(text: str, value: object, keys: list[Key], labels: list[Labels], places: NDArray) -> None:
    """Warn of labels that could not be used, if they suggest that the values are in another order."""
    factors = list(_varying_levels(keys).values())
    advice = f"Its values are taken in the order of the rows: {listing(keys, 12)}."
    for own in labels:
        if own is None or any(_level_places(own, levels) for levels in factors) or _along_one_axis(keys, own):
            continue
        if not isinstance(value, Variable):
            raise ModelError(f"{text}= is labelled {listing(own)}, but its rows are {listing(keys, 12)}.")
        if not all(label[:1].isdigit() for label in own):  # years and dates are in the order of time
            warnings.warn(f"{text}= is labelled {listing(own)}, which are not its rows. {advice}", stacklevel=8)
            return
    if isinstance(value, Variable) and None in labels and np.array_equal(places, np.arange(len(keys))):
        model = pm.modelcontext(None)
        for source in ancestors([value]):
            for own in _own_labels(source, model) or []:
                orders = [_level_places(own, levels) for levels in factors] if own else []
                if any(order and order != sorted(order) for order in orders):
                    warnings.warn(
                        f"{text}= has no dims, but is made from {source.name}, whose order is {listing(own or ())}. "
                        f"{advice} To have them matched by label, make it a pm.Deterministic with dims=.",
                        stacklevel=8,
                    )
                    return


def places_of_rows(text: str, value: object, shape: tuple[int, ...], keys: list[Key], may_repeat: bool) -> NDArray:
    """Where each row's value is in the flattened array: a vector, one axis for each factor, or perhaps one number."""
    size = int(np.prod(shape))
    if size == 1 and (may_repeat or len(keys) == 1):
        return np.zeros(len(keys), int)
    long_axes = [axis for axis, length in enumerate(shape) if length > 1]
    all_labels = axis_labels(value, len(shape))
    labels = [all_labels[axis] for axis in long_axes]
    if len(long_axes) == 1 and size == len(keys):
        places = np.array(_along_one_axis(keys, labels[0]) or range(size))
    else:
        found = _along_several_axes(keys, tuple(shape[axis] for axis in long_axes), labels) if long_axes else None
        if found is None:
            raise ModelError(
                f"{text}= has the shape {shape}, but needs one value for each of its {len(keys)} rows, in this order: "
                f"{listing(keys, 12)}. The formula sets the rows."
            )
        places = found
    _doubt_the_order(text, value, keys, labels, places)
    return places
