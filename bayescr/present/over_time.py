"""Rates and numbers over time, on real dates where the data have them."""

import textwrap
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.design.keys import Key, own_name
from bayescr.design.space import Variable
from bayescr.errors import ModelError, choose
from bayescr.fitting.estimates import Estimates
from bayescr.present import series
from bayescr.present.units import PROBABILITY, Names, Units, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TIMES = ("time", "session")
OF_OCCASIONS = ("p", "c", "g0", "lambda0", "sigma", "z")  # where occasions lie within periods, their `time` is those
NOT_BY_DEFAULT = ("psi", "esa", "f0", "B", "pi", "alpha")
MOST_PANELS = 48
NEAR_AN_END = 0.25
LETTERS_UP = 22  # that fit beside a panel


class Course(NamedTuple):
    """The rows of one quantity that differ only in time. A constant has one row, and spans the whole axis."""

    name: str
    title: str
    table: pd.DataFrame
    axis: style.TimeAxis


def time_axis(estimates: Estimates, name: str, dim: str, labels: list[str], to_the_end: bool = False) -> style.TimeAxis:
    """Where some levels of a quantity's `time` or `session` lie; `to_the_end` adds the end of the last interval."""
    data = estimates.setup.prepared
    part, _, _ = name.rpartition(".")
    data = getattr(data, "parts", {}).get(part, data)
    occasions = list(getattr(data, "occasions", ())) if to_the_end and dim == "time" else []
    if labels == occasions[:-1]:
        labels = occasions
    return data.time_axis(labels, of_periods=dim == "session" or own_name(name) not in OF_OCCASIONS)


def _span(estimates: Estimates, name: str) -> tuple[str, list[str]] | None:
    """The word and the levels over which a parameter could vary, if it has any."""
    likelihood = estimates.setup.likelihood
    parameter = likelihood.parameters.get(likelihood.owners.get(name, name))
    for dim in TIMES[::-1] if parameter else ():
        word = parameter.space.words.get(dim) if parameter else None
        if isinstance(word, Variable) and word.levels:
            return dim, list(word.levels)
    return None


def _courses(estimates: Estimates, name: str, table: pd.DataFrame) -> list[Course]:
    """One quantity's courses, or none if it has nothing to do with time."""
    dims = [dim for dim, _ in table.index[0].levels]
    dim = next((word for word in TIMES if word in dims), None)
    span = _span(estimates, name)
    if dim is None and span is None:
        return []
    rest = [str(Key(name, tuple(level for level in key.levels if level[0] != dim))) for key in table.index]
    found: list[Course] = []
    for title in dict.fromkeys(rest):
        own = table[np.array(rest) == title]
        word, labels = span if dim is None and span else (str(dim), [dict(key.levels)[str(dim)] for key in own.index])
        found.append(Course(name, title, own, time_axis(estimates, name, word, labels, to_the_end=dim is None)))
    return found


def _without_repeats(courses: list[Course]) -> list[Course]:
    """One of each set of courses that are the same, as those of the ages in one class are."""
    alike: dict[tuple, list[Course]] = {}
    for course in courses:
        alike.setdefault((course.name, tuple(course.axis.labels), series.outline(course.table)), []).append(course)
    return [first._replace(title=series.and_alike(first.title, len(rest))) for first, *rest in alike.values()]


def _limits(table: pd.DataFrame, unit: str) -> tuple[float, float] | None:
    """The range of the axis for all of a quantity's rows. Probabilities get 0 to 1, unless all are near one end."""
    top = series.sensible_top(table)
    if not unit.startswith(PROBABILITY):
        return None if (table[["mean", "mle"]] < 0).any(axis=None) else (0, top)
    from_one = 1 - table[["mean", "lower", "mle", "ci_lower"]].set_axis(["mean", "upper", "mle", "ci_upper"], axis=1)
    depth = series.sensible_top(from_one)
    if top < NEAR_AN_END:
        return -0.02 * top, top
    if depth < NEAR_AN_END:
        return 1 - depth, 1 + 0.02 * depth
    return -0.02, 1.02


def _draw(ax: "Axes", course: Course, unit: str, limits: tuple[float, float] | None) -> None:
    axis, table = course.axis, course.table
    if len(table) < len(axis.places):
        series.curves(ax, axis.places[[0, -1]] + axis.step * np.array([-0.3, 0.3]), table.iloc[[0, 0]])
        axis.label(ax)
    else:
        series.over_time(ax, axis, table)
    if limits:
        ax.set_ylim(limits)
    style.dress(ax, axis.title, textwrap.fill(unit, LETTERS_UP), course.title)


def _share_dates(axes: list["Axes"], courses: list[Course]) -> None:
    """Give all the panels on real dates or years one range, so that a time lies in the same place in each."""
    for title in ("date", "year"):
        dated = [ax for ax, course in zip(axes, courses) if course.axis.title == title]
        ends = [end for ax in dated for end in ax.get_xlim()]
        for ax in dated:
            ax.set_xlim(min(ends), max(ends))


def plot_time(estimates: Estimates, ax: "Axes | None", names: Names = None) -> "Figure":
    """A panel for each rate and group. Those that vary over time come first, and a constant one is a band."""
    table = estimates.summary()
    quantities = np.array([key.name for key in table.index])
    by_name = {
        name: _courses(estimates, name, table[quantities == name]) for name in dict.fromkeys(quantities.tolist())
    }
    by_name = {name: own for name, own in by_name.items() if own}
    for name in listed(names):
        choose("names", name, dict.fromkeys([*by_name, *(one.title for own in by_name.values() for one in own)]))
    courses = [one for own in by_name.values() for one in own]
    if names:
        courses = [one for one in courses if {one.name, one.title} & set(listed(names))]
    else:
        usual = [one for one in courses if own_name(one.name) not in NOT_BY_DEFAULT]
        courses = [one for one in usual if (one.table["note"] != "fixed").any()] or usual
        courses = _without_repeats(courses)
    if not courses:
        raise ModelError("Nothing in this model has occasions or sessions, so there is no time to plot it over.")
    courses.sort(key=lambda one: len(one.table) < len(one.axis.places))

    shown = courses[: 1 if ax else MOST_PANELS]
    is_long = max(len(one.table) for one in shown) > 2 * series.MOST_POINTS
    width, height, columns = (10, 2.4, 1) if is_long else (5.2, 3.0, None)
    axes = [ax] if ax else style.panels(len(shown), width, height, columns)
    units = Units(estimates)
    for panel, course in zip(axes, shown):
        unit = units.of(course.name)
        _draw(panel, course, unit, _limits(table[quantities == course.name], unit))
    _share_dates(axes, shown)
    is_held = any(course.table["note"].str.startswith("at mean").any() for course in shown)
    caption = "With 95% intervals, at the means of covariates." if is_held else "With 95% intervals."
    if any((course.table["mle"].notna() & course.table["ci_upper"].isna()).any() for course in shown):
        caption += " An MLE that has none is not a regular estimate: see its note in the summary."
    return style.finish(axes, caption, len(courses))
