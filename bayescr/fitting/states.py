"""Each animal's probability of each state on each occasion, given its history."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.tensors import pick
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.interpreter.run import split
from bayescr.likelihood.chain import Chain
from bayescr.likelihood.chains.paths import Paths
from bayescr.likelihood.chains.trellis import find_trellis
from bayescr.likelihood.readout import CHUNK, Readout

REMOVED = "removed"  # the state of an animal after its loss on capture


def animal_names(data: Animals) -> NDArray:
    """What the reader calls each record. Where that repeats, its group is added, or else its number."""
    names = pd.Series(data.ids, dtype=object)
    if names.duplicated().any() and data.groups:
        group, labels = data.grouping
        names += np.array([f" ({', '.join(label)})" for label in labels], object)[group]
    if names.duplicated().any():
        names = pd.Series([f"record {number}" for number in range(1, len(names) + 1)])
    return names.to_numpy()


def check_draws(draws: object) -> None:
    """Refuse a number of draws that is no such number."""
    if not isinstance(draws, int | np.integer) or draws < 1:
        raise ModelError(f"draws={draws!r} must be a whole number, 1 or more.")


def _chosen_values(estimates: Estimates, draws: int) -> tuple[Readout, NDArray]:
    """A graph, and the values of its state to average over."""
    check_draws(draws)
    if estimates.posterior is not None:
        every = estimates.posterior.state
        spaced = np.linspace(0, len(every) - 1, min(draws, len(every))).astype(int)
        return estimates.readout, every[spaced]
    likelihood = estimates.twin.likelihood
    at_maximum = np.append(estimates.mle.x[: likelihood.size], np.zeros(len(likelihood.n)))
    return Readout(likelihood), at_maximum[None]


def _by_history(readout: Readout, values: NDArray) -> tuple[Chain, NDArray]:
    """The chain, and the mean probability of each hidden state by distinct history and occasion."""
    graph, mixing = readout.graph, readout.likelihood.mixing
    chain = graph.family.hidden_chain(graph.predictors)
    trellis = find_trellis(graph.family.hidden_chain, graph.predictors)
    share = pt.ones(len(mixing.history))  # of each history's animals, among the records that stand for it
    if mixing.weights:
        log_share = graph.records.log_history + graph.log_weight - pick(graph.log_history, mixing.history)
        share = pt.switch(mixing.history >= 0, pt.exp(log_share), 0.0)

    tape = readout.record([share, chain.at_start, chain.steps])
    distinct, places = np.unique(tape.outputs, return_inverse=True)
    of_share, of_start, of_steps = split(places, tape.shapes)
    tape = replace(tape, outputs=distinct, shapes=[distinct.shape])
    paths = Paths(trellis, of_start, of_steps, mixing.history.clip(0))

    total = np.zeros(paths.shape)
    at_once = max(1, CHUNK // (paths.size + len(distinct)))
    for first in range(0, len(values), at_once):
        (weights,) = tape.evaluate(values[first : first + at_once])
        total += paths.follow(weights, weights[:, of_share]).sum(0)
    return chain, total / len(values)


def state_table(estimates: Estimates, draws: int) -> pd.DataFrame:
    """A column for each state, and a row for each record and each occasion on which it is followed."""
    readout, values = _chosen_values(estimates, draws)
    likelihood = readout.likelihood
    chain, hidden = _by_history(readout, values)
    names = list(dict.fromkeys(chain.states))
    n_occasions = len(chain.occasions)
    by_state = hidden[likelihood.place, :n_occasions] @ (np.array(chain.states)[:, None] == names)

    records = likelihood.mixing.history_members[likelihood.place, 0]
    t = np.arange(n_occasions)
    record, occasion = np.nonzero(t >= chain.start[records, None])
    animals = animal_names(estimates.setup.prepared)
    levels = [pd.Index(animals), pd.Index(chain.occasions)]
    index = pd.MultiIndex(levels, [record, occasion], names=["animal", "occasion"])
    table = pd.DataFrame(by_state[record, occasion].clip(0, 1), index, pd.Index(names, name="state"))
    is_removed = occasion > chain.end[records[record]]
    if is_removed.any():
        table[REMOVED] = table.get(REMOVED, 0) + is_removed * 1.0
    return table
