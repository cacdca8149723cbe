"""What a row of a summary is about: a quantity, and a level of each of some factors.

Two rows may be printed alike and mean different things, as phi[1] for site 1 and for occasion 1. So rows are kept and
matched as keys, and become text only when they are shown.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from bayescr.errors import ModelError, choose, listing

Levels = frozenset[tuple[str, str]]  # pairs of a factor and its level


def own_name(name: str) -> str:
    """A quantity's name without that of its part of a joint model: N for east.N."""
    return name.rpartition(".")[2]


@dataclass(frozen=True, eq=False)
class Key:
    """A quantity's name, and the levels that one of its rows is for; or the `term` of one of its coefficients.

    The levels are in the order in which they are printed, but that order plays no part in comparing keys.
    """

    name: str
    levels: tuple[tuple[str, str], ...] = ()
    term: str | None = None

    @classmethod
    def of(cls, name: str, factors: Sequence[str], label: Sequence[str]) -> "Key":
        """The key of the row that has one level of each factor."""
        return cls(name, tuple(zip(factors, label)))

    @cached_property
    def unordered(self) -> Levels:
        """The levels, as a set."""
        return frozenset(self.levels)

    @property
    def label(self) -> tuple[str, ...]:
        """The levels without their factors."""
        return tuple(level for _, level in self.levels)

    def level(self, factor: str) -> str | None:
        """The row's level of a factor, if it has one."""
        return dict(self.levels).get(factor)

    def includes(self, other: "Key") -> bool:
        """Whether this row speaks for all that the other does, as phi does for phi[male]."""
        return (self.name, self.term) == (other.name, other.term) and self.unordered <= other.unordered

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Key):
            return NotImplemented
        return (self.name, self.term, self.unordered) == (other.name, other.term, other.unordered)

    def __hash__(self) -> int:
        return hash((self.name, self.term, self.unordered))

    def __str__(self) -> str:
        """The row's name, in ArviZ's style: phi, phi[male, 3] or, for a coefficient, phi:mass."""
        if self.term is not None:
            return f"{self.name}:{self.term}"
        return f"{self.name}[{', '.join(self.label)}]" if self.levels else self.name


def printed_as(name: str, keys: Iterable[Key], argument: str = "name") -> Key:
    """The key whose name a user has given."""
    by_name = {str(key): key for key in keys}
    choose(argument, name, by_name)
    return by_name[name]


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _spelled_out(factor: str, level: str) -> str:
    return level if level.startswith(f"{factor}=") else f"{factor}={level}"


def _full_label(levels: Levels) -> str:
    return ", ".join(_spelled_out(factor, level) for factor, level in sorted(levels))


def _readings(parts: list[str], levels: Levels) -> Iterator[Levels]:
    """Every way to read the parts as levels of different factors. A level may itself hold commas."""
    if not parts:
        yield frozenset()
    for factor, level in levels:
        others = frozenset(pair for pair in levels if pair[0] != factor)
        for text in {level, _spelled_out(factor, level)}:
            spelling = _parts(text)
            if parts[: len(spelling)] == spelling:
                for rest in _readings(parts[len(spelling) :], others):
                    yield rest | {(factor, level)}


def named_rows(text: str, keys: Sequence[Key]) -> list[Key]:
    """The rows that a user means by phi, phi[male, 3], phi[male] or phi[time=3]. An ambiguous name is refused."""
    name, _, label = text.strip().removesuffix("]").partition("[")
    own = [key for key in keys if key.name == name.strip() and key.term is None]
    printed_so = [key for key in keys if str(key) == text]
    if printed_so and (label or not own):
        return printed_so[-1:]
    levels = frozenset(pair for key in own for pair in key.levels)
    parts = _parts(label) if label else []
    readings = {reading for reading in _readings(parts, levels) if any(reading <= key.unordered for key in own)}
    if len(readings) > 1:
        choices = [f"{name}[{label}]" for label in sorted(map(_full_label, readings))]
        raise ModelError(f"The label {text!r} is ambiguous. Write one of {listing(choices)}.")
    return [key for reading in readings for key in own if reading <= key.unordered]
