"""The families that saved fits, model files and the command can name."""

import inspect
import warnings
from dataclasses import fields

import bayescr
from bayescr.errors import ModelError
from bayescr.model.base import Model, SomeModel
from bayescr.model.shared import described_keywords

REGISTERED: dict[str, type[Model]] = {}  # by `plain_name`


def plain_name(name: str) -> str:
    """A family's name without its case, hyphens and underscores."""
    return name.lower().replace("-", "").replace("_", "")


def is_built_in(kind: type[Model]) -> bool:
    """Whether a family is one of bayescr's own."""
    return kind.__module__.startswith("bayescr.families.")


def _home(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def register(kind: type[SomeModel]) -> type[SomeModel]:
    """Make a model class known by its name, to `bayescr.load`, to model files and to the command.

    Use it as a decorator. Running the same definition again, as in a notebook, replaces the earlier class.
    """
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise ModelError(f"register takes a subclass of bayescr.extend.Model, not {kind!r}.")
    name, key = kind.__name__, plain_name(kind.__name__)
    if not is_built_in(kind) and key in map(plain_name, bayescr.__all__):
        raise ModelError(f"bayescr has a {name} of its own. Give your family another name.")
    if key in REGISTERED and _home(REGISTERED[key]) != _home(kind):
        warnings.warn(f"{_home(kind)} takes the place of the family {_home(REGISTERED[key])}.", stacklevel=2)
    shared = {option.name for option in fields(Model)} | {"formulas"}  # only a family's own code calls that method
    taken = [option.name for option in fields(kind) if option.name not in shared and hasattr(Model, option.name)]
    if taken:
        raise ModelError(f"{name} cannot have an option called {taken[0]!r}, since every model uses that name.")
    keywords, own = described_keywords([option.name for option in fields(kind)]), inspect.cleandoc(kind.__doc__ or "")
    kind.__doc__ = own if keywords in own else f"{own}\n\n{keywords}"
    REGISTERED[key] = kind
    return kind
