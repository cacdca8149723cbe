"""Warn of estimates that no real population could have."""

import numpy as np

from bayescr.design.tensors import Tensor
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.likelihood.breach import Breach, Breachable
from bayescr.likelihood.graph import Graph


def _breaches(graph: Graph, unseen: Tensor) -> list[Breach]:
    assert isinstance(graph.family, Breachable)
    return graph.family.breaches(graph.predictors, *graph.by_record(unseen))


def _sentence(breach: Breach, passed: np.ndarray, twin: str) -> str:
    return breach.sentence.format(places=listing(np.array(breach.places)[passed]), twin=twin)


def impossibilities(fit: Estimates) -> list[str]:
    """A sentence for each of the family's limits that either twin passes."""
    found: list[str] = []
    if not isinstance(fit.setup.likelihood.family, Breachable):
        return found
    if fit.maximum:
        twin = fit.twin
        for breach in _breaches(twin.graph, twin.unseen):
            passed = twin.record([breach.passed * 1.0]).at(fit.maximum.x)[0] > 0
            if passed.any():
                found.append(_sentence(breach, passed, "at the MLE"))
    if fit.posterior:
        readout = fit.readout
        for breach in _breaches(readout.graph, readout.unseen):
            if breach.in_draws:
                passed = readout.record([breach.passed * 1.0]).evaluate(fit.posterior.state)[0] > 0
                if passed.any():
                    share = f"in {100 * passed.any(1).mean():.3g}% of the posterior draws"
                    found.append(_sentence(breach, passed.any(0), share))
    return list(dict.fromkeys(found))
