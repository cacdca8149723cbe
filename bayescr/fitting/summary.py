"""Both twins' rows in one table. It is indexed by keys until `labelled` makes it ready to show."""

import warnings
from numbers import Real

import numpy as np
import pandas as pd

from bayescr.design.keys import Key, own_name
from bayescr.errors import ModelError
from bayescr.posterior.draws import FEWEST_EFFECTIVE, HIGHEST_R_HAT, Posterior, describe, diagnose
from bayescr.twin.maximum import Maximum
from bayescr.twin.verdict import wald

COLUMNS = ["mean", "sd", "lower", "upper", "ess", "r_hat", "mle", "se", "ci_lower", "ci_upper"]


def check_level(level: float) -> None:
    """Refuse a level that is not a probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level={level!r} must be between 0 and 1, such as 0.95.")


def check_c_hat(c_hat: float) -> None:
    """Refuse a factor for overdispersion that is not a finite number of 1 or more."""
    if isinstance(c_hat, bool) or not isinstance(c_hat, Real) or not np.isfinite(c_hat):
        raise ModelError(f"c_hat={c_hat!r} must be one finite number of at least 1, such as 1.5.")
    if c_hat < 1:
        raise ModelError(f"c_hat={c_hat!r} must be at least 1; use 1 if it was estimated below that.")


def aicc(loglik: float, n_params: int, sample_size: float) -> float:
    """AICc, which is infinite when there are too many parameters for the sample."""
    if sample_size <= n_params + 1:
        return np.inf
    return -2 * loglik + 2 * n_params * sample_size / (sample_size - n_params - 1)


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the names of its rows in place of their keys."""
    return table.set_axis(pd.Index([str(key) for key in table.index], dtype=str))


def doubts(posterior: Posterior, key: Key, ess: float, r_hat: float) -> list[str]:
    """Why one row of the posterior should not be trusted."""
    found = []
    if posterior.unbounded and own_name(key.name) in ("N", "D") and key.term is None:
        found.append("posterior follows M")
    if r_hat > HIGHEST_R_HAT:
        found.append("posterior not converged")
    if ess < FEWEST_EFFECTIVE:
        found.append("few effective draws")
    return found


def side_by_side(
    maximum: Maximum | None, posterior: Posterior | None, role: str, level: float, c_hat: float = 1.0
) -> pd.DataFrame:
    """The rows of both twins that have this role."""
    check_level(level)
    check_c_hat(c_hat)
    if c_hat > 1 and not maximum:
        message = f"c_hat={c_hat:g} widens only the MLE's intervals, and this fit has none. Fit with method='both'."
        warnings.warn(message, stacklevel=4)
    parts = []
    notes: dict[Key, str] = {}
    if maximum:
        table = maximum.table[maximum.table["role"] == role]
        parts.append(wald(table, level, c_hat))
        notes = dict(zip(table.index, table["note"]))
    if posterior:
        layout = posterior.layout
        values, keys = posterior.with_role(role)
        diagnostics = posterior.judged if role == "estimate" else diagnose(values, keys)
        table = pd.concat([describe(values, keys, level), diagnostics], axis=1)
        table["note"] = np.array(layout.notes, object)[layout.roles == role]
        for key, ess, r_hat, note in table[["ess", "r_hat", "note"]].itertuples():
            remarks = [notes.get(key) or note, *doubts(posterior, key, ess, r_hat)]
            notes[key] = "; ".join(filter(None, remarks))
        parts.append(table.drop(columns="note"))
    joined = pd.concat(parts, axis=1).reindex(columns=COLUMNS)
    return joined.assign(note=pd.Series([notes[key] for key in joined.index], joined.index, dtype=str))
