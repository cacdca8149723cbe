"""What a row of a summary is about: a quantity, and a level of each of some factors.

Two rows may be printed alike and mean different things, as phi[1] for site 1 and for occasion 1. Rows of different
models are therefore matched by their keys, never by their names.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from bayescr.design.quantity import Quantity
from bayescr.errors import ModelError, listing

Levels = frozenset[tuple[str, str]]  # pairs of a factor and its level


@dataclass(frozen=True)
class Key:
    """A quantity's name, and the levels that one of its rows is for."""

    name: str
    levels: Levels

    @classmethod
    def of(cls, name: str, dims: Sequence[str], label: Sequence[str]) -> "Key":
        """The key of the row with this label."""
        return cls(name, frozenset(zip(dims, label)))

    def includes(self, other: "Key") -> bool:
        """Whether this row speaks for all that the other does, as phi does for phi[male]."""
        return self.name == other.name and self.levels <= other.levels


def keys_of(quantities: Iterable[Quantity]) -> dict[str, Key]:
    """Each row's key, by its printed name."""
    return {
        row: Key.of(quantity.name, quantity.dims, label)
        for quantity in quantities
        for row, label in zip(quantity.rows, quantity.labels)
    }


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _spelled_out(factor: str, level: str) -> str:
    return level if level.startswith(f"{factor}=") else f"{factor}={level}"


def _readings(parts: list[str], levels: Levels) -> Iterator[Levels]:
    """Every way to read the parts as levels of different factors. A level may itself hold commas."""
    if not parts:
        yield frozenset()
    for factor, level in levels:
        others = frozenset(pair for pair in levels if pair[0] != factor)
        for spelling in map(_parts, {level, _spelled_out(factor, level)}):
            if parts[: len(spelling)] == spelling:
                yield from (rest | {(factor, level)} for rest in _readings(parts[len(spelling) :], others))


def named_rows(text: str, keys: Mapping[str, Key]) -> list[str]:
    """The rows that a user means by phi, phi[male, 3], phi[male] or phi[time=3]. An ambiguous name is refused."""
    name, _, label = text.strip().removesuffix("]").partition("[")
    own = {row: key for row, key in keys.items() if key.name == name.strip()}
    if text in keys and (label or not own):
        return [text]
    levels = frozenset(pair for key in own.values() for pair in key.levels)
    readings = set(_readings(_parts(label) if label else [], levels))
    readings = {reading for reading in readings if any(reading <= key.levels for key in own.values())}
    if len(readings) > 1:
        choices = sorted(", ".join(_spelled_out(*pair) for pair in sorted(reading)) for reading in readings)
        raise ModelError(f"The label {text!r} is ambiguous. Write one of {listing(f'{name}[{c}]' for c in choices)}.")
    return [row for reading in readings for row, key in own.items() if reading <= key.levels]
