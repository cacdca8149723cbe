"""CJS for mates whose fates are linked (Draghici, Challenger and Bonner 2021).

Each animal has its own φ and p, as in CJS. While both mates are marked and alive, their two survivals have the
correlation γ (`phi_correlation`) and their two captures ρ (`p_correlation`). For chances a and b with the correlation
ρ,

    P(both) = a b + ρ σ,    P(first only) = a (1 - b) - ρ σ,    and so on,    where σ = √(a (1 - a) b (1 - b)).

No cell may be negative, so with α and β the logits of a and b,

    -exp(-|α + β| / 2)  ≤  ρ  ≤  exp(-|α - β| / 2).

The hidden states say which mates are alive, and the events which are caught: neither, the first, the second or both.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    BIG,
    FISHER_Z,
    Arrays,
    Breach,
    Cells,
    Chain,
    ChainFamily,
    Histories,
    Limits,
    Parameter,
    Predictors,
    Prior,
    Space,
    Tensor,
    TimeCovariates,
    Variable,
    Words,
    distinct_rows,
    log_complement,
    log_sigmoid,
    pick,
    spread,
    words_at,
)
from bayescr.families.cjs.likelihood import FROM, TO, CJSLikelihood
from bayescr.families.pairs.mates import Mates, both_rows

NEITHER, FIRST, SECOND, BOTH = range(4)
STATES = ("both dead", "first alive", "second alive", "both alive")
ALMOST_ONE = 1 - 1e-12
ROUNDING = 1e-9
AT_THE_WALL = 1e-4  # a fixed correlation that leaves an outcome no more chance than this has stopped the search


def _joint(log_a: Tensor, log_not_a: Tensor, correlation: Tensor) -> Tensor:
    """The chances of neither, the first, the second and both, from each mate's logarithms (records, 2, times)."""
    a, not_a = pt.exp(log_a), pt.exp(log_not_a)
    covariance = correlation * pt.exp((log_a + log_not_a).sum(1) / 2)
    neither = not_a[:, 0] * not_a[:, 1] + covariance
    first = a[:, 0] * not_a[:, 1] - covariance
    second = not_a[:, 0] * a[:, 1] - covariance
    both = a[:, 0] * a[:, 1] + covariance
    cells = pt.stack([neither, first, second, both], axis=2)
    is_outside_bounds = (cells < -ROUNDING).any(2, keepdims=True)  # only a fixed correlation can be
    return pt.switch(is_outside_bounds, np.nan, pt.maximum(cells, 0))


class PairsLikelihood(ChainFamily):
    """The first axis of φ and p runs over the animals, two to a record.

    Attributes
    ----------
    each
        The animals as CJS has them, for their cells and words.
    marked : (records, 2, T - 1)
        Whether each mate had been marked by the start of the interval.
    """

    explains = "recaptures"
    starts = 3
    data: Mates

    def __init__(self, data: Mates, time_covariates: TimeCovariates = None) -> None:
        super().__init__(data, time_covariates)
        of_pairs = data.covariates.take(np.repeat(np.arange(self.n_records), 2))  # a class or a random effect
        covariates = data.animals.covariates.assign(**{name: of_pairs[name].array for name in of_pairs})
        self.each = each = CJSLikelihood(replace(data.animals, covariates=covariates), time_covariates)
        animals = each.data
        is_real = data.is_real.reshape(-1, 1)
        self.sample_size = self.by_pair(each.sample_size * is_real[:, 0]).sum(1)
        self.marked = self.by_pair(each.marked & is_real)
        known = [animals.first, *each.sampled.T[:, np.arange(len(animals.y)) % len(each.sampled)]]
        known += [*(animals.covariates[name] for name in data.animals.covariates), *animals.columns_of_animals()]
        _, kind = distinct_rows(known, len(animals.y))
        _, self.origin = distinct_rows([*self.by_pair(kind).T, data.is_real[:, 1]], self.n_records)

        phi = each.survival_space()
        last = "with mates, a trap response is a model for HiddenStates."
        p = each.space(TO, (), each.sampled[:, TO], {"last": last})
        self.spaces = {
            "phi": replace(phi, possible=phi.possible & is_real),
            "p": replace(p, possible=p.possible & is_real),
        }
        for name, span in (("phi", FROM), ("p", TO)):
            together = self.by_pair(np.asarray(self.spaces[name].possible)).sum(1) == 2
            self.spaces[f"{name}_correlation"] = Space(
                together.shape,
                self.words(span, 2) | spread(self.shared_words(), 0, 2),
                FISHER_Z,
                Prior("Uniform", (-1, 1)),
                possible=together,
                scale=0.5,
                limit=f"it lies within the bounds that the mates' {name} allow",
            )

    def by_pair(self, by_animal: NDArray) -> NDArray:
        """(animals, ...) as (records, 2, ...)."""
        return by_animal.reshape(self.n_records, 2, *by_animal.shape[1:])

    def shared_words(self) -> Words:
        """The columns in which mates are always alike."""
        found = words_at(self.each.animals, slice(None, None, 2))
        for name, word in self.each.animals.items():
            if isinstance(word, Variable) and np.any(word.values[::2] != word.values[1::2]):
                found[name] = "mates differ in it, and a correlation belongs to the pair."
        return found

    def logits(self, name: str, eta: Tensor, gaps: NDArray) -> Tensor:
        """The logit of p, or of survival over the gaps."""
        if name == "p" or np.all(gaps == 1):
            return eta
        log_phi = log_sigmoid(eta) * gaps
        return log_phi - log_complement(log_phi)

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        own = parameters[name]
        margin_name = name.removesuffix("_correlation")
        margin = earlier[margin_name]
        index = self.by_pair(np.broadcast_to(margin.index, margin.space.shape))
        is_certain = self.by_pair(np.broadcast_to(np.abs(margin.constant) >= BIG, margin.space.shape)).any(1)
        cell = np.broadcast_to(own.index, own.space.shape)
        record, t = np.nonzero((cell < own.n_cells) & ~is_certain)
        columns = [cell[record, t], index[record, 0, t], index[record, 1, t], self.data.intervals[t]]
        distinct, _ = distinct_rows(columns, len(t))
        cells, of_first, of_second, gaps = (column[distinct] for column in columns)
        alpha, beta = (self.logits(margin_name, pick(margin.values, mate), gaps) for mate in (of_first, of_second))
        lowest = -ALMOST_ONE * pt.exp(-pt.abs(alpha + beta) / 2)
        highest = ALMOST_ONE * pt.exp(-pt.abs(alpha - beta) / 2)
        return Limits(cells, FISHER_Z.apply_graph(lowest), FISHER_Z.apply_graph(highest))

    def outcomes(self, predictors: Predictors, name: str, is_random: NDArray, otherwise: NDArray) -> tuple[Tensor, ...]:
        """For survival or capture: each mate's chance, 1 less that, and the chances of the four outcomes of the pair.

        Where a mate's outcome is not `is_random`, it is `otherwise`.
        """
        eta = predictors[name].eta.reshape((self.n_records, 2, self.T - 1))
        logit = pt.switch(is_random, self.logits(name, eta, self.data.intervals), np.where(otherwise, BIG, -BIG))
        log_a, log_not_a = log_sigmoid(logit), log_sigmoid(-logit)
        correlation = FISHER_Z.invert_graph(predictors[f"{name}_correlation"].eta)
        is_linked = is_random.all(1) & predictors[f"{name}_correlation"].space.possible
        return pt.exp(log_a), pt.exp(log_not_a), _joint(log_a, log_not_a, correlation * is_linked)

    def chain_of(self, predictors: Predictors, removed: NDArray) -> Chain:
        """The chain. A mate is sure to be alive until it is marked, and is not caught where it is `removed`."""
        takes_time = self.data.intervals > 0
        phi, death, fates = self.outcomes(predictors, "phi", self.marked & takes_time, np.array(True))
        moves: list[Cells] = [(BOTH, [NEITHER, FIRST, SECOND, BOTH], fates), (NEITHER, NEITHER, 1)]
        is_first = self.by_pair(self.each.t == self.each.data.first[:, None]) & self.data.is_real[..., None]
        p, missed, captures = self.outcomes(predictors, "p", self.marked & ~removed[..., TO], is_first[..., TO])

        def from_the_start(later: Tensor, at_first: NDArray) -> Tensor:
            return pt.concatenate([at_first[:, None].astype(float), later], axis=1)

        first_event = is_first[:, 0, 0] * FIRST + is_first[:, 1, 0] * SECOND
        captures = from_the_start(captures, first_event[:, None] == np.arange(4))
        events: list[Cells] = [(BOTH, [NEITHER, FIRST, SECOND, BOTH], captures), (NEITHER, NEITHER, 1)]
        for mate, alone in enumerate((FIRST, SECOND)):
            moves += [(alone, alone, phi[:, mate]), (alone, NEITHER, death[:, mate])]
            events.append((alone, alone, from_the_start(p[:, mate], is_first[:, mate, 0])))
            events.append((alone, NEITHER, from_the_start(missed[:, mate], ~is_first[:, mate, 0])))
        initial = pt.as_tensor(np.tile(np.eye(4)[BOTH], (self.n_records, 1)))
        matrices = self.over_intervals((4, 4), moves), self.on_occasions((4, 4), events)
        return Chain(STATES, initial, *matrices, self.data.y, self.data.first, self.ends, self.data.occasions)

    def hidden_chain(self, predictors: Predictors) -> Chain:
        return self.chain_of(predictors, self.by_pair(self.each.removed))

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """A fixed correlation bounds the margins, and the search cannot slide along that bound."""
        found = []
        for name in ("phi", "p"):
            correlation = predictors[f"{name}_correlation"]
            is_fixed = np.broadcast_to(np.abs(correlation.constant) > 0, correlation.space.shape)
            is_fixed = is_fixed & correlation.space.possible
            if is_fixed.any():
                *_, outcomes = self.outcomes(predictors, name, np.stack([is_fixed, is_fixed], 1), np.array(True))
                passed = pt.any((outcomes[np.nonzero(is_fixed)] < AT_THE_WALL).ravel(), keepdims=True)
                sentence = (
                    f"The value fixed for {{places}} is the most that {name} allows {{twin}}. The search stops at that "
                    "wall, so the MLE, its notes and its AICc are not to be trusted. Fix it nearer 0, or free it."
                )
                found.append(Breach([f"{name}_correlation"], passed, sentence))
        return found

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        self.trellis(predictors)
        chain = self.chain_of(predictors, np.zeros((self.n_records, 2, self.T), bool))
        return {"initial": chain.initial, "moves": chain.moves.chances, "events": chain.events.chances}

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        events = self.draw_events(arrays, rows, rng)
        caught = np.stack([np.isin(events, [FIRST, BOTH]), np.isin(events, [SECOND, BOTH])], axis=1)
        like = self.data.take(rows)
        caught[:, 1] = np.where(like.is_real[:, 1:], caught[:, 1], caught[:, 0])
        animals = self.each.observed(caught.reshape(-1, self.T), both_rows(rows), rng)
        animals = replace(animals, covariates=like.animals.covariates)
        return replace(Mates.of(animals, like.is_real, np.ones(len(rows)), like.column), covariates=like.covariates)
