"""The classes that users call."""

from typing import Any

from bayescr.errors import ModelError, suggest


def family(name: str) -> Any:
    """The model class with this name, whatever its case and hyphens."""
    from bayescr.models.closed import Closed, Counts, LogLinear, Residents
    from bayescr.models.multistate import ClosedMultistate, Multistate
    from bayescr.models.open import CJS, POPAN, JollySeber, Pradel, Recovery, RobustDesign
    from bayescr.models.spatial import SECR

    kinds = (
        Closed,
        Counts,
        LogLinear,
        Residents,
        CJS,
        POPAN,
        JollySeber,
        Pradel,
        RobustDesign,
        Recovery,
        Multistate,
        ClosedMultistate,
        SECR,
    )
    for kind in kinds:
        if kind.__name__.lower() == str(name).lower().replace("-", "").replace("_", ""):
            return kind
    raise ModelError(f"There is no family {name!r}. {suggest(name, [kind.__name__ for kind in kinds])}")
