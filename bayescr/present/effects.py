"""Each covariate's effect on each parameter."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.design.extrapolation import values_in_data, values_in_group
from bayescr.design.parameter import Parameter
from bayescr.errors import ModelError, choose
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.predict import predict
from bayescr.present import series
from bayescr.present.forest import forest
from bayescr.present.units import Names, Units, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 40
MOST_CURVES = 4  # of one parameter along one covariate; with more groups, that many are spread over them
MOST_LEVELS = 40
MOST_TICKS = 300  # of the rug
NOT_COVARIATES = ("individual", "time", "session")
UNITS_OF_WORDS = {"x": "x (m)", "y": "y (m)"}


class Effect(NamedTuple):
    """A panel's rows. Along a number, `at` has their values of it, and `seen` its values in the data."""

    name: str
    word: str
    title: str
    table: pd.DataFrame
    at: NDArray | None = None
    seen: NDArray | None = None


def _predicted(estimates: Estimates, name: str, word: str, seen: NDArray) -> pd.DataFrame:
    """Every row of a parameter over the range of these values, which are in the first column."""
    with warnings.catch_warnings(action="ignore"):  # of values that some rows cannot have
        try:
            return predict(estimates, {word: np.linspace(seen[0], seen[-1], POINTS)}, name, 0.95, 1)
        except ModelError:  # the formula has made a factor of it
            return predict(estimates, {word: seen[:MOST_LEVELS]}, name, 0.95, 1)


def _seen_by_row(estimates: Estimates, parameter: Parameter, word: str) -> dict[str, NDArray]:
    """The covariate's values among the animals of each row that belongs to a group."""
    found: dict[str, NDArray] = {}
    by_levels: dict[tuple, NDArray] = {}
    for key in estimates.summary().index:
        if estimates.setup.likelihood.owners.get(key.name) != parameter.name:
            continue
        levels = tuple((dim, level) for dim, level in key.levels if dim in parameter.words and dim != "time")
        if levels not in by_levels:
            of_words = [(parameter.words[dim], level) for dim, level in levels]
            by_levels[levels] = values_in_group(parameter.words[word], parameter.real, of_words)
        found[str(key)] = by_levels[levels]
    return found


def _along_a_number(estimates: Estimates, parameter: Parameter, word: str, seen: NDArray) -> list[Effect]:
    """A curve over its own animals' range for each distinct row of the parameter; or for a few, if it has many."""
    table = _predicted(estimates, parameter.name, word, seen)
    alike: dict[bytes, list[str]] = {}
    for row, own in table.groupby(level=0, sort=False):
        alike.setdefault(series.outline(own), []).append(str(row))
    curves = list(alike.values())
    chosen = np.unique(np.linspace(0, len(curves) - 1, min(len(curves), MOST_CURVES)).round().astype(int))
    among = f" (1 of {len(curves)} rows)" if len(chosen) < len(curves) else ""

    seen_by_row = _seen_by_row(estimates, parameter, word)
    effects = []
    for rows in (curves[i] for i in chosen):
        own_seen = np.unique(np.concatenate([seen_by_row.get(row, seen) for row in rows]))
        is_narrower = 1 < len(own_seen) < len(seen)
        own = _predicted(estimates, parameter.name, word, own_seen) if is_narrower else table
        own = own[own.index == rows[0]]
        title = series.and_alike(rows[0], len(rows) - 1) + among
        effects.append(Effect(parameter.name, word, title, own.iloc[:, 1:], own.iloc[:, 0].to_numpy(float), own_seen))
    return effects


def _of_a_factor(estimates: Estimates, parameter: Parameter, words: list[str]) -> Effect:
    """The parameter's rows, at the middle time if it also varies by time."""
    table = estimates.summary()
    owners = estimates.setup.likelihood.owners
    table = table[[owners.get(key.name) == parameter.name for key in table.index]]
    for dim in ("time", "session") if len(table) > MOST_LEVELS else ():
        levels = [dict(key.levels).get(dim) for key in table.index]
        table = table[[level == levels[len(levels) // 2] for level in levels]]
    more = f" (the first {MOST_LEVELS} rows)" if len(table) > MOST_LEVELS else ""
    return Effect(parameter.name, words[0], f"{parameter.name} by {', '.join(words)}{more}", table[:MOST_LEVELS])


def _covariates(estimates: Estimates) -> list[tuple[Parameter, str]]:
    parameters = [own for own in estimates.setup.likelihood.parameters.values() if own.space.role == "estimate"]
    return [
        (parameter, word)
        for parameter in parameters
        for word in parameter.words
        if word not in NOT_COVARIATES and parameter.size
    ]


def _effects(estimates: Estimates, names: Names) -> list[Effect]:
    pairs = _covariates(estimates)
    if not pairs:
        raise ModelError("No formula has a covariate, so there is no effect to plot. For time, use fit.plot('time').")
    for name in listed(names):
        choose("names", name, dict.fromkeys(text for parameter, word in pairs for text in (parameter.name, word)))
    found: list[Effect] = []
    factors: dict[str, list[str]] = {}
    for parameter, word in pairs:
        if names and not {parameter.name, word} & set(listed(names)):
            continue
        variable = parameter.words[word]
        seen = values_in_data(variable, parameter.real)
        if variable.levels is None and len(seen) > 2 and word not in parameter.age_classes:
            found += _along_a_number(estimates, parameter, word, seen)
        else:
            factors.setdefault(parameter.name, []).append(word)
    parameters = estimates.setup.likelihood.parameters
    return found + [_of_a_factor(estimates, parameters[name], words) for name, words in factors.items()]


def _draw(ax: "Axes", effect: Effect, units: Units) -> None:
    unit = units.of(effect.name)
    if effect.at is None or effect.seen is None:
        forest(ax, effect.table.rename(index=str), with_legend=False)
        style.dress(ax, unit, "row", effect.title)
        return
    series.curves(ax, effect.at, effect.table)
    rug = effect.seen[np.linspace(0, len(effect.seen) - 1, min(len(effect.seen), MOST_TICKS)).astype(int)]
    ax.plot(rug, np.full(len(rug), 0.02), "|", color="black", alpha=0.5, transform=ax.get_xaxis_transform())
    ax.set_ylim(top=min(ax.get_ylim()[1], series.sensible_top(effect.table)))
    labels = UNITS_OF_WORDS | {"trend": f"trend ({units.of('trend')})"}
    style.dress(ax, labels.get(effect.word, effect.word), unit, effect.title)


def plot_effects(estimates: Estimates, ax: "Axes | None", names: Names = None) -> "Figure":
    """Each number's curve, with the others at their means, and each factor's levels. `names` are of either side."""
    effects, units = _effects(estimates, names), Units(estimates)
    most_rows = max(len(effect.table) if effect.at is None else 0 for effect in effects)
    axes = [ax] if ax else style.panels(len(effects), height=max(3.2, 1.2 + 0.2 * most_rows))
    for panel, effect in zip(axes, effects):
        _draw(panel, effect, units)
    has_curves = any(effect.at is not None for effect in effects)
    rug = " Ticks mark the values in the data, and other numbers are at their means." if has_curves else ""
    return style.finish(axes, f"With 95% intervals.{rug}", len(effects))
