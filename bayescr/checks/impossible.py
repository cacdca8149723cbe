"""Warn of estimates that no real population could have."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.tensors import Tensor
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.likelihood.breach import Breach, Breachable
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.readout import Readout
from bayescr.twin.maximum import Twin


def _breaches(graph: Graph, unseen: Tensor) -> list[Breach]:
    assert isinstance(graph.family, Breachable)
    return graph.family.breaches(graph.predictors, *graph.by_record(unseen))


def _sentence(breach: Breach, places: NDArray, twin: str) -> str:
    return breach.sentence.format(places=listing(breach.places[place] for place in places), twin=twin)


def _at_the_mle(twin: Twin, x: NDArray) -> list[str]:
    found = []
    for breach in _breaches(twin.graph, twin.unseen):
        passed = twin.record([breach.passed.astype("float64")]).at(x)[0] > 0
        if passed.any():
            found.append(_sentence(breach, np.flatnonzero(passed), "at the MLE"))
    return found


def _in_the_draws(readout: Readout, states: NDArray) -> list[str]:
    found = []
    for breach in _breaches(readout.graph, readout.unseen):
        if not breach.in_draws:
            continue
        passed = readout.record([breach.passed.astype("float64")]).evaluate(states)[0] > 0  # draws by places
        if passed.any():
            share = f"in {100 * passed.any(1).mean():.3g}% of the posterior draws"
            found.append(_sentence(breach, np.flatnonzero(passed.any(0)), share))
    return found


def impossibilities(estimates: Estimates) -> list[str]:
    """A sentence for each of the family's limits that either twin passes."""
    if not isinstance(estimates.setup.likelihood.family, Breachable):
        return []
    found = []
    if estimates.maximum:
        found += _at_the_mle(estimates.twin, estimates.maximum.x)
    if estimates.posterior:
        found += _in_the_draws(estimates.readout, estimates.posterior.state)
    return list(dict.fromkeys(found))
