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
                yield from (((word, values[text]), *rest) for rest in _readings(parts[length:], others))


def _plainest(readings: list[Reading], space: Space, dims: Sequence[str], order: Sequence[str]) -> list[Reading]:
    """A row as it is printed; failing that, words along which the rows vary, and words in the printed order."""

    def words(reading: Reading) -> list[str]:
        return [word for word, _ in reading]

    def keep(preferred: list[Reading]) -> list[Reading]:
        return preferred or readings

    readings = keep([r for r in readings if words(r) == list(dims)])
    readings = keep([r for r in readings if set(words(r)) <= set(dims)])
    readings = keep([r for r in readings if words(r) == sorted(words(r), key=order.index)])
    return readings[:1] if tuple(words(readings[0])) == space.shown else readings


def select(label: str, name: str, space: Space, dims: Sequence[str], guess: bool = False) -> Selection:
    """The cells of the parameter `name` that a label names, when its rows vary along `dims`.

    A label that could mean two things is refused. With `guess`, the first word that fits each part is taken.
    """
    match = re.fullmatch(r"\s*([^\[]+?)\s*(?:\[(.*)\])?\s*", label)
    if not match:
        raise ModelError(f"Cannot read the label {label!r}. Write it like 'p[3]' or 'phi[male, 3]'.")
    cells, used = np.ones((1,) * len(space.shape), bool), []
    alias_word, alias = space.alias or ("", "")
    if match[1] == alias or alias_word in dims:
        cells = space.word(alias_word, name).values == (match[1] == alias)
        used.append(alias_word)
    variables = {word: v for word, v in space.words.items() if isinstance(v, Variable) and word != alias_word}
    order = sorted(variables, key=lambda word: variables[word].order)
    dims = [word for word in dims if word != alias_word]
    spellings = {
        word: _spellings(word, variables[word], word in dims or variables[word].typical is None)
        for word in sorted(order, key=lambda word: word not in dims)
    }
    parts = _tidy(match[2]).split(",") if match[2] else []
    readings = list(_readings(parts, spellings)) if len(parts) <= 4 * len(spellings) else []
    if not readings:
        known = [text for values in spellings.values() for text in values]
        unknown = next((part for part in parts if part not in known), match[2])
        printed = [variables[w].label(w, value) for w in spellings for value in spellings[w].values()]
        raise ModelError(f"{label!r}: {name} has no {unknown!r}. {suggest(unknown, printed)}")
    readings = readings[:1] if guess else _plainest(readings, space, dims, order)
    if len({frozenset(reading) for reading in readings}) > 1:
        choices = [repr(f"{match[1]}[{_spelled_out(reading, variables)}]") for reading in readings]
        raise ModelError(f"The label {label!r} is ambiguous. Write one of {listing(choices)}.")
    for word, value in readings[0]:
        cells = cells & (variables[word].values == value)
        used += variables[word].along or [word]
    return Selection(cells, tuple(used))


def _spelled_out(reading: Reading, variables: Mapping[str, Variable]) -> str:
    parts = []
    for word, value in reading:
        levels = variables[word].levels
        parts.append(f"{word}={levels[int(value)]}" if levels else variables[word].label(word, value))
    return ", ".join(parts)
