"""Where the animals live, and how they are detected, averaged over a fit's draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import Arrays, Estimates, Graph, SpatialCaptures
from bayescr.families.spatial.family import SpatialFamily
from bayescr.families.spatial.likelihood import SECRLikelihood

DETECTION_DRAWS = 50
CENTRE_DRAWS = 200
UNUSED = -100  # a log sigma below this marks a combination that never occurs


@dataclass(frozen=True)
class Centres:
    """The activity centres of one session.

    Attributes
    ----------
    seen : (animals, cells)
        The distribution of each animal's centre.
    unseen : (cells,)
        The expected number of centres of animals that were never seen.
    """

    seen: NDArray
    unseen: NDArray


def family_of(graph: Graph) -> SpatialFamily:
    """The family of a spatial fit's graph."""
    assert isinstance(graph.family, SpatialFamily)
    return graph.family


def graph_of(estimates: Estimates) -> Graph:
    """The graph of the posterior, or else that of the twin."""
    return estimates.readout.graph if estimates.posterior else estimates.twin.graph


def arrays_at_draws(estimates: Estimates, draws: int) -> Iterator[Arrays]:
    """The family's arrays, with its animals `seen` and `unseen`, at evenly spaced draws or else at the MLE."""
    source = estimates.readout if estimates.posterior else estimates.twin
    graph = source.graph
    tensors = graph.family.arrays(graph.predictors)
    tensors["seen"], tensors["unseen"] = graph.by_record(source.unseen)
    tape = source.record(list(tensors.values()))
    if estimates.posterior:
        states = estimates.posterior.state
        states = states[:: max(1, len(states) // draws)]
    else:
        states = estimates.mle.x[None]
    for state in states:
        yield dict(zip(tensors, tape.at(state)))


def typical_detection(estimates: Estimates) -> NDArray:
    """log g0, log sigma and z for each combination in use, at the posterior median or the MLE."""
    detection = np.median([arrays["detection"] for arrays in arrays_at_draws(estimates, DETECTION_DRAWS)], axis=0)
    log_sigma = detection[:, 1]
    return detection[log_sigma > UNUSED]


def _centres_at(graph: Graph, arrays: Arrays, session: int) -> Centres:
    """One session's centres in one draw. An animal's is a mixture over the records that stand for it."""
    family, likelihood = family_of(graph), graph.likelihood
    assert isinstance(likelihood.data, SpatialCaptures) and isinstance(family, SECRLikelihood)
    animals = np.flatnonzero(likelihood.data.session == session)
    records = np.flatnonzero(family.data.session == session)
    stands_for = likelihood.mixing.history[records] == animals[:, None]
    weights = np.where(stands_for, arrays["seen"][records], 0.0)
    if_seen, if_unseen = family.sum_for(session).surfaces(arrays["detection"], arrays[f"cells {session}"])
    return Centres(weights @ if_seen, arrays["unseen"][records] @ if_unseen)


def mean_centres(estimates: Estimates) -> list[Centres]:
    """The centres of each session, averaged over the draws."""
    graph = graph_of(estimates)
    data = graph.likelihood.data
    assert isinstance(data, SpatialCaptures)
    masks = family_of(graph).masks
    seen = [np.zeros((np.sum(data.session == session), len(mask.points))) for session, mask in enumerate(masks)]
    unseen = [np.zeros(len(mask.points)) for mask in masks]
    n_draws = 0
    for arrays in arrays_at_draws(estimates, CENTRE_DRAWS):
        n_draws += 1
        for session in range(len(masks)):
            centres = _centres_at(graph, arrays, session)
            seen[session] += centres.seen
            unseen[session] += centres.unseen
    return [Centres(seen[session] / n_draws, unseen[session] / n_draws) for session in range(len(masks))]


def means_and_sds(distributions: NDArray, points: NDArray) -> pd.DataFrame:
    """The mean and sd of x and y under each distribution (animals, cells) over the points."""
    origin = points.mean(0)  # near the points, so that their squares keep their precision
    offsets = points - origin
    mean = distributions @ offsets
    variance = distributions @ offsets**2 - mean**2
    return pd.DataFrame(np.hstack([mean + origin, np.sqrt(variance.clip(0))]), columns=["x", "y", "sd_x", "sd_y"])
