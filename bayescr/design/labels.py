"""Read a label such as phi[male, 3] or phi[time=3] as a key: a level of each of some factors."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.design.space import Space, Variable
from bayescr.errors import ModelError, listing, suggest

Reading = tuple[tuple[str, float], ...]  # a word and its value, for each part of a label
Spellings = Mapping[str, Mapping[str, float]]  # for each word, the value that each piece of text names
MOST_PARTS = 4  # between commas, for each word; a longer label is refused without a search


@dataclass(frozen=True)
class Selection:
    """The cells that a label names, and the words by which it names them."""

    cells: NDArray
    words: tuple[str, ...]


def owner(key: str) -> str:
    """The name in front of a row's label or a coefficient's term."""
    return re.split(r"[\[:]", key)[0].strip()


def is_coefficient(key: str) -> bool:
    """Whether a key is like phi:mass rather than phi[male]."""
    return ":" in key.split("[")[0]


def coefficient_term(key: str) -> str:
    """The term in a key such as phi:mass."""
    return key.partition(":")[2].strip()


def _tidy(text: str) -> str:
    return ",".join(part.strip() for part in text.split(","))


def _spellings(name: str, word: Variable, is_dimension: bool) -> dict[str, float]:
    """A level is written as word=level, or as it is printed."""
    if word.levels is None:
        values = np.unique(word.values) if is_dimension or word.along else np.zeros(0)
        return {word.label(name, value): value for value in values}
    found: dict[str, float] = {_tidy(f"{name}={level}"): i for i, level in enumerate(word.levels)}
    printed = {} if word.along else {_tidy(word.label(name, i)): i for i in range(len(word.levels))}
    return found | printed


def _readings(parts: Sequence[str], spellings: Spellings) -> Iterator[Reading]:
    """Every way to give the parts to different words. A level may itself hold commas."""
    if not parts:
        yield ()
    for length in range(1, len(parts) + 1):
        text = ",".join(parts[:length])
        for word, values in spellings.items():
            if text in values:
                others = {other: spellings[other] for other in spellings if other != word}
                for rest in _readings(parts[length:], others):
                    yield ((word, values[text]), *rest)


def _words(reading: Reading) -> list[str]:
    return [word for word, _ in reading]


def _plainest(readings: list[Reading], space: Space, dims: Sequence[str], order: Sequence[str]) -> list[Reading]:
    """A row as it is printed; failing that, words along which the rows vary, and words in the printed order."""
    as_printed = [reading for reading in readings if _words(reading) == list(dims)]
    readings = as_printed or readings
    along_rows = [reading for reading in readings if set(_words(reading)) <= set(dims)]
    readings = along_rows or readings
    in_order = [reading for reading in readings if _words(reading) == sorted(_words(reading), key=order.index)]
    readings = in_order or readings
    if tuple(_words(readings[0])) == space.shown:
        return readings[:1]
    return readings


def _possible_readings(
    label: str, name: str, inside: str | None, variables: Mapping[str, Variable], dims: Sequence[str]
) -> list[Reading]:
    """Every way to read the text `inside` a label's brackets, trying first the words along which the rows vary."""
    spellings = {}
    for word in sorted(variables, key=lambda word: word not in dims):
        is_dimension = word in dims or variables[word].typical is None
        spellings[word] = _spellings(word, variables[word], is_dimension)
    parts = _tidy(inside).split(",") if inside else []
    if len(parts) <= MOST_PARTS * len(spellings):
        readings = list(_readings(parts, spellings))
        if readings:
            return readings
    known = [text for values in spellings.values() for text in values]
    strangers = [part for part in parts if part not in known]
    unknown = strangers[0] if strangers else str(inside)
    printed = [variables[word].label(word, value) for word in spellings for value in spellings[word].values()]
    raise ModelError(f"{label!r}: {name} has no {unknown!r}. {suggest(unknown, printed)}")


def select(
    label: str,
    name: str,
    space: Space,
    dims: Sequence[str],
    guess: bool = False,
    classes: Mapping[str, NDArray] | None = None,
) -> Selection:
    """The cells of the parameter `name` that a label names, when its rows vary along `dims`.

    A label that could mean two things is refused. With `guess`, the first word that fits each part is taken.
    `classes` gives, for some factors, the class of each level: a label then names the whole class.
    """
    match = re.fullmatch(r"\s*([^\[]+?)\s*(?:\[(.*)\])?\s*", label)
    if not match:
        raise ModelError(f"Cannot read the label {label!r}. Write it like 'p[3]' or 'phi[male, 3]'.")
    in_front, inside = match.groups()

    cells = np.ones((1,) * len(space.shape), bool)
    used: list[str] = []
    alias_word, alias = space.alias or ("", "")
    if in_front == alias or alias_word in dims:
        alias_value = 1 if in_front == alias else 0
        cells = space.word(alias_word, name).values == alias_value
        used.append(alias_word)

    usable = {word: variable for word, variable in space.words.items() if isinstance(variable, Variable)}
    order = sorted((word for word in usable if word != alias_word), key=lambda word: usable[word].order)
    variables = {word: usable[word] for word in order}
    dims = [word for word in dims if word != alias_word]
    readings = _possible_readings(label, name, inside, variables, dims)
    readings = readings[:1] if guess else _plainest(readings, space, dims, order)
    if len({frozenset(reading) for reading in readings}) > 1:
        choices = [repr(f"{in_front}[{_spelled_out(reading, variables)}]") for reading in readings]
        raise ModelError(f"The label {label!r} is ambiguous. Write one of {listing(choices)}.")

    for word, value in readings[0]:
        values = variables[word].values
        if classes and word in classes:
            values, value = classes[word][values], classes[word][int(value)]
        cells = cells & (values == value)
        used += variables[word].along or [word]
    return Selection(cells, tuple(used))


def _spelled_out(reading: Reading, variables: Mapping[str, Variable]) -> str:
    parts = []
    for word, value in reading:
        levels = variables[word].levels
        parts.append(f"{word}={levels[int(value)]}" if levels else variables[word].label(word, value))
    return ", ".join(parts)
