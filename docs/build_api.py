"""Write api.md from the docstrings of the public names."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import bayescr as bcr
from bayescr.families.spatial.results.fit import SpatialFit
from bayescr.model.base import Model
from bayescr.model.definition import Definition
from bayescr.results.checks import Check, GoodnessOfFit, PriorCheck
from bayescr.results.comparison import Comparison
from bayescr.studies.study import Study

PAGE = Path(__file__).with_name("api.md")
RESULTS = [bcr.Fit, SpatialFit, Comparison, Check, PriorCheck, GoodnessOfFit, Study]
DATA = [bcr.read, bcr.read_spatial, bcr.Histories, bcr.SpatialCaptures, bcr.write_inp, bcr.write_secr]


# Members that serve the engine or a family's author. docs/extending.md and their own docstrings describe them.
ENGINE = {"build", "covariates_among", "fingerprint", "grouping", "merged", "parts", "overdispersed"}
ENGINE |= {"diagnose", "plots", "pictures", "prepare", "specify", "for_twin", "columns_of_animals"}


def call(thing: object, method: bool = False) -> str:
    """Its arguments, without annotations."""
    found = inspect.signature(thing).parameters
    bare = [p.replace(annotation=p.empty) for p in found.values()][method:]
    return str(inspect.Signature(bare))


def prose(thing: object) -> str:
    """Its docstring as Markdown."""
    first, *sections = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    bodies = [first] + [
        f"```pycon\n{body.strip()}\n```" if title == "Examples" else f"{title}:\n\n{body}"
        for title, body in zip(sections[::2], sections[1::2])
    ]
    text = "\n\n".join(body.strip() for body in bodies)
    return re.sub(r"(?<!`)``(?!`)", "`", re.sub(r"^(\w[^\n]*)\n    ", r"- **\1**: ", text, flags=re.M))


def members(kind: type, for_author: bool = False) -> list[str]:
    """A line for each public method and property, apart from those documented under a parent."""
    lines = []
    hidden = {"setup", "restored"} if for_author else ENGINE
    for owner in [kind] if for_author else kind.__mro__:
        if owner is not kind and (owner in (Model, Definition, bcr.Fit) or not owner.__module__.startswith("bayescr")):
            break
        for name, member in vars(owner).items():
            plain = isinstance(member, property | cached_property)
            shadowed = owner is not kind and name in vars(kind)
            if (
                not name.startswith("_")
                and name not in hidden
                and not shadowed
                and (plain or inspect.isroutine(member))
            ):
                text = prose(member if plain else getattr(kind, name)).replace("\n\n", "\n").replace("\n", "\n  ")
                arguments = "" if plain else call(getattr(kind, name), inspect.isfunction(member))
                lines.append(f"- `{name}{arguments}`: {text}")
    return lines


def entry(thing: object) -> str:
    """One function or class."""
    model = inspect.isclass(thing) and issubclass(thing, Model) and thing is not Model
    signature = [f"`{thing.__name__}{call(thing)}`"] if model or inspect.isfunction(thing) else []
    listed = "\n".join(members(thing)) if inspect.isclass(thing) else ""
    return "\n\n".join(filter(None, [f"### {thing.__name__}", *signature, prose(thing), listed]))


def for_authors(kind: type) -> str:
    """A class that a family's author uses, with the members that it adds to its parent's."""
    title = "Model, for its author" if kind is Definition else kind.__name__
    return "\n\n".join(filter(None, [f"### {title}", prose(kind), "\n".join(members(kind, for_author=True))]))


def for_extending() -> str:
    """The names in bayescr.extend, each with the first sentence of its docstring."""
    lines, plain = [], []
    extend = bcr.extend
    classes = [extend.Family, extend.HistoryFamily, extend.Terms, extend.Space, extend.Specification, Definition]
    for name, thing in sorted(vars(bcr.extend).items(), key=lambda item: item[0].casefold()):
        if name.startswith("_"):
            continue
        is_described = inspect.isfunction(thing) or inspect.ismodule(thing) or inspect.isclass(thing)
        if is_described and getattr(thing, "__module__", "bayescr").startswith("bayescr"):
            arguments = call(thing) if inspect.isfunction(thing) else ""
            lines.append(f"- `{name}{arguments}`: {inspect.getdoc(thing).splitlines()[0]}")
        else:
            plain.append(f"`{name}`")
    constants = f"Constants and types: {', '.join(plain)}."
    return "\n\n".join([prose(extend), "\n".join(lines), constants, *map(for_authors, classes)])


def page() -> str:
    """The whole reference."""
    public = [getattr(bcr, name) for name in bcr.__all__]
    models = [Model, *(x for x in public if inspect.isclass(x) and issubclass(x, Model))]
    rest = [x for x in public if x not in (*DATA, *models, *RESULTS) and not inspect.ismodule(x)]
    parts = {"Data": DATA, "Models": models, "Results": RESULTS, "Functions and errors": rest}
    parts |= {m.__name__: [getattr(m, name) for name in m.__all__] for m in (bcr.classical, bcr.datasets)}
    body = [text for title, things in parts.items() for text in (f"## {title}", *map(entry, things))]
    body += ["## bayescr.extend", for_extending()]
    return "\n\n".join(["# API reference", "`make docs` builds this page from the docstrings.", *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
