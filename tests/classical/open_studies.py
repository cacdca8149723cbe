"""Simulated histories of an open population."""

import numpy as np

import bayescr as bcr
from bayescr import classical


def open_histories(seed, animals=400, occasions=6, p=0.5):
    """Simulated arrivals, deaths and captures."""
    rng, t = np.random.default_rng(seed), np.arange(occasions)
    born = rng.integers(-2, occasions - 1, (animals, 1)).clip(0)
    y = (t >= born) & (t < born + rng.geometric(0.15, (animals, 1))) & (rng.random((animals, occasions)) < p)
    return ["".join(row) for row in y[y.any(1)].astype(int).astype(str)]


def staged(histories, **options):
    return bcr.read({"ch": histories, "stage": np.resize(["young", "adult"], len(histories))}, **options)


def by_age(data, **options):
    return classical.age_classes(data, "stage", ["young", "adult"], **options)


def with_occasion(histories, place, symbol):
    return [history[:place] + symbol + history[place:] for history in histories]
