"""CJS for animals with two tags, either of which can be lost (Laake, Johnson, Diefenbach and Ternent 2014).

The living states are ++, +-, -+ and --, with tag 1 first, and a tag is never regained. An animal with neither is known
again only if it has a permanent mark. Let o_k be the odds of losing tag k while the other is kept, and o'_k those if
the other is lost, now or earlier. A survivor goes

    from ++ to ++, -+, +- and --  with the odds  1 : o_1 : o_2 : √(o_1 o'_2 · o_2 o'_1),
    from +- to --  with the odds o'_1,    from -+ to --  with the odds o'_2.

The two products under the root are equal unless `tag` and `other_lost` interact. The chance of loss is that over the
typical interval, and compounds over others.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    STATE,
    Cells,
    Chain,
    ChainFamily,
    Histories,
    ModelError,
    Predictors,
    Tensor,
    TimeCovariates,
    Variable,
    choose,
    factor,
    listing,
    log_complement,
    log_shares,
    log_sigmoid,
    place,
    spread,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, MISSED, TO, Released

TAGS = ("++", "+-", "-+", "--")
BOTH, ONLY_FIRST, ONLY_SECOND, NEITHER, DEAD = range(5)
YES, NO = ("1", "yes", "y", "true"), ("0", "no", "n", "false")


def has_permanent_mark(data: Histories, column: str | None) -> NDArray:
    """Whether each record would be known without its tags."""
    if column is None:
        return np.zeros(len(data.y), bool)
    choose("permanent", column, data.covariates)
    texts = data.covariates[column].astype(object).map(lambda value: str(value).casefold().removesuffix(".0"))
    unclear = np.flatnonzero(~texts.isin([*YES, *NO]))
    if len(unclear):
        value = data.covariates[column].iloc[unclear[0]]
        raise ModelError(
            f"{data.source}, {listing(data.ids[unclear], 4)}: {column} is "
            f"{'missing' if pd.isna(value) else repr(value)}. "
            "Write yes or 1 for an animal with a permanent mark, and no or 0 for one without."
        )
    return texts.isin(YES).to_numpy()


class TagLossLikelihood(ChainFamily, Released):
    """The last two axes of `tag_loss` are the tag, and whether the other is lost."""

    explains = "recaptures and tags"

    def __init__(self, data: Histories, time_covariates: TimeCovariates, permanent: str | None) -> None:
        super().__init__(data, time_covariates)
        self.is_permanent = has_permanent_mark(data, permanent)
        of_tags = spread({"tag": factor(["1", "2"], order=STATE, prefix="tag=")}, 2, 4)
        of_tags["other_lost"] = Variable(place([0.0, 1], 3, 4))
        last = "with tag loss, a trap response is a model for HiddenStates."
        self.spaces = {
            "phi": self.survival_space(),
            "p": self.space(TO, (), self.sampled[:, TO], {"last": last}),
            "tag_loss": replace(self.space(FROM, (2, 2), data.intervals[None] > 0, of_tags), centre=-2),
        }

    def log_odds(self, predictors: Predictors) -> Tensor:
        """Of loss over each interval, by record, interval, tag and whether the other is lost."""
        eta = predictors["tag_loss"].eta
        if np.all(self.data.intervals == self.interval):
            return eta
        log_kept = log_sigmoid(-eta) * place(self.data.intervals / self.interval, 1, 4)
        return log_complement(log_kept) - log_kept

    def hidden_chain(self, predictors: Predictors) -> Chain:
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        log_odds = self.log_odds(predictors)
        loses_both = log_odds.sum((2, 3)) / 2
        from_both = pt.stack([pt.zeros_like(phi), log_odds[..., 1, 0], log_odds[..., 0, 0], loses_both], axis=2)
        moves: list[Cells] = [
            (BOTH, [BOTH, ONLY_FIRST, ONLY_SECOND, NEITHER], phi[..., None] * pt.exp(log_shares(from_both))),
            ([ONLY_FIRST, ONLY_SECOND], [ONLY_FIRST, ONLY_SECOND], phi[..., None] * pt.sigmoid(-log_odds[..., 1])),
            ([ONLY_FIRST, ONLY_SECOND], NEITHER, phi[..., None] * pt.sigmoid(log_odds[..., 1])),
            (NEITHER, NEITHER, phi),
            (np.arange(DEAD), DEAD, death[..., None]),
            (DEAD, DEAD, 1),
        ]
        p, missed = self.given_first_capture(predictors["p"].eta)
        tagged = np.arange(NEITHER)
        is_known = self.is_permanent[:, None]
        events: list[Cells] = [
            (tagged, 1 + tagged, p[..., None]),
            (tagged, MISSED, missed[..., None]),
            (NEITHER, 1 + NEITHER, p * is_known),
            (NEITHER, MISSED, missed * is_known + ~is_known),
            (DEAD, MISSED, 1),
        ]
        initial = (self.first_state[:, None] == np.arange(1, DEAD + 2)).astype(float)
        return self.chain(
            [*TAGS, "dead"], initial, self.over_intervals((5, 5), moves), self.on_occasions((5, 5), events)
        )

    def why_impossible(self, record: int, occasion: int) -> str:
        data = self.data
        where = f"{data.source}, {data.ids[record]}: on occasion {data.occasions[occasion]} the animal"
        tags = [TAGS[code - 1] for code in data.y[record, : occasion + 1] if code > 0]
        if tags[-1:] == ["--"] and not self.is_permanent[record]:
            return (
                f"{where} is known with neither tag. Name a column of permanent marks with permanent=, or correct it."
            )
        if len(tags) > 1 and any(pair == ("-", "+") for pair in zip(tags[-2], tags[-1])):
            return (
                f"{where} goes from {tags[-2]} to {tags[-1]}, but a tag is never regained. If it was tagged again, end "
                "its record with a loss on capture and start a new one."
            )
        return super().why_impossible(record, occasion)
