"""Find a family by its name. Nothing is ever imported because of the name itself."""

import warnings
from functools import cache
from importlib.metadata import entry_points

import bayescr.families.cjs.model
import bayescr.families.closed.model
import bayescr.families.counts.model
import bayescr.families.hidden.model
import bayescr.families.integrated.model
import bayescr.families.joint.model
import bayescr.families.known_fate.model
import bayescr.families.live_dead.model
import bayescr.families.loglinear.model
import bayescr.families.multistate.model
import bayescr.families.pairs.model
import bayescr.families.popan.model
import bayescr.families.recovery.model
import bayescr.families.residents.model
import bayescr.families.robust.model
import bayescr.families.spatial.model
import bayescr.families.spatial.open.model
import bayescr.families.stopover.model
from bayescr.errors import ModelError, suggest
from bayescr.model.base import Model
from bayescr.model.registry import REGISTERED, plain_name


@cache
def _import_installed_families() -> None:
    """Import every module that an installed package lists under the entry point `bayescr.families`."""
    for entry in entry_points(group="bayescr.families"):
        try:
            entry.load()
        except Exception as error:  # another package's fault must not hide the rest
            warnings.warn(f"The installed family {entry.value} could not be imported: {error}", stacklevel=2)


def find_family(name: str) -> type[Model] | None:
    """The model class with this name, whatever its case and hyphens, if there is one."""
    if plain_name(name) not in REGISTERED:
        _import_installed_families()
    return REGISTERED.get(plain_name(name))


def family(name: object) -> type[Model]:
    """The model class that a model file or the command names."""
    kind = find_family(str(name))
    if kind is None:
        raise ModelError(f"There is no family {name!r}. {suggest(name, [own.__name__ for own in REGISTERED.values()])}")
    return kind
