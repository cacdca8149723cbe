"""The age classes that a formula tells apart."""

from collections.abc import Iterable
from re import findall

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import ModelError, listing, parse

AGE = "true_age"


def oldest_class(name: str, formula: object, in_data: NDArray, youngest: int, fixed: Iterable[str]) -> int:
    """The age from which a rate no longer changes. Every class up to it must be among the ages `in_data`."""
    parsed = parse(formula if isinstance(formula, str) else "~ 1")
    ages = np.arange(youngest, max(youngest, int(in_data.max())) + 1)
    every = np.concatenate([ages, in_data]).astype(float)
    chosen = [effect.where for effect in parsed.effects.values() if effect.where]
    marks = [every * (AGE in parsed.random)]
    for atom in (*parsed.atoms, *parsed.offsets, *chosen):
        if AGE in atom.words:
            marks.append(atom.evaluate({AGE: every}) if atom.words == (AGE,) else every)
    kinds = [tuple(kind) for kind in np.column_stack(marks).tolist()]
    of_ages, of_data = kinds[: len(ages)], set(kinds[len(ages) :])

    lacking = [age for age, kind in zip(ages.tolist(), of_ages) if kind not in of_data]
    if lacking:
        raise ModelError(
            f"The age class {listing(lacking)} has no rate: {name} depends on {AGE}, and its data have only the ages "
            f"{listing(f'{age:g}' for age in in_data)}. Join it to another class, as in cut({AGE}, [{youngest}, "
            f"{youngest + 2}]), or add data."
        )
    changes = [age for age, kind, before in zip(ages[1:].tolist(), of_ages[1:], of_ages) if kind != before]
    pinned = [
        int(age) + 1 for key in fixed if key.startswith(name) for age in findall(rf"{AGE}\s*=\s*(\d+)\s*[],]", key)
    ]
    return min(max([youngest, *changes, *pinned]), int(ages[-1]))
