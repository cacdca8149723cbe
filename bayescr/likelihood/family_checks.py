"""Say what a family has left out of its contract, before that shows as an error deep in a graph."""

import pytensor.tensor as pt

from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.likelihood.contract import Family, Terms

ATTRIBUTES = {
    "spaces": "a dict with the Space of each parameter",
    "sample_size": "an array with the number of trials that one animal with each record gives, for AICc",
}


def check_attributes(family: Family) -> None:
    """Refuse a family whose constructor did not set all that it must."""
    for attribute, meaning in ATTRIBUTES.items():
        if not hasattr(family, attribute):
            raise ModelError(
                f"The family {type(family).__name__} never set `{attribute}`. "
                f"In its constructor, set self.{attribute} to {meaning}."
            )


def check_terms(family: Family, terms: Terms) -> None:
    """Refuse terms that lack the chance of never being seen, or that are not one for each record."""
    name = type(family).__name__
    if terms.log_unseen is None and (family.abundance or family.conditional):
        flag = "abundance" if family.abundance else "conditional"
        raise ModelError(
            f"The family {name} sets `{flag}`, but its terms have no `log_unseen`. "
            "Give the log-probability that an animal like each record is never seen."
        )
    shape = pt.as_tensor(terms.log_history).type.shape
    if len(shape) != 1 or shape[0] not in (None, family.n_records):
        written = str(shape).replace("None", "?")
        raise ModelError(
            f"The family {name} gives a `log_history` of shape {written}, but it needs one element for each record: "
            f"({family.n_records},). Sum it over any other axis, and not over the records."
        )


def required(term: Tensor | None, name: str, family: Family) -> Tensor:
    """One of a family's optional terms, where the model cannot do without it."""
    if term is None:
        raise ModelError(f"This model needs `{name}`, but the terms of the family {type(family).__name__} have none.")
    return term
