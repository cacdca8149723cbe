"""Notice when a mixture uses fewer classes at its maximum than it was given."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.keys import Key, own_name
from bayescr.design.links import LOGIT
from bayescr.design.quantity import Quantity, keys_of

EMPTY = -9  # a class is empty if the logit of its share is no more than this


def _by_class(quantities: list[Quantity]) -> dict[str | None, list[Key]]:
    rows: dict[str | None, list[Key]] = {}
    for key in keys_of(quantities):
        rows.setdefault(key.level("mixture"), []).append(key)
    return rows


def _alike(values: NDArray, others: NDArray) -> bool:
    """Whether two classes have the same values, to half a percent."""
    return values.shape == others.shape and np.allclose(values, others, rtol=5e-3, atol=1e-5)


def collapse_warnings(quantities: list[Quantity], table: pd.DataFrame) -> list[str]:
    """A warning if some classes are empty or alike."""
    mixed = [quantity for quantity in quantities if "mixture" in quantity.dims]
    shares = _by_class([quantity for quantity in mixed if own_name(quantity.name) == "pi"])
    parameters = _by_class(
        [quantity for quantity in mixed if own_name(quantity.name) != "pi" and quantity.role == "estimate"]
    )
    distinct: list[NDArray] = []
    for name, share_rows in shares.items():
        rows = table.loc[parameters.get(name, [])]
        values = np.where(rows["link"] == "logit", LOGIT.invert(rows["eta"]), rows["eta"])
        is_new = not any(_alike(values, earlier) for earlier in distinct)
        has_animals = (table.loc[share_rows, "eta"] > EMPTY).any()
        if is_new and has_animals:
            distinct.append(values)
    if len(distinct) == len(shares):
        return []
    advice = f"classes={len(distinct)}" if len(distinct) > 1 else "no heterogeneity"
    return [
        f"The {len(shares)}-class mixture collapses to {len(distinct)} at the MLE: the other classes are empty "
        f"or alike. Use {advice}."
    ]
