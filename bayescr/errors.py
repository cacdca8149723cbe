"""The errors that a user's mistake raises."""

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """The data cannot be read as given. The message names the place, the value and the fix."""


class ModelError(ValueError):
    """The model cannot be built or fitted as asked. The message names the cause and the fix."""


class NeverCaught(ModelError):
    """A simulator that needs its animals to be caught has given up waiting."""

    def __init__(
        self, message: str = "With these values almost no animal is ever caught. Simulate with a larger p."
    ) -> None:
        super().__init__(message)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, shortening a long list."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice and lists the rest."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), names, n=1)
    hint = f"Did you mean {names[near[0]]!r}? " if near else ""
    return hint + (f"The choices are: {listing(names.values(), 20)}." if names else "There are none.")


def choose(argument: str, value: object, choices: Iterable[object], error: type[ValueError] = ModelError) -> None:
    """Refuse a value that is not one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise error(f"{argument}={value!r} is not known. {suggest(value, choices)}")
