"""The model that users call for residents and wanderers."""

from dataclasses import KW_ONLY, replace

import numpy as np

from bayescr.extend import Formula, Histories, Model, ModelError, Specification, register
from bayescr.families.residents.likelihood import ResidentsLikelihood


@register
class Residents(Model):
    """Manly's residents and wanderers, from first captures. N counts residents and the wanderers caught."""

    title = "Residents and wanderers"
    source = "Manly 1977"
    kinds = ("histories", "removals", "schnabel")

    data: Histories
    _: KW_ONLY
    p: Formula = "~ 1"
    resident_share: Formula = "~ 1"
    likelihood: str | None = None

    def prepare(self) -> Histories:
        """Only first captures count."""
        data = self.data
        self.require(occasions=3)
        if np.any(data.y == -1):
            raise ModelError(f"{data.source} has occasions that were not sampled. Leave them out for this model.")
        y = (np.arange(data.n_occasions) == data.first[:, None]).astype(np.int8)
        kind = "plan" if data.kind == "plan" else "removals"
        return replace(data, y=y, lost=np.ones(len(y), bool), states=("1",), kind=kind)

    def specify(self) -> Specification:
        return Specification(ResidentsLikelihood, self.formulas("p", "resident_share"))
