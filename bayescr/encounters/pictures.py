"""The picture of capture histories, whatever they hold."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.encounters import summaries
from bayescr.encounters.drawing import Panel, draw_bars, draw_histories
from bayescr.encounters.summaries import Captures
from bayescr.errors import DataError


def _kinds_of_capture(data: Captures) -> dict[str, NDArray]:
    """Each kind of capture, and whether it happened, by record and occasion."""
    if data.kind == "recoveries":
        return {"alive": data.caught[:, ::2], "found dead": data.caught[:, 1::2]}
    kinds = {state if len(data.states) > 1 else "caught": data.y == code for code, state in enumerate(data.states, 1)}
    others = {"state unknown": data.caught & (data.y < 0), "lost on capture": data.caught & ~summaries.released(data)}
    return kinds | others


def panels_of(data: Captures, axis: style.TimeAxis) -> list[Panel]:
    """The histories, and the catch on each occasion; or as much as a published summary holds."""
    if data.kind == "plan":
        raise DataError(f"There are no captures in {data.source} to plot. Plot data that a model simulates from it.")
    if data.kind in ("frequencies", "counts"):
        f = summaries.frequencies(data).to_frame()
        return [partial(draw_bars, f, style.TimeAxis.of([str(k) for k in f.index]), "times caught", "animals")]
    if data.kind == "m-array":
        m = summaries.marray(data)
        fates = pd.DataFrame({"caught again": m["released"] - m["never"], "never": m["never"]})
        releases = style.TimeAxis(axis.places[:-1], axis.labels[:-1], axis.title)
        return [partial(draw_bars, fates, releases, f"{axis.title} of release", "animals released")]
    kinds = _kinds_of_capture(data)
    caught = np.any(list(kinds.values()), axis=0)
    new = np.bincount(caught.argmax(1), data.counts, data.n_occasions)
    catch = pd.DataFrame({"new": new, "marked": data.counts @ caught - new})
    bars = partial(draw_bars, catch[["new"]] if data.kind == "removals" else catch, axis, axis.title, "animals")
    if data.kind in ("removals", "schnabel"):
        return [bars]
    return [partial(draw_histories, kinds, data.counts, axis), bars]
