"""Refuse to share a parameter that does not mean the same thing in every model that has it."""

from collections.abc import Collection, Mapping
from datetime import date

import numpy as np

from bayescr.extend import Histories, Model, ModelError, Parameter, Variable, listing

PER_UNIT_OF_TIME = ("phi", "fidelity", "growth", "recruitment", "seniority", "tag_loss")
LIKE_INTERVALS = 1.25  # typical intervals within this factor are taken to be in one unit


def _by_occasion(word: Variable, time: Variable) -> dict[str, object]:
    """The value of a covariate of the occasions on each."""
    positions, values = (array.ravel() for array in np.broadcast_arrays(time.values, word.values))
    meanings = values.round(9) if word.levels is None else np.array(word.levels)[values]
    return dict(zip(np.array(time.levels)[positions].tolist(), meanings.tolist()))


def _days_in_a_unit(model: Model) -> float:
    """The length of the unit of time, if the occasions are labelled by years, months, weeks or days; otherwise NaN."""
    data = model.setup.prepared
    if not isinstance(data, Histories):
        return np.nan
    labels = [data.occasions[0], data.occasions[-1]]
    try:
        first, last = (date.fromisoformat(text if "W" in text else f"{text}-01-01"[:10]) for text in labels)
    except ValueError:
        return np.nan
    elapsed = data.intervals[: data.n_occasions - 1].sum()
    return (last - first).days / elapsed if elapsed else np.nan


def _traits(model: Model, parameter: Parameter) -> dict[str, object]:
    """What must be alike, by what it is called."""
    formula, space = parameter.formula, parameter.space
    terms = {frozenset(atom.text for atom in term) for term in formula.terms}
    written = (terms, formula.intercept, set(formula.effects), set(formula.offsets))
    labels = [label for labels in model.setup.spec.same for label in labels]
    words = {word for name in parameter.words for word in (name, *parameter.words[name].along)}
    words |= {*parameter.pinned_words, *space.shown}
    data = model.setup.prepared
    has_time = bool(words & {"time", "cohort", "session"}) and isinstance(data, Histories)
    return {
        "formulas": written if isinstance(parameter.spec, str) else parameter.spec,
        "links": ((parameter.link or space.link).name, space.reference is None),
        "meanings": model.setup.meaning(parameter.name),
        "fixed values": {label.replace(" ", ""): pin.value for label, pin in parameter.pins.items()},
        "shared rows": {label for label in labels if label.startswith(f"{parameter.name}[")},
        "occasions": data.occasions if has_time and isinstance(data, Histories) else (),
        "states": getattr(data, "states", ()) if words & {"state", "to"} else (),
    }


def _shown(trait: str, parameter: Parameter, value: object) -> str:
    if trait == "formulas":
        return repr(parameter.spec)
    if trait == "links":
        return (parameter.link or parameter.space.link).name
    return (listing(value, 4) if isinstance(value, tuple | set | dict) else str(value)) or "none"


def _refuse_unlike_times(name: str, parameters: Mapping[str, Parameter]) -> None:
    (first, one), *others = parameters.items()
    for part, other in others:
        shorter, longer = sorted([one.space.interval, other.space.interval])
        if longer > LIKE_INTERVALS * shorter:
            raise ModelError(
                f"{name} cannot be shared, since its units of time seem to differ: the typical interval is "
                f"{one.space.interval:g} in {first} and {other.space.interval:g} in {part}. Give intervals= in one "
                "unit. If they are in one already, give both models one variable of your own, with observe."
            )
        for word, variable in one.words.items():
            times = [own.space.words.get("time") for own in (one, other)]
            if variable.along == ("time",) and isinstance(times[0], Variable) and isinstance(times[1], Variable):
                ours, theirs = _by_occasion(variable, times[0]), _by_occasion(other.words[word], times[1])
                differing = [occasion for occasion in ours if theirs.get(occasion, ours[occasion]) != ours[occasion]]
                if differing:
                    raise ModelError(
                        f"{name} cannot be shared, since {word} differs between {first} and {part} on occasion "
                        f"{differing[0]}. Give both the same values."
                    )


def _refuse_tied_to_others(part: str, parameter: Parameter, shared: Collection[str]) -> None:
    """A parameter that is kept beside another can be shared only with it."""
    space = parameter.space
    if space.limit and parameter.name in shared:
        raise ModelError(f"{parameter.name} cannot be shared, since in {part} it is cut so that {space.limit}.")
    partner = space.above or space.below or (space.adds_to if space.interval != 1 else None)
    if partner and (partner in shared) != (parameter.name in shared):
        raise ModelError(
            f"In {part}, {parameter.name} and {partner} limit each other, so share both or neither. With intervals of "
            "1, recruitment= in place of growth= leaves them free."
        )


def refuse_unlike(models: Mapping[str, Model], shared: Collection[str]) -> None:
    """Check each shared parameter."""
    for part, model in models.items():
        for parameter in model.setup.likelihood.parameters.values():
            _refuse_tied_to_others(part, parameter, shared)
    for name in shared:
        owners = {part: model for part, model in models.items() if name in model.setup.likelihood.parameters}
        parameters = {part: model.setup.likelihood.parameters[name] for part, model in owners.items()}
        if len(parameters) < 2:
            have = [f"{part} has {listing(model.setup.likelihood.parameters)}" for part, model in models.items()]
            raise ModelError(f"shared= names {name!r}, but two models must have it: {'; '.join(have)}.")
        first, *others = parameters
        traits = {part: _traits(owners[part], parameters[part]) for part in parameters}
        for part in others:
            for trait, value in traits[part].items():
                if value != traits[first][trait]:
                    one, other = (_shown(trait, parameters[own], traits[own][trait]) for own in (first, part))
                    raise ModelError(
                        f"{name} cannot be shared, since its {trait} differ: {one} in {first}, and {other} in {part}. "
                        "Make them the same."
                    )
        spaces = [parameter.space for parameter in parameters.values()]
        if len({(space.above, space.below, space.shape[-1] * (space.reference is not None)) for space in spaces}) > 1:
            raise ModelError(f"{name} cannot be shared, since its range differs among {listing(parameters)}.")
        _refuse_unlike_times(name, parameters)
        days = {part: length for part, model in owners.items() if (length := _days_in_a_unit(model)) > 0}
        if name in PER_UNIT_OF_TIME and days and max(days.values()) > LIKE_INTERVALS * min(days.values()):
            each = listing(f"{length:.0f} days in {part}" for part, length in days.items())
            raise ModelError(f"{name} cannot be shared, since its units of time differ: {each}. Use one unit.")
