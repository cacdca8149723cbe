"""The options that the engine gives to every family: links, rows that share a value, and hidden classes."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace

from bayescr.design.formula import FormulaOrNumber
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError
from bayescr.likelihood.specification import Specification, check_classes

# Each option's type and default.
SHARED = {
    "links": (Mapping[str, str] | None, None),
    "same": (Sequence[Sequence[str]] | None, None),
    "classes": (int | None, None),
    "pi": (FormulaOrNumber, "~ 1"),
}
# What `help` says of the keywords that mean the same in every family.
KEYWORDS = {
    "priors": 'By name: a parameter ("phi"), one of its rows ("phi[male]"), a coefficient ("phi:weight"), "N" or '
    '"psi". Each is `between`, a PyMC `.dist()`, a PreliZ distribution or text such as "Beta(2, 3)".',
    "fixed": 'Values for chosen rows, such as `{"p[3]": 0}`. A number in place of a formula fixes them all.',
    "links": 'A link in place of a parameter\'s own, such as `{"phi": "sin"}`: logit, probit, cloglog, loglog, log, '
    "identity or sin.",
    "same": 'Lists of rows that share one value, such as `[["phi[5]", "phi[6]"]]`.',
    "classes": "The number of hidden classes, where a formula has `mixture`. `pi` is the formula for their shares.",
    "time_covariates": 'Values by occasion or by interval, such as `{"flood": [0, 1, 1, 0, 0, 0]}`.',
}


def add_shared_options(family: type) -> tuple[str, ...]:
    """Give a family each of these options as a keyword, unless it has its own of that name. Those added are returned.

    They are not simply inherited, since that would move a family's own option of the same name among its arguments.
    """
    annotations = family.__annotations__
    added = []
    for name, (kind, default) in SHARED.items():
        if name not in annotations and not hasattr(family, name):
            annotations[name] = kind
            setattr(family, name, field(default=default, kw_only=True))
            added.append(name)
    return tuple(added)


def checked_links(links: object) -> dict[str, str]:
    """The user's links, by parameter."""
    if links is None:
        return {}
    if not isinstance(links, Mapping) or not all(isinstance(link, str) for link in links.values()):
        raise ModelError(f"links={links!r} must be a dictionary by parameter, such as {{'phi': 'probit'}}.")
    return dict(links)


def checked_same(same: object) -> list[list[str]]:
    """The user's lists of rows that share a value."""
    if same is None:
        return []
    mistake = ModelError(f"same={same!r} must be a list of lists of rows, such as [['phi[5]', 'phi[6]']].")
    if not isinstance(same, list | tuple):
        raise mistake
    for labels in same:
        if not isinstance(labels, list | tuple) or not labels or not all(isinstance(label, str) for label in labels):
            raise mistake
    return [list(labels) for labels in same]


def _has_own_classes(spec: Specification, data: Animals) -> bool:
    """Whether the family has a word `mixture` of its own making."""
    family = spec.family(data.merged([word for word in spec.words if word != "mixture"])[0])
    return any("mixture" in space.words for space in family.spaces.values())


def with_classes(spec: Specification, data: Animals, classes: int | None, pi: FormulaOrNumber) -> Specification:
    """Hidden classes that animals keep for life (Pledger, Pollock and Norris 2003), if a formula has `mixture`."""
    if classes is not None:
        check_classes(classes)
    if "mixture" not in spec.words:
        return spec
    if spec.classes > 1 or (classes is None and _has_own_classes(spec, data)):
        return spec
    return replace(spec, classes=classes or 2, formulas={**spec.formulas, "pi": pi})


def described_keywords(names: Collection[str]) -> str:
    """A docstring's section on those of the common keywords that are among these names."""
    entries = [
        f"{name}\n{textwrap.indent(textwrap.fill(text, 100), '    ')}"
        for name, text in KEYWORDS.items()
        if name in names
    ]
    return "\n".join(["Other Parameters", "----------------", *entries])
