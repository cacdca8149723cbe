"""The value of an observed variable, which has a row for each animal; and new values, for predictive checks."""

import copy
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import ModelError, NeverCaught
from bayescr.likelihood.contract import Family
from bayescr.likelihood.maths import TINY, choice
from bayescr.limits import LIMITS
from bayescr.observing.density import Density

DRAWN_FOR = "drawn for history"  # a column that follows each simulated animal
ONLY_COUNTED = ("counts", "frequencies")  # kinds of data that say how often an animal was caught, but not when


def columns(data: Animals) -> tuple[str, list[str]]:
    """What the second axis of the value is called, and its labels."""
    if isinstance(data, SpatialCaptures):
        layouts = {survey.detectors for survey in data.surveys}
        most = max(len(layout) for layout in layouts)
        return "detector", list(layouts.pop()) if len(layouts) == 1 else [str(k + 1) for k in range(most)]
    assert isinstance(data, Histories)
    if data.kind in ONLY_COUNTED:
        return "count", ["captures"]
    if data.kind == "recoveries":
        return "occasion", [f"{year} {fate}" for year in data.occasions for fate in ("live", "dead")]
    return "occasion", list(data.occasions)


def as_table(data: Animals, real: Animals) -> NDArray:
    """Each record's history, or its detections at each detector, in the columns of the real data."""
    if isinstance(data, SpatialCaptures):
        table = np.zeros((len(data.counts), len(columns(real)[1])), np.int64)
        for row, detections in zip(table, data.by_record):
            _, detector, count = detections.T
            np.add.at(row, detector, count)
        return table
    assert isinstance(data, Histories)
    return data.caught.sum(1, keepdims=True) if real.kind in ONLY_COUNTED else data.y.astype(np.int64)


def as_census(table: NDArray) -> NDArray:
    """One row for a whole study: n on each occasion, and then u. `table` has a history for each animal."""
    caught = table > 0
    is_new = caught & (caught.cumsum(1) == 1)
    return np.concatenate([caught.sum(0), is_new.sum(0)])[None].astype(np.int64)


def each_animal(counts: NDArray) -> tuple[NDArray, NDArray]:
    """The record of each animal, and its weight, which is 1 unless the record's count is a fraction."""
    whole = np.ceil(counts - 1e-9).astype(int)
    records = np.repeat(np.arange(len(counts)), whole)
    return records, counts[records] / whole[records]


def _labelled_family(density: Density) -> Family:
    """The family, with data that say which history each record stands for."""
    family = copy.copy(density.likelihood.family)
    data = family.data
    data = replace(data, covariates=data.covariates.assign(**{DRAWN_FOR: density.likelihood.mixing.history * 1.0}))
    if isinstance(data, SpatialCaptures) and data.detector == "single":
        data = replace(data, detector="multi")  # as in the likelihood, animals do not compete for traps
    family.data = data
    return family


def new_histories(density: Density, state: NDArray, histories: NDArray, rng: np.random.Generator) -> NDArray:
    """For each animal, the history of another that is seen, with the same covariates and anything else that is given.

    Animals are simulated until enough have been seen.
    """
    weight, *values = density.tape("simulator").at(state)
    if any(np.isnan(array).any() for array in values):
        raise ModelError(
            "No animals can be simulated at these values, which are impossible, as growth below survival is."
        )
    arrays = dict(zip(density.arrays, values))
    family, real = _labelled_family(density), density.setup.prepared
    members = density.likelihood.mixing.history_members
    chances = (weight[members] + TINY) * (members >= 0)
    table = np.zeros((len(histories), len(columns(real)[1])), np.int64)
    waiting = np.argsort(histories, kind="stable")  # in order of their histories
    tries = 1
    while 0 < tries * len(waiting) <= LIMITS["simulated animals"]:
        wanted = np.repeat(histories[waiting], tries)
        try:
            seen = family.simulate(arrays, members[wanted, choice(rng, chances[wanted])], rng)
        except NeverCaught:
            break
        found = rng.permutation(np.flatnonzero(seen.counts))
        drawn_for = seen.covariates[DRAWN_FOR].to_numpy()[found]
        found, drawn_for = found[np.argsort(drawn_for, kind="stable")], np.sort(drawn_for)

        # The first animal that waits for a history takes the first that was drawn for it, and so on.
        own = histories[waiting]
        turn = np.arange(len(waiting)) - np.searchsorted(own, own)
        place = np.searchsorted(drawn_for, own) + turn
        served = place < np.searchsorted(drawn_for, own, side="right")
        table[waiting[served]] = as_table(seen, real)[found[place[served]]]
        waiting, tries = waiting[~served], 4 * tries
    if len(waiting):
        warnings.warn(
            "In some draws almost no animal is ever caught. The animals that could not be simulated have rows of 0.",
            stacklevel=2,
        )
    return table
