"""The model that users call for counts of captures."""

from dataclasses import KW_ONLY, replace
from functools import partial

import numpy as np

from bayescr.extend import Formula, Histories, Model, ModelError, Specification, choose, register
from bayescr.families.counts.likelihood import CountsLikelihood


@register
class Counts(Model):
    """N from the number of times each animal was recorded, with no fixed occasions.

    `distribution` is "poisson" or "negative-binomial", whose variance is rate + dispersion · rate².
    """

    title = "Zero-truncated counts"
    source = "van der Heijden et al. 2003"
    kinds = ("histories", "frequencies", "counts")

    data: Histories
    distribution: str = "poisson"
    _: KW_ONLY
    rate: Formula = "~ 1"
    dispersion: Formula = "~ 1"
    likelihood: str | None = None

    def prepare(self) -> Histories:
        data = self.data
        if data.lost.any():
            raise ModelError(f"{data.source} has losses on capture, which cut counts short. Use Closed.")
        super().prepare()
        if self.conventions.legacy:  # format 1 read a dot as 0
            data = replace(data, y=data.caught.astype(np.int8))
        return replace(data, kind="plan" if data.kind == "plan" else "counts")

    def specify(self) -> Specification:
        choose("distribution", self.distribution, ["poisson", "negative-binomial"])
        dispersed = self.distribution != "poisson"
        if not dispersed and self.dispersion != "~ 1":
            raise ModelError("dispersion= needs distribution='negative-binomial'.")
        return Specification(partial(CountsLikelihood, dispersed=dispersed), self.formulas("rate", "dispersion"))
