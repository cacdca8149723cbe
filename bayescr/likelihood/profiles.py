"""A distribution for covariates that vary over the occasions, so that the animals never seen can be summed out.

An animal's profile is all of its covariates on all the occasions. The unseen animals of a group have the profiles
of those seen, in shares that are estimated. However many profiles there are, the prior on the shares weighs as much as
two animals, so the estimate of N is close to that of Horvitz and Thompson (1952), which assumes the same.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.design.priors import Prior
from bayescr.design.space import Space, Words, factor, place
from bayescr.design.tensors import Tensor, pick
from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError, listing
from bayescr.likelihood.contract import Predictors
from bayescr.likelihood.maths import log_shares
from bayescr.likelihood.mixing import Mixing
from bayescr.limits import check_limit

PRIOR_ANIMALS = 2
SHARE = "profile_share"


def differing_in_groups(data: Animals) -> list[str]:
    """The varying covariates that are not the same for all the animals of a group."""
    if not isinstance(data, Histories):
        return []
    group, labels = data.grouping
    found = []
    for name, covariate in data.varying.items():
        profiles, _ = distinct_rows([group, *covariate.values.T], len(group))
        if len(profiles) > len(labels):
            found.append(name)
    return found


def _share_space(sizes: NDArray) -> Space:
    """Groups by profiles, given the number of profiles in each group. The first of each takes the rest."""
    positions = np.arange(sizes.max())
    exists = positions < sizes[:, None]
    codes = np.where(exists, exists.cumsum().reshape(exists.shape) - 1, 0)
    words = {
        "group": factor(range(len(sizes)), place(range(len(sizes)), 1, 3)),
        "profile": factor(range(1, sizes.sum() + 1), place(codes, 1, 3)),
    }
    return Space(
        (1, *exists.shape),
        words,
        prior=Prior("Dirichlet", (min(1.0, PRIOR_ANIMALS / float(sizes.max())),)),
        possible=place(exists, 1, 3),
        reference=place(positions == 0, 2, 3),
        shown=("group", "profile"),
        role="none",
    )


def model_profiles(mixing: Mixing, varying: Sequence[str], missing: Sequence[str]) -> None:
    """Add a record for each profile, to stand for the whole population, and weigh every record by its share."""
    data = mixing.data
    assert isinstance(data, Histories)
    if missing:
        raise ModelError(
            f"{listing(missing)} is missing for some animals, and cannot be integrated out beside the varying "
            f"covariate {listing(varying)}. Fill it in, or take it out of the formula."
        )
    group, _ = data.grouping
    columns = [group, *(data.covariates[name] for name in data.covariates), *data.columns_of_animals()]
    examples, profile = distinct_rows(columns, len(group))  # numbered group by group
    fix = f"Round {listing(varying)} to fewer values, or fit(method='mle') with the conditional likelihood."
    check_limit("profiles of a varying covariate", len(examples), fix, ModelError)

    n_histories = len(group)
    source = np.append(np.arange(n_histories), examples)
    is_history = np.arange(len(source)) < n_histories
    mixing.data = replace(data.take(source), counts=np.where(is_history, data.counts[source], 0))
    mixing.history = np.where(is_history, source, -1)
    mixing.support = np.where(is_history, -1, group[source])
    mixing.stratum = group

    sizes = np.bincount(group[examples])
    place_in_group = (profile - (sizes.cumsum() - sizes)[group])[source]

    def spaces(words: Words, n_records: int) -> dict[str, Space]:
        return {SHARE: _share_space(sizes)}

    def weight(predictors: Predictors) -> Tensor:
        copies = len(mixing.history) // len(source)  # classes and random effects have since repeated each record
        log_share = log_shares(predictors[SHARE].eta[0])
        return pick(log_share, np.repeat(group[source], copies), np.repeat(place_in_group, copies))

    mixing.formulas[SHARE] = "~ 0 + profile"
    mixing.spaces.append(spaces)
    mixing.weights.append(weight)
    mixing.distributions[f"{listing(varying)} among all animals"] = f"the {len(examples)} profiles of those seen"
