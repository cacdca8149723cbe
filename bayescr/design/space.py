"""What a family tells the design about a parameter: its cells, and the words that describe them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.design.links import LOGIT, Link
from bayescr.design.priors import Prior
from bayescr.encounters.animals import Animals, is_factor
from bayescr.errors import ModelError, listing, suggest

GROUP, COVARIATE, STATE, OTHER, TIME = range(5)  # the order of the dimensions in a label
BUILT_IN = "a word of the formulas"
COLUMN = "a column of the data"


def number_label(value: float) -> str:
    """A number as a label: short, but with all the digits of a whole number such as a tag."""
    is_long_whole_number = value == round(value) and 1e6 <= abs(value) < 1e15
    return f"{value:.0f}" if is_long_whole_number else f"{value:g}"


class Gaps(NamedTuple):
    """The cells in which a word is not known, and a function that says so, given the position of one."""

    cells: NDArray
    explain: Callable[[tuple[int, ...]], str]


@dataclass(frozen=True)
class Variable:
    """A formula's word, as an array that broadcasts against the parameter's cells.

    A factor has `levels`, and its `values` are their positions; `numbers` are what its levels mean in
    arithmetic. A report shows the variable by the dimensions `along`, or else holds it at `typical`,
    or else treats it as a dimension of its own. `observed` marks the values that are data, if others are
    points of a grid. `origin` says where the user's own words come from, and `hides` is
    the origin of another word of the same name. A formula is refused if it estimates a cell in one of the `gaps`.
    """

    values: NDArray
    levels: tuple[str, ...] | None = None
    numbers: NDArray | None = None
    order: int = OTHER
    prefix: str = ""
    along: tuple[str, ...] = ()
    typical: float | None = None
    observed: NDArray | None = None
    origin: str = BUILT_IN
    hides: str = ""
    gaps: Gaps | None = None

    def label(self, name: str, value: float) -> str:
        """How one of its values appears in the name of a row."""
        return f"{name}={number_label(value)}" if self.levels is None else self.prefix + self.levels[int(value)]


Words = dict[str, Variable | str]  # a string is the reason that a word cannot be used


class WordOptions(TypedDict, total=False):
    """The fields of `Variable` that any word may be given."""

    order: int
    prefix: str
    along: tuple[str, ...]
    observed: NDArray | None
    origin: str
    hides: str


class FactorOptions(WordOptions, total=False):
    """Those that a factor may be given."""

    numbers: NDArray | None


def place(values: ArrayLike, axis: int, ndim: int) -> NDArray:
    """Pad an array's shape with ones, so that its axes start at `axis` of `ndim`."""
    array = np.asarray(values)
    return array.reshape((1,) * axis + array.shape + (1,) * (ndim - axis - array.ndim))


def spread(words: Mapping[str, Variable | str], axis: int, ndim: int) -> Words:
    """Start every word's own axes at `axis` of `ndim`."""
    found = dict(words)
    for name, word in words.items():
        if isinstance(word, Variable):
            found[name] = replace(word, values=place(word.values, axis, ndim))
    return found


def join_words(*layers: Mapping[str, Variable | str]) -> Words:
    """Words from several places. Where two have one name the later is used, and remembers what it hides."""
    joined: Words = {}
    for layer in layers:
        for name, word in layer.items():
            if name in joined and isinstance(word, Variable):
                earlier = joined[name]
                origin = earlier.origin if isinstance(earlier, Variable) else BUILT_IN
                if isinstance(earlier, Variable) and earlier.order == GROUP and "group" in joined:
                    joined["group"] = f"the groups are called {name!r}, which is also {word.origin}. Rename the column."
                if origin != word.origin:
                    word = replace(word, hides=origin)
            joined[name] = word
    return joined


def factor(levels: Iterable[object], codes: ArrayLike | None = None, **options: Unpack[FactorOptions]) -> Variable:
    """A factor; by default, one cell for each level."""
    labels = tuple(str(level) for level in levels)
    values = np.arange(len(labels)) if codes is None else np.asarray(codes)
    return Variable(values, labels, **options)


def from_column(column: pd.Series, weights: NDArray | None = None, **options: Unpack[WordOptions]) -> Variable:
    """A column of a table. A number with more than two values is reported at its mean."""
    if is_factor(column):
        labels = column.cat.categories
        numbers = pd.to_numeric(labels, errors="coerce").to_numpy(float)
        if np.isnan(numbers).any():
            return factor(labels, column.cat.codes, **options)
        return factor(labels, column.cat.codes, numbers=numbers, **options)
    values = column.to_numpy(float)
    if len(np.unique(values)) <= 2:
        return Variable(values, **options)
    if weights is None or not weights.any():
        weights = np.ones(len(values))
    return Variable(values, typical=np.average(values, weights=weights), **options)


def as_factor(word: Variable) -> Variable:
    """A number as a factor, with a level for each of its values."""
    numbers, codes = np.unique(word.values, return_inverse=True)
    levels = tuple(number_label(number) for number in numbers)
    if len(set(levels)) < len(levels):
        levels = tuple(repr(number) for number in numbers.tolist())
    return replace(word, values=codes.reshape(word.values.shape), levels=levels, numbers=numbers, typical=None)


def animal_words(data: Animals) -> Words:
    """The data's own columns, one cell per record."""
    words = {}
    for name, column in data.covariates.items():
        order = GROUP if name in data.groups else COVARIATE
        words[name] = from_column(column, data.counts, order=order, origin=COLUMN)
    if "mixture" in words:
        words["mixture"] = replace(words["mixture"], order=OTHER, origin=BUILT_IN)
    if data.groups and "group" not in words:
        codes, labels = data.grouping
        words["group"] = factor([", ".join(label) for label in labels], codes, order=GROUP, along=data.groups)
    elif data.groups not in ((), ("group",)):
        words["group"] = replace(words["group"], hides=BUILT_IN)
    return dict(words)


def _occasion_covariate(name: str, values: Sequence[float | str], labels: Sequence[str], span: slice) -> Variable | str:
    """A covariate on the occasions in `span`, or the reason that it cannot be used there."""
    occasions = labels[span]
    column = pd.Series(list(values)[span] if len(values) == len(labels) else list(values))
    if len(column) != len(occasions):
        wanted = " or ".join(str(length) for length in sorted({len(occasions), len(labels)}))
        return f"time_covariates[{name!r}] has {len(values)} values, but needs {wanted}."
    if column.isna().any():
        return f"time_covariates[{name!r}] is missing on occasion {occasions[column.isna().argmax()]}."
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype("category")
    return replace(from_column(column), along=("time",), typical=None, origin="a key of time_covariates")


def time_words(
    labels: Sequence[str], times: NDArray, span: slice, covariates: Mapping[str, Sequence[float | str]]
) -> Words:
    """`time`, `trend` and the occasion covariates on the occasions in `span`, one cell each."""
    kept = np.arange(len(labels))[span]
    start = times[span][0] if len(kept) else 0
    words: Words = {
        "time": factor(labels[span], numbers=kept + 1.0, order=TIME),
        "trend": Variable(times[span] - start, along=("time",)),
    }
    for name, values in covariates.items():
        words[name] = _occasion_covariate(name, values, labels, span)
    return words


def session_words(
    data: Animals, labels: Sequence[str], covariates: Mapping[str, Sequence[float | str]] | None
) -> Words:
    """The covariates of the sessions, one cell each."""
    words: Words = {}
    for name, values in (covariates or {}).items():
        if isinstance(values, Mapping):
            by_label = {str(label): value for label, value in values.items()}
            values = [by_label.get(label, np.nan) for label in labels]
        if name in ("time", "trend", "session", "x", "y", *data.covariates, *getattr(data, "varying", ())):
            raise ModelError(f"session_covariates[{name!r}] has the name of a column or of a word. Choose another.")
        if np.ndim(values) != 1 or len(values) != len(labels):
            raise ModelError(
                f"session_covariates[{name!r}] needs one value for each of the {len(labels)} sessions "
                f"({listing(labels)}), not {values!r}."
            )
        column = pd.Series(list(values))
        if column.isna().any():
            raise ModelError(f"session_covariates[{name!r}] is missing for session {labels[column.isna().argmax()]}.")
        if not pd.api.types.is_numeric_dtype(column):
            column = column.astype("category")
        words[name] = replace(from_column(column), along=("session",), typical=None, origin="a session's covariate")
    return words


def words_at(words: Mapping[str, Variable | str], positions: NDArray | slice) -> Words:
    """The same words, with the cells at these positions."""
    chosen = dict(words)
    for name, word in words.items():
        if isinstance(word, Variable):
            chosen[name] = replace(word, values=word.values[positions])
    return chosen


@dataclass(frozen=True)
class Space:
    """The cells of one parameter.

    Attributes
    ----------
    words
        The variables that a formula may use.
    possible
        The cells that exist. The others are given the lowest value that the link allows.
    reference
        For shares that sum to 1 along the last axis, the cell that takes what is left.
    shown
        Words that label every row of a report, whatever the formula.
    offset, centre, scale
        On the link scale: a known addition, a plausible value, and the size of a large effect.
    alias
        (word, name): rows in which the word is 1 are reported under that name.
    interval
        For a rate per unit of time, the typical interval between occasions. `prior`, `centre` and `scale`
        describe the rate over that interval (see units.py).
    above, adds_to
        A probability with the same cells, which this log-linked parameter may not fall below, or is added to.
    below
        The parameter that is `above` this one. Where that is fixed, this one is kept under it.
    limit
        Why the family's `limits` hold it within less than its link's range, as words that follow "so that".
    per_animal
        For a density: the value that stands for one animal. Its default prior is then uniform up to M animals.
    real
        The cells that are of animals, and not of points of a grid. By default the engine finds them from the records.
    role
        "estimate" for rows of the summary, "extra" for values kept only in `idata`, or "none".
    """

    shape: tuple[int, ...]
    words: Mapping[str, Variable | str] = field(default_factory=dict)
    link: Link = LOGIT
    prior: Prior | None = None
    possible: NDArray | bool = True
    reference: NDArray | None = None
    shown: tuple[str, ...] = ()
    offset: NDArray | float = 0.0
    centre: float = 0.0
    scale: float = 1.0
    alias: tuple[str, str] | None = None
    interval: float = 1.0
    above: str | None = None
    below: str | None = None
    adds_to: str | None = None
    per_animal: float | None = None
    role: str = "estimate"
    limit: str = ""
    real: NDArray | bool | None = None

    @property
    def is_bent(self) -> bool:
        """Whether other parameters, or the family, set a limit to it."""
        return bool(self.above or self.below or self.limit)

    def word(self, name: str, parameter: str) -> Variable:
        """Look a word up, or say why it is not there."""
        found = self.words.get(name)
        if found is None:
            choices = [word for word in self.words if not word.startswith("individual")]
            raise ModelError(f"The formula for {parameter} uses {name!r}, which it cannot. {suggest(name, choices)}")
        if isinstance(found, str):
            raise ModelError(f"The formula for {parameter} cannot use {name!r}: {found}")
        return found
