"""Let `help` and completion show the arguments that one reader passes on to another."""

import inspect
from collections.abc import Callable, Collection
from typing import TypeVar

Reader = TypeVar("Reader", bound=Callable[..., object])


def passing_on(*readers: Callable[..., object], but: Collection[str] = ()) -> Callable[[Reader], Reader]:
    """Show the keywords of these readers, apart from some, in place of a function's `**arguments`."""

    def decorate(function: Reader) -> Reader:
        signature = inspect.signature(function)
        shown = {name: own for name, own in signature.parameters.items() if own.kind is not own.VAR_KEYWORD}
        for reader in readers:
            for name, own in inspect.signature(reader).parameters.items():
                if own.default is not own.empty and name not in but:
                    shown.setdefault(name, own.replace(kind=own.KEYWORD_ONLY))
        function.__signature__ = signature.replace(parameters=list(shown.values()))  # type: ignore[attr-defined]
        return function

    return decorate
