"""The classes that users call."""

from typing import Any

from bayescr.errors import ModelError, suggest


def family(name: str) -> Any:
    """The model class with this name, whatever its case and hyphens."""
    from bayescr.models import closed, multistate, open, spatial

    classes = {key: value for module in (closed, open, multistate, spatial) for key, value in vars(module).items()}
    kinds = {key: value for key, value in classes.items() if hasattr(value, "_title")}
    for key, kind in kinds.items():
        if key.lower() == str(name).lower().replace("-", "").replace("_", ""):
            return kind
    raise ModelError(f"There is no family {name!r}. {suggest(name, kinds)}")
