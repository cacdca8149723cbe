"""What is known of each animal in each interval, from live-dead pairs or from dated checks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import UNSAMPLED, Histories, released
from bayescr.families.recovery.pairs import DEAD, LIVE, interleaved


@dataclass(frozen=True)
class Fates:
    """Each array is by record and interval.

    Attributes
    ----------
    at_risk
        Whether the animal was being followed.
    checked
        Whether its fate was noted at the end of the interval.
    fatal
        Whether the interval is among those, between two checks, in which it died.
    """

    at_risk: NDArray
    checked: NDArray
    fatal: NDArray

    @classmethod
    def of(cls, data: Histories) -> "Fates":
        """From pairs; or from checks, at the last of which an animal that is `lost` was found dead."""
        if data.y.shape[1] > data.n_occasions:
            at_risk = released(data)[:, LIVE] & (data.y[:, DEAD] != UNSAMPLED)
            if data.kind == "plan":
                at_risk = at_risk.cumsum(1) > 0
            return cls(at_risk, at_risk, data.caught[:, DEAD])
        t = np.arange(data.n_occasions - 1)
        at_risk = (t >= data.first[:, None]) & (t < data.last[:, None])
        checked = data.caught[:, 1:] & at_risk
        is_final = checked[:, ::-1].cumsum(1)[:, ::-1] == 1  # no check comes before the last
        return cls(at_risk, checked, at_risk & is_final & data.lost[:, None])

    def as_pairs(self, like: Histories) -> Histories:
        """These fates as the histories of some records."""
        y = interleaved(self.at_risk, self.fatal).astype(np.int8)
        return replace(like, y=y, lost=np.zeros(len(y), bool), kind="recoveries")

    def as_checks(self, like: Histories) -> Histories:
        """The same, as dated checks."""
        y = np.column_stack([np.zeros(len(like.y), bool), self.checked])
        y[np.arange(len(y)), like.first] = True
        return replace(like, y=y.astype(np.int8), lost=self.fatal.sum(1) > 0, only_live=True)


def intervals_as_pairs(data: Histories) -> Histories:
    """A sheet with a row for each interval at risk, in the last of which an animal that is `lost` died."""
    died = data.lost[:, None] & (np.arange(data.n_occasions) == data.last[:, None])
    pairs = Fates(data.caught, data.caught, died).as_pairs(data)
    measurements = {name: interleaved(values, values * np.nan) for name, values in data.measurements.items()}
    last_interval = np.median(data.intervals) if len(data.intervals) else 1.0
    return replace(pairs, intervals=np.append(data.intervals, last_interval), measurements=measurements)


def latest_measurement(data: Histories, name: str) -> NDArray:
    """By record and interval: the latest value that was measured by its start, or NaN."""
    values = data.measurements[name]
    at_starts = values[:, LIVE] if data.y.shape[1] > data.n_occasions else values[:, :-1]
    return pd.DataFrame(at_starts).ffill(axis=1).to_numpy()
